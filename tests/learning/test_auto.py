"""What `auto` chooses, and how its models behave in operations, on weather whose truth is known."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import aftercast_plugins as plugins
import builders as make
from aftercast import Apply, Field, Hindcast, Train
from aftercast.errors import AftercastWarning, DataError
from aftercast.learning import Flag
from aftercast_plugins import CRPS, Percentiles, Select

POWER = {"name": "power", "units": "MW"}


def choice(cube):
    return json.loads(cube.attributes["aftercast_selection"])


def flags(cube):
    return Field.from_cube(cube).flags


@pytest.fixture(scope="module")
def drifting():
    """A bias that wanders by kelvins from month to month."""
    generator = np.random.default_rng(0)
    centre = generator.normal(280, 4, (300, 1, 1, 2))
    truth = centre[:, :, 0] + 3 * np.sin(np.arange(300) / 9)[:, None, None]
    raw = make.members(generator.normal(centre, 0.3, (300, 1, 5, 2)))
    truth = make.verifying(generator.normal(truth, 0.3))
    return raw, truth, Train(observations=truth[:-1])(raw[:-1])


def test_recent_errors_come_from_the_history_as_in_a_hindcast(drifting):
    raw, truth, model = drifting
    today = Apply(model=model, history=raw[200:-1], observations=truth[:-1])(raw[-1:])
    assert choice(model)["recent_errors"] and not flags(today).any()
    assert np.abs(plugins.Mean()(today).data - truth[-1].data).max() < 1.2
    past = Hindcast(observations=truth, from_="2024-10-26", train_once=True)(raw)
    assert_allclose(plugins.Mean()(today).data, plugins.Mean()(past).data, atol=0.02)
    with_all_history = Apply(model=model, history=raw[:-1], observations=truth[:-1])(raw[-1:])
    assert_array_equal(with_all_history.data, past.data)


def test_with_late_or_no_observations_the_forecast_goes_out_flagged(drifting):
    raw, truth, model = drifting
    late = Apply(model=model, history=raw[:-1], observations=truth[:-5])(raw[-1:])
    assert (flags(late) == Flag.OLDER_OBSERVATION).all()
    with pytest.warns(AftercastWarning, match="--history"):
        blind = Apply(model=model)(raw[-1:])
    stale = Apply(model=model, history=raw[:-1], observations=truth[:-40])(raw[-1:])
    assert (flags(blind) == Flag.MISSING_PREDICTOR).all()
    assert_array_equal(stale.data, blind.data)
    assert (plugins.Spread()(blind).data > 1.5).all()  # and knows that it cannot tell the bias


def test_a_history_that_has_not_arrived_stops_nothing(drifting, command):
    raw, _, model = drifting
    line = "apply today.nc --model model.nc --history old.nc --observations seen.nc -o out.nc"
    outcome = command(line, today=raw[-1:], model=model)
    assert outcome.status == 0 and "flagged" in outcome.err


def test_a_forecast_that_nothing_beats_stays_raw():
    generator = np.random.default_rng(0)
    spread = np.exp(generator.normal(size=(150, 1, 1, 1)))
    values = 280 + spread * (generator.choice([-3, 3], (150, 1, 201, 1)))
    values += generator.normal(0, 0.1, values.shape)
    raw, truth = make.members(values[:, :, 1:]), make.verifying(values[:, :, 0])
    with pytest.warns(AftercastWarning, match="Nothing beats"):
        model = Train(observations=truth)(raw)
    assert_allclose(Apply(model=model)(raw).data, raw.data)


def test_of_two_that_tie_the_simpler_is_taken_and_all_are_printed(command):
    generator = np.random.default_rng(0)
    centre = generator.normal(280, 4, (1500, 1, 4))
    cubes = {"raw": make.single(centre + 2), "seen": make.verifying(generator.normal(centre))}
    printed = command("train raw.nc --observations seen.nc -o model.nc", **cubes).out
    assert "Chosen: regression" in printed and "normal; without recent errors" in printed
    assert all(each in printed for each in ("raw", "network", "forest", "average of"))


@pytest.mark.parametrize("method", ["auto", "network"])
def test_a_seed_gives_the_same_model_on_any_number_of_workers(method, monkeypatch):
    raw, truth = make.archive(50)
    models = []
    for workers, seed in ((1, 0), (3, 0), (3, 1)):
        monkeypatch.setenv("AFTERCAST_WORKERS", str(workers))
        models.append(Train(method=method, observations=truth, seed=seed)(raw).data.tobytes())
    assert models[0] == models[1] != models[2]


def test_one_site_one_lead_no_members_and_half_the_days_missing():
    generator = np.random.default_rng(0)
    centre = generator.normal(280, 4, (400, 1, 1))
    truth = np.where(generator.random(centre.shape) < 0.5, np.nan, generator.normal(centre))
    truth = make.verifying(truth)
    result = Hindcast(observations=truth, train_once=True)(make.single(0.7 * centre + 86))
    assert not np.ma.is_masked(result.data)
    assert CRPS(observations=truth)(result).data < 1.15 / np.sqrt(np.pi)


def test_too_few_times_are_refused_with_a_way_out():
    raw, truth = make.archive(3, leads=[6], sites=50)
    with pytest.raises(DataError, match=r"found 150, at 3.*--method emos"):
        Train(observations=truth)(raw)


def test_a_pooled_model_serves_a_grid_lazily_through_its_static_predictors():
    generator = np.random.default_rng(0)
    altitude, centre = generator.uniform(0, 1000, 60), generator.normal(280, 4, (40, 1, 60))
    places = {"altitude": altitude, "lat": generator.uniform(50, 52, 60)}
    truth = make.verifying(generator.normal(centre - 0.0065 * altitude, 0.5), places=places)
    model = Train(method="regression", observations=truth)(make.single(centre, places=places))
    grid = {"grid": ([50.5, 51.5], [2.0, 4.0, 6.0])}
    heights = np.array([[100.0, 500, 900], [800, 200, 400]])
    today = make.lazy(make.single(np.full((1, 1, 2, 3), 281.0), runs=[41], places=grid))
    result = Apply(model=model, predictors=make.static(heights, **grid))(today)
    assert result.has_lazy_data()
    assert_allclose(result.data[0, 0], 281 - 0.0065 * heights, atol=0.35)
    assert (flags(result) == Flag.POOLED_FIT).all()


@pytest.fixture(scope="module")
def wind_farm():
    generator, leads = np.random.default_rng(0), [1, 2, 3, 4]
    centre = generator.normal(30, 25, (200, 1, 1)) + generator.normal(0, 4, (200, 4, 1))
    errors = generator.normal(0, 7, (200, 1, 1)) + generator.normal(0, 3, centre.shape)
    values = generator.normal(centre[:, :, None] + 4, 3, (200, 4, 10, 1))
    raw = make.members(np.clip(values, 0, 50), leads=leads, **POWER)
    return raw, make.verifying(np.clip(centre + errors, 0, 50), leads, **POWER)


@pytest.mark.parametrize("method", ["auto", "regression", "network", "forest", "emos"])
def test_nothing_passes_a_wind_farms_capacity(wind_farm, method, command):
    raw, truth = wind_farm
    line = f"hindcast raw.nc --observations seen.nc --method {method} --from 2024-04-01"
    line += " --train-once --lower-bound 0 --upper-bound 50 -o past.nc"
    assert command(line, raw=raw, seen=truth).status == 0
    assert command("estimate-raft past.nc --observations seen.nc -o raft.nc").status == 0
    for step in (
        "percentiles past.nc --levels 1,50,99",
        "ecc past.nc --raw raw.nc --sampling random",
        "raft past.nc --coefficients raft.nc --observations seen.nc",
        "mean past.nc",
    ):
        assert command(f"{step} -o out.nc").status == 0
        result = aftercast.load("out.nc")
        values = (result if step[:4] == "mean" else Percentiles(levels=[1, 99])(result)).data
        assert 0 <= values.min() < 5 and 45 < values.max() <= 50, step
    past = aftercast.load("past.nc")
    assert not plugins.Probabilities(thresholds=[50])(past).data.any()
    score = CRPS(observations=truth)
    assert score(past).data < 0.9 * score(Select(from_="2024-04-01")(raw)).data


def test_compare_needs_no_option_and_includes_auto(command):
    raw, truth = make.archive(70)
    printed = command("compare raw.nc --observations seen.nc", raw=raw, seen=truth).out
    assert "auto+ECC" in printed and "The method auto chose" in printed


@pytest.mark.parametrize(
    ("days_missing", "flag"),
    [
        (1, 0),
        (2, Flag.OLDER_OBSERVATION),
        (10, Flag.OLDER_OBSERVATION),
        (11, Flag.MISSING_PREDICTOR),
    ],
)
def test_observations_are_late_after_a_day_and_stale_after_ten(drifting, days_missing, flag):
    raw, truth, model = drifting
    found = Apply(model=model, history=raw[:-1], observations=truth[: -1 - days_missing])(raw[-1:])
    assert (flags(found) == flag).all()
