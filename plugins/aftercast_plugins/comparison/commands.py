"""The commands that run a chain on a new forecast, for the report to show."""

from aftercast.times import seconds, show_duration
from aftercast_plugins.comparison.calibrations import options_for
from aftercast_plugins.comparison.chains import RAW
from aftercast_plugins.comparison.trial import Trial

_OBSERVED = "--observations observations.nc"
_SAMPLING = {
    "ECC": "",
    "ECC-R": " --sampling random",
    "ECC-S": " --sampling stratified",
    "ECC-T": " --sampling transformation",
}


def commands_for(chain: str, trial: Trial, anomaly: bool) -> list[str]:
    """For files called forecast.nc, the archive up to the newest run, and observations.nc."""
    if chain == RAW:
        return []
    lines: list[str] = []
    current = "forecast.nc"
    for step in chain.split("+"):
        *training, last = _steps(step, current, trial, anomaly)
        current = f"{step.lower().replace('_', '-')}.nc"
        lines += [*training, f"{last} -o {current}"]
    return [f"aftercast {line}" for line in lines]


def _steps(step: str, current: str, trial: Trial, anomaly: bool) -> list[str]:
    settings = trial.settings
    predictors = " --predictors predictors.nc" * bool(settings.predictors)
    emos, raft = settings.emos, settings.raft_training
    pool = " --pool" * emos["pool"]
    family = f" --distribution {emos['distribution']}" * bool(emos["distribution"])
    if current == "forecast.nc" and step not in ("EMOS", "QRF"):
        own = options_for(step, trial)
        options = family * ("distribution" in own) + pool * ("pool" in own)
        return [
            f"train {current} {_OBSERVED}{predictors} --method {step}{options} -o model.nc",
            f"apply {current} --model model.nc {_OBSERVED}{predictors}",
        ]
    if step == "EMOS":
        window = f"{seconds(emos['window']) / 86400:g}d"
        return [
            f"emos {current} {_OBSERVED}{family} --window {window}"
            f" --min-cases {emos['min_cases']}{pool}"
        ]
    if step == "QRF":
        return [
            (
                f"train-qrf {current} {_OBSERVED}{predictors}{' --anomaly' * anomaly}{pool} -o"
                " forests.nc"
            ),
            f"apply-qrf {current} --model forests.nc{predictors}",
        ]
    if step.startswith("RAFT"):
        recent = f" --recent-errors {raft['recent_errors']}" * (raft["recent_errors"] > 1)
        shrink = " --shrink-spread" * (settings.shrink_spread and step == "RAFT_m")
        return [
            (
                f"estimate-raft {current} {_OBSERVED} --latency"
                f" {show_duration(seconds(raft['latency']))}{recent} -o raft-coefficients.nc"
            ),
            f"raft {current} --coefficients raft-coefficients.nc {_OBSERVED}{shrink}",
        ]
    others = {
        "dECC": f"dual-ecc {current} --raw forecast.nc --history forecast.nc {_OBSERVED}",
        "SSh": f"schaake-shuffle {current} {_OBSERVED} --dates seasonal --season 45d",
        "GCA": f"gaussian-copula {current} --history {current} {_OBSERVED}",
    }
    return [others.get(step) or f"ecc {current} --raw forecast.nc{_SAMPLING[step]}"]
