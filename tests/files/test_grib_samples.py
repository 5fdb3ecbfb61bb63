"""Small GRIB files with awkward features, in tests/inputs, and what they must give."""

import pytest

# The folder, a command, its exit status, and what it must say.
MESSAGES = [
    ("grib-multi-field", "inspect members.grib2", 0, "3 members"),
    ("grib-multi-field", "inspect uv.grib2", 0, "northward_wind"),
    ("grib-percentiles", "inspect percentiles.grib2", 0, "3 percentiles (10, 50, 90)"),
    ("grib-grid-relative-wind", "inspect wind.grib2 --variable 10u", 0, "x_wind"),
    ("grib-control-in-own-file", "inspect control.grib2 perturbed.grib2", 0, "4 members"),
    ("grib-two-accumulations", "inspect gfs.grib2", 0, "tp_since_start"),
    ("grib-icon-unstructured", "inspect icon.grib2", 1, "has no positions"),
    ("deaccumulate-one-fall", "deaccumulate totals.grib2", 0, "by 4.4 kg m-2 at 52.0000 0.0000"),
    ("deaccumulate-one-fall", "deaccumulate totals.grib2", 0, "1 of 24 values missing"),
]
# The folder, a command, and the value that it must give.
VALUES = [
    ("grib-probability-as-value", "probabilities probability.grib2 --thresholds 1", 0.4),
    ("grib-alternating-rows", "extract-sites rows.grib2 --sites sites.csv", 284),
    ("grib-box-ending-at-greenwich", "extract-sites box.grib2 --sites sites.csv", 280.5),
]


@pytest.mark.parametrize(("folder", "line", "status", "words"), MESSAGES)
def test_what_is_said(expect_message, folder, line, status, words):
    expect_message(folder, line, status, words)


@pytest.mark.parametrize(("folder", "line", "value"), VALUES)
def test_values(expect_value, folder, line, value):
    expect_value(folder, line, value)
