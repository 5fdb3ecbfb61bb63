"""The manual's examples, run as they are printed."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np

import aftercast
import builders as make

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


def test_the_tutorial_the_readme_and_the_recipe(command):
    follow("docs/tutorial.md", command)
    adjusted = aftercast.load("adjusted.nc").data
    assert (adjusted != aftercast.load("calibrated.nc").data).any()

    names = {}
    exec(blocks("docs/tutorial.md", "python")[0], names)
    Path("recipe.toml").write_text(blocks("docs/operations.md", "toml")[0])
    follow("docs/operations.md", command)
    from_recipe = aftercast.load("members-20240801.nc").data
    np.testing.assert_allclose(from_recipe, names["members"].data, rtol=1e-5)

    follow("README.md", command)
    exec(blocks("README.md", "python")[0], names)
    np.testing.assert_allclose(aftercast.load("members.nc").data, names["members"].data, rtol=1e-5)


def test_the_page_on_training(command):
    command("demo --directory .")
    follow("docs/training.md", command)
    names = {}
    exec(blocks("docs/training.md", "python")[0], names)
    assert names["past"].shape[0] == aftercast.load("past.nc").shape[0] == 88


def install(folder, number):
    """The manual's plugin of that number, as a distribution of its own."""
    project = tomllib.loads(blocks(PLUGINS, "toml")[number])["project"]
    module = project["name"].replace("-", "_")
    (folder / f"{module}.py").write_text(blocks(PLUGINS, "python")[number])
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
    lines = [*command_lines(PLUGINS)[1:], ["run", "recipe.toml"]]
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
