"""xarray and pandas objects in and out, pictures, tables, help, and scores of bare arrays."""

import pickle
import pydoc

import numpy as np
import pandas as pd
import pytest
import scoringrules
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import aftercast_plugins as plugins
import builders as make
import outputs
from aftercast import registry
from aftercast.cli.catalogue import catalogue
from aftercast.errors import DataError, OptionError
from aftercast.options import list_options


@pytest.fixture(scope="module")
def results():
    return outputs.results()


def assert_alike(found, cube):
    assert (found.name(), found.units, found.dtype) == (cube.name(), cube.units, cube.dtype)
    assert found.cell_methods == cube.cell_methods
    assert_array_equal(make.filled(found), make.filled(cube))
    for each in cube.ancillary_variables():
        assert_array_equal(
            *(np.ma.filled(v.data, 0) for v in (found.ancillary_variable(each.name()), each))
        )
    for each in cube.coords():
        own = found.coord(each.name())
        assert (found.coord_dims(own), own.coord_system) == (
            cube.coord_dims(each),
            each.coord_system,
        )
        assert_array_equal(own.points, each.points)
        assert_array_equal(own.bounds, each.bounds)
    for key, value in cube.attributes.items():
        assert_array_equal(found.attributes[key], value)


def test_every_result_comes_back_whole_from_xarray(results):
    for name, cube in results.items():
        dataset = aftercast.to_xarray(cube)
        assert isinstance(dataset, xr.Dataset), name
        assert_alike(aftercast.as_cube(dataset), cube)


@pytest.mark.parametrize("wide", [False, True])
def test_every_forecast_and_score_comes_back_whole_from_pandas_in_any_order(results, wide):
    for cube in results.values():
        frame = aftercast.to_dataframe(cube, wide=wide)
        if cube.attributes.get("aftercast_content", "scores") == "scores":
            assert_alike(aftercast.as_cube(frame.sample(frac=1, random_state=0)), cube)


def test_xarray_gets_its_own_kinds_of_time_stays_lazy_and_owns_its_values(results, tmp_path):
    total = results["total"]
    dataset = aftercast.to_xarray(make.lazy(total))
    assert dataset[total.name()].chunks and aftercast.as_cube(dataset).has_lazy_data()
    assert (dataset.forecast_reference_time + dataset.forecast_period == dataset.time).all()
    dataset.to_netcdf(tmp_path / "theirs.nc")
    assert_allclose(aftercast.load(tmp_path / "theirs.nc").data, total.data)
    aftercast.to_xarray(total)[total.name()].values[...] = -1
    assert total.data.min() >= 0


def test_an_edited_or_filtered_frame_is_read_as_it_stands(results):
    frame = aftercast.to_dataframe(results["members"], wide=True)
    frame["member_0"] += 1
    assert_allclose(aftercast.as_cube(frame).data[:, :, 0], results["members"].data[:, :, 0] + 1)
    assert aftercast.as_cube(frame[frame.station_id == "03002"]).shape[-1] == 1
    assert aftercast.as_cube(frame.assign(units="knot")).units == "knot"


def test_plugins_and_their_options_take_xarray_and_pandas():
    generator = np.random.default_rng(0)
    days, steps = pd.date_range("2024-01-01", periods=60), pd.to_timedelta([6], "h")
    values, extra = generator.normal(280, 3, (2, 60, 1, 5))
    labels = {"time": days, "step": steps, "number": range(5)}
    raw = xr.DataArray(values, labels, name="t2m", attrs={"units": "K"})
    others = xr.Dataset({"a": raw.copy(data=extra), "b": raw.copy(data=extra[::-1])})
    truth = (values.mean(axis=2) + extra.mean(axis=2) - 280).ravel()
    seen = pd.DataFrame({"time": days + steps[0], "t2m [degC]": truth - 273.15})
    expected = make.direct_crps(values[:, 0], truth).mean()
    assert_allclose(plugins.CRPS(observations=seen)(raw).data, expected)
    assert_allclose(
        aftercast.Chain(plugins.CRPS(observations=seen))(raw.to_dataset()).data, expected
    )
    model = plugins.Train(method="emos", observations=seen, predictors=others)(raw)
    applied = plugins.Apply(model=aftercast.to_xarray(model), predictors=[others.b, others.a])(raw)
    assert_allclose(plugins.ECC(raw=raw)(applied).data.mean(axis=-1).ravel(), truth, atol=1e-3)


def test_one_frame_is_both_the_forecast_and_the_observations():
    days = pd.date_range("2024-01-01", periods=3)
    columns = {"forecast [MW]": [1.0, 2, 3], "observed [MW]": [2.0, 2, 5]}
    frame = pd.DataFrame({"issued": days, "time": days + pd.Timedelta("1D"), **columns})
    assert plugins.MAE(observations=frame)(frame).data == 1


