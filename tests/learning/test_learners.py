"""The regression, the network and the derived predictors, against direct calculations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from aftercast.distributions.tiles import TILE
from aftercast.learning import Candidate, LocationScale, Role, Rows
from aftercast.learning.tabular.targets import Target
from aftercast.learning.tabular.validation import cross_validate
from aftercast_plugins.qrf.learner import Forests
from aftercast_plugins.regression import network
from aftercast_plugins.regression.linear import Linear
from aftercast_plugins.regression.loss import Loss

NORMAL = Target("normal", -np.inf, np.inf)


def normal_crps(y, location, scale):
    z = (y - location) / scale
    return scale * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)


def table(count, bend=0.0):
    """With the true location and scale."""
    generator = np.random.default_rng(0)
    x = generator.standard_normal((count, 4), np.float32)
    location, scale = 5 + 3 * x[:, 0] + x[:, 2] + bend * np.abs(x[:, 3]), np.exp(0.4 * x[:, 1])
    y, nowhere = generator.normal(location, scale), np.full(count, -1)
    names = ["mean", "log spread", "a", "b"]
    roles, folds = [Role.MEAN, Role.SPREAD, Role.FIELD, Role.FIELD], np.arange(count) % 4
    return Rows(x, names, NORMAL, nowhere, nowhere, y, folds, roles), location, scale


def test_the_regression_finds_the_penalised_minimum():
    rows = table(300)[0]
    design = np.column_stack([np.ones(300), rows.x])
    unit = (rows.y - np.polyval(np.polyfit(rows.x[:, 0], rows.y, 1), rows.x[:, 0])).std()

    def objective(point):
        beta, gamma = point.reshape(2, 5)
        crps = normal_crps(rows.y / unit, design @ beta, np.exp(design @ gamma)).mean()
        return crps + 0.1 * (beta[2:] @ beta[2:] + gamma[[1, 3, 4]] @ gamma[[1, 3, 4]])

    beta, gamma = optimize.minimize(objective, np.zeros(10)).x.reshape(2, 5)
    linear = Linear(penalty=0.2)
    found = linear.predict(linear.fit(rows), rows)
    assert_allclose(found.location, unit * design @ beta, atol=5e-3)
    assert_allclose(found.scale, unit * np.exp(design @ gamma), atol=5e-3)


def test_a_step_of_the_network_follows_the_slope_of_the_crps():
    rows, generator = table(TILE)[0], np.random.default_rng(1)
    state = np.zeros((4, 5 * (network.HIDDEN + 2) + 2 * network.HIDDEN), np.float32)
    state[0] = generator.normal(0, 0.1, state.shape[1])

    def loss(weights):
        first, second = weights[:170].reshape(5, -1), weights[170:].reshape(2, -1)
        inner = rows.x @ first[:4] + first[4]
        location, log_scale = (inner[:, 32:] + np.maximum(inner[:, :32], 0) @ second.T).T
        return normal_crps(rows.y, location, np.exp(log_scale)).mean()

    slope = optimize.approx_fprime(state[0].astype(float), loss)
    family, base = Loss.for_rows(rows).family, np.zeros(TILE)
    after = network.descend(*family, rows.x, rows.y, base, np.arange(TILE), state, 0, 3.0)
    assert_allclose(after[2], 0.1 * slope, atol=1e-6)
    kept = np.where((np.arange(slope.size) // 34) == 4, 1, 1 - 0.009)  # biases do not decay
    clear = np.abs(slope) > 1e-4
    assert_allclose(after[0, clear], (kept * state[0] - 0.003 * np.sign(slope))[clear], atol=1e-5)


@pytest.mark.parametrize(
    ("learner", "most"), [(network.Networks(decay=0.3), 1.02), (Forests(), 1.12)]
)
def test_a_bend_that_the_regression_misses_is_learnt(learner, most):
    rows, location, scale = table(6000, bend=2)
    ideal = normal_crps(rows.y, location, scale).mean()
    held_out = cross_validate(Candidate.of(learner), rows, rows.y).prediction
    if not isinstance(held_out, LocationScale):
        held_out = LocationScale(held_out.values.mean(axis=0), held_out.values.std(axis=0))
    assert 1 < normal_crps(rows.y, held_out.location, held_out.scale).mean() / ideal < most
    linear = cross_validate(Candidate.of(Linear(penalty=0.01)), rows, rows.y).prediction
    assert normal_crps(rows.y, linear.location, linear.scale).mean() / ideal > 1.3
