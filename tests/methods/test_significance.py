import warnings
from itertools import product

import numpy as np
import pytest
from scipy import signal, stats

import aftercast_plugins as plugins
import builders as make
from aftercast import AftercastWarning, DataError, get_plugin
from aftercast_plugins import (
    CRPS,
    Bootstrap,
    DieboldMariano,
    PermutationTest,
    Skill,
)
from aftercast_plugins.significance.series import resampled_sums
from builders import extra


def scores(values):
    return make.single(np.asarray(values, float), name="score", units="1")


def test_diebold_mariano_matches_the_reference(reference):
    for case in reference("ensemble_scores")["diebold_mariano"]:
        first, second = (
            scores(np.reshape(case[key], (-1, 1, 1))) for key in ("score_a", "score_b")
        )
        for test in case["tests"]:
            result = DieboldMariano(
                reference=second, horizon=test["h"], variance=test["varestimator"]
            )(first)
            assert (result.data, extra(result, "p_value").item()) == pytest.approx(
                (test["statistic"], test["p_two_sided"]), rel=1e-9
            )


@pytest.mark.parametrize("memory", [0.0, 0.4, 0.8])
def test_equal_forecasts_are_told_apart_at_the_nominal_rate(memory):
    """Each site is one experiment. A run's leads share their noise, so are no extra cases."""
    generator = np.random.default_rng(0)
    noise = signal.lfilter([1], [1, -memory], generator.normal(size=(2, 300, 1, 1000)), axis=1)[
        :, 50:
    ]
    first, second = (
        scores(20 + each + 0.1 * generator.normal(size=(250, 3, 1000))) for each in noise
    )
    options = {"reference": second, "keep": ["site"]}
    interval = Bootstrap(repeats=400, **options)(first)
    rates = [
        (extra(DieboldMariano(**options)(first), "p_value") < 0.05).mean(),
        (PermutationTest(repeats=399, **options)(first).data <= 0.05).mean(),
        ((extra(interval, "lower") > 0) | (extra(interval, "upper") < 0)).mean(),
    ]
    assert rates == pytest.approx([0.05] * 3, abs=0.025)


def test_a_better_forecast_is_found_from_forecasts_or_from_saved_scores():
    raw, truth = make.archive(80)
    better = raw.copy(raw.data - 1)
    for name in ("crps", "rmse", "mae", "energy-score", "euclidean-error"):
        score = get_plugin(name)
        own, other = (float(score(observations=truth)(each).data) for each in (better, raw))
        options = {"reference": raw, "observations": truth, "score": name}
        assert Skill(**options)(better).data == pytest.approx(1 - own / other)
        saved = [score(observations=truth, keep=["all"])(each) for each in (better, raw)]
        assert (
            PermutationTest(reference=saved[1])(saved[0]).data
            == PermutationTest(**options)(better).data
            < 0.01
        )
        assert DieboldMariano(**options)(better).data < -3
        interval = Bootstrap(observations=truth, score=name)(better)
        assert extra(interval, "lower") < own < extra(interval, "upper")
    assert extra(DieboldMariano(reference=raw, observations=truth)(raw), "p_value") == 1
    assert Skill(reference=raw, observations=truth, keep=["lead"])(better).shape == (2,)


def test_scores_that_are_already_averaged_cannot_be_tested():
    raw, truth = make.archive(20)
    mean = CRPS(observations=truth)(raw)
    assert Skill(reference=mean)(mean).data == 0
    with pytest.raises(DataError, match="--keep all"):
        DieboldMariano(reference=mean)(mean)


def test_a_bootstrap_of_single_runs_gives_the_textbook_interval():
    values = np.random.default_rng(0).normal(5, 1, 400)
    interval = Bootstrap(block=1, confidence=80)(scores(values[:, None, None]))
    expected = stats.t.interval(0.8, 399, values.mean(), stats.sem(values))
    found = extra(interval, "lower").item(), extra(interval, "upper").item()
    assert found == pytest.approx(expected, abs=0.005)


