"""Neighbourhoods, vicinities and the fractions skill score, against loops over the points."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import builders as make
from aftercast.errors import AftercastWarning, DataError, OptionError
from aftercast_plugins import (
    ExtractSites,
    FractionsSkillScore,
    MatchDistribution,
    Mean,
    Neighbourhood,
    Probabilities,
)

DEGREE = 6371 * np.pi / 180
NEAR_THE_EQUATOR = {"grid": (np.arange(9) / 100, np.arange(11) / 100)}
WHOLE_EARTH = {"grid": (np.arange(-80.0, 81, 20), np.arange(0.0, 360, 20))}


def showers(places=NEAR_THE_EQUATOR, members=3):
    generator = np.random.default_rng(0)
    values = generator.normal(size=(1, 2, members, *map(len, places["grid"])))
    values[:, :, :, 2, 3] = np.nan
    return make.members(np.maximum(values, 0), places=places, **make.RAIN)


def around(field, places, radius, shape="square"):
    """For each point, its neighbours' values and weights."""
    north, east = places["grid"]
    step, wraps = DEGREE * (north[1] - north[0]), places is WHOLE_EARTH
    for y, x in np.argwhere(~np.isnan(field)):
        rows, columns = int(radius / step), int(radius / step / np.cos(np.radians(north[y])))
        columns = min(columns, (east.size - 1) // 2) if wraps else columns
        pairs = []
        for down, across in np.ndindex(2 * rows + 1, 2 * columns + 1):
            down, across = down - rows, across - columns
            far = (down / rows) ** 2 + (across / columns) ** 2
            where = y + down, (x + across) % east.size if wraps else x + across
            nearest = tuple(np.clip(where, 0, np.array(field.shape) - 1))
            if where == nearest if shape == "square" else far <= 1 + 1e-9:
                pairs.append((field[nearest], 1 - far * (shape == "weighted-circle")))
        yield (y, x), np.array([each for each in pairs if not np.isnan(each[0])]).T


def direct_mean(field, *window):
    result = np.full(field.shape, np.nan)
    for where, (values, weights) in around(field, *window):
        result[where] = values @ weights / weights.sum()
    return result


@pytest.mark.parametrize("shape", ["square", "circle", "weighted-circle"])
@pytest.mark.parametrize(("places", "radius"), [(NEAR_THE_EQUATOR, 2.5), (WHOLE_EARTH, 2400)])
def test_a_neighbourhood_is_the_mean_of_its_points_with_a_radius_by_lead(places, radius, shape):
    chances = Probabilities(thresholds=[0.2, 1])(showers(places))
    smooth = Neighbourhood(radius={"0h": 0, "2h": 2 * radius}, shape=shape)
    for given in (chances, make.lazy(chances)):
        found = make.filled(smooth(given))
        for lead, at in np.ndindex(2, 2):
            field = make.filled(chances)[0, lead, at]
            expected = direct_mean(field, places, radius * (lead + 1), shape)
            assert_allclose(found[0, lead, at], expected, atol=1e-9)


@pytest.mark.parametrize(("relation", "pick"), [("greater_than", max), ("less_than", min)])
@pytest.mark.parametrize(("places", "radius"), [(NEAR_THE_EQUATOR, 1.2), (WHOLE_EARTH, 2400)])
def test_a_vicinity_counts_a_member_if_any_point_has_the_event(places, radius, relation, pick):
    raw = showers(places)
    raw.data = np.random.default_rng(1).random(raw.shape) + 0 * raw.data
    threshold = 0.9 if pick is max else 0.1
    found = Probabilities(thresholds=[threshold], relation=relation, vicinity=radius)(raw)
    expected = np.where(raw.data.mask[0, 0, 0], np.nan, 0)
    for member in make.filled(raw)[0, 0]:
        for where, (values, _) in around(member, places, radius):
            expected[where] += (pick(*values, threshold) != threshold) / 3
    assert_allclose(make.filled(found)[0, 0, 0], expected, atol=1e-9)


def test_a_fuzzy_threshold_is_a_ramp():
    raw = make.members(np.array([0, 0.5, 0.9, 1.0, 1.3, 2])[None, None, None], **make.RAIN)
    for fuzzy in (0.4, "40%"):
        found = Probabilities(thresholds=[1], fuzzy=fuzzy)(raw).data.ravel()
        assert_allclose(found, [0, 0, 0.375, 0.5, 0.875, 1])
    below = Probabilities(
        thresholds=[0, 0.1], threshold_units="cm", fuzzy="40%", relation="less_than"
    )
    assert_allclose(below(raw).data[0, 0], [np.zeros(6), 1 - found])


def test_the_fractions_skill_score_is_its_formula():
    raw = showers()
    truth = np.random.default_rng(2).random((2, 9, 11))
    seen = make.observed(truth, [1, 2], places=NEAR_THE_EQUATOR, **make.RAIN)
    found = FractionsSkillScore(observations=seen, thresholds=[0.6], radius=2.5)(raw)
    gaps = np.where(raw.data.mask[0, :, 0], np.nan, 0)
    events = (raw.data.data[0] > 0.6).mean(axis=1) + gaps, (truth > 0.6) + gaps
    f, o = (np.array([direct_mean(v, NEAR_THE_EQUATOR, 2.5) for v in each]) for each in events)
    assert_allclose(found.data, 1 - np.nansum((f - o) ** 2) / np.nansum(f**2 + o**2))
    assert_allclose(found.ancillary_variable("useful").data, 0.5 + np.nanmean(events[1]) / 2)


def test_radii_that_cannot_be_meant():
    smooth = lambda radius, cube: Neighbourhood(radius=radius, thresholds=[1])(cube)  # noqa: E731
    with pytest.raises(OptionError, match="is in km"):
        smooth(2000, showers())
    with pytest.warns(AftercastWarning, match="reaches no other point"):
        smooth(0.5, showers())
    with pytest.raises(DataError, match="before `extract-sites`"):
        smooth(5, make.archive(2)[0])
    for radius in ("10,20", "-1", "0h=1,0h=2", "5,6h=2", "nan", "6h="):
        with pytest.raises(OptionError, match="--radius"):
            Neighbourhood(radius=radius)


def test_the_probability_matched_mean_has_the_members_values_in_the_means_order():
    raw = showers()
    mean = Mean()(raw)
    found = MatchDistribution(reference=raw)(mean).data[0, 1].compressed()
    pool = np.sort(raw.data[0, 1].compressed())
    assert_array_equal(np.sort(found)[-20:], pool[2::3][-20:])
    assert (np.diff(found[np.argsort(mean.data[0, 1].compressed())]) >= 0).all()


@pytest.mark.parametrize(
    ("method", "point"),
    [("nearest", 48), ("nearest-land", 49), ("nearest-height", 37), ("nearest-land-height", 61)],
)
def test_a_site_takes_the_point_that_was_asked_for(method, point):
    index = np.arange(99.0).reshape(9, 11)
    heights = np.select([index == 37, index == 61, index == 10], [300, 280, 301], 0)
    field = make.single(280 + index[None, None], places=NEAR_THE_EQUATOR)
    options = {"orography": make.static(heights, **NEAR_THE_EQUATOR), "radius": 3}
    if "land" in method:
        options["mask"] = make.static(index % 11 > 4, "land_binary_mask", "1", **NEAR_THE_EQUATOR)
    site = make.static([0.0], lat=[0.04], lon=[0.041], altitude=[301.0])
    found = ExtractSites(sites=site, method=method, **options)(field).data
    assert_allclose(found, 280 + point - 0.0065 * (301 - heights.flat[point]))
    assert (
        ExtractSites(sites=site, method=method, lapse_rate=0, **options)(field).data == 280 + point
    )
