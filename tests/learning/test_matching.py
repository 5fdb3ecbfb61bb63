"""How a forecast is matched to a model: its cycle, its leads, its spread, its units and bounds."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import builders as make
from aftercast import AftercastWarning, Apply, DataError, Field, MismatchError, Train
from aftercast.labels.timing import Timing
from aftercast.learning import forecast_field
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
