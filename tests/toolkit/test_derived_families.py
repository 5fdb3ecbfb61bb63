"""The families of square roots and with two bounds, against integrals of SciPy's distributions."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from aftercast.learning.tabular.targets import Target
from aftercast_plugins.regression.loss import Loss, scores_and_slopes

PARENTS = {"normal": stats.norm, "logistic": stats.logistic}
TARGETS = {
    "root-logistic": Target("logistic", 0, np.inf, True),
    "bounded-normal": Target("normal", 1, 6),
    "bounded-logistic": Target("logistic", 1, 6),
}
CASES = [(2.0, 1.0), (-1.0, 0.7), (6.5, 2.0), (3.0, 0.05)]


def direct_cdf(target, location, scale):
    parent = PARENTS[target.parent](location, scale)
    return lambda x: parent.cdf(np.sqrt(x) if target.root else x) if x < target.high else 1.0


def integral(function, low, high):
    edges = np.linspace(low, high, 9) if high < 9 else np.linspace(low**0.5, high**0.5, 25) ** 2
    return sum(integrate.quad(function, a, b)[0] for a, b in pairwise(edges))


@pytest.mark.parametrize(("location", "scale"), CASES)
@pytest.mark.parametrize("name", TARGETS)
def test_moments_quantiles_and_crps_are_their_integrals(name, location, scale):
    target = TARGETS[name]
    law, cdf = (
        target.distribution(np.array(location), np.array(scale)),
        direct_cdf(target, location, scale),
    )
    low, high = target.low, min(target.high, (abs(location) + 30 * scale) ** 2)
    mean = low + integral(lambda x: 1 - cdf(x), low, high)
    square = low**2 + integral(lambda x: 2 * x * (1 - cdf(x)), low, high)
    assert law.name == name
    assert_allclose([law.mean(), law.spread()], [mean, np.sqrt(square - mean**2)], 1e-5)
    for y in (low, 2.5, 6.0):
        crps = integral(lambda x: cdf(x) ** 2, low, y)
        crps += integral(lambda x: (1 - cdf(x)) ** 2, y, high)
        assert_allclose([law.crps(np.array(y)), law.cdf(np.array(y))], [crps, cdf(y)], 1e-5, 1e-8)
    levels = np.array([0.01, 0.3, 0.9])
    expected = target.backward(PARENTS[target.parent](location, scale).ppf(levels))
    assert_allclose(law.quantile(levels), expected, 1e-9)
    assert_allclose(law.with_mean(np.array(2.2)).mean(), 2.2, 1e-5)


@pytest.mark.parametrize("parent", PARENTS)
def test_the_loss_with_two_bounds_is_the_crps_and_its_slopes(parent):
    generator, target = np.random.default_rng(0), Target(parent, 0, 3)
    y, location, log_scale = generator.normal([[1.5], [1.5], [0]], [[2], [2], [0.5]], (3, 200))
    y = target.forward(y)

    class Table:
        x = location[:, None]

        def __len__(self):
            return y.size

    Table.y, Table.target, Table.anchors = y, target, [0]
    family = (*Loss.for_rows(Table()).family[:2], 3.0)

    def crps(by_location=0.0, by_scale=0.0):
        return target.distribution(location + by_location, np.exp(log_scale + by_scale)).crps(y)

    found = scores_and_slopes(*family, y, location, log_scale)
    slopes = (crps(1e-5) - crps(-1e-5)) / 2e-5, (crps(0, 1e-5) - crps(0, -1e-5)) / 2e-5
    assert_allclose(found[:3], [crps(), *slopes], atol=1e-6)
