"""How a forecast is matched to a model: its cycle, its leads, its spread, its units and bounds."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from cf_units import Unit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import builders as make
from aftercast import AftercastWarning, Apply, DataError, Field, MismatchError, Train
from aftercast.labels.timing import Timing
from aftercast.learning import (
    Form,
    Observations,
    Quantity,
    checked_against_input,
    forecast_field,
    require_boundable,
    usual_family,
    within_bounds,
)
from aftercast.learning.schedules import Schedule
from aftercast.times import HOUR

SCHEDULE = Schedule(HOUR * np.array([0, 12]), HOUR * np.array([6, 12, 24]), np.zeros(3, int))


def find_rows(runs, leads):
    return SCHEDULE.find_rows(Timing.of(HOUR * np.array(runs), HOUR * np.array(leads)), True, "it")


def test_the_nearest_cycle_is_found_across_midnight():
    assert find_rows([3, 7, 17, 21], [6])[0].tolist() == [0, 1, 1, 0]


def test_the_nearest_lead_is_the_later_of_two_and_within_the_longest_step():
    assert find_rows([0], [0, 8, 9, 18, 36])[1].tolist() == [0, 0, 1, 2, 2]
    with pytest.raises(MismatchError, match="lead times"):
        find_rows([0], [37])


@pytest.fixture(scope="module")
def mean_and_spread():
    raw, truth = make.archive(level=10, **make.WIND)
    mean = make.single(raw.data.mean(axis=2), leads=[6, 12], **make.WIND)
    spread = make.single(3.6 * raw.data.std(axis=2), leads=[6, 12], name="spread", units="km h-1")
    levels = np.array([0.1, 0.9])[:, None]
    raw_percentiles = stats.norm.ppf(levels, mean.data[:, :, None], spread.data[:, :, None] / 3.6)
    return mean, spread, truth, raw_percentiles


def test_a_spread_in_other_units_is_converted(mean_and_spread):
    mean, spread, _, _ = mean_and_spread
    forecast, remaining = forecast_field(mean, [spread])
    assert_allclose(forecast.values[:, :, 1], spread.data / 3.6)
    assert not remaining


def test_a_mean_that_is_left_raw_keeps_its_spread(mean_and_spread):
    mean, spread, truth, expected = mean_and_spread
    options = {"predictors": [spread], "levels": [10, 90]}
    passed = Apply(model=None, on_missing="pass-through", **options)(mean)
    assert_allclose(Field.from_cube(passed).values, expected, 1e-5)

    model = Train(method="emos", distribution="normal", observations=truth, predictors=[spread])
    mask = make.static(np.array([1.0, 0, 1]), "land_binary_mask", "1")
    masked = Apply(model=model(mean), mask=mask, **options)(mean)
    assert_allclose(Field.from_cube(masked).values[..., 1], expected[..., 1], 1e-5)


@pytest.mark.parametrize("family", ["truncated-normal", "log-normal", "censored-gev"])
def test_bounds_that_a_family_cannot_take_are_refused_in_training(family):
    raw, truth = make.archive(level=10, **make.WIND)
    with pytest.raises(DataError, match=f"A {family} distribution cannot be bounded. Use"):
        Train(method="emos", distribution=family, upper_bound=30, observations=truth)(raw)
    assert Train(method="emos", distribution=family, lower_bound=0, observations=truth)(raw)


def list_warnings(plugin, cube):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AftercastWarning)
        plugin(cube)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(("size", "is_warned"), [(3, True), (4, False), (9, False), (10, True)])
def test_over_half_as_many_members_again_get_a_warning(size, is_warned):
    raw, truth = make.archive(size=10)
    model = Train(method="bias", observations=truth)(raw[:40, :, :6])
    assert ("trained on 6" in list_warnings(Apply(model=model), raw[50:, :, :size])) == is_warned


def test_only_a_run_before_the_last_observation_of_training_is_a_look_ahead():
    raw, truth = make.archive(leads=(12, 24))
    apply = Apply(model=Train(method="bias", observations=truth)(raw[:40]))
    assert "too good" in list_warnings(apply, raw[39:42])
    assert not list_warnings(apply, raw[40:42])


def test_predictors_are_matched_by_name_and_converted_to_the_units_of_training():
    raw, truth = make.archive()
    values = np.random.default_rng(0).normal(size=(2, 60, 2, 3))
    first, second = (
        make.single(field, leads=[6, 12], name=name, units="m")
        for field, name in zip(values, "ab", strict=True)
    )
    model = Train(method="emos", observations=truth, predictors=[first, second])(raw)
    expected = Apply(model=model, predictors=[first, second])(raw)
    first.convert_units("km")
    assert_allclose(Apply(model=model, predictors=[second, first])(raw).data, expected.data, 1e-6)


def test_a_case_with_some_members_missing_is_trained_on_and_one_with_none_is_not():
    raw, truth = make.archive(leads=(6,), sites=2)
    values = raw.data.copy()
    values[::2, :, 0, 0] = values[:10, :, :, 1] = np.nan
    model = Train(method="bias", observations=truth, min_cases=50)(make.members(values, leads=[6]))
    assert_array_equal(make.extra(model, "training_cases").ravel(), [60, 50])
    assert np.isfinite(make.filled(model)).all()


def test_a_predictor_too_few_or_too_many_is_refused():
    raw, truth = make.archive()
    values = np.random.default_rng(0).normal(size=(60, 2, 3))
    first, second = (make.single(values, leads=[6, 12], name=name, units="m") for name in "ab")
    model = Train(method="emos", observations=truth, predictors=[first])(raw)
    with pytest.raises(MismatchError, match="Missing: a"):
        Apply(model=model)(raw)
    with pytest.raises(MismatchError, match="Not in the training: b"):
        Apply(model=model, predictors=[first, second])(raw)


def test_one_lead_of_another_period_is_refused():
    timing = Timing.of(0, SCHEDULE.leads, [0, 0, HOUR])
    with pytest.raises(MismatchError, match="periods"):
        SCHEDULE.find_rows(timing, False, "it")


def test_leads_are_read_off_the_clock_when_it_is_put_forward_during_a_run():
    runs = make.START + HOUR * (24 * np.array([88, 89]) + 11)  # noon on 29 and 30 March in Paris
    schedule = Schedule(HOUR * np.array([11]), HOUR * np.array([12, 24]), np.zeros(2, int))
    timing = replace(Timing.of(runs, HOUR * np.array([12, 23])), zone="Europe/Paris")
    assert schedule.find_rows(timing, False, "it")[1].tolist() == [0, 1]


def test_one_site_of_a_model_of_several_gets_its_own_fit():
    raw, truth = make.archive()
    apply = Apply(model=Train(method="bias", observations=truth)(raw))
    for site in range(3):
        assert_allclose(apply(raw[..., site : site + 1]).data[..., 0], apply(raw).data[..., site])


def test_a_model_of_one_site_leaves_another_raw():
    raw, truth = make.archive(sites=2)
    found = Apply(model=Train(method="bias", observations=truth)(raw[..., :1]))(raw)
    assert_allclose(found.data[..., 1], raw.data[..., 1])
    assert not np.allclose(found.data[..., 0], raw.data[..., 0])


@pytest.mark.parametrize(
    ("bounds", "family"),
    [((0, np.inf), "censored-normal"), ((0, 9), "censored-normal"), ((-9, 0), "normal")],
)
def test_the_usual_family_is_censored_only_at_a_lower_bound_of_zero(bounds, family):
    assert usual_family(Quantity("power", Unit("W")), bounds) == family


@pytest.mark.parametrize(
    ("family", "low", "expected_low"),
    [("censored-normal", 2, 2), ("censored-normal", -5, 0), ("normal", -5, -5)],
)
def test_bounds_become_parameters_of_a_distribution(family, low, expected_low):
    cube = make.distribution(family, np.ones((1, 1, 1)), 1.0, name="power", units="W")
    bounded = within_bounds(Field.from_cube(cube), (low, 9))
    assert bounded.values.ravel().tolist() == [1, 1, expected_low, 9]


def test_a_lower_bound_above_zero_is_refused_for_a_truncated_family():
    with pytest.raises(DataError, match="cannot be bounded"):
        require_boundable("truncated-normal", (1, np.inf))


def test_a_missing_probability_stays_missing_beyond_a_bound():
    field = Field.from_cube(make.single(np.ones((2, 1, 1)), name="power", units="W"))
    values = np.array([0.2, np.nan]).reshape(2, 1, 1, 1)
    events = Form("probabilities", np.array([10.0]), relation="greater_than")
    assert_array_equal(
        within_bounds(field.with_values(values, events), (0, 9)).values.ravel(), [0, np.nan]
    )


@pytest.mark.parametrize("bound", [{"lower_bound": 280}, {"upper_bound": 280}])
def test_either_bound_alone_is_checked_against_the_observations(bound):
    raw, truth = make.archive()
    assert "Check the bounds" in list_warnings(
        Train(method="bias", observations=truth, **bound), raw
    )
    truth.data = np.clip(truth.data, bound.get("lower_bound"), bound.get("upper_bound"))
    assert not list_warnings(Train(method="bias", observations=truth, **bound), raw)


def test_a_seasons_model_is_for_twice_its_reach():
    raw, truth = make.archive(runs=100)
    apply = Apply(model=Train(method="bias", observations=truth, season="25d")(raw[:40]))
    assert "time of year" not in list_warnings(apply, raw[88:89])
    assert "time of year" in list_warnings(apply, raw[90:91])


def test_a_result_is_worse_than_its_input_only_on_the_cases_that_both_have():
    raw, truth = make.archive()
    given = Field.from_cube(raw)
    observed = Observations(truth, given).at(given.timing)
    gappy = given.with_values(np.where(np.arange(3) == 0, np.nan, given.values))
    assert not list_warnings(partial(checked_against_input, given, given), observed)
    worse = given.with_values(given.values + 3)
    assert "worse than its input" in list_warnings(
        partial(checked_against_input, worse, gappy), observed
    )
