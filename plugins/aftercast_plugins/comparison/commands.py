"""The commands that run a chain on a new forecast, for the report to show."""

from aftercast.times import DAY, seconds, show_duration
from aftercast_plugins.comparison.calibrations import choose_options
from aftercast_plugins.comparison.chains import RAW, Chains
from aftercast_plugins.comparison.trial import Trial

_ARCHIVE = "forecast.nc"
_OBSERVED = "--observations observations.nc"
_ECC_OPTIONS = {
    "ECC": "",
    "ECC-R": " --sampling random",
    "ECC-S": " --sampling stratified",
    "ECC-T": " --sampling transformation",
}


def write_commands(chain: str, chains: Chains, anomaly: bool) -> list[str]:
    """Write a chain's commands, for the archive forecast.nc and for observations.nc.

    There are none for the raw forecast, or for a method that was constructed in Python.
    """
    python_only = [
        calibration.name for calibration in chains.methods if not calibration.has_command
    ]
    if chain == RAW or chain.partition("+")[0] in python_only:
        return []
    lines: list[str] = []
    current_file = _ARCHIVE
    for step in chain.split("+"):
        *training, last = _write_step(step, current_file, chains.trial, anomaly)
        current_file = f"{step.lower().replace('_', '-')}.nc"
        lines += [*training, f"{last} -o {current_file}"]
    return [f"aftercast {line}" for line in lines]


def _write_step(step: str, input_file: str, trial: Trial, anomaly: bool) -> list[str]:
    """Write any command that trains the step, and then the one that runs it, without its output."""
    settings = trial.settings
    emos, raft = settings.emos, settings.raft_training
    predictors = _show_if(settings.predictors, "--predictors predictors.nc")
    pool = _show_if(emos["pool"], "--pool")
    family = _show_if(emos["distribution"], f"--distribution {emos['distribution']}")
    if step == "EMOS":
        window = f"--window {seconds(emos['window']) / DAY:g}d --min-cases {emos['min_cases']}"
        return [f"emos {input_file} {_OBSERVED}{family} {window}{pool}"]
    if step == "QRF":
        options = predictors + _show_if(anomaly, "--anomaly") + pool
        return [
            f"train-qrf {input_file} {_OBSERVED}{options} -o forests.nc",
            f"apply-qrf {input_file} --model forests.nc{predictors}",
        ]
    if input_file == _ARCHIVE:
        taken = choose_options(step, trial)
        options = (family if "distribution" in taken else "") + (pool if "pool" in taken else "")
        return [
            f"train {input_file} {_OBSERVED}{predictors} --method {step}{options} -o model.nc",
            f"apply {input_file} --model model.nc {_OBSERVED}{predictors}",
        ]
    if step.startswith("RAFT"):
        options = f"--latency {show_duration(seconds(raft['latency']))}"
        options += _show_if(raft["recent_errors"] > 1, f"--recent-errors {raft['recent_errors']}")
        shrink = _show_if(settings.shrink_spread and step == "RAFT_m", "--shrink-spread")
        return [
            f"estimate-raft {input_file} {_OBSERVED} {options} -o raft-coefficients.nc",
            f"raft {input_file} --coefficients raft-coefficients.nc {_OBSERVED}{shrink}",
        ]
    copulas = {
        "dECC": f"dual-ecc {input_file} --raw {_ARCHIVE} --history {_ARCHIVE} {_OBSERVED}",
        "SSh": f"schaake-shuffle {input_file} {_OBSERVED} --dates seasonal --season 45d",
        "GCA": f"gaussian-copula {input_file} --history {input_file} {_OBSERVED}",
    }
    return [copulas.get(step) or f"ecc {input_file} --raw {_ARCHIVE}{_ECC_OPTIONS[step]}"]


def _show_if(condition: object, option: str) -> str:
    return f" {option}" if condition else ""
