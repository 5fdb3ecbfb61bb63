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


def test_a_plugin_in_another_distribution_gets_a_command(tmp_path):
    page = "docs/plugins.md"
    project = tomllib.loads(blocks(page, "toml")[0])["project"]
    (tmp_path / "aftercast_inflate.py").write_text(blocks(page, "python")[0])
    installed = tmp_path / "aftercast_inflate-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text(f"Name: {project['name']}\nVersion: 1.0\n")
    [(group, points)] = project["entry-points"].items()
    (installed / "entry_points.txt").write_text(f"[{group}]\ninflate = {points['inflate']}\n")
    aftercast.save(make.members([[[[1.0], [3.0]]]]), tmp_path / "forecast.nc")

    subprocess.run(
        [sys.executable, "-m", "aftercast", *command_lines(page)[0]],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        check=True,
    )
    assert aftercast.load(tmp_path / "wider.nc").data.ravel().tolist() == [0, 4]
