"""What a suite needs at 3 a.m."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import aftercast
import builders as make
from aftercast.compute import kernel_cache
from aftercast.labels.flags import Flag
from aftercast_plugins import EMOS, EstimateRAFT
from builders import extra

AFTERCAST = [sys.executable, "-m", "aftercast"]
NOW = "--now 2024-02-29T04:00"


@pytest.fixture
def suite(command):
    raw, truth = make.archive(60, range(1, 9))
    law = EMOS(observations=truth, distribution="normal")(raw)
    coefficients = EstimateRAFT(observations=truth)(law[:58])
    command(
        "list", raw=raw[59], law=law[59], truth=truth, stale=truth[: 24 * 58], raft=coefficients
    )
    return aftercast.load("raw.nc")


def test_a_chain_with_no_coefficients_delivers_the_marked_raw_forecast(command, suite):
    assert command("apply-emos raw.nc --coefficients late.nc -o a.nc").status == 1
    assert command("apply-emos raw.nc -o a.nc").status == 2
    first = command("apply-emos raw.nc --coefficients late.nc --on-missing pass-through -o a.nc")
    assert (first.status, "Passed through" in first.err) == (0, True)
    assert (
        command(f"raft a.nc --coefficients raft.nc --observations truth.nc {NOW} -o b.nc").status
        == 0
    )
    assert command("ecc b.nc --raw raw.nc -o c.nc").status == 0
    result = aftercast.load("c.nc")
    assert_array_equal(result.data, suite.data)
    assert (extra(result, "status_flag") == Flag.PASSED_THROUGH).all()
    assert "no EMOS coefficients" in result.attributes["comment"]


@pytest.mark.parametrize("observations", ["stale.nc", "absent.nc"])
def test_raft_without_fresh_observations(command, suite, observations):
    line = f"raft law.nc --coefficients raft.nc --observations {observations} {NOW} -o a.nc"
    assert (command(line).status, Path("a.nc").exists()) == (1, False)
    assert "observations" in command(f"{line} --on-missing pass-through").err
    assert_array_equal(aftercast.load("a.nc").data, aftercast.load("law.nc").data)
    assert (extra(aftercast.load("a.nc"), "status_flag") & Flag.PASSED_THROUGH).all()


def test_a_damaged_file_is_not_a_late_one(command, suite):
    Path("late.nc").write_bytes(Path("raft.nc").read_bytes()[:900])
    assert (
        command("apply-emos raw.nc --coefficients late.nc --on-missing pass-through -o a.nc").status
        == 1
    )


def test_a_retry_writes_the_same_file_and_the_log_has_times(command, suite):
    command("ecc law.nc --raw raw.nc --sampling random -o a.nc")
    log = command(
        "ecc law.nc --raw raw.nc --sampling random -o b.nc --log-level info --workers 1"
    ).err
    assert Path("a.nc").read_bytes() == Path("b.nc").read_bytes()
    assert "Z INFO ECC took " in log


def test_an_hourly_update_needs_no_compiler(suite):
    line = f"raft law.nc --coefficients raft.nc --observations truth.nc {NOW} -o a.nc".split()
    code = (
        f"import sys; from aftercast.cli.main import run; sys.exit(run({line}) or 'numba' in"
        " sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.fixture
def large(command):
    command(
        "list",
        large=make.members(
            np.random.default_rng(0).random((1, 1, 8, 600, 600)),
            places={"grid": [np.arange(600) / 10] * 2},
        ),
    )
    Path("out.nc").write_text("earlier")
    return [*AFTERCAST, "convert", "large.nc", "-o", "out.nc"]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_command_killed_while_writing_leaves_the_earlier_output(large, how):
    with subprocess.Popen([*large, "--compression-level", "9"]) as process:  # slow enough to catch
        while not list(Path().glob(".*.partial")):
            assert process.poll() is None
            time.sleep(0.002)
        process.send_signal(how)
    assert Path("out.nc").read_text() == "earlier"
    assert sorted(
        name for name in os.listdir() if how == signal.SIGTERM or not name.startswith(".")
    ) == ["large.nc", "out.nc"]


def test_a_full_disk_leaves_the_earlier_output(large):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))

    outcome = subprocess.run(large, preexec_fn=no_room, capture_output=True, text=True)
    assert (outcome.returncode, outcome.stderr.count("\n")) == (1, 1)
    assert "Cannot write out.nc" in outcome.stderr
    assert (Path("out.nc").read_text(), sorted(os.listdir())) == ("earlier", ["large.nc", "out.nc"])


def test_tasks_side_by_side_share_a_cold_cache_with_no_home(suite, tmp_path):
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": "/nonexistent/home",
        kernel_cache.VARIABLE: str(tmp_path / "cache"),
    }
    tasks = [
        subprocess.Popen([*AFTERCAST, "mean", "raw.nc", "-o", f"{at}.nc"], env=environment)
        for at in range(3)
    ]
    assert [task.wait() for task in tasks] == [0, 0, 0]
    assert len({Path(f"{at}.nc").read_bytes() for at in range(3)}) == 1
    files = list((tmp_path / "cache").rglob("*.nb[ci]"))
    assert len(files) == 2
    for file in files:
        file.write_bytes(b"damaged")
    assert (
        subprocess.run([*AFTERCAST, "mean", "raw.nc", "-o", "again.nc"], env=environment).returncode
        == 0
    )


def test_a_read_only_cache_is_copied_and_not_compiled_again(tmp_path, monkeypatch):
    warm, own = tmp_path / "warm", tmp_path / "own"
    (warm / "part").mkdir(parents=True)
    own.mkdir()
    (warm / "part/module.name_abc-1.py311.nbi").write_text("index")
    monkeypatch.setattr(kernel_cache, "_candidates", lambda: [warm, own])
    monkeypatch.setattr(kernel_cache, "writable_directory", lambda: own)
    with kernel_cache.cache_directory("name_abc") as usable:
        assert usable
    assert (own / "part/module.name_abc-1.py311.nbi").read_text() == "index"


def test_warm_up_compiles_every_kernel(command):
    sources = [
        file.read_text()
        for folder in ("toolkit", "plugins")
        for file in (Path(__file__).parents[2] / folder).rglob("*.py")
    ]
    outcome = subprocess.run([*AFTERCAST, "warm-up"], capture_output=True, text=True, check=True)
    assert outcome.stdout.startswith(
        f"{sum(each.count(chr(10) + '@kernel' + chr(10)) for each in sources)} kernels"
    )


def test_a_command_says_when_it_compiles_and_a_helper_fills_the_cache(tmp_path):
    aftercast.save(make.archive(2)[0], tmp_path / "raw.nc")
    settings = {"cwd": tmp_path, "capture_output": True, "text": True, "check": True}
    settings["env"] = {**os.environ, "AFTERCAST_CACHE_DIR": str(tmp_path / "cache")}

    def said(line):
        return subprocess.run([sys.executable, "-m", *line.split()], **settings).stderr

    assert ["Compiling" in said("aftercast mean raw.nc -o a.nc") for _ in range(2)] == [True, False]
    said("aftercast.compute.precompile aftercast.predictive.sorting:_sorted")
    assert not said("aftercast percentiles raw.nc -o b.nc")
