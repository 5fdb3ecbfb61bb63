"""The manual's examples, run as they are printed."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import aftercast
import builders as make
from aftercast_plugins import CRPS
from aftercast_plugins.showcase import files

ROOT = Path(__file__).parents[2]
PLUGINS = "docs/plugins.md"


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    assert found, f"{page} has no {language} example"
    return found


def command_lines(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("aftercast ")]


def follow(page, command):
    for words in command_lines(page):
        outcome = command("", *words)
        assert outcome.status == 0, (words, outcome.err)


@pytest.fixture
def small_demo(monkeypatch):
    monkeypatch.setattr(files, "wind_archive", partial(files.wind_archive, site_count=3, leads=12))


@pytest.fixture
def demo_files(tmp_path, small_demo, command):
    files.write_files(tmp_path)


def run_python(page):
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    return names


def test_the_tutorial_and_the_recipe(command, small_demo):
    follow("docs/tutorial.md", command)
    assert (aftercast.load("adjusted.nc").data != aftercast.load("calibrated.nc").data).any()
    Path("recipe.toml").write_text(blocks("docs/operations.md", "toml")[0])
    follow("docs/operations.md", command)
    found, expected = (aftercast.load(v).data for v in ("members-20240801.nc", "members.nc"))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_the_readme_in_commands_and_in_python(command):
    raw, truth = make.archive(70)
    aftercast.save(truth, "observations.csv")
    command("select forecast.nc --from 2024-03-10 -o today.nc", forecast=raw)
    follow("README.md", command)
    found = run_python("README.md")["calibrated"].data
    np.testing.assert_allclose(found, aftercast.load("calibrated.nc").data, rtol=1e-5)


def test_the_page_on_training(command, demo_files):
    follow("docs/training.md", command)
    assert (
        run_python("docs/training.md")["past"].shape[0] == aftercast.load("past.nc").shape[0] == 88
    )


def test_the_page_on_python(demo_files):
    names = run_python("docs/python.md")
    assert names["by_month"].coord("month").points.tolist() == [6, 7, 8]
    assert len(names["table"]) == names["dataset"]["wind_speed"].size
    assert names["by_hour"].shape == (24,) and names["figure"].axes


def test_the_page_on_one_spreadsheet(command):
    header, generator = (
        blocks("docs/spreadsheet.md", "csv")[0].splitlines()[0],
        np.random.default_rng(0),
    )
    issued = pd.date_range("2025-03-01 09:00", periods=120).repeat(24)
    valid = issued + pd.to_timedelta(np.tile(np.arange(15, 39), 120), "h")
    wind = generator.normal(25, 20, (120, 1)) + generator.normal(0, 3, (120, 24))
    outputs = np.clip([1.2 * wind + 3, generator.normal(wind, 5)], 0, 50).reshape(2, -1).round(1)
    table = pd.DataFrame(dict(zip(header.split(","), [issued, valid, *outputs], strict=True)))
    table[:-24].to_csv("farm.csv", index=False)
    table[-24:].assign(**{table.columns[-1]: None}).to_csv("today.csv", index=False)
    follow("docs/spreadsheet.md", command)
    ranges = pd.read_excel("ranges.xlsx")
    assert len(ranges) == 24 and 0 <= ranges.percentile_10.min() < ranges.percentile_90.max() <= 50


def test_the_notebook_runs_in_a_kernel(tmp_path, demo_files):
    notebook = nbformat.read(ROOT / "examples/calibrate.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    table, picture, dataset = (
        output.data
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        if "data" in output
    )
    skill = pd.Series(re.findall(r"<td[^>]*>\s*(0\.\d+)", table["text/html"])).astype(float)
    assert "month" in table["text/html"] and 0.2 < skill[0] < 0.6
    assert "image/png" in picture and "forecast_period" in dataset["text/plain"]


def test_the_demo_replaces_no_file_of_the_users(command):
    outcome = command("demo --directory .", forecast=make.archive(2)[0])
    assert outcome.status == 1 and "not the demo's" in outcome.err
    assert aftercast.load("forecast.nc").shape[0] == 2


def test_every_methods_page_has_an_example_and_its_picture():
    """The manual's build runs them."""
    for page in (ROOT / "docs/methods").glob("*.md"):
        (picture,) = re.findall(r"\.\./pictures/(\S+)\)", page.read_text())
        assert picture in blocks(page, "sh")[0]