def test_permuting_blocks_gives_the_exact_p_value():
    gaps = np.random.default_rng(0).normal(0.3, 1, 24)
    signs = np.array(list(product([-1, 1], repeat=6)))
    exact = np.mean(abs(signs @ gaps.reshape(6, 4).sum(1)) >= abs(gaps.sum()) - 1e-9)
    test = PermutationTest(reference=scores(np.full((24, 1, 1), 9)), block=4)
    assert test(scores(9 + gaps[:, None, None])).data == pytest.approx(exact, abs=0.015)


@pytest.mark.parametrize("length", [1, 3, 7, 70])
def test_resampled_sums_are_those_of_blocks_laid_end_to_end(length):
    columns, repeats = np.random.default_rng(0).normal(size=(2, 70)), 5
    starts = np.random.default_rng(4).integers(0, 70, (-(-70 // length), repeats))
    runs = (starts.T[..., None] + np.arange(length)).reshape(repeats, -1)[:, :70] % 70
    assert resampled_sums(columns, length, repeats, 4) == pytest.approx(columns[:, runs].sum(-1))


@pytest.fixture(scope="module")
def archive():
    return make.archive()


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("plugin", [plugins.Skill, plugins.Bootstrap])
def test_a_better_negative_log_score_has_positive_skill(plugin):
    values = np.random.default_rng(0).normal(280, 0.01, (50, 1, 4))
    good, poor = (make.distribution("normal", 280 + 0 * values, v) for v in (0.01, 0.1))
    with pytest.warns(AftercastWarning, match="negative"):
        found = plugin(reference=poor, observations=make.verifying(values), score="log-score")(good)
    own, other = (
        np.log(v * np.sqrt(2 * np.pi)) + np.mean((values - 280) ** 2) / v**2 / 2
        for v in (0.01, 0.1)
    )
    assert found.data == pytest.approx((other - own) / -other, rel=1e-3)
    assert plugin is plugins.Skill or 0 < make.extra(found, "lower") < found.data


def test_forecasts_are_not_taken_for_scores_in_silence(archive):
    mean = plugins.Mean()(archive[0])
    assert "taken as scores" in said(lambda: plugins.Skill(reference=mean)(mean))
    scores = plugins.CRPS(observations=archive[1], keep=["all"])(archive[0])
    assert not said(lambda: plugins.Skill(reference=scores)(scores))


def persistent(generator, memory, *shape):
    noise = generator.normal(size=(shape[0] + 100, *shape[1:]))
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[100:]


@pytest.mark.parametrize(
    ("days", "cycles", "memory", "share", "most"),
    [
        (120, 2, 0.6, 1, 0.085),
        (120, 4, 0.6, 1, 0.085),
        (365, 1, 0.95, 0.15, 0.12),
        (8, 1, 0.5, 1, 0.085),
    ],
)
def test_dependence_does_not_pass_for_skill(days, cycles, memory, share, most):
    generator, shape = np.random.default_rng(0), (days, cycles, 1000)
    gaps = np.sqrt(share) * persistent(generator, memory, *shape)
    gaps = (gaps + np.sqrt(1 - share) * generator.normal(size=shape)).reshape(-1, 1, 1000)
    runs = np.arange(days * cycles) / cycles
    own, other = (make.single(20 + v, runs=runs, name="score", units="1") for v in (gaps, 0 * gaps))
    options = {"reference": other, "keep": ["site"]}
    interval = plugins.Bootstrap(repeats=300, **options)(own)
    assert (extra(plugins.DieboldMariano(**options)(own), "p_value") < 0.05).mean() <= most
    assert (plugins.PermutationTest(repeats=399, **options)(own).data <= 0.05).mean() <= most
    assert ((extra(interval, "lower") > 0) | (extra(interval, "upper") < 0)).mean() <= most


def test_a_comparison_weighs_its_cases_and_counts_its_own_permutation():
    own = make.single(np.tile([1.0, 4], (99, 1, 1)), name="score", units="1")
    options = {"reference": own.copy(np.full(own.shape, 5.0))}
    skill = plugins.Skill(weights=make.static(np.array([3.0, 1]), "weight", "1"), **options)(own)
    assert skill.data == pytest.approx(1 - 1.75 / 5)
    assert plugins.PermutationTest(block=1, repeats=9, **options)(own).data == 0.1
