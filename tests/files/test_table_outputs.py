"""Tables that other programs open, and outputs that must not destroy an input."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import builders as make
from aftercast import Field, load, save
from aftercast_plugins import Percentiles, Probabilities

READERS = {
    "csv": pd.read_csv,
    "CSV.gz": pd.read_csv,
    "csv.bz2": pd.read_csv,
    "csv.xz": pd.read_csv,
    "csv.zip": pd.read_csv,
    "tsv": pd.read_table,
    "xlsx": pd.read_excel,
    "parquet": pd.read_parquet,
}


def ensemble(ids=("a", "b")):
    values = np.random.default_rng(0).normal(280, 2, (2, 2, 3, len(ids))).astype(np.float32)
    return make.members(values, places={"ids": list(ids)})


@pytest.mark.parametrize("ending", READERS)
def test_an_ending_gives_its_format(tmp_path, ending):
    save(cube := ensemble(), path := tmp_path / f"f.{ending}")
    assert_allclose(READERS[ending](path)["air_temperature"], cube.data.ravel(), 1e-7)
    assert_array_equal(load(path).data, cube.data)


def test_json_is_what_is_printed_and_other_names_are_netcdf(command):
    printed = command("mean f.nc -o m.json --format json", f=ensemble()).out
    assert json.loads(Path("m.json").read_text()) == json.loads(printed)
    command("mean f.nc -o m.dat")
    assert Path("m.dat").read_bytes().startswith(b"\x89HDF")
    assert command("mean f.nc -o m.xls").status == command("mean f.nc -o m.nc.gz").status == 2


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    ("product", "column"),
    [
        (lambda cube: cube, "member_1"),
        (Percentiles(levels=[0.5, 2.5, 50]), "percentile_2.5"),
        (Probabilities(thresholds=[-1, 279.5, 281]), "greater_than_279.5"),
    ],
)
def test_a_wide_table_in_local_time_reads_back(tmp_path, ending, product, column):
    cube, path = product(ensemble()), tmp_path / f"f.{ending}"
    save(cube, path, wide=True, output_timezone="Asia/Kolkata")
    frame = READERS[ending](path)
    assert_allclose(frame[column], cube.data[:, :, 1].ravel(), 1e-6)
    assert "05:30" in str(frame["forecast_reference_time"][0])
    back, given = Field.from_cube(load(path)), Field.from_cube(cube)
    assert_array_equal(back.timing.valid, given.timing.valid)
    assert (str(back.form), str(back.quantity)) == (str(given.form), str(given.quantity))
    assert_allclose(back.values, given.values, 1e-6)


def test_flags_are_given_in_words(command):
    line = "apply-emos f.nc --coefficients none.nc --on-missing pass-through --wide -o f.csv"
    command(line, f=ensemble())
    assert set(pd.read_csv("f.csv")["flag_meanings"]) == {"passed_through"}


def test_text_stays_text_in_a_workbook(tmp_path):
    names = ["=1+1", "007", "1E5", "@x", "Zürich", "'q", "2024-01-01"]
    save(ensemble(names), tmp_path / "f.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "f.xlsx").active.rows
    at = [cell.value for cell in header].index("station_id")
    assert [(row[at].value, row[at].data_type) for row in rows[:7]] == [(v, "s") for v in names]
    assert load(tmp_path / "f.xlsx").coord("station_id").points.tolist() == names


def test_printing_works_in_an_ascii_locale(tmp_path):
    save(ensemble(["Zürich", "東京"]), tmp_path / "f.nc")
    plain = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    line = [Path(sys.executable).with_name("aftercast"), "select", tmp_path / "f.nc"]
    line += ["--sites", "東京", "--format", "csv"]
    done = subprocess.run(line, env=os.environ | plain, capture_output=True, check=True)
    assert done.stdout.decode().count("東京") == 12


@pytest.mark.parametrize(
    "line",
    [
        "crps f.nc --observations o.nc -o o.nc",
        "crps f.nc --observations o.nc -o ./sub/../o.nc",
        "crps f.nc --observations o.nc -o link.nc",
        "crps f.nc --observations o*.nc -o o.nc",
        "crps f.nc --observations o.nc -o f.nc",
        "estimate-emos f.nc --observations o.nc --distribution normal -o f.nc",
        "apply-emos f.nc --coefficients c.nc -o c.nc",
        "compare f.nc --observations o.nc --distribution normal --test-from 20240201 --report o.nc",
        "select two.csv --variable a -o two.csv",
        "convert two.csv --variable a -o two.csv",
        "run recipe.toml --set out=f.nc",
        "run recipe.toml --set out=o.nc",
        "run recipe.toml --set out=recipe.toml",
    ],
)
def test_no_input_is_replaced_by_another_sort_of_thing(command, tmp_path, line):
    f, o = make.archive(runs=25)
    command("estimate-emos f.nc --observations o.nc --distribution normal -o c.nc", f=f, o=o)
    Path("sub").mkdir()
    Path("link.nc").symlink_to("o.nc")
    Path("two.csv").write_text("time,a [m],b [m]\n2024-01-01,1,2\n")
    steps = ['"mean"\ninput = "f.nc"', '"mae"\nobservations = "o.nc"\noutput = "{out}"']
    Path("recipe.toml").write_text("".join(f"[[step]]\nplugin = {each}\n" for each in steps))
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    done = command(line)
    assert (done.status, "is an input" in done.err) == (2, True), done.err
    assert before == {path: path.read_bytes() for path in tmp_path.glob("*.*")}


def test_the_same_sort_of_thing_is_updated_in_place(command):
    cube = ensemble()
    assert command("convert a.nc new.nc -o a.nc", a=cube[:1], new=cube[1:]).status == 0
    assert command("mean a.nc -o a.nc").status == 0
    assert_allclose(load("a.nc").data, cube.data.mean(axis=2), 1e-6)


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("sample f.nc --members 1000000000", "at most 10,000,000"),
        (f"sample f.nc --members {10**400}", "at most 10,000,000"),
        ("emos f.nc --observations f.nc --distribution normal --window 99999999999d", "1000000d"),
        ("train-qrf f.nc --observations f.nc --trees 9999999", "at most 100,000"),
    ],
    ids=["members", "endless", "window", "trees"],
)
def test_absurd_sizes_are_refused_with_the_limit(command, line, limit):
    done = command(line)
    assert (done.status, limit in done.err) == (2, True), done.err