def read_module(name):
    page = (ROOT / PLUGINS).read_text()
    return re.search(rf"`{name}.py`:\n\n```python\n(.*?)^```", page, re.M | re.S)[1]


def install(folder, number):
    """Install the manual's example of that number as a distribution of its own."""
    project = tomllib.loads(blocks(PLUGINS, "toml")[number])["project"]
    module = project["name"].replace("-", "_")
    (folder / f"{module}.py").write_text(read_module(module))
    installed = folder / f"{module}-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text(f"Name: {project['name']}\nVersion: 1.0\n")
    [(group, points)] = project["entry-points"].items()
    [(name, target)] = points.items()
    (installed / "entry_points.txt").write_text(f"[{group}]\n{name} = {target}\n")

    def python(*words):
        done = subprocess.run(
            [sys.executable, *words],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": str(folder)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return python


def test_a_plugin_in_another_distribution_gets_a_command(tmp_path):
    aftercast.save(make.members([[[[1.0], [3.0]]]]), tmp_path / "forecast.nc")
    install(tmp_path, 0)("-m", "aftercast", *command_lines(PLUGINS)[0])
    assert aftercast.load(tmp_path / "wider.nc").data.ravel().tolist() == [0, 4]


RECIPE = """
version = 1
[[step]]
plugin = "hindcast"
input = "forecast.nc"
output = "from-recipe.nc"
method = "climatology"
count = 9
observations = "observations.nc"
"""
ON_A_CLUSTER = """
import aftercast, dask.distributed
if __name__ == "__main__":
    raw, truth = (aftercast.load(v) for v in ("forecast.nc", "observations.nc"))
    with dask.distributed.Client(n_workers=1, dashboard_address=None):
        hindcast = aftercast.Hindcast(method="climatology", observations=truth)
        aftercast.save(hindcast(raw.copy(raw.lazy_data())), "from-cluster.nc")
"""


def test_a_method_in_another_distribution_works_everywhere(tmp_path):
    python, (raw, truth) = install(tmp_path, 1), make.archive(75)
    assert len(blocks(PLUGINS, "python")[1].splitlines()) < 60
    aftercast.save(raw, tmp_path / "forecast.nc")
    aftercast.save(truth, tmp_path / "observations.nc")
    (tmp_path / "recipe.toml").write_text(RECIPE)
    (tmp_path / "cluster.py").write_text(ON_A_CLUSTER)
    lines = [*command_lines(PLUGINS)[1:5], ["run", "recipe.toml"]]
    lines.append(["train", "--method", "climatology", "--help"])
    script = f"from aftercast.cli.main import run\nassert not any(map(run, {lines}))\n"
    printed = python("-c", script + blocks(PLUGINS, "python")[2])
    assert "\nclimatology " in printed and "emos+ECC" in printed and "How many perc" in printed
    climate = aftercast.load(tmp_path / "climate.nc").data
    np.testing.assert_allclose(climate[0, 0, 9], np.median(truth.data[6:1800:24], axis=0), 1e-6)
    python("cluster.py")
    for name in ("from-recipe.nc", "from-cluster.nc"):
        found, past = (aftercast.load(tmp_path / each).data for each in (name, "past.nc"))
        np.testing.assert_allclose(found, past, 1e-6)


def test_a_learner_in_another_distribution_is_a_method_and_wins_in_auto(tmp_path):
    """The error is a fine ripple in the forecast, which only close analogues can follow."""
    assert len(read_module("aftercast_analogues").splitlines()) < 40
    generator = np.random.default_rng(0)
    centre = generator.uniform(270, 290, (400, 4, 4))
    truth = make.verifying(generator.normal(centre + 2 * np.sin(6 * centre), 0.2))
    aftercast.save(make.single(centre), tmp_path / "forecast.nc")
    aftercast.save(truth, tmp_path / "observations.nc")
    lines = [*command_lines(PLUGINS)[5:], ["list"]]
    script = f"from aftercast.cli.main import run\nassert not any(map(run, {lines}))\n"
    script += "from aftercast.testing import check_method\ncheck_method('analogues')\n"
    printed = install(tmp_path, 2)("-c", script + blocks(PLUGINS, "python")[-1])
    assert "Chosen: analogues" in printed and "Forecast the errors that followed" in printed
    selection = aftercast.load(tmp_path / "auto.nc").attributes["aftercast_selection"]
    assert json.loads(selection)["learners"] == ["analogues"]
    assert CRPS(observations=truth)(aftercast.load(tmp_path / "calibrated.nc")).data < 0.25
