"""`train`, `apply` and `hindcast`: what each fit sees, and which models apply."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aftercast_plugins as plugins
import builders as make
from aftercast import (
    AftercastWarning,
    Apply,
    Field,
    Hindcast,
    MismatchError,
    OptionError,
    Train,
    load,
)
from aftercast.learning import Form, Method
from aftercast.times import DAY


class Witness(Method):
    """Forecasts what it was shown: the first and last day with an observation, and their number."""

    min_cases: int = 1

    def gives(self, form):
        return Form.members(3)

    def fit(self, cases):
        days = np.where(np.isnan(cases.observed), np.nan, (cases.run - make.START) / DAY)
        seen = [np.nanmin(days, 0), np.nanmax(days, 0), np.isfinite(days).sum(0)]
        return {"seen": np.array(seen)}

    def predict(self, state, cases):
        return np.repeat(state["seen"][:, None], len(cases.run), axis=1)


def witnessed(days=100, lead=36, sites=1, **options):
    raw = make.members(np.ones((days, 1, 2, sites)), leads=[lead], **make.WIND)
    truth = make.observed(np.ones((24 * days + lead, sites)), **make.WIND)
    method = Witness(observations=truth, pool=sites > 1)
    return Hindcast(method=method, **options)(raw).data[:, 0, :, 0]


def test_by_default_a_fit_has_all_that_had_verified_and_is_renewed_as_the_archive_grows():
    first, last, _ = witnessed(from_="2024-02-20").T
    waited = np.arange(50, 100) - last
    assert not first.any() and waited.min() == 2
    assert (waited <= 2 + 0.1 * np.arange(50, 100)).all() and np.unique(last).size == 7


def test_once_a_window_and_the_default_start():
    assert_array_equal(witnessed(from_="2024-02-20", train_once=True), [[0, 48, 49]] * 50)
    assert_array_equal(witnessed(window="10d"), [[v - 10, v - 2, 9] for v in range(10, 100)])
    assert len(witnessed(99)) == 33


def test_a_season_takes_the_same_time_of_every_earlier_year():
    found = witnessed(800, from_="2026-03-01", season="10d", train_once=True)[0]
    assert found.tolist() == [50, 788, 21 + 21 + 9]  # from 20 February 2024


def test_folds_hide_their_own_block_and_say_that_they_are_no_forecast():
    with pytest.warns(AftercastWarning, match="not a forecast"):
        found = witnessed(90, folds=3)
    assert_array_equal(found[[0, 30, 60]], [[30, 89, 60], [0, 89, 60], [0, 59, 60]])
    assert_array_equal(witnessed(90, sites=6, folds=3, fold_by="site")[0], [0, 89, 4 * 90])


def test_a_fold_hides_the_times_that_other_runs_share_with_it():
    """With leads of 12 and 36 hours, the runs on either side of a fold verify within it."""
    raw = make.members(np.ones((90, 2, 2, 1)), leads=[12, 36], **make.WIND)
    truth = make.observed(np.ones((24 * 92, 1)), **make.WIND)
    counts = Hindcast(method=Witness(observations=truth), folds=3)(raw).data[[0, 30, 60], :, 2, 0]
    assert_array_equal(counts, [[59, 60], [59, 59], [60, 59]])


def test_a_method_of_release_1_1_with_its_own_apply_still_gets_the_nearest_cycle():
    class OwnApply(Witness):
        @classmethod
        def apply(cls, model, forecast, given):
            cycles, _ = cls.opened(model)[0].rows_for(Field.from_cube(forecast))
            return forecast.copy(np.full(forecast.shape, 280.0 + cycles[0]))

    raw = make.members(np.ones((4, 1, 2, 1)), runs=[0, 0.5, 1, 1.5], **make.WIND)
    model = OwnApply(observations=make.observed(np.ones((48, 1)), **make.WIND))(raw)
    late = make.members(np.ones((1, 1, 2, 1)), runs=[2.6], **make.WIND)
    assert (Apply(model=model, nearest=True)(late).data == 281).all()
    with pytest.raises(MismatchError, match="--nearest"):
        Apply(model=model)(late)


def test_rolling_emos_is_emos(command):
    raw, truth = make.archive(60)
    both = "raw.nc --observations truth.nc --distribution normal --window 40d -o"
    assert command(f"hindcast {both} a.nc --method emos", raw=raw, truth=truth).status == 0
    assert command(f"emos {both} b.nc").status == 0
    found, expected = (Field.from_cube(load(each)) for each in ("a.nc", "b.nc"))
    assert_array_equal(found.values, expected.values)
    assert_array_equal(found.flags, expected.flags)


def test_twenty_years_of_reforecasts_calibrate_a_live_run_with_more_members():
    generator = np.random.default_rng(0)
    days = (np.arange(-1044, 0)[:, None] * 7 + [0, 3]).ravel()
    weather = generator.normal(280, 3, (days.size, 1, 1, 2))
    # The bias is 2 K in January, and -2 K in July.
    bias = 2 * np.cos(2 * np.pi * days / 365.2425)[:, None, None, None]
    raw = make.members(weather + bias + generator.normal(0, 1, (days.size, 1, 11, 2)), days, [12])
    seen = weather[:, 0, 0] + generator.normal(0, 1, (days.size, 2))
    options = {"method": "emos", "observations": make.observed(seen, 24 * days + 12)}
    model = Train(season="30d", until="2024-01-01", **options)(raw)
    assert make.extra(model, "training_cases").max() in range(330, 360)
    live = make.members(
        282 + np.linspace(-1.7, 1.7, 51)[:, None] * np.ones((1, 1, 1, 2)), [1], [12]
    )
    assert_allclose(Apply(model=model)(live).data, 280.1, atol=0.25)
    with pytest.warns(AftercastWarning) as said:
        Apply(model=model)(make.members(live.data, [180], [12]))
    assert any("another time of year" in str(each.message) for each in said)


def test_a_run_at_a_quarter_past_takes_the_nearest_cycle_and_lead_only_if_asked():
    raw, truth = make.archive(40)
    model = Train(method="emos", observations=truth)(raw)
    late = make.members(raw.data[:1], runs=[41 + 1 / 96], leads=np.array([5.75, 11.75]))
    with pytest.raises(MismatchError, match="--nearest"):
        Apply(model=model)(late)
    found = Apply(model=model, nearest=True)(late)
    assert_array_equal(found.data, Apply(model=model)(raw[:1]).data)
    assert found.coord("forecast_period") == late.coord("forecast_period")


def test_a_model_far_older_than_its_training_was_long_is_warned_of(recwarn):
    raw, truth = make.archive(30)
    apply = Apply(model=Train(method="emos", observations=truth)(raw))
    apply(make.members(raw.data[:1], runs=[50], leads=[6, 12]))
    assert not [each for each in recwarn if each.category is AftercastWarning]
    with pytest.warns(AftercastWarning, match="170 days old"):
        apply(make.members(raw.data[:1], runs=[200], leads=[6, 12]))


def test_a_missing_model_fails_or_passes_through(command, refusal):
    raw = make.archive(3)[0]
    assert command("apply raw.nc --model late.nc -o out.nc", raw=raw).status == 1
    assert command("apply raw.nc --model late.nc --on-missing pass-through -o out.nc").status == 0
    assert_allclose(load("out.nc").data, raw.data, 1e-6)
    assert "expected a model" in refusal(1, "apply raw.nc --model raw.nc -o out.nc")


def test_a_method_brings_its_own_options_and_no_others(command):
    assert "--trees" in command("train --method qrf --help").out
    assert "--trees" not in command("train --method emos --help").out
    outcome = command("train a.nc --observations b.nc --method emos --trees 3 -o c.nc")
    assert outcome.status == 2 and "--trees" in outcome.err
    with pytest.raises(OptionError, match="Did you mean"):
        Train(method="emso", observations=make.archive(1)[1])


def test_raft_moves_percentiles_as_it_moves_their_distribution():
    raw, truth = make.archive(60, range(1, 5))
    law = Apply(model=Train(method="emos", observations=truth)(raw))(raw)
    percentiles = plugins.Percentiles(levels=[10, 30, 50, 70, 90])
    coefficients = plugins.EstimateRAFT(observations=truth)(law)
    raft = plugins.RAFT(coefficients=coefficients, observations=truth, shrink_spread=True)
    assert np.abs(raft(law).data - law.data).mean() > 0.2
    assert_allclose(raft(percentiles(law)).data, percentiles(raft(law)).data, atol=1e-3)


@pytest.mark.parametrize("minutes", [-10, 10])
def test_a_fold_hides_the_reports_within_the_tolerance_of_its_times(minutes):
    raw = make.members(np.ones((90, 2, 2, 1)), leads=[12, 36], **make.WIND)
    truth = make.observed(np.ones((24 * 92, 1)), np.arange(24 * 92) + minutes / 60, **make.WIND)
    truth.attributes["aftercast_tolerance"] = "30min"
    found = Hindcast(method=Witness(observations=truth), folds=3)(raw).data
    assert found[45, :, 2, 0].tolist() == [59, 59]


def test_after_a_gap_longer_than_the_window_the_model_before_is_kept():
    runs = np.r_[:30, 60:70]
    raw = make.members(np.ones((runs.size, 1, 2, 1)), runs, [12], **make.WIND)
    truth = make.observed(np.ones((24 * 71, 1)), **make.WIND)
    with pytest.warns(AftercastWarning, match="from 2024-03-01.* keep the model before"):
        found = Hindcast(method=Witness(observations=truth), window="10d")(raw).data[:, 0, :, 0]
    assert_array_equal(found[19:22], [[19, 28, 10], [19, 28, 10], [60, 60, 1]])


def trained_on(**options):
    raw = make.members(np.ones((100, 1, 2, 1)), leads=[0], **make.WIND)
    truth = make.observed(np.ones((24 * 100, 1)), **make.WIND)
    return Train(method=Witness(observations=truth), **options)(raw).data.ravel().tolist()


def test_train_counts_from_until_or_else_from_the_last_run():
    assert trained_on() == [0, 99, 100]
    assert trained_on(until="2024-02-20") == [0, 49, 50]
    assert trained_on(until="2024-02-20", window="10d") == [40, 49, 10]
    assert trained_on(window="10d") == [90, 99, 10]
    assert trained_on(season="10d") == [89, 99, 11]


def test_a_season_is_refitted_as_it_rolls_by_and_the_last_run_can_be_the_first():
    last_days = witnessed(70, lead=12, from_="2024-03-01", season="20d")[:, 1]
    assert last_days.tolist() == [59] * 4 + [63] * 4 + [67] * 2
    assert witnessed(51, from_="2024-02-20").tolist() == [[0, 48, 49]]


def test_from_keeps_the_later_folds_of_time_and_stops_folds_of_sites_looking_ahead():
    assert witnessed(90, folds=3, from_="2024-02-20")[[0, -1], :2].tolist() == [[0, 89], [0, 59]]
    by_site = witnessed(90, sites=3, folds=3, fold_by="site", from_="2024-02-20", train_once=True)
    assert_array_equal(by_site, [[0, 48, 2 * 49]] * 40)


def test_a_window_that_is_trained_once_does_not_roll():
    raw, truth = make.archive()
    options = {"method": "emos", "observations": truth, "window": "30d"}
    once = Hindcast(from_="2024-02-10", train_once=True, **options)(raw)
    model = Train(until="2024-02-10", **options)(raw)
    assert_allclose(once.data, Apply(model=model)(raw[40:]).data)


def test_a_method_is_shown_each_cases_times_and_none_of_the_data_it_was_made_with():
    class Clock(Method):
        def fit(self, cases):
            assert self.observations is None and not self.predictors
            return {"nothing": np.zeros(cases.observed.shape[1])}

        def predict(self, state, cases):
            return 0 * cases.values + (cases.valid - make.START) / make.HOUR

    raw, truth = make.archive(size=1, sites=2, name="hours", units="1")
    found = Apply(model=Clock(observations=truth)(raw))(raw[:2]).data
    assert found[:, :, 0, 1].tolist() == [[6, 12], [30, 36]]
