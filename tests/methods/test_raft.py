import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import builders as make
from aftercast import AftercastWarning, DataError, MismatchError
from aftercast.labels.flags import Flag
from aftercast_plugins import CRPS, EMOS, RAFT, EstimateRAFT
from aftercast_plugins.raft.regression import adjustment_periods
from builders import extra

RUNS, LEADS = 120, np.arange(1, 31)
TODAY = RUNS - 1


def at(hour, day=TODAY):
    return np.datetime64(make.START + day * make.DAY + hour * make.HOUR, "s")


class Case:
    def __init__(self, leads=LEADS, family="normal", level=280.0, **quantity):
        self.leads = np.array(leads)
        self.raw, self.truth = make.archive(RUNS, list(leads), 2, 3, level=level, **quantity)
        self.forecast = make.distribution(
            family, self.raw.data.mean(2), 1.0, leads=leads, **quantity
        )
        self.observed = self.truth.data[24 * np.arange(RUNS)[:, None] + self.leads]
        self.errors = self.observed - self.forecast.data

    def coefficients(self, cube=None, **options):
        return EstimateRAFT(observations=self.truth, **options)(
            (self.forecast if cube is None else cube)[:TODAY]
        )

    def predicted(self, lead, source, errors=None, days_back=0):
        """Today's error at the first site, from a direct regression on one earlier lead."""
        errors = (self.errors if errors is None else errors)[..., 0]
        y, x = (errors[:, list(self.leads).index(each)] for each in (lead, source))
        fit = stats.linregress(x[: TODAY - days_back], y[days_back:TODAY])
        return fit.intercept + fit.slope * x[TODAY - days_back]


@pytest.fixture(scope="module")
def case():
    return Case()


def shift(case, truth=None, coefficients=None, **options):
    raft = RAFT(
        coefficients=coefficients or case.coefficients(),
        observations=truth or case.truth,
        **options,
    )
    return raft(case.forecast).data[TODAY, :, 0] - case.forecast.data[TODAY, :, 0]


def test_the_last_adjustment_has_lag_two_and_early_leads_use_yesterday(case):
    found = shift(case)
    assert found[9] == pytest.approx(case.predicted(10, 8))
    assert found[2] == pytest.approx(case.predicted(3, 1))
    assert found[1] == pytest.approx(case.predicted(2, 24, days_back=1))
    assert found[0] == pytest.approx(case.predicted(1, 23, days_back=1))


def test_the_shortest_lag_follows_the_latency_and_the_step(case):
    assert shift(case, coefficients=case.coefficients(latency="0h"))[9] == pytest.approx(
        case.predicted(10, 9)
    )
    coarse = Case([0, 6, 12, 18, 24])
    found = shift(coarse)
    assert found[2] == pytest.approx(coarse.predicted(12, 6))
    assert found[0] == pytest.approx(coarse.predicted(0, 18, days_back=1))


def test_an_update_changes_only_later_leads_within_their_periods(case):
    found = shift(case, now=at(10))
    assert not found[:10].any()
    periods = extra(case.coefficients(), "adjustment_period")[0, :, 0, 0]
    expected = [case.predicted(lead, 9) * (lead - 9 <= periods[lead - 1]) for lead in range(11, 31)]
    assert_allclose(found[10:], expected, atol=1e-9)
    assert found[10] and not all(found[10:])
    assert_array_equal(shift(case, after="10h"), found)


def test_nothing_looks_ahead(case):
    changed = case.truth.copy()
    changed.data[24 * TODAY + 10 :] += 9  # from the update's own hour on
    assert_array_equal(shift(case, changed, now=at(10)), shift(case, now=at(10)))
    assert_array_equal(shift(case, changed)[:11], shift(case)[:11])
    zero = Case([0, 1, 2, 22, 23, 24])
    changed, coefficients = zero.truth.copy(), zero.coefficients(latency="0h")
    changed.data[24 * TODAY] += 9
    assert shift(zero, changed, coefficients)[0] == shift(zero, None, coefficients)[0] != 0


def test_one_cycles_file_with_the_previous_run_matches_the_archive(case):
    options = {"coefficients": case.coefficients(), "observations": case.truth, "now": at(0)}
    alone = RAFT(previous=case.forecast[TODAY - 1, :, ::-1], **options)(case.forecast[TODAY])
    assert_array_equal(alone.data, RAFT(**options)(case.forecast).data[TODAY])
    assert (alone.data[0] != case.forecast.data[TODAY, 0]).all()
    without = RAFT(**options)(case.forecast[TODAY])
    assert_array_equal(without.data, case.forecast.data[TODAY])
    assert (extra(without, "status_flag")[0] == Flag.NOT_ADJUSTED).all()
    with pytest.raises(MismatchError, match="24 hours earlier"):
        RAFT(previous=case.forecast[0], **options)(case.forecast[TODAY])
    with pytest.raises(DataError, match="already adjusted"):
        RAFT(**options)(alone)


def test_a_missing_observation_gives_way_to_an_older_one(case):
    truth = case.truth.copy()
    truth.data[24 * TODAY + 8, 0] = np.nan
    result = RAFT(coefficients=case.coefficients(), observations=truth)(case.forecast)[TODAY, 9]
    assert result.data[0] - case.forecast.data[TODAY, 9, 0] == pytest.approx(case.predicted(10, 7))
    assert extra(result, "status_flag").tolist() == [Flag.OLDER_OBSERVATION, 0]


