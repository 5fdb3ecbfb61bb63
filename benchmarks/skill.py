"""The skill of `hindcast` with no options, on a folder of real data sets.

python benchmarks/skill.py FOLDER [SET ...]
"""

import sys
import time
import warnings
from pathlib import Path

from tabulate import tabulate

import aftercast
from aftercast_plugins import CRPS, Coverage, Select

GEFS = {"cycle": [0], "min_lead": "6h", "max_lead": "48h"}
# The first run that is scored, and which of the runs and leads are.
SETS = {
    "gefs-fcr-temperature": ("2019-07-01", GEFS),
    "gefs-fcr-wind": ("2019-07-01", GEFS),
    "gefs-fcr-rain": ("2019-07-01", GEFS | {"max_lead": "72h"}),
    "keps-netherlands-temperature": ("2021-01-01", {}),
    "airports-rain": ("2015-01-01", {}),
    "surfrad-solar": ("2019-12-31", {}),
    "axams-rain": ("2005-01-01", {}),
    "pnw-temperature": ("2004-01-26", {}),
}
REFITTED = ("pnw-temperature",)


def inputs(folder, name):
    """The forecast, the observations and the predictors."""
    own = Path(folder, name)
    path = own.with_name("gefs-fcr-temperature") if name.startswith("gefs") else own
    path = path / "predictors.nc"
    predictors = aftercast.load_all(path) if path.exists() else []
    if (own / "forecast.nc").exists():
        forecast = aftercast.load(own / "forecast.nc")
    else:  # there are only predictors, and one of them stands as the input
        forecast = aftercast.load(path, variable="tppow_mean")
    return forecast, aftercast.load(own / "observations.nc"), predictors


def row(folder, name, **options):
    start, scored = SETS[name]
    forecast, observations, predictors = inputs(folder, name)
    began = time.perf_counter()
    hindcast = aftercast.Hindcast(
        observations=observations,
        predictors=predictors,
        from_=start,
        train_once=name not in REFITTED,
        **options,
    )
    result = hindcast(forecast)
    spent, part = time.perf_counter() - began, Select(from_=start, **scored)
    comparable = forecast.units != "1"
    raw = float(CRPS(observations=observations)(part(forecast)).data) if comparable else None
    crps = float(CRPS(observations=observations)(part(result)).data)
    covered = float(Coverage(observations=observations, interval=90)(part(result)).data)
    return [name, raw, crps, covered, spent, hindcast.remark(result)]


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", aftercast.AftercastWarning)
    rows = [row(sys.argv[1], name) for name in sys.argv[2:] or SETS]
    rows = [[*each[:-1], each[-1].partition(". CRPS")[0].removeprefix("Chosen: ")] for each in rows]
    headers = ["Set", "Raw", "auto", "In the 90 % interval", "Seconds", "Choice"]
    print(tabulate(rows, headers, "github", ("", "#.4g", "#.4g", ".1%", ".0f")))
