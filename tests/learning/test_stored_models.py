"""Models in files: what a reader finds in them, what size they may have, and damage."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import builders as make
from aftercast import AftercastWarning, Apply, DataError, Field, FileError, Train, registry
from aftercast.compute import blocks
from aftercast.io.cf import checksums
from aftercast.learning import Form, Method, groupwise


@pytest.fixture(scope="module")
def foggy():
    """The truth is the forecast, plus twice the fog, plus a bias of -1, 0 and 1 at the sites."""
    generator = np.random.default_rng(0)
    centre, fog = generator.normal(0, 1, (2, 300, 1, 3))
    truth = make.verifying(generator.normal(280 + 4 * centre + 2 * fog + [1, -1, 0], 0.2))
    raw, fog = make.single(280 + 4 * centre), make.single(fog, name="fog", units="1")
    options = {"method": "regression", "penalty": 1e-4, "pool": True, "recent_errors": False}
    return raw, fog, Train(observations=truth, predictors=fog, **options)(raw)


def test_xarray_shows_the_coefficients_by_name(foggy, tmp_path):
    aftercast.save(foggy[2], tmp_path / "model.nc")
    model = xr.load_dataset(tmp_path / "model.nc")
    slope = model.site_regression_slope.sel(
        site_feature="fog", site_regression_parameter="location"
    )
    in_kelvin = (
        slope.item() * model.site_regression_unit / model.feature_deviation.sel(feature="fog")
    )
    assert_allclose(in_kelvin, 2, atol=0.03)
    assert model.site_bias.station_id.values.tolist() == ["03000", "03001", "03002"]
    fog_means = foggy[1].data.mean(axis=(0, 1))
    assert_allclose(model.site_bias, [1, -1, 0] + 2 * (fog_means - fog_means.mean()), atol=0.04)
    assert model.feature_role.sel(feature="fog") == "field"


def test_a_table_of_a_model_has_every_coefficient(foggy, command):
    command("convert model.nc -o model.csv", model=foggy[2])
    table = pd.read_csv("model.csv").set_index("variable").loc["site_regression_slope"]
    slopes = xr.load_dataset("model.nc").site_regression_slope
    assert_allclose(table.value, slopes.values.ravel())
    assert table.position.iloc[1] == "[-1; location; fog]"


@pytest.mark.parametrize("route", ["zarr", "xarray", "copy by xarray", "iris"])
def test_a_model_survives_every_route(foggy, tmp_path, route):
    raw, fog, model = foggy
    path = tmp_path / ("model.zarr" if route == "zarr" else "model.nc")
    aftercast.save(model, path)
    if route == "copy by xarray":
        xr.load_dataset(path).to_netcdf(path := tmp_path / "copy.nc")
    elif route == "iris":
        import iris

        iris.save(model, path)
    again = xr.load_dataset(path) if route == "xarray" else aftercast.load(path)
    for restored in (again, aftercast.to_xarray(again)):
        assert_array_equal(
            *(Apply(model=one, predictors=fog)(raw).data for one in (restored, model))
        )


def test_a_model_on_a_grid_gives_each_point_its_own_bias(tmp_path):
    generator, places = np.random.default_rng(0), {"grid": ([50.0, 51], [0.0, 1, 2])}
    centre, bias = generator.normal(280, 4, (200, 1, 2, 3)), np.array([[3.0, -2, 0], [1, 5, -4]])
    raw = make.single(centre, places=places)
    truth = make.verifying(generator.normal(centre + bias, 0.2), places=places)
    aftercast.save(Train(method="regression", observations=truth)(raw), tmp_path / "model.nc")
    stored = xr.load_dataset(tmp_path / "model.nc").site_bias
    assert stored.dims == ("latitude", "longitude")
    assert_allclose(stored, bias - bias.mean(), atol=0.1)
    result = Apply(model=aftercast.load(tmp_path / "model.nc"))(raw[-1:, :, ::-1])
    assert_allclose(result.data, (centre[-1:] + bias)[:, :, ::-1], atol=0.3)


def test_a_model_that_needs_a_later_release_is_refused(foggy):
    raw, fog, model = foggy[0], foggy[1], foggy[2].copy()
    settings = json.loads(model.attributes["model_settings"]) | {"requires": ["telepathy"]}
    model.attributes["model_settings"] = json.dumps(settings)
    with pytest.raises(DataError, match="later release, for telepathy"):
        Apply(model=model, predictors=fog)(raw)


def train_any(name):
    raw, truth = make.archive(40, range(1, 4))
    if name in registry.own_names(registry.METHODS):
        return Train(method=name, observations=truth, **({"trees": 5} if name == "qrf" else {}))(
            raw
        )
    options = {"method": "dual-ecc"} if name == "estimate-dependence" else {}
    return aftercast.get_plugin(name)(observations=truth, **options)(raw)


@pytest.mark.parametrize(
    "name", [*registry.own_names(registry.METHODS), "estimate-raft", "estimate-dependence"]
)
def test_a_changed_value_in_any_model_is_refused(name, refusal):
    aftercast.save(train_any(name), "model.nc")
    assert "aftercast_checksum" not in aftercast.load("model.nc").attributes
    with netCDF4.Dataset("model.nc", "a") as file:
        numeric = [variable for variable in file.variables.values() if variable.dtype.kind in "fu"]
        largest = max(numeric, key=lambda variable: variable.size)
        largest[...] = np.ma.filled(largest[...], 0) + 1
        words = f"model.nc: the model is damaged: {largest.name} changed"
    assert words in refusal(1, "apply raw.nc --model model.nc -o out.nc", raw=make.archive(1)[0])
    assert not Path("out.nc").exists()


def test_a_zeroed_page_is_refused_or_changes_nothing(tmp_path):
    raw, model = make.archive(2, range(1, 4))[0], train_any("network")
    aftercast.save(model, tmp_path / "model.nc")
    content, expected, refused = (tmp_path / "model.nc").read_bytes(), Apply(model=model)(raw), 0
    for start in range(0, len(content) - 4096, 4096):
        path = tmp_path / f"{start}.nc"
        path.write_bytes(content[:start] + bytes(4096) + content[start + 4096 :])
        try:
            found = Apply(model=aftercast.load(path))(raw)
        except FileError:
            refused += 1
        else:
            assert_array_equal(found.data, expected.data)
    assert refused > 10


def test_damage_in_memory_is_refused(foggy):
    raw, fog, model = foggy[0], foggy[1], foggy[2].copy()
    model.data[-100:] = 0
    with pytest.raises(DataError, match="bytes have changed"):
        Apply(model=model, predictors=fog)(raw)


def test_a_model_may_be_edited_in_python_or_cut_by_another_program(tmp_path):
    aftercast.save(train_any("bias"), tmp_path / "model.nc")
    edited = aftercast.load(tmp_path / "model.nc")
    edited.data[...] = 7
    aftercast.save(edited, tmp_path / "model.nc")
    assert (aftercast.load(tmp_path / "model.nc").data == 7).all()
    xr.load_dataset(tmp_path / "model.nc").isel(forecast_period=[0]).to_netcdf(tmp_path / "cut.nc")
    with pytest.warns(AftercastWarning, match="has been cut"):
        assert aftercast.load(tmp_path / "cut.nc").shape[1] == 1


def test_the_checksum_does_not_depend_on_how_much_is_read_at_once(tmp_path, monkeypatch):
    aftercast.save(train_any("quantile-mapping"), tmp_path / "model.nc")
    monkeypatch.setattr(checksums, "_VALUES_READ_AT_ONCE", 50)
    assert aftercast.load(tmp_path / "model.nc").name() == "parameters"


class Analogue(Method):
    """Its state is its whole training, so that its size depends on the data."""

    min_cases: int = 1

    def gives(self, form):
        return Form.members(2)

    def fit(self, cases):
        assert cases.run.min() >= make.START - 10**8, "these cases are made up"
        return {
            "mean": np.where(np.isnan(cases.observed), np.inf, cases.mean()),
            "seen": cases.observed,
        }

    def predict(self, state, cases):
        nearest = np.abs(state["mean"][:, None] - np.nan_to_num(cases.mean())).argmin(axis=0)
        found = np.take_along_axis(state["seen"], nearest, 0)
        return np.stack([found, np.full_like(found, len(state["seen"]))])


@pytest.mark.parametrize("way", ["in memory", "lazy", "too large to hold"])
def test_a_state_may_have_another_size_for_each_cycle(way, monkeypatch, tmp_path):
    runs = np.sort([*range(7), 0.5, 1.5, 2.5])
    values = np.random.default_rng(0).normal(280, 3, (10, 1, 5))
    raw, truth = make.single(values, runs), make.observed(values[:, 0] + 1, 24 * runs + 1)
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 40)
    if way == "too large to hold":
        monkeypatch.setattr(groupwise, "_MOST_HELD_BYTES", 100)
    model = Analogue(observations=truth)(raw if way == "in memory" else make.lazy(raw))
    assert model.has_lazy_data() == (way == "too large to hold")
    aftercast.save(model, tmp_path / "model.nc")
    result = Field.unscreened(Apply(model=aftercast.load(tmp_path / "model.nc"))(raw)).values
    assert_allclose(result[:, :, 0], values + 1)
    assert_array_equal(result[:, 0, 1, 0], np.where(runs % 1, 3, 7))


def test_crossed_percentiles_of_any_method_are_sorted():
    class Crossed(Method):
        def gives(self, form):
            return Form.percentiles([10, 30, 50, 90])

        def fit(self, cases):
            return {"nothing": np.zeros(cases.lead.size)}

        def predict(self, state, cases):
            return cases.mean() + np.array([1, np.nan, 2, -1])[:, None, None]

    raw, truth = make.archive(25)
    result = Field.unscreened(Apply(model=Crossed(observations=truth)(raw))(raw)).values
    departures = (result - raw.data.mean(axis=2, keepdims=True)).swapaxes(2, 3)
    assert_allclose(departures, np.broadcast_to([-1, np.nan, 1, 2], departures.shape), atol=1e-9)
