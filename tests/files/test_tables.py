import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import builders as make
from aftercast import AftercastWarning, DataError, Field
from aftercast_plugins import EMOS, Percentiles, Probabilities

CLEAN = """time,station_id,wind_speed,units
2024-01-13T00:00,03772,1.5,m s-1
2024-01-13T06:00,03772,,m s-1
2024-01-13T00:00,Sørø,2.25,m s-1
2024-01-13T06:00,Sørø,4,m s-1
"""


@pytest.fixture
def read(tmp_path):
    def call(text, encoding_used="utf-8", **reading):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding_used))
        return Field.from_cube(aftercast.load(tmp_path / "table.csv", **reading))

    return call


def edited(*pairs, text=CLEAN):
    for old, new in pairs:
        text = text.replace(old, new)
    return text


NO_UNITS = edited((",units", ""), (",m s-1", ""))
SAME = {
    "semicolons and decimal commas": edited((",", ";"), (".", ",")),
    "tabs": edited((",", "\t")),
    "title and blank rows": "Station report, by time\n\n" + edited(("\n", "\n,,,\n\n")),
    "separator line": "sep=;\n" + edited((",", ";")),
    "letter case and padding": edited(
        ("time,station_id,wind_speed", " TIME , Station ID,Wind Speed"), (",1.5", ", 1.5 ")
    ),
    "windows lines": edited(("\n", "\r\n")),
    "units in the header": edited(("wind_speed", "wind_speed [m/s]"), text=NO_UNITS),
    "mixed units": edited(("4,m s-1", "14.4,km/h")),
    "offsets": edited(("T06:00", "T07:30+01:30"), ("T00:00", " 00:00:00 UTC")),
    "day first": edited(("2024-01-13T", "13/01/2024 ")),
    "month first": edited(
        ("2024-01-13T06:00", "1/13/2024 6:00 AM"), ("2024-01-13T00:00", "1/13/2024 12:00 AM")
    ),
    "date and hour": edited(("time", "date,hour"), ("T", ","), (":00", "")),
    "compact": edited(("2024-01-13T", "20240113"), (":00", "")),
    "hour 24": edited(("13T00", "12T24")),
    "repeated row and header": CLEAN + CLEAN,
    **{
        f"missing as {mark}": edited((",,", f",{mark},"))
        for mark in ("NA", "n/a", "NaN", "-", "M", "-9999", "-999.9", "null")
    },
}


def check(field):
    assert_allclose(field.values[:, 0, 0], [[1.5, 2.25], [np.nan, 4]], rtol=1e-6)
    assert field.points.site_labels.tolist() == ["03772", "Sørø"]
    assert (field.timing.runs - make.START - 12 * make.DAY).tolist() == [0, 6 * make.HOUR]
    assert str(field.quantity) == "wind_speed in m s-1"


@pytest.mark.parametrize("name", SAME)
def test_untidy_tables_read_like_the_clean_one(read, name):
    check(read(SAME[name]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    check(read(CLEAN, encoding))


@pytest.mark.parametrize(
    ("text", "message", "option"),
    [
        (NO_UNITS, "--units", {"units": "m s-1"}),
        (
            edited(("time,station_id", "Zeit,Ort")),
            "--columns",
            {"columns": {"Zeit": "time", "Ort": "site"}},
        ),
        (edited((",,", ",fehlt,")), "line 3.*'fehlt'.*--missing", {"missing": ["fehlt"]}),
        (edited(("1.5", '"1,500"'), ("2.25", '"2,250"')), "--decimal", {"decimal": "comma"}),
        (
            edited(("units", "units,gust"), ("s-1", "s-1,9")),
            "--variable",
            {"variable": "wind_speed"},
        ),
    ],
)
def test_what_is_unclear_names_the_option_that_settles_it(read, text, message, option):
    with pytest.raises(DataError, match=message):
        read(text)
    check(read(text, **option))


def test_an_ambiguous_date_is_never_guessed(read):
    text = edited(("2024-01-13T", "03/04/2024 "))
    with pytest.raises(DataError, match=r"line 2.*--date-order"):
        read(text)
    assert (
        read(text, date_order="dmy").timing.runs[0] - read(text, date_order="mdy").timing.runs[0]
        == 30 * make.DAY
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "2024-01-13T06:00,Sørø,5,m s-1\n", "differs from a later row"),
        (CLEAN[:-9], "cut short"),
        (edited(("1.5", "1,5")), "line 2 has 5 fields"),
        (edited(("T06:00", " 06:00 EST")), "not a time"),
        (edited(("2024-01-13T06:00", "45304.25")), "not a time"),
        (edited(("4,m s-1", "4,furlongs of fog")), "not a unit"),
        ("time,lead,site,wind [kt]\n2024-01-01,6,a,1\n", "run or the valid time"),
    ],
)
def test_bad_tables_are_refused(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    "header",
    [
        "m0,m1,m2",
        "member_0,member_1,member_2",
        "0,1,2",
        "control,ens1,ens2",
        "wind_0,wind_1,wind_2",
    ],
)
def test_wide_and_long_forecasts_agree(read, header):
    wide = read(
        f"run,lead [h],site,{header},units\n2024-01-01,6,a,1,2,3,kt\n2024-01-01,12,a,4,5,6,kt\n"
    )
    rows = [
        f"2024-01-01,2024-01-01T{6 + at // 3 * 6:02d}:00,a,{at % 3},{at + 1}" for at in range(6)
    ]
    long = read("\n".join(["init_time,valid_time,site,member,wind (knots)", *rows[::-1]]))
    assert_array_equal(wide.values, long.values)
    assert (wide.timing.leads.tolist(), wide.form.labels.tolist(), wide.quantity.units) == (
        [21600, 43200],
        [0, 1, 2],
        "knot",
    )


