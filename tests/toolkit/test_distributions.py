import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from aftercast.compute import vector_math
from aftercast.compute.arrays import Array, Floats1
from aftercast.compute.kernels import kernel
from aftercast.compute.vector_math import erfcx, exp, log, log1p
from aftercast.distributions import FAMILIES, tiles

R_NAMES = {
    "norm": "normal",
    "logis": "logistic",
    "tnorm": "truncated-normal",
    "tlogis": "truncated-logistic",
    "cnorm": "censored-normal",
    "clogis": "censored-logistic",
    "lnorm": "log-normal",
    "gev0": "censored-gev",
}


def column(cases, key):
    return np.array([case.get(key, 0.0) for case in cases], float)


@pytest.mark.parametrize("key", R_NAMES)
def test_crps_matches_the_reference(reference, key):
    cases = reference("closed_form_crps")["families"][key]["cases"]
    location, scale, shape = (column(cases, name) for name in ("location", "scale", "shape"))
    if key == "lnorm":
        width = column(cases, "scalelog")
        location = np.exp(column(cases, "locationlog") + width**2 / 2)
        scale = location * np.sqrt(np.expm1(width**2))
    found = FAMILIES[R_NAMES[key]](location, scale, shape).crps(column(cases, "y"))
    assert_allclose(found, column(cases, "expected"), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("key", ["tnorm", "tlogis"])
def test_truncated_means_and_quantiles_match_the_reference(reference, key):
    table = reference("closed_form_crps")["truncated_means_and_quantiles"]
    law = FAMILIES[R_NAMES[key]](column(table[key], "location"), column(table[key], "scale"))
    assert_allclose(law.mean(), column(table[key], "mean"), rtol=1e-9)
    found = law.quantile(np.array(table["probabilities"])[:, None]).T
    assert_allclose(found, [case["quantiles"] for case in table[key]], rtol=1e-9, atol=1e-12)


def scipy_cdf(name, location, scale, shape):
    if name == "log-normal":
        width = math.sqrt(math.log1p((scale / location) ** 2))
        return stats.lognorm(width, scale=location * math.exp(-(width**2) / 2)).cdf
    parent = (stats.norm if "normal" in name else stats.logistic)(location, scale)
    parent = stats.genextreme(-shape, location, scale) if "gev" in name else parent
    if name.startswith("truncated"):
        return lambda x: np.maximum(1 - parent.sf(x) / parent.sf(0), 0)
    return (lambda x: parent.cdf(x) * (x >= 0)) if name.startswith("censored") else parent.cdf


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("parameters", [(0.4, 1.3, -0.2), (3.0, 0.7, 0.0), (1.0, 2.0, 0.2)])
def test_every_figure_agrees_with_integrals_of_scipys_law(name, parameters):
    law, cdf = FAMILIES[name](*np.array(parameters)), scipy_cdf(name, *parameters)

    def integral(function, low, high):
        return integrate.quad(function, low, high, limit=200)[0]

    mean = integral(lambda x: 1 - cdf(x) - cdf(-x), 0, np.inf)
    square = integral(lambda x: 2 * x * (1 - cdf(x) + cdf(-x)), 0, np.inf)
    crps = sum(
        integral(lambda x: (cdf(x) - (x >= 1.5)) ** 2, *span)
        for span in [(-np.inf, 0), (0, 1.5), (1.5, np.inf)]
    )
    found = [
        law.mean(),
        law.spread(),
        law.crps(np.array(1.5)),
        law.cdf(1.5),
        np.exp(law.log_density(1.5)),
    ]
    density = (cdf(1.5 + 1e-5) - cdf(1.5 - 1e-5)) / 2e-5
    assert_allclose(found, [mean, math.sqrt(square - mean**2), crps, cdf(1.5), density], rtol=2e-5)
    assert cdf(law.quantile(0.8)) == pytest.approx(0.8)


@pytest.mark.parametrize("name", FAMILIES)
def test_derivatives_match_finite_differences(name):
    generator, cases = np.random.default_rng(0), 40
    point = np.stack([generator.uniform(0.3, 4, cases), generator.uniform(0.5, 2, cases)])
    observed = np.maximum(generator.normal(2, 2, cases), 0)

    def rows(location, scale):
        work = np.ones(tiles.WORK_SIZE)
        table = work.reshape(-1, tiles.TILE)[:, :cases]
        table[:3] = observed, location, scale
        FAMILIES[name].terms(work, cases, 0.1, True)
        return lambda row: table[row // tiles.TILE]

    here = rows(*point)
    expected = {
        0: (tiles.BY_L, tiles.BY_LL, tiles.BY_LS),
        1: (tiles.BY_S, tiles.BY_LS, tiles.BY_SS),
    }
    for axis, derived in expected.items():
        step = 1e-5 * np.eye(2)[axis][:, None]
        above, below = rows(*(point + step)), rows(*(point - step))
        for row, own in zip((tiles.CRPS, tiles.BY_L, tiles.BY_S), derived, strict=True):
            assert_allclose(here(own), (above(row) - below(row)) / 2e-5, atol=1e-6, rtol=1e-5)


@pytest.mark.parametrize("name", FAMILIES)
def test_any_positive_mean_can_be_reached(name):
    wanted = np.geomspace(0.001, 50, 40)
    moved = FAMILIES[name](np.full(40, 2.0), 1.0, 0.1 * ("gev" in name)).with_mean(wanted)
    assert_allclose(moved.mean(), wanted, rtol=1e-7)
    assert_allclose(moved.scale[wanted > 1.1], 1.0)
    assert (moved.scale > 0).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_no_scale_is_a_point_forecast_and_missing_stays_missing(name):
    law = FAMILIES[name](np.array([3.0, np.nan]), np.array([0.0, np.nan]))
    for found, expected in (
        (law.mean(), 3),
        (law.quantile(0.9), 3),
        (law.crps(np.full(2, 5.0)), 2),
    ):
        assert_allclose(found, [expected, np.nan], rtol=1e-9)


@kernel
def _elementary(x: Floats1) -> Array:
    results = np.empty((4, x.size))
    for at in range(x.size):
        results[:, at] = exp(-x[at]), log(x[at]), log1p(x[at]), erfcx(x[at])
    return results


def test_the_vectorised_functions_are_good_to_the_last_places():
    x = np.geomspace(1e-12, 290, 5000)
    assert_allclose(
        _elementary(x), [np.exp(-x), np.log(x), np.log1p(x), special.erfcx(x)], rtol=3e-15
    )
    assert vector_math.polynomial((1.0, 2.0, 3.0, 4.0), 10.0) == 1234