def test_a_plot_is_a_figure_of_what_was_asked_for():
    raw, truth = make.archive(3)
    figure = aftercast.plot(
        aftercast.to_xarray(raw), observations=truth, site="03001", run="2024-01-02"
    )
    drawn = [np.ravel(line.get_ydata()) for line in figure.axes[0].lines]
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    assert any(np.array_equal(each, raw.data[1, :, 0, 1]) for each in drawn)
    with pytest.raises(OptionError, match="--kind"):
        aftercast.plot(raw, kind="pie")


def test_scores_and_models_show_as_tables_with_their_text_as_text(results, tmp_path):
    places = {"ids": ["<b>x</b>", "y"]}
    raw, truth = (
        make.single([[[281.0, 283]]], places=places),
        make.verifying([[[280.0, 280]]], places=places),
    )
    score = plugins.MAE(observations=truth, keep="site")(raw)
    aftercast.save(score, tmp_path / "score.nc")
    for cube in (score, pickle.loads(pickle.dumps(score)), aftercast.load(tmp_path / "score.nc")):
        page = cube._repr_html_()
        assert "&lt;b&gt;x" in page and "<b>" not in page and "3.0000" in page
    assert "Trained: " in results["coefficients"]._repr_html_()
    assert "iris" in results["cases"]._repr_html_()  # too many rows to read


@pytest.mark.parametrize("group", [registry.PLUGINS, registry.METHODS])
def test_help_describes_every_option_of_every_plugin(group):
    for name in registry.own_names(group):
        plugin = registry.load_entry(name, group)
        text = pydoc.getdoc(plugin)
        assert all(f"    {each.name}: " in text for each in list_options(plugin)), name
    assert "observations: What happened" in pydoc.getdoc(plugins.Hindcast)


def test_scores_of_bare_arrays_agree_with_scoringrules():
    generator = np.random.default_rng(0)
    members, truth = generator.normal(size=(40, 3, 4, 6)), generator.normal(size=(40, 3, 4))
    crps = scoringrules.crps_ensemble(truth, members, estimator="nrg")
    assert_allclose(aftercast.score("crps", members, truth), crps.mean())
    moved = np.moveaxis(members, 3, 1)
    assert_allclose(aftercast.score("crps", moved, truth, member_axis=1, keep=[0, 2]), crps.mean(1))
    weighted = aftercast.score("crps", members, truth, weights=[0, 0, 1, 3])
    assert_allclose(weighted, crps.mean((0, 1)) @ [0, 0, 0.25, 0.75])
    energy = scoringrules.es_ensemble(truth, members, m_axis=-1, v_axis=-2)
    assert_allclose(aftercast.score("energy-score", members, truth, keep=1), energy.mean(0))
    skill = aftercast.score("skill", members, truth, reference=members[..., 0])
    assert_allclose(skill, 1 - crps.mean() / np.abs(members[..., 0] - truth).mean())
    assert aftercast.score("mae", [1, 2, 7], [2, np.nan, 4]) == aftercast.score("crps", [1], 3) == 2
    with pytest.raises(DataError, match="member_axis"):
        aftercast.score("crps", moved, truth)


@pytest.mark.parametrize(
    "keep", [["month"], ["season"], ["hour", "site"], ["year", "month", "lead"]]
)
def test_scores_by_the_calendar_are_those_of_pandas(keep):
    generator = np.random.default_rng(0)
    values, truth = generator.normal(280, 1, (2, 400, 2, 2))
    raw = make.single(values, leads=[6, 25])
    seen = make.observed(generator.normal(280, 1, (9610, 2)))
    cases = aftercast.to_dataframe(plugins.MAE(observations=seen, keep="all")(raw))
    lead = cases["forecast_period [h]"]
    time = (cases.forecast_reference_time + pd.to_timedelta(lead, "h")).dt
    parts = {"season": time.month % 12 // 3, "site": cases.station_id, "lead": lead}
    groups = cases.value.groupby(
        [parts[v] if v in parts else getattr(time, v) for v in keep]
    ).mean()
    for given in (raw, make.lazy(raw)):
        found = plugins.MAE(observations=seen, keep=keep)(given)
        assert_allclose(np.ma.compressed(found.data), groups)
    other = make.single(truth, leads=[6, 25])
    skill = plugins.Skill(observations=seen, reference=other, score="mae", keep=keep)(raw)
    assert_allclose(np.ma.compressed(skill.ancillary_variable("score").data), groups)


def test_the_catalogue_starts_with_the_short_way_and_leaves_none_of_ours_out():
    (title, first), *others = catalogue()
    assert title == "Start here" and {"train", "apply", "compare"} <= {each.name for each in first}
    assert "From other packages" not in dict(others)


def test_the_catalogue_reads_the_docstrings_that_python_does():
    for entry in (each for _, entries in catalogue() for each in entries):
        assert registry.summary(entry) == entry.load().__doc__.strip().partition("\n")[0]
