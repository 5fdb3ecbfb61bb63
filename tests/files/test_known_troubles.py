"""Small files that were once misread, with the results that they should give."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import aftercast

# The folder, a command, and what it must say.
SAID = [
    ("xarray-text-ids", "select classic.nc --sites EGLL", "1 site (EGLL)"),
    ("xarray-text-ids", "crps chars.nc --observations obs.csv", " 24"),
    ("variable-in-some-files", "inspect s000.nc s006.nc --variable t2m", "2: 0h to 6h"),
    ("missing-valid-time", "inspect runs.nc", "2: 6h to 12h"),
    ("float32-times", "crps forecast.nc --observations obs.nc", " 230"),
    ("valid-range-masks-all", "inspect obs.nc", "valid_range and are masked (every value"),
    ("wrf-output", "inspect wrfout.nc", "a grid of 3 by 3"),
    ("wrf-output", "inspect wrfout.nc", "2: 2024-01-01T00:00Z to 2024-01-01T01:00Z"),
    ("grib-multi-field", "inspect members.grib2", "3 members"),
    ("grib-multi-field", "inspect uv.grib2", "northward_wind"),
    ("grib-percentiles", "inspect percentiles.grib2", "3 percentiles (10, 50, 90)"),
    ("grib-grid-relative-wind", "inspect wind.grib2 --variable 10u", "x_wind"),
    ("grib-control-in-own-file", "inspect control.grib2 perturbed.grib2", "4 members"),
    ("grib-two-accumulations", "inspect gfs.grib2", "tp_since_start"),
    ("grib-icon-unstructured", "inspect icon.grib2", "has no positions"),
    ("deaccumulate-one-fall", "deaccumulate totals.grib2", "by 4.4 kg m-2 at 52.0000 0.0000"),
    ("deaccumulate-one-fall", "deaccumulate totals.grib2", "1 of 24 values missing"),
]
VALUES = [
    ("altitude-in-feet", "extract-sites grid.nc --sites sites.nc --orography ground.nc", 278.0188),
    ("grib-probability-as-value", "probabilities probability.grib2 --thresholds 1", 0.4),
    ("grib-alternating-rows", "extract-sites rows.grib2 --sites sites.csv", 284),
    ("grib-box-ending-at-greenwich", "extract-sites box.grib2 --sites sites.csv", 280.5),
]


@pytest.mark.parametrize(("folder", "line", "words"), SAID)
def test_what_is_said(example, command, folder, line, words):
    example(folder)
    outcome = command(line)
    assert words in outcome.out + outcome.err


@pytest.mark.parametrize(("folder", "line", "value"), VALUES)
def test_values(example, command, folder, line, value):
    example(folder)
    found = json.loads(command(f"{line} --format json").out)["value"]
    assert_allclose(found, np.full(np.shape(found), value), atol=1e-4)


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
