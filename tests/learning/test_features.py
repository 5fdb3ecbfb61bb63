"""Each feature of the table against a slow, direct formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import builders as make
from aftercast import Field
from aftercast.labels.timing import Timing
from aftercast.learning.tabular.dataset import Scaling
from aftercast.learning.tabular.features.forecasts import FeaturePlan, ForecastFeatures
from aftercast.learning.tabular.features.neighbours import find_neighbours, read_places
from aftercast.learning.tabular.features.recent import summarise_recent_errors
from aftercast.learning.tabular.features.roles import Role, find_anchors
from aftercast.learning.tabular.features.sites import SiteFigures
from aftercast.times import DAY, HOUR, YEAR


def by_name(columns):
    return {feature.name: values for feature, values in dict(columns).items()}


def scatter_places(count):
    return np.random.default_rng(0).uniform([[45], [0], [0]], [[50], [5], [900]], (3, count))


def weighted_mean(weights, values, prior_weight, prior=0.0):
    weights = weights * ~np.isnan(values)
    return (weights @ np.nan_to_num(values) + prior_weight * prior) / (weights.sum() + prior_weight)


@pytest.fixture(params=[0, 1800], ids=["on time", "reported late"])
def past(request):
    """Two cycles with gaps, at one site, whose shortest lead verifies just as a run starts."""
    runs = HOUR * np.array([0, 12, 24, 36, 48, 96, 108, 120, 144, 216, 228])
    timing, generator = Timing.of(runs, HOUR * np.array([0, 12, 24])), np.random.default_rng(0)
    errors, means = generator.normal(size=(2, runs.size, 3, 1))
    errors[[2, 4], [1, 2]] = np.nan
    with np.errstate(invalid="ignore"):
        recent = summarise_recent_errors(errors, means, timing, timing, request.param, None)
    return timing, errors[..., 0], means[..., 0], request.param, recent


def test_errors_at_a_cases_own_lead_and_cycle_count_once_they_are_known(past):
    timing, errors, means, delay, recent = past
    found = by_name(recent.columns)
    for run, lead in np.ndindex(timing.valid.shape):
        age = timing.runs[run] - timing.runs - max(timing.leads[lead] + delay, 1)
        is_known = (age >= 0) & (timing.cycles == timing.cycles[run]) & ~np.isnan(errors[:, lead])
        for name, days in (("latest error", 0.7), ("errors of 5 days", 5), ("recent bias", 25)):
            weights = np.exp(-age / (days * DAY)) * is_known
            expected = weighted_mean(weights, errors[:, lead], min(days / 10, 1))
            assert_allclose(found[name][run, lead, 0], expected, atol=1e-5)

        anomaly = weighted_mean(weights, means[run, lead] - means[:, lead], 0.1)
        assert_allclose(found["mean, less its recent level"][run, lead, 0], anomaly, atol=1e-5)
        overdue = age[is_known].min() / DAY if is_known.any() else np.inf
        assert_allclose(min(recent.days_overdue[run, lead, 0], 1e6), min(overdue, 1e6), atol=1e-5)
        if is_known.sum() > 1:
            departures = errors[:, lead] - weighted_mean(weights, errors[:, lead], 0)
            variance = weighted_mean(weights, departures**2, 0)
            size = (variance * (weights.sum() + 2) / (weights.sum() + 1)) ** 0.25
            assert_allclose(found["recent size"][run, lead, 0], size, atol=1e-3)


def test_each_observed_time_gives_the_error_of_its_shortest_positive_lead(past):
    timing, errors, _, delay, recent = past
    found, error_by_time = by_name(recent.columns), {}
    for lead in (2, 1):
        pairs = zip(timing.valid[:, lead], errors[:, lead], strict=True)
        error_by_time |= {time: error for time, error in pairs if not np.isnan(error)}
    times, values = np.array(sorted(error_by_time.items())).T

    for (run, lead), valid in np.ndenumerate(timing.valid):
        age = min(timing.runs[run] - delay, valid - 1) - times
        freshest = (values * np.exp((times - valid) / (12 * HOUR)))[age >= 0][-1:].sum()
        assert_allclose(found["freshest error"][run, lead, 0], freshest, atol=1e-6)
        is_same_hour = times % DAY == valid % DAY
        for name, days, counts in (
            ("errors at this hour, of 3 days", 3, is_same_hour),
            ("errors at this hour, of 15 days", 15, is_same_hour),
            ("errors at all hours, of 3 days", 3, True),
        ):
            expected = weighted_mean(np.exp(-age / (days * DAY)) * (age >= 0) * counts, values, 0.5)
            assert_allclose(found[name][run, lead, 0], expected, atol=1e-5)


def test_among_many_sites_a_wild_error_is_cut_and_each_bias_leans_on_the_common_one():
    timing, places = Timing.of(DAY * np.arange(2), DAY), scatter_places(40)
    errors = np.random.default_rng(0).normal(2, 1, (2, 1, 40))
    errors[0, 0, 0] = 100
    neighbours = find_neighbours(places, places, np.arange(40))
    with np.errstate(invalid="ignore"):
        recent = summarise_recent_errors(errors, errors, timing, timing, 0, neighbours)
    found = by_name(recent.columns)

    median = np.median(errors[0, 0])
    reach = 3 * 1.4826 * np.median(np.abs(errors[0, 0] - median))
    cut = np.clip(errors[0, 0], median - reach, median + reach)
    expected = (cut + cut.sum() / 41) / 2
    assert_allclose(found["recent bias"][1, 0], expected, 1e-5)
    assert_allclose(found["recent bias of neighbours"][1, 0], neighbours.average(expected), 1e-5)


@pytest.mark.parametrize("has_altitude", [True, False])
def test_neighbours_are_the_other_located_sites_by_distance_and_height(has_altitude):
    places, values = scatter_places(40), np.random.default_rng(1).normal(size=40)
    places[:2, 3] = np.nan
    targets = places.copy()
    if not has_altitude:
        targets[2] = np.nan
    found = find_neighbours(places, targets, np.arange(40)).average(values)

    north, east = np.radians(places[:2])
    haversine = np.sin((north - north[:, None]) / 2) ** 2
    haversine += np.cos(north) * np.cos(north[:, None]) * np.sin((east - east[:, None]) / 2) ** 2
    heights = has_altitude * (places[2] - places[2, :, None]) / 10
    distances = np.nan_to_num(np.hypot(2 * 6371 * np.sqrt(haversine), heights), nan=np.inf)
    spacing = np.median(np.delete(np.sort(distances)[:, 1], 3))
    for site in range(40):
        others = np.argsort(distances[site])[1:12]
        weights = 1 / (1 + (distances[site, others] / spacing) ** 2)
        assert_allclose(found[site], weighted_mean(weights, values[others], 0.05, values.mean()))


def test_places_wrap_their_longitude_and_take_an_orography_in_any_units():
    where = {"lat": [50.0, 51.0], "lon": [350.0, 10.0]}
    points = Field.from_cube(make.static(np.zeros(2), **where)).points
    orography = Field.from_cube(make.static(np.array([0.1, 2.0]), units="km", **where))
    assert_allclose(read_places(points, orography), [[50, 51], [-10, 10], [100, 2000]])
    assert np.isnan(read_places(points)[2]).all()


def test_a_sites_figures_lean_on_those_of_all_sites_by_the_number_of_runs():
    valid = Timing.of(DAY * np.arange(9), HOUR * np.array([6, 18])).valid
    errors = np.random.default_rng(0).normal([1, -2, 4], [1, 2, 3], (9, 2, 3))
    errors[:4, :, 2] = np.nan
    sites = SiteFigures.estimate(scatter_places(3), errors, valid)

    runs, departures = np.array([9, 9, 5]), errors - np.nanmean(errors)
    bias = np.nanmean(departures, axis=(0, 1)) * runs / (runs + 1)
    residuals = departures - bias
    size = np.nanmean(np.abs(residuals), axis=(0, 1)) * runs + 3 * np.nanmean(np.abs(residuals))
    found = by_name(sites.describe_sites(np.array([2, -1, 0]), valid))
    assert_allclose(found["site bias"], [bias[2], np.nan, bias[0]], 1e-5)
    assert_allclose(found["site's error size"][[0, 2]], np.sqrt(size / (runs + 3))[[2, 0]], 1e-5)
    by_hour = np.nansum(residuals, axis=0) / (runs + 10)
    assert_allclose(found["site's bias at this hour"][0][:, [0, 2]], by_hour[:, [2, 0]], 1e-5)
    assert_array_equal([found["site 1"], found["site 3"]], [[0, 0, 1], [1, 0, 0]])


def test_the_forecasts_features_follow_from_its_members_its_predictors_and_its_times():
    generator, leads = np.random.default_rng(0), np.array([6, 12, 24])
    amounts = np.maximum(generator.normal(1, 2, (2, 3, 5, 1)), 0)
    angles, cloud = generator.uniform(0, 360, (2, *amounts.shape))
    forecast = Field.from_cube(make.members(amounts, leads=leads, numbers=range(3, 8), **make.RAIN))
    predictors = {
        "cloud": Field.from_cube(make.members(cloud, leads=leads, name="cloud", units="1")),
        "wind": Field.from_cube(make.members(angles, leads=leads, name="dir", units="degrees")),
    }
    plan = FeaturePlan(True, 0.1, True, [4], 1, (leads * HOUR).tolist(), True, ["cloud"])
    features = ForecastFeatures.for_fields(plan, forecast, predictors)
    found = by_name(features.compute(np.array([[50], [5], [70]]), amounts, cloud, angles))

    roots, valid = np.sqrt(amounts), forecast.timing.valid[..., None]
    mean, mean_cloud = roots.mean(axis=2), cloud.mean(axis=2)
    expected = {
        "mean": mean,
        "log spread": np.log(roots.std(axis=2) + 0.1),
        "share above zero": (amounts > 0).mean(axis=2),
        "mean: to previous lead": mean[:, [0, 0, 1]] - mean,
        "mean: to next lead": mean[:, [1, 2, 2]] - mean,
        "member 4": roots[:, :, 1] - mean,
        "cloud": mean_cloud,
        "cloud: spread": cloud.std(axis=2),
        "cloud: to next lead": mean_cloud[:, [1, 2, 2]] - mean_cloud,
        "wind: sin": np.sin(np.radians(angles)).mean(axis=2),
        "wind: cos": np.cos(np.radians(angles)).mean(axis=2),
        "lead": np.sqrt(leads[:, None] / 24),
        "hour: sin 1": np.sin(2 * np.pi * valid / DAY),
        "hour: cos 2": np.cos(4 * np.pi * valid / DAY),
        "season: cos 1": np.cos(2 * np.pi * valid / YEAR),
        "latitude": [50],
        "altitude": [70],
    }
    for name, values in expected.items():
        assert_allclose(found[name], values, 1e-5, 1e-6, err_msg=name)
    assert "season: cos 2" not in found


def test_features_are_cut_to_their_range_or_five_deviations_unless_they_are_anchors():
    x = np.random.default_rng(0).normal(3, 2, (1000, 4)).astype(np.float32)
    x[0, 2], x[:, 3] = 500, 7
    found = Scaling.estimate(x, [0]).standardise(np.full((1, 4), 1000, np.float32))[0]
    in_deviations = (np.array([1000, x[:, 1].max()]) - x.mean(axis=0)[:2]) / x.std(axis=0)[:2]
    assert_allclose(found, [*in_deviations, 5, 0], 1e-4)


def test_a_bias_is_an_anchor_only_among_many_sites_and_the_recent_one_comes_first():
    roles = [Role.MEAN, Role.NEIGHBOURS_BIAS, Role.SITE_BIAS, Role.RECENT_BIAS]
    assert [find_anchors(roles[:width]) for width in (2, 3, 4)] == [[0], [0, 2], [0, 3]]
    assert find_anchors([Role.MEAN, Role.SITE_BIAS]) == [0]
