"""Times in tables: zones, clock changes, split columns, late runs and late reports."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftercast import AftercastWarning, DataError, Field, load, save
from aftercast.times import show_time
from aftercast_plugins import EMOS, MAE, ApplyEMOS, EstimateEMOS


@pytest.fixture
def read(tmp_path):
    def from_text(text, name="table.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return load(tmp_path / name, **options)

    return from_text


def times(cube):
    return [show_time(each) for each in Field.from_cube(cube).timing.valid.ravel()]


# Each is 10:30 UTC on 1 July 2024.
ONE_TIME = [
    ("time [Europe/Berlin],w [m]\n2024-07-01 12:30,1", {}),
    ("time (UTC+2),w [m]\n2024-07-01 12:30,1", {}),
    ("Time UTC-05:00,w [m]\n2024-07-01 05:30,1", {}),
    ("time,w [m]\n2024-07-01 12:30 Europe/Berlin,1", {}),
    ("time,w [m]\n2024-07-01T12:30+02:00,1", {"timezone": "Asia/Tokyo"}),
    ("time,timezone,w [m]\n2024-07-01 06:30,America/New_York,1", {}),
    ("time,utc_offset,w [m]\n2024-07-01 16:00,5.5,1", {}),
    ("# timezone: Europe/Berlin\ntime,w [m]\n2024-07-01 12:30,1", {}),
    ("All times are in UTC+2\ntime,w [m]\n2024-07-01 12:30,1", {}),
    ("time,w [m]\n2024-07-01 12:30,1\n\nTimes are Europe/Berlin\n", {}),
    ("time,w\nEurope/Berlin,m\n2024-07-01 12:30,1", {}),
    ("time,w [m]\n2024-07-01 12:30,1", {"timezone": "Europe/Berlin"}),
    ("time (CET),w [m]\n2024-07-01 11:30,1", {"timezone": "UTC+1"}),
    ("time,w [m]\n2024-07-01 12:30 CEST,1", {"timezone": "Europe/Berlin"}),
    ("time_local,time_utc,w [m]\n2024-07-01 12:30,2024-07-01 10:30,1", {}),
    ("date,time,w [m]\n2024-07-01,10:30,1", {}),
    ("time,w [m]\n01.07.2024 10:30,1", {}),
    ("time,w [m]\n1 July 2024 10:30,1", {}),
    ("time,w [m]\n01.07.24 10:30,1", {}),
    ("date,time,w [m]\n01.07.2024,10.30.00,1", {}),
    ("run,LEAD [H],w [m]\n01-Jul-2024 08:30,2,1", {}),
    ("date,time,w [m]\n20240701,1030,1", {}),
    ("Date,Time,w [m]\n1 Jul 2024,10:30 AM,1", {}),
    ("date,hour,minute,w [m]\n2024-07-01,10,30,1", {}),
    ("date,hour,w [m]\n2024-07-01,10.5,1", {}),
    ("year,month,day,hour,minute,w [m]\n2024,7,1,10,30,1", {}),
    ("#YY  MM DD hh mm w\n#yr  mo dy hr mn m\n2024 07 01 10 30 1", {}),
    ("year,doy,hhmm,w [m]\n2024,183,1030,1", {}),
    ("time,w [m]\n1719829800,1", {"timezone": "Asia/Tokyo"}),
    ("timestamp,w [m]\n1719829800000,1", {}),
    ("time,w [m]\n202407011030,1", {}),
    ("time,w [m]\n2024-07-01 10:15 - 2024-07-01 10:30,1", {}),
    ("run_date,run_hour,lead [min],w [m]\n2024-07-01,6,270,1", {}),
    ("date,cycle,lead [min],w [m]\n2024-07-01,06,270,1", {}),
]


@pytest.mark.parametrize(("text", "options"), ONE_TIME)
def test_a_time_is_found_wherever_it_is_stated(read, text, options):
    assert times(read(text, **options)) == ["2024-07-01T10:30Z"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time (CET),w [m]\n2024-07-01 12:30,1", "--timezone"),
        ("time (local),w [m]\n2024-07-01 12:30,1", "--timezone"),
        ("time,w [m]\n2024-07-01 12:30 EST,1", "--timezone"),
        ("Times are local\ntime,w [m]\n2024-07-01 12:30,1", "--timezone"),
        ("time [Europe/Berlim],w [m]\n2024-07-01 12:30,1", "--timezone"),
        ("time [Europe/Berlin],w [m]\n2024-03-31 02:30,1", "line 2.*never was"),
        ("date,klokke,w [m]\n2024-07-01,12:30,1", "date=date,klokke=time"),
        ("Dag,Uur,w [m]\n2024-07-01,12,1", "--columns Dag=date,Uur=hour"),
        ("Jahr,Monat,Tag,Stunde,w [m]\n2024,7,1,12,1", "Tag=day,Stunde=hour"),
    ],
)
def test_a_doubtful_time_is_refused_with_the_remedy(read, text, words):
    with pytest.raises(DataError, match=words):
        read(text)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Lord_Howe"])
@pytest.mark.parametrize("order", ["by time", "by site", "newest first"])
def test_a_year_on_a_local_clock_comes_back_as_pandas_wrote_it(read, zone, order):
    exact = pd.date_range("2024-03-01", "2024-11-15", freq="30min", tz="UTC")
    frame = pd.DataFrame({"time": exact.repeat(2), "site": ["a", "b"] * exact.size})
    frame["w [m]"] = np.arange(len(frame))
    frame = frame.sort_values("site", kind="stable") if order == "by site" else frame
    frame = frame[::-1] if order == "newest first" else frame
    frame["time"] = frame["time"].dt.tz_convert(zone).dt.tz_localize(None)
    cube = read(frame.to_csv(index=False), timezone=zone)
    assert_array_equal(cube.coord("time").points, exact.as_unit("s").astype(int))
    assert_array_equal(np.sort(cube.data, axis=1).ravel(), np.arange(len(frame)))


def local_archive(runs):
    generator = np.random.default_rng(0)
    frame = pd.DataFrame({"run": runs, "lead [h]": 6, "variable": "w", "units": "m"})
    frame[["m0", "m1", "m2"]] = generator.normal(size=(len(runs), 1)) + np.array([0, 0.2, 0.5])
    frame["observed"] = frame["m0"] + generator.normal(2, 0.3, len(runs))
    return frame


def test_runs_at_one_local_time_are_one_cycle(read, tmp_path):
    frame = local_archive(pd.date_range("2024-02-15 09:00", periods=60))
    options = {"timezone": "Europe/Berlin"}
    save(read(frame.to_csv(index=False), **options), tmp_path / "history.nc")
    history = load(tmp_path / "history.nc")
    observed = read(frame.to_csv(index=False), variable="observed", **options)
    coefficients = EstimateEMOS(observations=observed, distribution="normal")(history)
    assert coefficients.coord("cycle_hour").points.tolist() == [8]
    summer = read("run,lead [h],m0,m1,m2,units\n2024-07-01T07:00Z,6,0,0.2,0.5,m")
    assert ApplyEMOS(coefficients=coefficients)(summer).data == pytest.approx(2, abs=0.2)
    with pytest.warns(AftercastWarning, match="^20 points"):
        EMOS(observations=observed, distribution="normal")(history)


def test_runs_at_one_time_of_utc_stay_one_cycle_when_written_in_local_time(read):
    runs = pd.date_range("2024-02-15", periods=60, tz="UTC").tz_convert("Europe/Berlin")
    cube = read(local_archive(runs).to_csv(index=False))
    assert set(Field.from_cube(cube).timing.cycles) == {0}


def test_issue_times_that_jitter_are_rounded_on_request(read):
    due = pd.date_range("2024-01-01 06:00", periods=40)
    late = due + pd.to_timedelta(np.random.default_rng(0).integers(-300, 900, 40), "s")
    hours = pd.to_timedelta(np.tile([6, 12], 40), "h")
    text = pd.DataFrame({"issued": late.repeat(2), "time": due.repeat(2) + hours, "w [m]": 1})
    with pytest.warns(AftercastWarning, match="--round-runs 1h"):
        read(text.to_csv(index=False))
    timing = Field.from_cube(read(text.to_csv(index=False), round_runs="1h")).timing
    assert timing.leads.tolist() == [21600, 43200]
    assert_array_equal(timing.runs, due.as_unit("s").astype(int))


@pytest.mark.parametrize("seed", range(4))
def test_a_tolerance_pairs_as_pandas_does(read, seed):
    generator = np.random.default_rng(seed)
    start, sites = pd.Timestamp("2024-01-01"), ["a", "b", "c"]
    minutes = [generator.choice(1500, 60, replace=False) for _ in sites]
    reports = pd.DataFrame({"time": start + pd.to_timedelta(np.ravel(minutes), "min")})
    reports = reports.assign(site=np.repeat(sites, 60), w=generator.integers(1, 999, 180))
    hours = start + pd.to_timedelta(np.arange(24).repeat(3), "h")
    forecast = pd.DataFrame({"time": hours, "site": sites * 24, "run": start, "w": 0})
    pairs = pd.merge_asof(
        forecast.drop(columns="w"),
        reports.sort_values("time"),
        on="time",
        by="site",
        direction="nearest",
        tolerance=pd.Timedelta("20min"),
    )
    observed = read(reports.to_csv(index=False), "o.csv", units="m", tolerance="20min")
    score = MAE(observations=observed, keep=["lead", "site"])
    found = score(read(forecast.to_csv(index=False), units="m"))
    assert_allclose(np.ma.filled(found.data, np.nan).ravel(), pairs["w"])


def test_reports_that_all_miss_the_hour_suggest_a_tolerance(read):
    observed = read("time,w [m]\n2024-01-01 05:53,1", "o.csv")
    with pytest.raises(DataError, match="minutes apart: --tolerance"):
        MAE(observations=observed)(read("run,lead [h],w [m]\n2024-01-01,6,1"))


@pytest.mark.parametrize("cell", ["2024-01-31 24:00", "2024-01-31T24:00Z", "31.01.2024 24:00"])
def test_the_hour_24_is_the_next_days_midnight(command, cell):
    Path("obs.csv").write_text(f"time,wind_speed [m/s]\n{cell},3\n")
    assert "2024-02-01T00:00Z" in command("select obs.csv --format csv").out
