"""Fixtures for all tests: the command line, sample files, reference values and real data."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import aftercast
from aftercast.cli.main import run

TESTS = Path(__file__).resolve().parent
# Real data and IMPROVER's files, which cannot be distributed.
SHARED = TESTS.parents[1] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Skip if the whole folder is absent. If it is there, a file that it lacks fails the test."""
    if not SHARED.is_dir():
        pytest.skip("this needs the real data or IMPROVER's files in ../shared, which is absent")
    return SHARED


@pytest.fixture(scope="session")
def real(shared):
    return lambda name, part="forecast": aftercast.load(shared / "data" / name / f"{part}.nc")


@pytest.fixture(scope="session")
def reference():
    return lambda name: json.loads((TESTS / "reference" / f"{name}.json").read_text())


@pytest.fixture
def example(tmp_path):
    """Copy one of the folders in tests/inputs to where `command` runs."""
    return lambda name: shutil.copytree(TESTS / "inputs" / name, tmp_path, dirs_exist_ok=True)


class Outcome:
    """This is what a command printed, and its exit status."""

    def __init__(self, words, status, out, err):
        self.words, self._status, self.out, self.err = words, status, out, err
        self.has_unnoticed_failure = status != 0

    @property
    def status(self):
        self.has_unnoticed_failure = False
        return self._status


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder. Keywords are cubes to save first.

    A command must exit with 0, unless the test looks at its status.
    """
    monkeypatch.chdir(tmp_path)
    outcomes = []

    def call(line, *more, **cubes):
        for name, cube in cubes.items():
            aftercast.save(cube, f"{name}.nc")
        words = [*line.split(), *map(str, more)]
        status = run(words)
        out, err = capsys.readouterr()
        # Whether a kernel has to be compiled depends on the tests before.
        outcomes.append(Outcome(words, status, out, re.sub(r"Compiling numerical.*\n", "", err)))
        return outcomes[-1]

    yield call
    failures = [outcome.words for outcome in outcomes if outcome.has_unnoticed_failure]
    assert not failures, "these commands failed, and the test did not check their exit status"


@pytest.fixture
def refusal(command):
    """Run a command that must exit with this status, and return its message."""

    def call(status, line, *more, **cubes):
        outcome = command(line, *more, **cubes)
        assert outcome.status == status, outcome.err
        return outcome.err

    return call


@pytest.fixture
def expect_message(example, command):
    def check(folder, line, status, words):
        example(folder)
        outcome = command(line)
        assert outcome.status == status, outcome.err
        assert words in outcome.out + outcome.err

    return check


@pytest.fixture
def expect_value(example, command):
    def check(folder, line, value):
        example(folder)
        found = json.loads(command(f"{line} --format json").out)["value"]
        np.testing.assert_allclose(found, np.full(np.shape(found), value), atol=1e-4)

    return check
