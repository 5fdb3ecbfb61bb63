"""`hindcast` with no options. The larger sets are in benchmarks/skill.py."""

import pytest

import aftercast
from aftercast_plugins import CRPS, Select


@pytest.mark.parametrize(
    ("name", "start", "most"),
    [("keps-netherlands-temperature", "2021-01-01", 0.672), ("airports-rain", "2015-01-01", 1.008)],
)
def test_it_beats_the_best_emos(shared, real, name, start, most):
    path, observations = shared / "data" / name / "predictors.nc", real(name, "observations")
    predictors = aftercast.load_all(path) if path.exists() else []
    options = {"observations": observations, "predictors": predictors, "from_": start}
    result = aftercast.Hindcast(train_once=True, **options)(real(name))
    assert CRPS(observations=observations)(result).data < most


def test_three_runs_at_many_sites_are_enough(real):
    raw, observations = (real("meps-nordic-wind", v) for v in ("forecast", "observations"))
    last, score = "2019-02-17T18", CRPS(observations=observations)
    result = aftercast.Hindcast(observations=observations, from_=last)(raw)
    assert score(result).data < 0.9 * score(Select(from_=last)(raw)).data
