import json
import os
import re
import subprocess
import sys
import textwrap
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import aftercast
import aftercast_plugins
import builders as make
from aftercast import Chain, OptionError, registry
from aftercast.learning.lookup import find_method
from aftercast.options import list_options
from aftercast.times import seconds, timestamp
from aftercast_plugins import ECC, EMOS, Mean, Select


@pytest.fixture
def files(command):
    raw, truth = make.archive(25)
    command("list", raw=raw, truth=truth)
    return raw, truth


def test_every_plugin_is_registered_exported_and_documented(command):
    classes = {name: aftercast.get_plugin(name) for name in aftercast.plugin_names()}
    methods = map(find_method, registry.entry_points(registry.METHODS))
    assert {each.__name__ for each in [*classes.values(), *methods]} == {*aftercast_plugins.__all__}
    listed = command("list").out
    for name, plugin in classes.items():
        assert f"\n  {name} " in listed
        assert [option.name for option in list_options(plugin) if not option.help] == []
        assert command(f"{name} --help").status == 0
    for name in registry.entry_points(registry.COMMANDS):
        assert command(f"{name} --help").status == 0


def test_help_and_list_do_not_import_the_numerical_stack():
    code = "import sys; from aftercast.cli.main import run; run(['--help']); run(['list']); "
    code += "sys.exit(len({'iris', 'numpy', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_scores_print_as_table_json_and_csv(command, files):
    raw, truth = files
    verifying = truth.data[24 * np.arange(25)[:, None] + [6, 12]]
    expected = make.direct_crps(np.moveaxis(raw.data, 2, -1), verifying).mean(axis=(0, 2))
    line = "crps raw.nc --observations truth.nc --keep forecast_period"
    document = json.loads(command(f"{line} --format json").out)
    assert document["value"] == pytest.approx(expected, rel=1e-4)
    assert (document["units"], document["count"]) == ("K", [75, 75])
    rows = command(f"{line} --format csv").out.splitlines()
    assert rows[0] == "forecast_period [h],value,count,units"
    assert float(rows[2].split(",")[1]) == document["value"][1]
    assert f"{document['value'][0]:#.5g}" in command(line).out
    command(f"{line} -o score.nc")
    assert aftercast.load("score.nc").data.tolist() == document["value"]
    assert (
        json.loads(command("crps raw.nc --observations truth.nc --format json").out)["count"] == 150
    )


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("emso raw.nc", 2, "Did you mean 'emos'"),
        ("emos raw.nc --distribution normal", 2, "--observations"),
        ("emos raw.nc --observations truth.nc --distribution nromal", 2, "Did you mean 'normal'"),
        ("emos raw.nc --observations truth.nc --distribution normal --window 40", 2, "40d"),
        ("emos raw.nc --observations truth.nc --distribution normal --windw 4d", 2, "--window"),
        ("crps raw.nc --observations truth.nc --keep leed", 2, "Did you mean 'lead'"),
        ("select raw.nc --from yesterday", 2, "not a time"),
        ("emos truth.nc --observations raw.nc --distribution normal", 1, "order of the files"),
        ("apply-emos raw.nc --coefficients truth.nc", 1, "Expected EMOS coefficients"),
        ("mean absent.nc", 1, "no file absent.nc"),
        ("mean raw.nc -o nowhere/out.nc", 1, "no folder"),
    ],
)
def test_slips_get_one_message_and_the_right_status(command, files, line, status, message):
    outcome = command(line)
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err
    assert "Traceback" not in outcome.err


def test_an_option_takes_many_files_in_every_spelling(command, files):
    _, truth = files
    command("list", early=truth[:300], late=truth[300:])
    whole = command("crps raw.nc --observations truth.nc").out
    for spelling in (
        "early.nc late.nc",
        "early.nc,late.nc",
        "[el]a*.nc",
        "early.nc --observations late.nc",
    ):
        assert command(f"crps raw.nc --observations {spelling}").out == whole


