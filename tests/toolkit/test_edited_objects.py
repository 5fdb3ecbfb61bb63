"""xarray and pandas objects after the edits that people make, and one spreadsheet as it grows."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import builders as make
from aftercast import AftercastWarning, Apply, Field, Train
from aftercast_plugins import CRPS, Percentiles


@pytest.fixture(scope="module")
def arrays():
    draw = np.random.default_rng(0).normal
    runs, steps = pd.date_range("2024-01-01", periods=60), pd.to_timedelta([12, 24, 48], "h")
    times, about = (
        pd.date_range(runs[0], periods=130, freq="12h"),
        {"name": "t2m", "attrs": {"units": "K"}},
    )
    seen = xr.DataArray(draw(280, 3, (130, 2)), {"time": times, "station": ["B", "A"]}, **about)
    truth = np.stack([seen.sel(time=runs + each) for each in steps], 1)
    coords = {"time": runs, "step": steps, "station": ["B", "A"], "number": range(5)}
    return xr.DataArray(draw(truth[..., None] + 1, 1, (60, 3, 2, 5)), coords, **about), seen, truth


def test_stacked_and_pivoted_forecasts_score_as_they_did(arrays):
    raw, seen, truth = arrays
    frame = raw.to_dataframe().rename_axis(index={"time": "run"})
    frame.attrs["units"] = "K"
    for edited in (
        raw.stack(case=["time", "step"]),
        raw.stack(k=["number", "station"]),
        frame.unstack("number"),
    ):
        found = CRPS(observations=seen, keep="step")(edited).data
        assert_allclose(found, make.direct_crps(raw.values, truth).mean((0, 2)), rtol=1e-5)
    with pytest.warns(AftercastWarning, match="looks like the run"):
        aftercast.as_cube(raw.stack(case=["time", "step"]).reset_index("case"))


def test_a_series_has_its_units_and_its_times(arrays):
    raw, seen, truth = arrays
    series = pd.Series(seen.values[:, 0], seen.time.values, name="t2m")
    series.attrs["units"] = "K"
    found = CRPS(observations=series)(raw.isel(station=0)).data
    assert found == pytest.approx(make.direct_crps(raw.values, truth)[..., 0].mean(), rel=1e-5)
    assert aftercast.plot(seen).axes[0].lines and aftercast.plot(raw.isel(step=0)).axes


def test_arithmetic_cannot_reach_a_distributions_parameters(arrays, tmp_path):
    raw, seen, _ = arrays
    cube = Apply(model=Train(method="emos", observations=seen)(raw))(raw)
    dataset, spread = aftercast.to_xarray(cube), Percentiles(levels=[10, 90])
    with xr.set_options(keep_attrs=True), pytest.warns(AftercastWarning, match="are what counts"):
        assert_array_equal(spread(dataset + 1).data, spread(cube).data)
    dataset.to_netcdf(tmp_path / "theirs.nc")
    aftercast.save(dataset, tmp_path / "ours.nc")
    for back in (dataset.air_temperature, *map(aftercast.load, tmp_path.iterdir())):
        assert_allclose(spread(back).data, spread(cube).data, rtol=1e-6)
    with pytest.warns(AftercastWarning, match="negative scale"):
        assert spread(make.distribution("normal", [[[280.0]]], -1)).data.mask.all()


def test_the_answer_as_a_predictor_and_a_wrong_bound_are_named(arrays):
    raw, seen, truth = arrays
    answer = raw.isel(number=0, drop=True).copy(data=truth - 273.15).rename("seen")
    with pytest.warns(AftercastWarning, match="predictor seen is the observations"):
        Train(method="emos", observations=seen, predictors=answer)(raw)
    with pytest.warns(AftercastWarning, match="beyond the bounds"):
        Train(method="emos", observations=seen, upper_bound=282)(raw)
    with warnings.catch_warnings(action="error", category=AftercastWarning):
        fair = raw.mean("number", keep_attrs=True).rename("other")
        Train(method="emos", observations=seen, predictors=fair, upper_bound=300)(raw)


def test_bare_scores_come_in_the_order_asked_for(arrays):
    members, truth = arrays[0].values, arrays[2]
    found = aftercast.score("brier-score", members, truth, thresholds=[283, 279], keep=(2, 1))
    each = [((members > v).mean(-1) - (truth > v)) ** 2 for v in (283, 279)]
    assert_allclose(found, np.mean(each, axis=1).transpose(0, 2, 1), rtol=1e-5)


def test_a_lead_that_contradicts_the_times_is_spoken_of(arrays):
    frame = aftercast.to_dataframe(arrays[0])
    frame["forecast_period [h]"] += 12
    with pytest.warns(AftercastWarning, match="leads are worked out anew"):
        aftercast.as_cube(frame)


@pytest.fixture
def sheets(command):
    """Issued at 09:00 in Berlin for the next day. On the last day the clocks go back."""
    draw = np.random.default_rng(0)
    time = pd.date_range("2025-08-01", "2025-10-26 23:00", freq="h")
    forecast, cloud = draw.uniform(10, 40, time.size), draw.uniform(0, 100, time.size)
    frame = pd.DataFrame({"issued": time.normalize() - pd.Timedelta("15h"), "time": time})
    frame = frame.assign(**{"forecast [MW]": forecast, "cloud [%]": cloud})
    frame["observed [MW]"] = draw.normal(forecast - cloud / 10, 0.2)
    frame.loc[frame.time > "2025-10-25 08:00", "observed [MW]"] = np.nan
    frame, today = frame[:-24], frame[-24:]
    frame.to_csv("farm.csv", index=False)
    today.iloc[:, :4].to_csv("today.csv", index=False)
    return today


def test_a_sheet_with_a_further_column_in_local_time(sheets, command):
    zone = "--timezone Europe/Berlin"
    train = f"train farm.csv --observations farm.csv --method emos {zone} -o model.nc"
    apply = f"apply today.csv --model model.nc {zone} -o today.nc"
    assert command(train).status == command(apply).status == 0
    assert command(f"{train} --predictors farm.csv").status == 0
    outcome = command(f"{apply} --predictors today.csv")
    assert outcome.status == 0 and "too good" not in outcome.err
    mean = Field.from_cube(aftercast.load("today.nc")).mean().ravel()
    assert_allclose(mean, sheets["forecast [MW]"] - sheets["cloud [%]"] / 10, atol=0.3)
    assert command(f"convert farm.csv {zone} -o farm.nc").status == 0
    assert "state no zone" in command("mae farm.nc --observations farm.csv").err
    assert not command(f"mae farm.nc --observations farm.csv {zone}").err


def test_edits_to_a_distributions_data_are_honoured_or_reported():
    law = make.distribution("normal", np.full((1, 1, 3), 280.0), np.ones((1, 1, 3)))
    law.data = np.ma.masked_array(law.data + np.array([0, 0, 2]), [True, False, False])
    with pytest.warns(AftercastWarning, match="^1 value of a distribution's data"):
        assert np.isnan(Field.from_cube(law).values[0, 0, 0]).tolist() == [True, False, False]