def test_a_site_list(read):
    field = read(
        "wmo_id,name,lat,lon,elevation"
        " [ft]\n3772,Heathrow,51.48,-0.45,100\n3005,Lerwick,60.14,-1.18,\n"
    )
    assert field.points.identifiers["wmo_id"].tolist() == ["03772", "03005"]
    assert_allclose(field.points.values_of("altitude"), [30.48, np.nan])


def test_a_code_for_missing_is_reported(read):
    with pytest.warns(AftercastWarning, match="1 value of wind_speed looks like a code"):
        read(SAME["missing as -9999"])


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_every_form_survives_a_table(tmp_path, suffix):
    raw, truth = make.archive(22, period=1, level=5.0, **make.RAIN)
    raw.data[0, 0, 0, 0] = np.nan
    law = EMOS(observations=truth, distribution="censored-gev")(raw)
    for cube in (
        raw,
        truth,
        law,
        Percentiles(levels=[2.5, 50])(law),
        Probabilities(thresholds=[0.1, 2], relation="less_than")(law),
    ):
        aftercast.save(cube, tmp_path / f"a.{suffix}")
        before = Field.from_cube(cube)
        after = Field.from_cube(aftercast.load(tmp_path / f"a.{suffix}"))
        assert_allclose(after.values, before.values, rtol=1e-6, atol=1e-30)
        assert_array_equal(after.timing.periods, before.timing.periods)
        assert_array_equal(after.flags, before.flags)
        described = [
            (str(each.form), each.form.relation, str(each.quantity), list(each.points.site_labels))
            for each in (before, after)
        ]
        assert described[0] == described[1]


def test_text_cannot_become_a_formula_and_comes_back_whole(tmp_path):
    ids = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "'tis", 'a,"b"']
    aftercast.save(
        make.observed(-np.ones((1, 6)), places={"ids": ids}, units="degC"), tmp_path / "a.csv"
    )
    written = pd.read_csv(tmp_path / "a.csv")
    assert not written.station_id.str.startswith(tuple("=+-@")).any()
    assert written.air_temperature.tolist() == [-1] * 6
    assert aftercast.load(tmp_path / "a.csv").coord("station_id").points.tolist() == ids


def test_a_data_frame():
    frame = pd.DataFrame(
        {"station": [1, 2], "t2m": [280.0, 281]},
        pd.DatetimeIndex(["2024-01-01 01:00"] * 2, tz="Europe/Paris", name="time"),
    )
    cube = aftercast.as_cube(frame, units="K")
    assert (cube.name(), cube.data.tolist(), cube.coord("time").points.tolist()) == (
        "air_temperature",
        [280, 281],
        [make.START],
    )


def test_padding_with_nul_makes_no_second_site(tmp_path):
    rows = "time,site,wind_speed [m s-1]\n2024-01-01T00Z,A\0,1\n2024-01-01T01Z,A,2\n"
    (tmp_path / "padded.csv").write_text(rows)
    assert aftercast.load(tmp_path / "padded.csv").data.ravel().tolist() == [1, 2]


def test_lead_units_and_a_period_can_be_stated(read):
    text = "run,lead,site,precipitation [mm]\n2024-01-13,1,a,2\n2024-01-13,2,a,3\n"
    timing = read(text, lead_units="d", assume_period="6h").timing
    assert timing.leads.tolist() == [make.DAY, 2 * make.DAY]
    assert (timing.periods == 6 * make.HOUR).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [('// sites\n[{"wmo_id": 1}]', "line 1 is not valid JSON"), ('{"wmo_id": 1}', "JSON list")],
)
def test_a_bad_site_list_names_the_cause(tmp_path, text, message):
    (tmp_path / "sites.json").write_text(text)
    with pytest.raises(aftercast.FileError, match=message):
        aftercast.load(tmp_path / "sites.json")


def test_an_error_names_its_own_row_after_repeated_cells(read):
    times = pd.date_range("2024-01-13", periods=5, freq="h")
    cells = ["1.5", "1.5", "2", "calm", "calm"]
    frame = pd.DataFrame({"time": times, "station_id": "A", "wind_speed": cells, "units": "m s-1"})
    with pytest.raises(DataError, match=r"row 4.*'calm'"):
        aftercast.as_cube(frame)
    with pytest.raises(DataError, match=r"line 5.*'calm'"):
        read(frame.to_csv(index=False))
