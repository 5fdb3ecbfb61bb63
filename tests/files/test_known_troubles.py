"""Small files that were once misread, with the results that they should give."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import aftercast

BOTH = "forecast-and-observation-in-one-table"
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
    ("named-time-zone", "select obs.csv --format csv", "2024-07-01T10:00Z,A,5.0"),
    ("named-time-zone", "select obs.csv --format csv", "T00:00Z,A,3.0,MW\n2024-10-27T01:00Z,A,2"),
    ("open-meteo-preamble", "inspect download.csv", "2: 2024-01-01T00:00Z to"),
    ("open-meteo-preamble", "inspect download.csv", "1 site (48.0000 11.0000)"),
    ("open-meteo-control", "inspect members.csv --assume-run 2024-01-01T00", "3 members"),
    (BOTH, "crps both.csv --observations both.csv --units m/s --variable observed", "one column"),
    ("date-and-clock", "inspect obs.csv", "--columns Datum=date,Tid=time"),
    ("date-and-clock", "inspect obs.csv --columns Datum=time --units degC", "holds times of day"),
    ("date-and-clock", "inspect obs.csv --columns Datum=date,Tid=time --units degC", "01T06:00Z"),
    ("knmi-legend", "inspect hourly.txt --variable FH --units 0.1m/s", "1 site (999)"),
    ("headers-differ-in-brackets", "inspect obs.csv --variable Temperatur --units C", "T06:00Z"),
    ("harp-table", "inspect harp.csv --lead-units h", "1: 2024-01-01T00:00Z"),
    ("harp-table", "inspect harp.csv --columns SID=site,fcdate=run --lead-units h", "2 members"),
    ("metar-minutes", "crps forecast.csv --observations metar.csv", "2 forecast times go unpaired"),
    ("metar-minutes", "crps forecast.csv --observations metar.csv --tolerance 15min", "  3\n"),
    ("parquet-partitions", "inspect store", "2 sites (A, B)"),
    ("folder-with-strays", "inspect observations", "times:       2:"),
]
VALUES = [
    ("altitude-in-feet", "extract-sites grid.nc --sites sites.nc --orography ground.nc", 278.0188),
    ("grib-probability-as-value", "probabilities probability.grib2 --thresholds 1", 0.4),
    ("grib-alternating-rows", "extract-sites rows.grib2 --sites sites.csv", 284),
    ("grib-box-ending-at-greenwich", "extract-sites box.grib2 --sites sites.csv", 280.5),
    (BOTH, "crps both.csv --observations both.csv --units m/s", 3.5),
    ("quantile-fractions", "crps forecast.csv --observations obs.csv", 0.4166667),
    ("tenths-of-a-degree", "bias forecast.csv --observations obs.csv --units 0.1degC", 0),
    ("isd-value-and-flag", "select isd.csv --units degC --name air_temperature", [[5.6], [-1.2]]),
    ("trace-rain", "select asos.csv --units inch", [[0], [0.01]]),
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
