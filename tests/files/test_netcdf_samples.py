"""Small NetCDF files with awkward features, in tests/inputs, and what they must give."""

import pytest
import xarray as xr

import aftercast

# The folder, a command, its exit status, and what it must say.
MESSAGES = [
    ("xarray-text-ids", "select classic.nc --sites EGLL", 0, "1 site (EGLL)"),
    ("xarray-text-ids", "crps chars.nc --observations obs.csv --format json", 0, '"count": 24,'),
    ("variable-in-some-files", "inspect s000.nc s006.nc --variable t2m", 0, "2: 0h to 6h"),
    ("missing-valid-time", "inspect runs.nc", 0, "2: 6h to 12h"),
    ("float32-times", "crps forecast.nc --observations obs.nc --format json", 0, '"count": 230,'),
    ("valid-range-masks-all", "inspect obs.nc", 0, "valid_range and are masked (every value"),
    ("wrf-output", "inspect wrfout.nc", 0, "a grid of 3 by 3"),
    ("wrf-output", "inspect wrfout.nc", 0, "2: 2024-01-01T00:00Z to 2024-01-01T01:00Z"),
]
# The folder, a command, and the value that it must give.
VALUES = [
    ("altitude-in-feet", "extract-sites grid.nc --sites sites.nc --orography ground.nc", 278.0188)
]


@pytest.mark.parametrize(("folder", "line", "status", "words"), MESSAGES)
def test_what_is_said(expect_message, folder, line, status, words):
    expect_message(folder, line, status, words)


@pytest.mark.parametrize(("folder", "line", "value"), VALUES)
def test_values(expect_value, folder, line, value):
    expect_value(folder, line, value)


@pytest.mark.parametrize("name", ["epsg3413.nc", "no_mapping.nc"])
def test_projected_axes_are_kept(example, command, name):
    example("projected-axes")
    assert command(f"mean {name} -o m.nc").err == ""
    before, after = (xr.load_dataset(each, decode_coords="all") for each in (name, "m.nc"))
    assert after.y.equals(before.y) and after.x.equals(before.x)
    assert "crs" not in before or after.crs.attrs == before.crs.attrs


def test_reforecast_years_train_one_fit(example, command):
    example("euppbench-reforecast-year")
    command("estimate-emos reforecasts.nc --observations obs.nc --distribution normal -o c.nc")
    assert command("apply-emos today.nc --coefficients c.nc -o out.nc").status == 0
    assert aftercast.load("c.nc").ancillary_variable("training_cases").data.item() == 75
