"""Small tables with awkward features, in tests/inputs, and what they must give."""

import pytest

import aftercast
from aftercast_plugins import MAE, Select

# The folder, a command, its exit status, and what it must say.
MESSAGES = [
    ("named-time-zone", "select obs.csv --format csv", 0, "2024-07-01T10:00Z,A,5.0"),
    (
        "named-time-zone",
        "select obs.csv --format csv",
        0,
        "T00:00Z,A,3.0,MW\n2024-10-27T01:00Z,A,2",
    ),
    ("open-meteo-preamble", "inspect download.csv", 0, "2: 2024-01-01T00:00Z to"),
    ("open-meteo-preamble", "inspect download.csv", 0, "1 site (48.0000 11.0000)"),
    ("open-meteo-control", "inspect members.csv --assume-run 2024-01-01T00", 0, "3 members"),
    (
        "forecast-and-observation-in-one-table",
        "crps both.csv --observations both.csv --units m/s --variable observed",
        1,
        "one column",
    ),
    ("date-and-clock", "inspect obs.csv", 1, "--columns Datum=date,Tid=time"),
    (
        "date-and-clock",
        "inspect obs.csv --columns Datum=time --units degC",
        1,
        "holds times of day",
    ),
    (
        "date-and-clock",
        "inspect obs.csv --columns Datum=date,Tid=time --units degC",
        0,
        "01T06:00Z",
    ),
    ("knmi-legend", "inspect hourly.txt --variable FH --units 0.1m/s", 0, "1 site (999)"),
    ("headers-differ-in-brackets", "inspect obs.csv --variable Temperatur --units C", 0, "T06:00Z"),
    ("harp-table", "inspect harp.csv --lead-units h", 0, "1: 2024-01-01T00:00Z"),
    ("harp-table", "inspect harp.csv --columns SID=site,fcdate=run --lead-units h", 0, "2 members"),
    (
        "metar-minutes",
        "crps forecast.csv --observations metar.csv",
        0,
        "2 forecast times go unpaired",
    ),
    (
        "metar-minutes",
        "crps forecast.csv --observations metar.csv --tolerance 15min --format json",
        0,
        '"count": 3,',
    ),
    ("parquet-partitions", "inspect store", 0, "2 sites (A, B)"),
    ("folder-with-strays", "inspect observations", 0, "times:       2:"),
]
# The folder, a command, and the value that it must give.
VALUES = [
    (
        "forecast-and-observation-in-one-table",
        "crps both.csv --observations both.csv --units m/s",
        3.5,
    ),
    ("quantile-fractions", "crps forecast.csv --observations obs.csv", 0.4166667),
    ("tenths-of-a-degree", "bias forecast.csv --observations obs.csv --units 0.1degC", 0),
    ("isd-value-and-flag", "select isd.csv --units degC --name air_temperature", [[5.6], [-1.2]]),
    ("trace-rain", "select asos.csv --units inch", [[0], [0.01]]),
]


@pytest.mark.parametrize(("folder", "line", "status", "words"), MESSAGES)
def test_what_is_said(expect_message, folder, line, status, words):
    expect_message(folder, line, status, words)


@pytest.mark.parametrize(("folder", "line", "value"), VALUES)
def test_values(expect_value, folder, line, value):
    expect_value(folder, line, value)


@pytest.mark.parametrize("way", ["as read", "copied", "in a chain"])
def test_a_column_is_never_scored_against_itself(example, tmp_path, way):
    example("forecast-and-observation-in-one-table")
    column = aftercast.load(tmp_path / "both.csv", variable="observed", units="m/s")
    score = MAE(observations=column.copy() if way == "copied" else column)
    with pytest.raises(aftercast.DataError, match="are one column"):
        (aftercast.Chain(Select(), score) if way == "in a chain" else score)(column)


def test_a_column_may_be_its_own_persistence_forecast_and_its_origin_is_never_saved(tmp_path):
    (tmp_path / "obs.csv").write_text(
        "time,wind_speed [m/s]\n2024-01-01,1\n2024-01-02,3\n2024-01-03,7\n"
    )
    observed = aftercast.load(tmp_path / "obs.csv")
    persistence = observed.copy()
    persistence.coord("time").points = persistence.coord("time").points + 86400
    assert MAE(observations=observed)(persistence).data == 3
    aftercast.save(observed, tmp_path / "obs.nc")
    assert b"aftercast_origin" not in (tmp_path / "obs.nc").read_bytes()
