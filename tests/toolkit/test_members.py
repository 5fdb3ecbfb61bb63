import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import builders as make
from aftercast.compute import blocks
from aftercast.predictive import Members
from aftercast_plugins import CRPS, Percentiles


def test_members_of_every_count_are_sorted_with_the_missing_last():
    generator = np.random.default_rng(0)
    for size in [*range(1, 70), 127, 256, 257]:
        values = generator.normal(size=(size, 150)).round(1)
        values[generator.random(values.shape) < 0.1] = np.nan
        values[:, 0], values[0, 1], values[-1, 2] = np.nan, np.inf, -np.inf
        assert_array_equal(Members(values).sorted, np.sort(values, axis=0))


@pytest.mark.parametrize("size", [1, 2, 13, 51, 300])
def test_the_crps_of_the_members_present_is_the_double_sum(size):
    generator = np.random.default_rng(size)
    values, truth = generator.normal(size=(size, 70)), generator.normal(size=70)
    values[1:][generator.random((size - 1, 70)) < 0.2] = np.nan
    expected = [
        make.direct_crps(own[~np.isnan(own)], seen)
        for own, seen in zip(values.T, truth, strict=True)
    ]
    assert_allclose(Members(values).crps(truth), expected, atol=1e-12)


def test_an_archive_cut_into_runs_gives_what_it_gives_whole(monkeypatch):
    forecast, observed = make.archive()
    plugins = CRPS(observations=observed, keep=["run", "lead", "site"]), Percentiles()
    whole = [plugin(forecast) for plugin in plugins]
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 1000)
    assert [plugin(forecast) for plugin in plugins] == whole
