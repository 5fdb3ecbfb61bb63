"""Run the benchmarks and print their table: python benchmarks/run.py [NAME...]"""

import importlib
import os
import platform
import sys
import warnings

from tabulate import tabulate

NAMES = (
    "fitting",
    "scoring",
    "forests",
    "learning",
    "gridding",
    "commands",
    "steps",
    "reading",
    "tables",
    "scale",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"There is no benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}.")
warnings.simplefilter("ignore")
rows = []
for name in sys.argv[1:] or NAMES:
    for row in importlib.import_module(name).run():
        rows.append(
            [
                row.work,
                row.ours,
                row.peer,
                f"{row.ratio:,.{2 if row.ratio < 10 else 0}f}",
                row.target,
                "yes" if row.met else "no",
            ]
        )
        print(*rows[-1], sep=" | ", file=sys.stderr)
print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} CPUs\n")
print(
    tabulate(
        rows,
        ["Work", "Aftercast", "Beside", "Ratio", "Target", "Met"],
        "github",
        disable_numparse=True,
    )
)
