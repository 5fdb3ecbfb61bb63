"""What all methods share: the checks, the kinds of input, and models that show themselves."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aftercast_plugins as plugins
import builders as make
from aftercast import Apply, Field, Hindcast, Train, registry
from aftercast.learning import Form, Method
from aftercast.testing import check_method

METHODS = registry.own_names(registry.METHODS)
# Fewer trees only make it quick.
OPTIONS = {"qrf": {"trees": 20}}
SPLIT = "2024-03-11"


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("name", METHODS)
def test_every_registered_method_passes_the_checks(name, pool):
    check_method(name, pool=pool, **OPTIONS.get(name, {}))


class Shift(Method):
    def fit(self, cases):
        return {"error": np.nanmean(cases.observed - cases.mean(), axis=0)}

    def predict(self, state, cases):
        return cases.values + state["error"]


class PeeksAtLaterRuns(Shift):
    def predict(self, state, cases):
        return cases.values + 0.1 * np.nanmean(cases.values, axis=(0, 1))


class GoesByPosition(Shift):
    def predict(self, state, cases):
        return cases.values + np.arange(cases.values.shape[-1])


class LosesGaps(Shift):
    def predict(self, state, cases):
        return np.where(np.isnan(cases.values).any(), np.inf, cases.values)


@pytest.mark.parametrize(
    ("method", "words"),
    [(PeeksAtLaterRuns, "no_look_ahead"), (GoesByPosition, "order"), (LosesGaps, "missing")],
)
def test_the_checks_catch_a_faulty_method(method, words):
    with pytest.raises(AssertionError, match=words):
        check_method(method)


def in_every_form(raw):
    spread = plugins.Spread()(raw)
    thresholds = np.arange(268.0, 295, 1)
    return {
        "percentiles": (plugins.Percentiles(levels=[10, 30, 50, 70, 90])(raw), []),
        "probabilities": (plugins.Probabilities(thresholds=thresholds)(raw), []),
        "one value": (plugins.Mean()(raw), []),
        "mean and spread": (plugins.Mean()(raw), [spread]),
    }


@pytest.mark.parametrize("form", ["percentiles", "probabilities", "one value", "mean and spread"])
@pytest.mark.parametrize("name", sorted(set(METHODS) - {"blend", "reliability"}))
def test_every_method_takes_what_users_have(name, form):
    raw, truth = make.archive(100)
    raw.data += 2
    given, predictors = in_every_form(raw)[form]
    options = {"observations": truth, "predictors": predictors, **OPTIONS.get(name, {})}
    result = Hindcast(method=name, from_=SPLIT, train_once=True, **options)(given)
    # The raw forecast is 3 K too warm.
    assert abs(np.mean(plugins.Bias(observations=truth)(result).data)) < 0.8


@pytest.mark.parametrize("form", ["percentiles", "probabilities", "one value", "mean and spread"])
@pytest.mark.parametrize("name", ["blend", "reliability"])
def test_so_do_those_that_remove_no_bias(name, form):
    raw, truth = make.archive(100, leads=(6, 30))
    given, predictors = in_every_form(raw)[form]
    events = {"thresholds": [279, 281]}
    options = {"predictors": predictors, **events} if name == "reliability" else {}
    result = Hindcast(method=name, observations=truth, pool=True, **options)(given)
    score = plugins.BrierScore(observations=truth, **events)
    assert score(result).data.mean() < 1.05 * score(given[-len(result.data) :]).data.mean()


def test_a_mean_with_its_spread_is_as_good_as_the_members_for_emos():
    raw, truth = make.archive(60)
    mean, spread = in_every_form(raw)["mean and spread"]
    by_members = Train(method="emos", observations=truth)(raw)
    by_moments = Train(method="emos", observations=truth, predictors=spread)(mean)
    assert_allclose(by_moments.data, by_members.data, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("name", METHODS)
def test_a_model_prints_and_converts_to_a_table_and_a_plot(name, command):
    raw, truth = make.archive(50)
    line = f"train raw.nc --observations truth.nc --method {name} -o model.nc"
    printed = command(line, raw=raw, truth=truth).out
    assert "2024-01-01" in printed and "2024-02-19" in printed and "300" in printed
    assert command("convert model.nc -o model.csv").status == 0
    assert len(pd.read_csv("model.csv").select_dtypes("number")) >= 2
    assert command("plot model.nc -o model.png").status == 0
    assert Path("model.png").read_bytes().startswith(b"\x89PNG")


def test_a_method_on_arrays_learns_each_site_lead_and_cycle_or_all_sites_together():
    runs = np.arange(60) / 2
    bias = np.arange(12.0).reshape(2, 2, 1, 3)
    raw = make.members(np.tile(bias, (30, 1, 2, 1)) + 280, runs=runs, leads=[1, 2])
    truth = make.observed(np.full((730, 3), 280.0))
    assert_allclose(Apply(model=Shift(observations=truth)(raw))(raw).data, 280)
    pooled = Apply(model=Shift(observations=truth, pool=True)(raw))(raw)
    assert_allclose(pooled.data, np.broadcast_to([279, 280, 281], raw.shape))


def test_a_group_with_too_few_cases_stays_raw_and_is_flagged():
    class Narrow(Shift):
        def gives(self, form):
            return Form.distribution("normal")

        def predict(self, state, cases):
            return np.stack([cases.mean() + state["error"], 0 * cases.mean() + 0.01])

    raw, truth = make.archive(30)
    truth.data[24 * 10 :, 0] = np.nan
    result = Field.from_cube(Apply(model=Narrow(observations=truth)(raw))(raw))
    assert_allclose(result.values[:, :, 0, 0], raw.data[..., 0].mean(axis=2), 1e-6)
    assert_allclose(result.values[:, :, 1, 1:], 0.01)
    assert (result.flags[..., 0] > 0).all() and not result.flags[..., 1:].any()
