import json
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

import aftercast
from aftercast.cli.main import run

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        if os.environ.get("CI"):
            pytest.fail("CI needs the reference values and real data in ../shared")
        pytest.skip("the reference values and real data in ../shared are absent")
    return SHARED


@pytest.fixture(scope="session")
def reference(shared):
    return lambda name: json.loads((shared / "reference" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def real(shared):
    return lambda name, part="forecast": aftercast.load(shared / "data" / name / f"{part}.nc")


@pytest.fixture
def example(shared, tmp_path):
    """Copies one of the folders of troublesome inputs to where `command` runs."""
    return lambda name: shutil.copytree(
        shared / "inputs" / name, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile
    ).chmod(0o755)


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder; keywords are cubes to save first."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more, **cubes):
        for name, cube in cubes.items():
            aftercast.save(cube, f"{name}.nc")
        status = run([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()  # whether a kernel is cached depends on the tests before
        return Outcome(status, out, re.sub(r"Compiling numerical.*\n", "", err))

    return call
