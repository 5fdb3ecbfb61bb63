"""`aftercast demo`."""

import shlex
from pathlib import Path

import click

from aftercast import get_plugin, save
from aftercast.cli.printing import as_table
from aftercast.errors import FileError, first_line
from aftercast_plugins.showcase.weather import wind_archive

_TEST_FROM = "2024-06-01"


def demo(*, directory: Path = Path("aftercast-demo"), seed: int = 0) -> None:
    """Run `compare` on a synthetic wind archive, and leave its files to try commands on.

    Args:
        directory: Where the files go.
        seed: Of the made-up weather.
    """
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(
            f"Cannot make the folder {directory} ({first_line(error)}). See --directory."
        ) from error
    forecast, observations = wind_archive(seed=seed)
    paths = [directory / name for name in ("forecast.nc", "observations.nc", "report.html")]
    save(forecast, paths[0])
    save(observations, paths[1])
    forecast_name, observations_name, report_name = (shlex.quote(str(path)) for path in paths)
    click.echo(
        "This data is synthetic: 240 daily runs of 12 members, hourly to 36 h, at 8 sites.\n"
        "The first run on a machine also compiles the numerical code.\n\n"
        f"  aftercast compare {forecast_name} --observations {observations_name} \\\n"
        f"      --distribution truncated-normal --test-from {_TEST_FROM} --report {report_name}\n"
    )
    compare = get_plugin("compare")(
        observations=observations,
        distribution="truncated-normal",
        test_from=_TEST_FROM,
        report=paths[2],
    )
    click.echo(as_table(compare.process(forecast)))
    click.echo(
        f"\nOpen {report_name} in a browser. Then try:\n\n"
        f"  aftercast inspect {forecast_name}\n"
        f"  aftercast crps {forecast_name} --observations {observations_name} --keep site"
    )
