"""The commands by task, with those that most people need first."""

from collections.abc import Iterator
from importlib.metadata import EntryPoint

from aftercast import registry

_TASKS = {
    "Start here": "demo inspect compare train apply hindcast plot",
    "Products": "percentiles probabilities mean spread neighbourhood",
    "Scenarios in time and space": "ecc dual-ecc schaake-shuffle gaussian-copula"
    " estimate-dependence sample",
    "Hourly updates": "estimate-raft raft",
    "Several runs or models": "lag blend match-distribution",
    "Between sites and grids": "extract-sites regression-kriging mba terrain estimate-downscaling"
    " apply-downscaling",
    "Rain": "accumulate deaccumulate pool-areas area-observations bc-ecc",
    "Scores": "crps rmse mae bias quantile-score log-score threshold-weighted-crps",
    "Scores of calibration": "rank-histogram pit coverage spread-skill",
    "Scores of events": "brier-score reliability roc contingency fractions-skill-score",
    "Scores of scenarios": "energy-score variogram-score euclidean-error"
    " multivariate-rank-histogram",
    "Comparing two forecasts": "skill bootstrap diebold-mariano permutation-test",
    "Files and suites": "convert select run warm-up",
    "The papers' own steps": "estimate-emos apply-emos emos train-qrf apply-qrf study",
}


def catalogue() -> Iterator[tuple[str, list[EntryPoint]]]:
    rest = registry.entry_points(registry.PLUGINS) | registry.entry_points(registry.COMMANDS)
    for title, names in _TASKS.items():
        yield title, [rest.pop(name) for name in names.split() if name in rest]
    if rest:
        yield "From other packages", list(rest.values())
    yield "Methods, for --method", list(registry.method_entries().values())