def test_observations_may_be_as_late_as_the_greatest_delay(case):
    stale = case.truth[: 24 * TODAY + 5]  # five hours behind the one that is due
    with pytest.raises(DataError, match="bservations"):
        shift(case, stale, now=at(10))
    assert shift(case, stale, now=at(10), max_delay="6h")[10] == pytest.approx(
        case.predicted(11, 4)
    )


def test_an_absurd_observation_is_flagged_and_a_wrong_day_noticed(case):
    def suspect(truth, now):
        result = RAFT(coefficients=case.coefficients(), observations=truth, now=now)(case.forecast)
        return extra(result, "status_flag")[TODAY] & Flag.SUSPECT_OBSERVATION > 0

    spike = case.truth.copy()
    spike.data[24 * TODAY + 9, 0] += 30
    assert not suspect(case.truth, at(10)).any()
    assert suspect(spike, at(10))[10].tolist() == [True, False]
    with pytest.warns(AftercastWarning, match="before the run"):
        suspect(spike, at(10, day=-9))
    bare = case.coefficients()
    bare.remove_ancillary_variable("largest_error")
    assert_array_equal(shift(case, spike, bare), shift(case, spike))


def test_each_member_has_its_own_regression(case):
    coefficients = case.coefficients(case.raw)
    result = RAFT(coefficients=coefficients, observations=case.truth)(case.raw[:, :, ::-1])
    for member in range(3):
        own = case.raw.data[:, :, member]
        found = result.data[TODAY, 9, 2 - member, 0] - own[TODAY, 9, 0]
        assert found == pytest.approx(case.predicted(10, 8, case.observed - own))
    with pytest.raises(MismatchError, match="trained on members"):
        RAFT(coefficients=coefficients, observations=case.truth)(case.forecast)


def test_several_errors_are_one_multiple_regression_and_the_spread_can_shrink(case):
    errors, coefficients = case.errors[..., 0], case.coefficients(recent_errors=3)
    design = np.column_stack([np.ones(RUNS), errors[:, [7, 6, 5]]])
    slopes, (residual,), *_ = np.linalg.lstsq(design[:TODAY], errors[:TODAY, 9])
    assert shift(case, coefficients=coefficients)[9] == pytest.approx(design[TODAY] @ slopes)
    result = RAFT(coefficients=coefficients, observations=case.truth, shrink_spread=True)(
        case.forecast
    )
    assert extra(result, "scale")[TODAY, 9, 0] ** 2 == pytest.approx(
        residual / (TODAY - 4) / errors[:TODAY, 9].var(ddof=1)
    )


@pytest.mark.parametrize(
    "family", ["truncated-normal", "truncated-logistic", "censored-normal", "log-normal"]
)
def test_bounded_quantities_stay_in_bounds(family):
    windy = Case(range(1, 7), family, 3.0, **make.WIND)
    calm = windy.truth.copy(0 * windy.truth.data)
    result = RAFT(coefficients=windy.coefficients(), observations=calm)(windy.forecast)
    assert (make.filled(result) >= 0).all() and (extra(result, "scale") > 0).all()
    assert np.isfinite(make.filled(CRPS(observations=calm, keep=["all"])(result))).all()
    assert (
        RAFT(coefficients=windy.coefficients(windy.raw), observations=calm)(windy.raw).data.min()
        == 0
    )


def test_coefficients_in_other_units_give_the_same_forecast(case):
    other = case.raw.copy()
    other.convert_units("fahrenheit")
    first, second = (
        RAFT(coefficients=case.coefficients(each), observations=case.truth)(case.raw)
        for each in (case.raw, other)
    )
    assert_allclose(first.data, second.data)


def test_flagged_points_do_not_train(case):
    calibrated = EMOS(observations=case.truth, distribution="normal")(case.raw)
    first = np.flatnonzero(~extra(calibrated, "status_flag").any(axis=(1, 2)))[0]
    spoilt = calibrated.copy()
    spoilt.ancillary_variable("location").data[: first - 1] += 50
    assert_array_equal(case.coefficients(spoilt).data, case.coefficients(calibrated).data)


def test_the_rule_for_adjustment_periods():
    lags = np.arange(2, 24)

    def r_squared(p_value):
        t = stats.t.isf(p_value / 2, 98)
        return t * t / (t * t + 98)

    strong = np.full(22, 1e-6)
    rows = [
        np.where(lags == 6, 0.11, 0.09),  # 90 % up to lag 11
        strong,  # between its neighbours
        np.full(22, 0.07),  # 95 % from lag 12
        np.full(22, 0.03),  # 99 % from lag 20
        np.where(lags == 2, 0.5, 1e-6),  # the shortest lag is no use
        strong,  # no neighbour has a period
    ]
    squares = r_squared(np.array([rows]))
    found = adjustment_periods(
        squares, np.full(squares.shape, 100), lags * 3600, np.ones(squares.shape, bool)
    )
    assert (found / 3600).tolist() == [[6, 9, 12, 20, 0, 22]]


def test_each_cycle_has_its_own_regression():
    generator, runs = np.random.default_rng(0), np.arange(200) / 2
    first = generator.normal(size=(200, 1))
    errors = np.stack([first, np.where(runs % 1, -0.8, 0.8)[:, None] * first], axis=1)
    law = make.distribution("normal", 280 + 0 * errors, 1 + 0 * errors, runs=runs, leads=[1, 3])
    hours = (24 * runs[:, None] + [1, 3]).ravel()
    truth = make.observed(280 + errors.reshape(-1, 1), hours=hours)
    adjusted = RAFT(coefficients=EstimateRAFT(observations=truth)(law), observations=truth)(law)
    np.testing.assert_allclose(adjusted.data[:, 1], 280 + errors[:, 1], atol=1e-6)
