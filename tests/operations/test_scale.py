"""Results never depend on laziness, blocks or workers."""

import os
import pickle
import signal
import threading
import time
from functools import partial

import dask
import dask.array as da
import netCDF4
import numpy as np
import pytest
from distributed import Client, LocalCluster
from iris.coords import AncillaryVariable
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import builders as make
import outputs
from aftercast import AftercastWarning
from aftercast.compute import blocks, threads
from aftercast.compute.second_pass import reread_after
from aftercast.cubes.layout import realise
from aftercast_plugins import CRPS, ECC, EMOS

EAGER_BY_NATURE = {"terrain", "interval"}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 6000)


def arrays(cube):
    return [np.ma.filled(each.data, -1) for each in (realise(cube), *cube.ancillary_variables())]


def assert_same(found, expected, compare=assert_array_equal):
    for name, cube in expected.items():
        for ours, theirs in zip(arrays(found[name]), arrays(cube), strict=True):
            compare(ours, theirs, err_msg=name)


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as own:
        yield own


def test_blocks_change_nothing_but_the_rounding_of_sums(monkeypatch):
    expected = outputs.results()
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 6000)
    assert_same(
        outputs.results(), expected, lambda *both, **more: assert_allclose(*both, rtol=1e-9, **more)
    )


def test_one_thread_gives_the_same_as_several(small_blocks, monkeypatch):
    monkeypatch.setenv(threads.VARIABLE, "3")
    expected = outputs.results()
    monkeypatch.setenv(threads.VARIABLE, "1")
    assert_same(outputs.results(), expected)


def test_lazy_cubes_stay_lazy_and_give_the_same_even_when_pickled(small_blocks):
    found = outputs.results(make.lazy)
    assert {name for name, cube in found.items() if not cube.has_lazy_data()} <= EAGER_BY_NATURE
    assert_same(pickle.loads(pickle.dumps(found)), outputs.results())


def test_nothing_is_computed_until_asked_and_then_one_warning_counts_the_points(small_blocks):
    raw, truth = map(make.lazy, make.archive(25, sites=60))

    def refuse(*_arguments, **_options):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        members = ECC(raw=raw)(EMOS(observations=truth, distribution="normal")(raw))
        CRPS(observations=truth)(members)
    with pytest.warns(
        AftercastWarning, match=r"2,280 points.*pooled.*120 points.*raw forecast"
    ) as caught:
        realise(members)
    assert len(caught) == 1


def test_a_second_pass_reads_again_and_only_after_the_first(small_blocks):
    log = []

    def logged(word, block):
        log.append(word)
        return block

    source = da.from_array(np.ones((2, 6000)), (2, 1500))
    array = source.map_blocks(partial(logged, "read"), meta=source).rechunk((2, 1000))
    first = blocks.map_points(partial(logged, "first"), array, whole=True)
    again = reread_after(array, first)
    again.dask.validate()
    log.clear()
    assert (again.compute() == 1).all()
    assert log == ["read"] * 4 + ["first"] + ["read"] * 4


@pytest.mark.xdist_group("cluster")
def test_variables_that_share_their_blocks_are_all_saved(client, tmp_path):
    cube, shared = make.single(np.ones((2, 2, 2))), da.ones((2, 2, 2))
    for name in "ab":
        cube.add_ancillary_variable(AncillaryVariable(shared, long_name=name), (0, 1, 2))
    with dask.config.set(scheduler=client.get):
        aftercast.save(cube, tmp_path / "both.nc")
    with netCDF4.Dataset(tmp_path / "both.nc") as dataset:
        assert [dataset[name][...].sum() for name in "ab"] == [8, 8]


@pytest.mark.xdist_group("cluster")
def test_a_cluster_gives_the_serial_results_exactly(client, small_blocks):
    with dask.config.set(scheduler=client.get):
        found = {name: realise(cube) for name, cube in outputs.results(make.lazy).items()}
    assert_same(found, outputs.results())


@pytest.mark.xdist_group("cluster")
def test_a_command_on_a_cluster_survives_the_death_of_a_worker(client, command, small_blocks):
    raw, truth = make.archive(60, sites=400)
    raw.data = raw.data.round(0)
    command(
        "emos raw.nc --observations truth.nc --distribution normal -o law.nc", raw=raw, truth=truth
    )
    command("ecc law.nc --raw raw.nc -o serial.nc")
    victim, killed = next(iter(client.run(os.getpid).values())), []

    def kill_once_busy():
        deadline = time.monotonic() + 120
        while not killed and time.monotonic() < deadline:
            states = client.run_on_scheduler(
                lambda dask_scheduler: [task.state for task in dask_scheduler.tasks.values()]
            )
            if "memory" in states and states.count("waiting") > 50:
                killed.append(os.kill(victim, signal.SIGKILL))

    (killer := threading.Thread(target=kill_once_busy)).start()
    for line in (
        "emos raw.nc --observations truth.nc --distribution normal -o far.nc",
        "ecc far.nc --raw raw.nc -o cluster.nc",
    ):
        outcome = command(line, "--scheduler", client.scheduler.address)
        assert outcome.status == 0, outcome.err
    killer.join()
    assert killed
    assert_array_equal(aftercast.load("cluster.nc").data, aftercast.load("serial.nc").data)


def test_threads_follow_the_cpus_that_the_job_was_given(monkeypatch):
    monkeypatch.delenv(threads.VARIABLE, raising=False)
    assert threads.worker_count() <= len(os.sched_getaffinity(0))
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert threads.worker_count() == 1


def test_size_limits_are_refused_at_once():
    places = {"grid": (np.arange(150.0) / 9, np.arange(150.0) / 9)}
    raw = make.members(np.ones((1, 1, 2, 150, 150)), places=places)
    truth = make.verifying(np.ones((1, 1, 150, 150)), places=places)
    with pytest.raises(aftercast.DataError, match="limit of 20,000"):
        aftercast.get_plugin("variogram-score")(observations=truth, over=["place"])(make.lazy(raw))
