"""Warnings: their classes, their counts, where they point and what they advise."""

import warnings

import numpy as np
import pytest

import aftercast
import aftercast_plugins as plugins
import builders as make
from aftercast import (
    AftercastWarning,
    Apply,
    DataError,
    FallbackWarning,
    LookAheadWarning,
    NoGainWarning,
    OptionError,
    StageWarning,
    Train,
)
from aftercast.learning import note


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(AftercastWarning) as caught:
        plugins.Mean()(make.members(np.array([280.0, -9999]).reshape(1, 1, 2, 1)))
    assert [each.filename for each in caught] == [__file__]


@pytest.fixture(scope="module")
def archive():
    return make.archive()


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(each.message) for each in caught)


def test_options_without_effect_say_so(archive, tmp_path):
    raw, truth = archive
    for word, plugin in {
        "--season": lambda: plugins.SchaakeShuffle(observations=truth, season="10d"),
        "--raw": lambda: plugins.SchaakeShuffle(observations=truth, raw=raw),
        "--penalty": lambda: plugins.EstimateEMOS(observations=truth, penalty=5)(raw),
        "--predictors": lambda: plugins.Compare(
            observations=truth, distribution="normal", predictors=[make.static([1.0, 2, 3])]
        )(raw),
    }.items():
        assert word in said(plugin)
    with pytest.raises(OptionError, match="no wide form"):
        aftercast.save(raw, tmp_path / "raw.json", wide=True)


def rain(days=60, sites=1, seed=0):
    generator = np.random.default_rng(seed)
    wet = generator.normal(-0.7, 1.5, (days, 1, 1, sites))
    values = np.maximum(wet + generator.normal(0, 0.8, (days, 1, 9, sites)), 0) ** 1.5
    name = {"name": "lwe_thickness_of_precipitation_amount", "units": "mm"}
    return make.members(values[:, :, 1:], **name), make.verifying(values[:, :, 0], **name)


def test_what_may_do_harm_comes_with_its_remedy():
    raw, truth = make.archive(60, size=20)
    options = {"observations": truth, "distribution": "normal"}
    with pytest.warns(AftercastWarning, match="20 members.*trained on 5"):
        plugins.ApplyEMOS(coefficients=plugins.EstimateEMOS(**options)(raw[:, :, :5]))(raw)
    forests = plugins.TrainQRF(observations=truth, trees=3)(raw[:, :, :1])
    with pytest.warns(AftercastWarning, match="only the median. See --members"):
        plugins.ApplyQRF(model=forests)(raw[:, :, :1])
    with pytest.raises(DataError, match="learnt nothing"):
        plugins.EstimateRAFT(observations=truth)(plugins.EMOS(**options)(raw[:25]))
    with pytest.warns(AftercastWarning, match="dry forecasts wet"), pytest.raises(DataError):
        plugins.EstimateRAFT(observations=truth)(rain()[0])


def record_warnings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return {warning.category: str(warning.message) for warning in caught}


def test_each_kind_of_warning_has_its_class():
    raw, truth = make.archive(30)
    truth.data[:, 0] = np.nan
    apply = Apply(model=Train(method="bias", observations=truth)(raw))
    assert set(record_warnings(lambda: apply(raw))) == {FallbackWarning, LookAheadWarning}
    assert StageWarning in record_warnings(lambda: apply(apply(raw)))
    truth.data[24 * 15 :] += 2
    hindcast = aftercast.Hindcast(
        method="bias", observations=truth, from_="2024-01-16", train_once=True
    )
    assert set(record_warnings(lambda: hindcast(raw))) == {FallbackWarning, NoGainWarning}


@pytest.mark.parametrize(
    ("count", "singular", "message"),
    [
        (1200, "analysis is masked", "1,200 analyses are masked."),
        (1, "analysis is masked", "1 analysis is masked."),
        (1, None, "analyses are masked (1 in all)."),
    ],
)
def test_a_count_has_the_words_that_it_was_given(count, singular, message):
    said = record_warnings(lambda: note(count, "analyses are masked", singular=singular))
    assert said == {AftercastWarning: message}
