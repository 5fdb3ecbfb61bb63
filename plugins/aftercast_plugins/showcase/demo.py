"""`aftercast demo`."""

import shlex
from pathlib import Path

import click

from aftercast import get_plugin
from aftercast.io.display import format_as_text
from aftercast_plugins.showcase.files import write_files

_TEST_FROM = "2024-06-01"


def demo(*, directory: Path = Path("aftercast-demo"), seed: int = 0) -> None:
    """Run `compare` on a synthetic wind archive, and leave the files that the manual uses.

    Args:
        directory: Where the files go.
        seed: Of the made-up weather.
    """
    cubes, report = write_files(directory, seed), directory / "report.html"
    forecast, observations, today, model, page = (
        shlex.quote(str(directory / name))
        for name in ("forecast.nc", "observations.nc", "today.nc", "model.nc", report.name)
    )
    click.echo(
        "This data is synthetic: 240 daily runs of 12 members, hourly to 36 h, at 8 sites.\n"
        "`auto` is the method that Aftercast chooses. The EMOS rows are the published chains.\n\n"
        f"  aftercast compare {forecast} --observations {observations} \\\n"
        f"      --test-from {_TEST_FROM} --report {page}\n"
    )
    compare = get_plugin("compare")(
        observations=cubes["observations"], test_from=_TEST_FROM, report=report
    )
    click.echo(format_as_text(compare.process(cubes["forecast"])))
    click.echo(
        f"\nOpen {page} in a browser. Then try:\n\n"
        f"  aftercast train {forecast} --observations {observations} \\\n"
        f"      --until 2024-08-01 -o {model}\n"
        f"  aftercast apply {today} --model {model} \\\n"
        f"      --history {forecast} --observations {observations} --levels 10,50,90 --wide"
    )