def test_a_chain_is_its_steps_in_turn_and_history_records_them():
    raw, truth = make.archive(25)
    steps = (
        EMOS(observations=truth, distribution="normal", window=timedelta(days=30)),
        ECC(raw=raw),
        Mean(),
    )
    result = Chain(*steps)(raw)
    assert result == steps[2](steps[1](steps[0](raw)))
    history = result.attributes["history"].splitlines()
    assert [line.split(": ")[1].split("(")[0] for line in history] == ["EMOS", "ECC", "Mean"]
    assert "window='720h'" in history[0]


def test_python_callers_get_the_same_checks():
    with pytest.raises(OptionError, match=r"aftercast\.load"):
        ECC(raw="raw.nc")
    with pytest.raises(OptionError, match="at most"):
        Select(cycle=[25])
    with pytest.raises(TypeError):
        ECC(make.archive(2)[0])


@pytest.mark.parametrize(
    "text", ["2024-01-21T06:00", "20240121T0600Z", "2024-01-21 07:00+01:00", "2024012106"]
)
def test_spellings_of_a_time(text):
    assert timestamp(text) == make.START + 20 * make.DAY + 6 * make.HOUR
    assert [seconds(each) for each in ("40d", "90min", "1.5h")] == [3456000, 5400, 5400]


def test_another_distributions_plugin_gets_a_command_and_a_broken_one_harms_no_other(
    tmp_path, command, files
):
    (tmp_path / "theirs-1.0.dist-info").mkdir()
    (tmp_path / "theirs-1.0.dist-info/METADATA").write_text("Name: theirs\nVersion: 1.0\n")
    (tmp_path / "theirs-1.0.dist-info/entry_points.txt").write_text(
        "[aftercast.plugins]\nshift = theirs:Shift\nbroken = not_there:Nothing\n"
        "unsure = unsure:Nothing\n"
    )
    (tmp_path / "unsure.py").write_text("assert False")
    source = '''
        from aftercast import Plugin

        class Shift(Plugin):
            """Add a constant.

            Args:
                by: How much to add.
            """

            def __init__(self, *, by: float = 1.0):
                self.by = by

            def process(self, cube):
                return cube.copy(cube.data + self.by)
        '''
    (tmp_path / "theirs.py").write_text(textwrap.dedent(source))

    def call(line):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.run(
            [sys.executable, "-m", "aftercast", *line.split()],
            env=environment,
            capture_output=True,
            text=True,
        )

    listed = call("list")
    assert listed.returncode == 0
    assert "Add a constant." in listed.stdout
    assert "'broken'" in listed.stderr and "'unsure'" in listed.stderr
    assert "How much to add." in call("shift --help").stdout
    assert call("shift raw.nc --by 2 -o shifted.nc").returncode == 0
    np.testing.assert_allclose(aftercast.load("shifted.nc").data, files[0].data + 2, rtol=1e-6)
    assert call("broken raw.nc").returncode == 1


LINES = np.linspace(50, 51, 9), np.linspace(0, 1, 9)


@pytest.fixture
def rain():
    values = np.random.default_rng(0).gamma(1, size=(25, 1, 3, 9, 9))
    return make.members(values, places={"grid": LINES}, **make.RAIN)


def test_convert_says_that_it_does_not_change_units(command, rain):
    assert (
        "only for files that state none" in command("convert a.nc --units km -o b.nc", a=rain).err
    )


def test_every_option_that_a_message_or_page_names_exists(command):
    names, methods = (
        re.findall(r"^  ([a-z][a-z-]+) ", section, re.M)
        for section in command("list").out.split("Methods, for --method")
    )
    helps = command("--help").out + "".join(command(f"{name} --help").out for name in names)
    helps += "".join(command(f"train --method {name} --help").out for name in methods)
    known = set(re.findall(r"--[a-z][a-z-]+", "".join(re.findall(r"^  -.{0,50}", helps, re.M))))
    root = Path(__file__).parents[2]
    files = [
        *root.glob("toolkit/**/*.py"),
        *root.glob("plugins/**/*.py"),
        *root.glob("docs/**/*.md"),
    ]
    files = [file for file in files if file.name not in ("improver.md", "plugins.md")]  # others'
    named = {
        each for file in files for each in re.findall(r"(?<=[ `])--[a-z][a-z-]+", file.read_text())
    }
    assert len(named) > 50
    assert named - known == {"--hard"}  # of benchmarks/skill.py
