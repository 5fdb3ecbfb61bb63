"""Reading a long table of observations, beside pandas."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from timing import AFTERCAST, memory, processes, within


def run():
    hours = pd.date_range("2024-01-01", periods=8784, freq="h").strftime("%Y-%m-%dT%H:%M")
    speeds = np.random.default_rng(0).gamma(3, 2, 1000 * hours.size).round(1)
    sites = np.tile([f"S{at:03d}" for at in range(1000)], hours.size)
    with tempfile.TemporaryDirectory() as folder:
        frame = pd.DataFrame({"time": hours.repeat(1000), "site": sites, "wind [m/s]": speeds})
        frame.to_csv(Path(folder, "o.csv"), index=False)
        (ours, peak), (peer, _) = processes(
            [*AFTERCAST, "inspect", "o.csv"],
            [sys.executable, "-c", "import pandas; pandas.read_csv('o.csv')"],
            cwd=folder,
        )
    work = "`inspect` of 8.8 million rows of CSV (1,000 sites, a year of hours)"
    yield within(work, ours, peer, "`pandas.read_csv`", 2.5)
    yield memory("The same, peak memory", peak, 1500)
