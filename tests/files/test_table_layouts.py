"""Tables as people keep them: what stands around them, their columns, cells and wrappings."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import builders as make
from aftercast import AftercastWarning, DataError, Field, load, load_all, save
from aftercast.io.tables.split import engines
from aftercast.labels.unit_names import parse_units
from aftercast_plugins import Bias

TABLE = "time,site,w [m]\n2024-01-01T00:00,a,1.5\n2024-01-01T01:00,a,2.5\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, name="table.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return load(tmp_path / name, **options)

    return from_text


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("Hourly data, site by site\n\n", ""),
        ("time = end of the hour\nsite = the mast\n", ""),
        ("station,name\na,Alpha\n\n", "\nSource: the archive, 2024\n"),
        ("-BEGIN HEADER-\nDates: 01/01/2024 through 01/02/2024\n-END HEADER-\n", "END\n"),
        ("", "(2 rows)\n"),
    ],
)
def test_lines_around_a_table(read, above, below):
    assert read(above + TABLE + below).data.ravel().tolist() == [1.5, 2.5]


def test_a_row_of_totals_is_left_out_with_a_warning(read):
    with pytest.warns(AftercastWarning, match="Total"):
        assert read(TABLE + "Total,,4\n").shape == (2, 1)


@pytest.mark.parametrize(
    ("headers", "kind", "labels"),
    [
        ("q0.1,q0.5,q0.9", "percentiles", [10, 50, 90]),
        ("percentile_10,percentile_50,percentile_90", "percentiles", [10, 50, 90]),
        ("q.1,q.5,q.9", "percentiles", [10, 50, 90]),
        ("q_1,q_50,q_99", "percentiles", [1, 50, 99]),
        ("P10,P50,P90", "percentiles", [10, 50, 90]),
        ("q05,median,q95", "percentiles", [5, 50, 95]),
        ("0.025,0.5,0.975", "percentiles", [2.5, 50, 97.5]),
        ("10%,50%,90%", "percentiles", [10, 50, 90]),
        ("quantile_0.1,quantile_0.5,quantile_0.9", "percentiles", [10, 50, 90]),
        ("power_p10,power_p50,power_p90", "percentiles", [10, 50, 90]),
        ("ETS-lo-80,ETS-median,ETS-hi-80", "percentiles", [10, 50, 90]),
        ("MEPS_mbr000,MEPS_mbr001,MEPS_mbr002", "members", [0, 1, 2]),
        ("gec00,gep01,gep02", "members", [0, 1, 2]),
        ("X1,X2,X3", "members", [1, 2, 3]),
        ("ens.1,ens.2,ens.3", "members", [1, 2, 3]),
    ],
)
def test_members_and_quantiles_as_other_tools_name_them(read, headers, kind, labels):
    field = Field.from_cube(read(f"run,lead [h],{headers}\n2024-01-01,6,1,2,3", units="m"))
    assert (field.form.kind, field.form.labels.tolist()) == (kind, labels)
    assert field.values.ravel().tolist() == [1, 2, 3]


def test_a_column_for_each_site(read):
    text = "time,North,007\n2024-01-01T00:00,1,2\n2024-01-01T01:00,3,4"
    cube = read(text, columns="*=site", units="MW")
    assert cube.coord("station_id").points.tolist() == ["North", "007"]
    assert cube.data.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(DataError, match=r"'\*=site'"):
        read(text, units="MW")


def test_rows_are_chosen_by_a_column(read):
    text = "time,model,height,w [m]\n" + "".join(
        f"2024-01-01,{model},{height},{height + at}\n"
        for at, model in enumerate(["icon", "gfs"])
        for height in (10, 100)
    )
    assert read(text, where={"model": "GFS", "height": 100}).data == 101
    with pytest.raises(DataError, match="--where model=icon"):
        read(text, where="height=10")
    with pytest.raises(DataError, match="no row has model=ifs; found icon, gfs"):
        read(text, where="model=ifs")
    with pytest.raises(DataError, match="no table has a column 'level'"):
        read(TABLE, where="level=1")


@pytest.mark.parametrize(
    ("headers", "options"),
    [
        ("forecast,actual", ""),
        ("wind_fcst,wind_obs", ""),
        ("wind,measured", ""),
        ("Prognose,Ist", "--columns Prognose=forecast,Ist=observation"),
    ],
)
def test_one_table_serves_as_both_inputs(command, tmp_path, headers, options):
    rows = "2024-01-01,24,5,4\n2024-01-01,48,9,6\n2024-01-02,24,8,6\n"
    (tmp_path / "t.csv").write_text(f"run,lead [h],{headers}\n{rows}")
    done = command(f"bias t.csv --observations ./t.csv --units m/s --format json {options}")
    assert json.loads(done.out)["value"] == pytest.approx(2)


def test_no_column_is_scored_against_itself_or_predicts_itself(read, tmp_path):
    with pytest.raises(DataError, match="one column"):
        Bias(observations=read(TABLE))(read(TABLE))
    shifted = read(TABLE)
    shifted.data = shifted.data + 2
    assert Bias(observations=read(TABLE))(shifted).data == 2
    read("run,lead [h],wind [m/s],observed [m/s]\n2024-01-01,6,1,2")
    assert [each.data for each in load_all(tmp_path / "table.csv")] == [1]


@pytest.mark.parametrize(
    ("text", "target", "size"),
    [
        ("MWh", "J", 3.6e9),
        ("kWh", "J", 3.6e6),
        ("Wh/m2", "J m-2", 3600),
        ("kWh/m²", "J m-2", 3.6e6),
        ("cfs", "m3 s-1", 0.3048**3),
        ("Wm-2", "W m-2", 1),
        ("mm/6h", "mm h-1", 1 / 6),
        ("ms**-1", "m s-1", 1),
        ("ms^-1", "m s-1", 1),
        ("kgm-2s-1", "kg m-2 s-1", 1),
        ("0.1 degC", "K", 273.25),
        ("tenths of degrees C", "K", 273.25),
        ("0.1 degF", "degC", (0.1 - 32) / 1.8),
    ],
)
def test_the_spellings_of_energy_and_hydrology(text, target, size):
    assert parse_units(text).convert(1.0, target) == pytest.approx(size)


def test_rain_per_six_hours_is_an_amount_with_a_period(read):
    field = Field.from_cube(read("time,rain [mm/6h]\n2024-01-01T06:00,3"))
    assert (field.quantity.units, field.timing.periods.item()) == ("mm", 21600)


def test_an_unknown_unit_is_a_label_that_must_match(command, tmp_path, refusal):
    rows = "".join(f"2024-01-{day:02},6,{day},{day + 2},{day + day % 3}\n" for day in range(1, 29))
    (tmp_path / "t.csv").write_text(f"run,lead [h],m0,m1,actual\n{rows}")
    (tmp_path / "o.csv").write_text("time,price [GBP/MWh]\n2024-01-01T06:00,3")
    for line in (
        "convert t.csv --units EUR/MWh -o f.nc",
        "estimate-emos f.nc --observations t.csv --units EUR/MWh --distribution normal -o c.nc",
        "apply-emos f.nc --coefficients c.nc -o d.nc",
        "probabilities d.nc --thresholds 5 --threshold-units EUR/MWh -o p.nc",
        "percentiles d.nc -o q.csv",
    ):
        assert (done := command(line)).status == 0, done.err
    assert str(load("q.csv").units) == "EUR/MWh"
    assert "EUR/MWh" in refusal(1, "brier-score p.nc --observations o.csv")
    assert "GBP/MWh) differ" in refusal(1, "crps d.nc --observations o.csv")


@pytest.mark.parametrize("name", ["wind_speed_100m", "ws100", "windspeed_80m", "wind_speed_max"])
def test_wind_at_any_height_is_screened_for_codes(read, name):
    with pytest.warns(AftercastWarning, match="a code for missing"):
        cube = read(f"time,{name} [m/s]\n2024-01-01,999.9\n2024-01-02,5")
    assert cube.data.tolist() == [None, 5]


def test_traces_and_flags(read):
    text = "time,rain [mm]\n2024-01-01,T\n2024-01-02,1.5*\n2024-01-03,2.5s\n2024-01-04,<0.1"
    with pytest.warns(AftercastWarning, match="2 traces.*1 value in .* carries a flag"):
        assert read(text, missing="s").data.tolist() == [0, 1.5, None, 0]
    with pytest.raises(DataError, match=r"line 3.*'T' is not a number"):
        read("time,temperature [degC]\n2024-01-01,1\n2024-01-02,T")


def test_a_long_table_keeps_its_line_numbers_and_its_sites(read):
    times = pd.date_range("2024-01-01", periods=3000, freq="h")
    rows = [f"{time},007,{at / 8}" for at, time in enumerate(times)]
    cube = read("\n".join(["time,site,w [m]", *rows]))
    assert cube.coord("station_id").points.tolist() == ["007"]
    assert_array_equal(cube.data.ravel(), np.arange(3000) / 8)
    rows[2500] = rows[2500].replace("312.5", "3x2.5")
    with pytest.raises(DataError, match=r"line 2503, column w .m.: '3x2\.5'"):
        read("\n".join(["# remark", "time,site,w [m]", *rows]))


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_a_workbook_with_a_sheet_for_each_input(command, engine):
    times = pd.date_range("2024-01-01 06:00", periods=3)
    with pd.ExcelWriter("book.xlsx", engine=engine) as book:
        forecast = {"issued": times.normalize(), "time": times, "power [MW]": [1.1, 2.1, 3.1]}
        pd.DataFrame(forecast).to_excel(book, sheet_name="Forecast", startrow=2, startcol=1)
        actual = {"date": times.date, "time": times.time, "power [kW]": [1000, 2000, 3000]}
        pd.DataFrame(actual).to_excel(book, sheet_name="Actuals", index=False)
    done = command("bias book.xlsx --observations book.xlsx --format json")
    assert json.loads(done.out)["value"] == pytest.approx(0.1), done.err


def test_packed_tables(tmp_path):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(TABLE.encode()))
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("data/t.csv", TABLE)
        archive.writestr("README.txt", "What this is.")
        archive.writestr("__MACOSX/data/._t.csv", b"\0\5")
    for name in ("t.csv.gz", "t.zip"):
        assert load(tmp_path / name).data.ravel().tolist() == [1.5, 2.5]


def test_parquet_partitioned_by_pandas(tmp_path):
    frame = pd.DataFrame({"year": 2024, "month": [1, 2], "day": 3, "site": ["0 1", "b/c"]})
    frame.assign(w=[1.0, 2.0]).to_parquet(tmp_path / "s", partition_cols=["year", "month", "site"])
    cube = load(tmp_path / "s", units="m")
    assert cube.coord("station_id").points.tolist() == ["0 1", "b/c"]
    assert cube.data.tolist() == [[1, None], [None, 2]]


@pytest.mark.parametrize("pattern", ["in", "in/*", "in/**/*"])
def test_strays_and_empty_tables_are_passed_over(tmp_path, pattern):
    (tmp_path / "in/.snapshot").mkdir(parents=True)
    for name in (".snapshot/a.csv", "a.csv.tmp", "a.csv~", "~$a.csv", "b.csv.part"):
        (tmp_path / "in" / name).write_text(TABLE.replace("1.5", "9"))
    for name, text in {"a.csv": TABLE, "b.csv": "time,site,w [m]\n", "README": "Masts."}.items():
        (tmp_path / "in" / name).write_text(text)
    assert load(tmp_path / pattern).data.ravel().tolist() == [1.5, 2.5]


def test_damaged_files_are_skipped_on_request(tmp_path):
    save(make.observed(np.ones((2, 1)), name="w", units="m"), tmp_path / "b.nc")
    (tmp_path / "b.nc").write_bytes((tmp_path / "b.nc").read_bytes()[:900])
    (tmp_path / "a.csv").write_text(TABLE)
    (tmp_path / "c.csv").write_text("time,site,w [m]\n2024-01-01T02:00,a,1\n2024-01-0")
    (tmp_path / "d.csv").touch()
    with pytest.raises(DataError, match=r"b\.nc.*--skip-damaged"):
        load(tmp_path)
    with pytest.warns(AftercastWarning) as said:
        assert load(tmp_path, skip_damaged=True).shape == (2, 1)
    assert all(name in str([v.message for v in said]) for name in ("b.nc", "c.csv", "d.csv"))
    with pytest.raises(DataError, match="empty"):
        load(tmp_path / "d.csv", skip_damaged=True)


@pytest.mark.parametrize("layout", ["rows", "tables", "netcdf", "lazy"])
def test_conflicts_name_the_time_and_the_site_or_the_later_wins(tmp_path, layout):
    later = "2024-01-01T01:00,a,7\n2024-01-01T00:00,a,\n"
    (tmp_path / "a.csv").write_text(TABLE + later * (layout == "rows"))
    (tmp_path / "b.csv").write_text("time,site,w [m]\n" + later * (layout != "rows"))
    for name in "ab" * (layout in ("netcdf", "lazy")):
        save(load(tmp_path / f"{name}.csv"), tmp_path / f"{name}.nc")
        (tmp_path / f"{name}.csv").unlink()
    with pytest.raises(DataError, match=r"2024-01-01T01:00Z at site a.*--prefer-later"):
        _ = load(tmp_path, lazy=layout == "lazy").data
    with pytest.warns(AftercastWarning, match="1 value is replaced"):
        found = load(tmp_path, prefer_later=True, lazy=layout == "lazy").data
    assert found.ravel().tolist() == [1.5, 7]


DWD = "dwd_poi.csv --columns Datum=date,Uhrzeit=time --variable"


@pytest.mark.parametrize(
    ("line", "row"),
    [
        (f"{DWD} wolkenbedeckung", "2023-04-12T11:00Z,100.0,%"),
        (f"{DWD} taupunkttemperatur", "2023-04-12T10:00Z,7.2,degC"),
        ("knmi_uurgeg.txt --variable T", "2000-01-01T01:00Z,260,4.9,degC"),
        ("knmi_uurgeg.txt --variable RH", "rh,units\n2000-01-01T01:00Z,260,0.0,0.1 mm"),
        ("knmi_uurgeg.txt --variable RH", "2000-01-01T04:00Z,260,0.0,0.1 mm"),
        ("smhi.csv --columns Datum=date,Tid=time --units degC", "2013-01-01T01:00Z,5.3,degC"),
    ],
)
def test_real_station_downloads(command, shared, monkeypatch, line, row):
    monkeypatch.chdir(shared / "data/native/stations")
    done = command(f"select {line} --format csv")
    assert row in done.out, done.err


def test_verif_tables_score_as_pandas_scores_them(command, shared):
    path = shared / "data/native/verif/verif_raw.txt"
    frame = pd.read_csv(path, sep=r"\s+", comment="#")
    done = command("mae --variable fcst --format json", path, "--observations", path)
    assert_allclose(json.loads(done.out)["value"], (frame.fcst - frame.obs).abs().mean(), 1e-6)
    path = path.with_name("verif_quantiles.txt")
    frame = pd.read_csv(path, sep=r"\s+", na_values="-999")
    done = command("mae --variable fcst --units K --format json", path, "--observations", path)
    assert_allclose(json.loads(done.out)["value"], (frame.fcst - frame.obs).abs().mean(), 1e-6)


@pytest.mark.parametrize("fault", ["", "x", "1,2", '"1'])
def test_pyarrow_and_pandas_split_a_large_table_alike(read, monkeypatch, fault):
    times = pd.date_range("2024-01-01", periods=700, freq="h")
    rows = [f'{time},"0,7",{at if at % 9 else "NA"}' for at, time in enumerate(times)]
    rows[600:600] = ["", "# a remark", f"2025-01-01,007,{fault}"]
    outcomes = []
    for size in (0, 2**40):
        monkeypatch.setattr(engines, "_LARGE_BYTES", size)
        try:
            outcomes.append(read("\n".join(["time,site,w [m]", *rows])))
        except DataError as error:
            outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]
    assert "line 604" in outcomes[0] if fault else outcomes[0].shape == (701, 2)
