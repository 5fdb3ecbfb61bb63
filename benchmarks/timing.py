"""What the benchmarks share. Each figure is a ratio to a peer measured in the same run."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

AFTERCAST = [sys.executable, "-m", "aftercast"]
# A forked child would inherit this process's peak memory, so a small one starts and measures it.
_MEASURE = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss / 1024)
sys.exit(status != 0)
"""


@dataclass
class Row:
    work: str
    ours: str
    peer: str
    ratio: float
    target: str  # such as ">= 300"

    @property
    def met(self):
        sign, limit = self.target.split()
        return self.ratio >= float(limit) if sign == ">=" else self.ratio <= float(limit)


def duration(seconds):
    unit, scale = next(
        (each for each in (("s", 1), ("ms", 1e3)) if seconds * each[1] >= 1), ("µs", 1e6)
    )
    return f"{seconds * scale:.3g} {unit}"


def faster(work, ours, peer, name, times):
    return Row(work, duration(ours), f"{name} {duration(peer)}", peer / ours, f">= {times}")


def within(work, ours, peer, name, times):
    return Row(work, duration(ours), f"{name} {duration(peer)}", ours / peer, f"<= {times}")


def limited(work, seconds, limit):
    return Row(work, duration(seconds), f"limit {limit} s", seconds / limit, "<= 1")


def memory(work, megabytes, limit):
    return Row(work, f"{megabytes:.0f} MB", f"limit {limit} MB", megabytes / limit, "<= 1")


def best_times(*functions, repeats=5, clock=time.perf_counter):
    """The least time of each, taken in turns so that a busy spell hits all alike."""
    times = [[] for _ in functions]
    for _ in range(repeats + 1):
        for function, own in zip(functions, times, strict=True):
            start = clock()
            function()
            own.append(clock() - start)
    return [min(each) for each in times]


def processes(*lines, repeats=3, cwd=None):
    """For each command line, its least wall time and least peak memory in MB."""
    figures = [[] for _ in lines]
    for _ in range(repeats):
        for line, own in zip(lines, figures, strict=True):
            done = subprocess.run(
                [sys.executable, "-c", _MEASURE, *line], cwd=cwd, capture_output=True, text=True
            )
            if done.returncode:
                raise RuntimeError(done.stderr)
            own.append([float(each) for each in done.stdout.split()])
    return [tuple(map(min, zip(*each, strict=True))) for each in figures]


@contextmanager
def cores(count):
    os.environ["AFTERCAST_WORKERS"] = str(count)
    try:
        import dask

        with threadpool_limits(1), dask.config.set(num_workers=count):
            yield
    finally:
        del os.environ["AFTERCAST_WORKERS"]


def two_cores(work, function, repeats=5):
    def on(count):
        with cores(count):
            function()

    return faster(
        f"{work}, two cores",
        *best_times(lambda: on(2), lambda: on(1), repeats=repeats),
        "one core",
        1.7,
    )
