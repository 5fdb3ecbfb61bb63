"""The skill of `hindcast` with no options, on a folder of real data sets."""

import argparse
import warnings
from pathlib import Path

from tabulate import tabulate

import aftercast
from aftercast.learning.tabular.selection import Selection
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


def scored(folder, name, **options):
    """The CRPS of the input and of the hindcast, the 90 % interval's cover, and the choice."""
    start, kept = SETS[name]
    forecast, observations, predictors = inputs(folder, name)
    usual = {"predictors": predictors, "from_": start, "train_once": name not in REFITTED}
    hindcast = aftercast.Hindcast(observations=observations, **usual | options)
    result, part = hindcast(forecast), Select(from_=start, **kept)
    crps, cover = CRPS(observations=observations), Coverage(observations=observations, interval=90)
    raw = float(crps(part(forecast)).data) if forecast.units != "1" else None
    selection = Selection.read(result)
    choice = selection.describe_choice() if selection else ""
    return [raw, float(crps(part(result)).data), float(cover(part(result)).data), choice]


def beside_emos(folder, name, emos=None, **options):
    ours = scored(folder, name, **options)[1]
    return [scored(folder, name, method="emos", predictors=[], **options | (emos or {}))[1], ours]


def hard_cases(folder, names):
    for name in (each for each in names if each.startswith("gefs")):
        yield [f"{name}, 40 days", *beside_emos(folder, name, window="40d", train_once=False)]
    for name in set(names) & set(REFITTED):
        unseen = {"folds": 3, "fold_by": "site", "emos": {"pool": True}}
        yield [f"{name}, at stations left out", *beside_emos(folder, name, **unseen)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="with a folder for each set")
    parser.add_argument("sets", nargs="*", help="by default all that are there")
    parser.add_argument("--hard", action="store_true", help="also short archives and new stations")
    given = parser.parse_args()
    names = given.sets or [each for each in SETS if Path(given.folder, each).is_dir()]
    if not names or set(names) - set(SETS):
        parser.error(f"the sets are {', '.join(SETS)}")
    warnings.simplefilter("ignore", aftercast.AftercastWarning)
    rows = [[name, *scored(given.folder, name)] for name in names]
    headers = ["Set", "Raw", "auto", "In the 90 % interval", "Choice"]
    print(tabulate(rows, headers, "github", ("", "#.4g", "#.4g", ".1%")), flush=True)
    if given.hard:
        rows = list(hard_cases(given.folder, names))
        print(f"\n{tabulate(rows, ['Set-up', 'EMOS', 'auto'], 'github', '#.4g')}")


if __name__ == "__main__":
    main()
