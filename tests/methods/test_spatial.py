import json

import numpy as np
import pytest
from iris.coord_systems import GeogCS, LambertConformal, RotatedGeogCS
from iris.coords import DimCoord
from iris.cube import Cube
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

import aftercast_plugins as plugins
import builders as make
from aftercast import AftercastWarning, DataError, MismatchError, OptionError
from aftercast_plugins import (
    MBA,
    ApplyDownscaling,
    EstimateDownscaling,
    ExtractSites,
    RegressionKriging,
    Terrain,
)
from aftercast_plugins.spatial.kriging import Variogram, krige
from aftercast_plugins.spatial.selection import select_terms
from builders import extra

LINES = np.linspace(44, 47, 61), np.linspace(-2, 2, 81)
GENERATOR = np.random.default_rng


def stations(values, lat, lon, **more):
    quantity = {key: more.pop(key) for key in ("name", "units") if key in more}
    places = {"lat": np.asarray(lat, float), "lon": np.asarray(lon, float), **more}
    return make.static(values, **{"name": "air_temperature", "units": "K"} | quantity, **places)


def grid(lines=LINES, values=None, **names):
    return make.static(
        np.zeros([len(each) for each in lines]) if values is None else values, grid=lines, **names
    )


def relief(seed=0):
    hills = gaussian_filter(GENERATOR(seed).normal(size=(61, 81)), 3)
    return 2400 * (hills - hills.min()) / np.ptp(hills) + 1


def scattered(count, seed=0):
    return np.unravel_index(GENERATOR(seed).choice(61 * 81, count, replace=False), (61, 81))


def at_points(field, rows, columns, ground):
    return stations(
        field[rows, columns], LINES[0][rows], LINES[1][columns], altitude=ground[rows, columns]
    )


def test_mba_matches_the_reference(reference):
    table = reference("mba")
    x, y, z = np.array(table["points"]).T
    query = np.array(table["query"])
    for case in table["cases"]:
        for key, (east, north) in (("at_query_float64", query.T), ("at_points_float64", (x, y))):
            target = stations(np.zeros(east.size), north, east)
            found = MBA(target=target, levels=case["h"], cells=[case["m"], case["n"]])(
                stations(z, y, x)
            )
            assert_allclose(found.data, case[key], rtol=1e-12)
    surf = table["surf"]
    found = MBA(target=grid((np.array(surf["y"]), np.array(surf["x"]))), levels=surf["h"])(
        stations(z, y, x)
    )
    assert_allclose(found.data, surf["z_float64"], rtol=1e-12)


def test_thirteen_levels_pass_through_the_stations_on_any_orientation_of_the_grid():
    rows, columns = scattered(300)
    values = GENERATOR(1).normal(280, 3, 300)
    cube = stations(values, LINES[0][rows], LINES[1][columns])
    result = MBA(target=grid())(cube).data
    assert np.abs(result[rows, columns] - values).max() < 1e-3
    north, east = np.meshgrid(*LINES, indexing="ij")
    assert_allclose(
        MBA(target=stations(north.ravel(), north.ravel(), east.ravel()))(cube).data,
        result.ravel(),
        atol=1e-9,
    )
    assert_allclose(
        MBA(target=grid((LINES[0][::-1], LINES[1][::-1] + 360)))(cube).data[::-1, ::-1],
        result,
        atol=1e-6,
    )


@pytest.mark.parametrize("kind", ["rotated", "projected"])
def test_rotated_and_projected_grids(kind):
    import cartopy.crs

    earth = GeogCS(6371229.0)
    if kind == "rotated":
        system = RotatedGeogCS(37.5, 177.5, ellipsoid=earth)
        names = ("grid_latitude", "grid_longitude")
        units = "degrees"
        step = 0.1
    else:
        system = LambertConformal(50, 0, secant_latitudes=(30, 60), ellipsoid=earth)
        names = ("projection_y_coordinate", "projection_x_coordinate")
        units = "km"
        step = 10.0
    y, x = step * np.arange(10, -10, -1), step * np.arange(-12, 12) + 360 * (kind == "rotated")
    field = Cube(GENERATOR(0).normal(size=(20, 24)), "air_temperature", units="K")
    for dim, (name, line) in enumerate(zip(names, (y, x), strict=True)):
        field.add_dim_coord(DimCoord(line, name, units=units, coord_system=system), dim)
    rows, columns, scale = np.array([2, 9, 17]), np.array([20, 3, 11]), 1000 if units == "km" else 1
    crs = system.as_cartopy_crs()
    lon, lat, _ = (
        cartopy.crs.Geodetic(crs.globe).transform_points(crs, scale * x[columns], scale * y[rows]).T
    )
    found = ExtractSites(sites=stations(np.zeros(3), lat, lon))(field)
    assert_allclose(found.data, field.data[rows, columns], atol=1e-6)
    assert_allclose(MBA(target=field)(found).data[rows, columns], found.data, atol=1e-3)


def test_troublesome_stations_are_counted_and_do_no_harm():
    cube = stations([1.0, 3, 5, np.nan, 99], [45, 45, 46, 46.5, 10], [0, 0, 1, 1, 90])
    counts = r"1 station is masked.*1 station lies off the grid or has no.*1 station shares"
    with pytest.warns(AftercastWarning, match=counts):
        result = MBA(target=grid())(cube).data
    assert_allclose([result[20, 40], result[40, 60]], [2, 5], atol=1e-3)
    with pytest.raises(OptionError, match="1 to 20"):
        MBA(target=grid(), levels=30)


def test_percentiles_never_cross_and_rain_is_never_negative():
    generator, (rows, columns) = GENERATOR(2), scattered(60)
    values = np.sort(np.maximum(generator.normal(0, 3, (1, 2, 5, 60)), 0), 2)
    cube = make.percentiles(
        values,
        [10, 30, 50, 70, 90],
        places={"lat": LINES[0][rows], "lon": LINES[1][columns]},
        **make.RAIN,
    )
    for plugin in (MBA(target=grid()), RegressionKriging(terrain=grid(values=relief()))):
        result = plugin(cube).data
        assert result.min() == 0 and (np.diff(result, axis=2) >= 0).all()


def test_automatic_levels_smooth_noise():
    rows, columns = scattered(600)
    smooth = np.sin(LINES[0])[:, None] + np.cos(LINES[1])
    noisy = stations(
        smooth[rows, columns] + GENERATOR(3).normal(0, 0.5, 600), LINES[0][rows], LINES[1][columns]
    )
    errors = [(MBA(target=grid(), levels=each)(noisy).data - smooth).std() for each in ("auto", 13)]
    assert errors[0] < 0.4 * errors[1]


def test_kriging_solves_the_kriging_equations_and_finds_a_known_variogram():
    generator = GENERATOR(4)
    positions, targets = generator.uniform(0, 300, (1500, 2)), generator.uniform(0, 300, (9, 2))
    covariance = 4 * np.exp(-cdist(positions, positions) / 20) + np.eye(1500)
    values = np.linalg.cholesky(covariance) @ generator.normal(size=1500)
    fitted = Variogram.fit(positions, values)
    assert (fitted.nugget, fitted.sill / fitted.reach) == pytest.approx((1, 0.2), rel=0.35)
    few = values[:25]
    expected = few.mean() + 4 * np.exp(-cdist(targets, positions[:25]) / 20) @ np.linalg.solve(
        covariance[:25, :25], few - few.mean()
    )
    assert_allclose(krige(positions[:25], few, targets, Variogram(1, 4, 20)), expected)


def test_terrain():
    ground, land = relief(), np.ones((61, 81))
    land[:, :5] = 0
    mask = grid(values=land, name="land_binary_mask", units="1")
    result = Terrain(land_mask=mask)(grid(values=ground))
    assert extra(result, "distance_to_sea")[20, [4, 5, 44]] == pytest.approx(
        np.array([0, 0.05, 2]) * 111.195 * np.cos(np.radians(45)), rel=2e-3
    )
    padded = np.pad(ground, 3, "edge")
    landscapes = np.array(
        [
            (padded[y : y + 7, x : x + 7] - ground[y, x]).ravel()
            for y in range(61)
            for x in range(5, 81)
        ]
    )
    directions = np.linalg.svd(landscapes - landscapes.mean(0), full_matrices=False)[2]
    flipped = Terrain(land_mask=mask)(grid(values=ground)[::-1, ::-1])
    for k in range(4):
        component = extra(result, f"landscape_component_{k + 1}")
        assert_allclose(
            np.abs(component[:, 5:].ravel()), np.abs(landscapes @ directions[k]), atol=1e-3
        )
        assert_allclose(
            extra(flipped, f"landscape_component_{k + 1}")[::-1, ::-1], component, atol=1e-3
        )


@pytest.mark.parametrize("residuals", ["mba", "kriging"])
def test_a_known_trend_with_a_change_of_slope_is_recovered(residuals):
    ground, (rows, columns) = relief(), scattered(700)
    background = 280 + 30 * gaussian_filter(GENERATOR(5).normal(size=(61, 81)), 6)
    truth = 30 + 0.9 * background + 0.004 * ground - 0.011 * np.maximum(ground - 1100, 0)
    options = {
        "terrain": grid(values=ground),
        "background": grid(values=background, name="air_temperature", units="K"),
        "residuals": residuals,
    }
    cube = at_points(truth, rows, columns, ground)
    assert_allclose(
        RegressionKriging(break_heights=[500, 1100, 1500], part="trend", **options)(cube).data,
        truth,
        atol=1e-4,
    )
    noisy = cube.copy(cube.data + GENERATOR(6).normal(0, 0.1, 700))
    parts = {
        part: RegressionKriging(part=part, **options)(noisy).data
        for part in ("trend", "residual", "result")
    }
    assert_allclose(parts["trend"] + parts["residual"], parts["result"])
    assert (parts["result"] - truth).std() < 0.13 < (MBA(target=grid())(noisy).data - truth).std()
    table = RegressionKriging(cross_validate=True, **options)(noisy).data
    assert 0.09 < table[0, 2] < 0.17 < table[1, 2]


def test_domains_blend_without_a_seam_and_a_sparse_one_uses_the_background_alone(tmp_path):
    def box(west, east):
        return {
            "type": "Feature",
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[west, 40], [east, 40], [east, 50], [west, 50], [west, 40]]],
            },
        }

    (tmp_path / "domains.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": [box(-3, 0), box(0, 3)]})
    )
    ground, (rows, columns) = relief(), scattered(500)
    kept = (columns < 39) | ((columns > 41) & (np.arange(500) < 14))
    truth = np.where(LINES[1] < 0, 285 - 0.001 * ground, 290.0)
    background = grid(values=np.full((61, 81), 280.0), name="air_temperature", units="K")
    method = RegressionKriging(
        terrain=grid(values=ground),
        background=background,
        domains=tmp_path / "domains.json",
        overlap=40,
        part="trend",
    )
    trend = method(at_points(truth, rows[kept], columns[kept], ground)).data
    assert_allclose(trend[:, :25], truth[:, :25], atol=1e-4)
    assert_allclose(trend[:, 55:], 290, atol=1e-4)
    assert np.abs(np.diff(trend, axis=1)).max() < 0.7


def test_each_member_leans_on_its_own_background():
    fields = 280 + GENERATOR(7).normal(size=(1, 2, 3, 61, 81))
    rows, columns = scattered(100)
    places = {"lat": LINES[0][rows], "lon": LINES[1][columns]}
    background = make.members(fields, places={"grid": LINES})
    cube = make.members(fields[..., rows, columns] + 1, places=places)
    method = RegressionKriging(terrain=grid(values=relief()), background=background[:, :, ::-1])
    with pytest.warns(AftercastWarning, match="100 stations have no altitude"):
        assert_allclose(method(cube).data, fields + 1, atol=1e-6)
    with pytest.raises(MismatchError, match="lacks the members 2"):
        RegressionKriging(terrain=grid(values=relief()), background=background[:, :, :2])(cube)
    with pytest.raises(DataError, match="only --cross-validate"):
        RegressionKriging(terrain=grid(values=relief()), background=cube)(cube)


def test_extract_sites():
    generator, ground = GENERATOR(8), relief()
    field = grid(values=generator.normal(280, 2, (61, 81)), name="air_temperature", units="K")
    lat = np.append(generator.uniform(44, 47, 9), 60)
    lon = generator.uniform(-2, 2, 10)
    altitude = generator.uniform(0, 900, 10)
    sites = stations(np.zeros(10), lat, lon % 360, altitude=altitude)
    for ours, theirs in (("bilinear", "linear"), ("nearest", "nearest")):
        value, height = (
            RegularGridInterpolator(LINES, each, theirs, bounds_error=False)((lat, lon))
            for each in (field.data, ground)
        )
        assert_allclose(make.filled(ExtractSites(sites=sites, method=ours)(field)), value)
        corrected = ExtractSites(sites=sites, method=ours, orography=grid(values=ground))(field)
        assert_allclose(make.filled(corrected), value - 0.0065 * (altitude - height))
        inverted = ExtractSites(
            sites=sites, method=ours, orography=grid(values=ground), lapse_rate=0.002
        )
        assert_allclose(make.filled(inverted(field)), value + 0.002 * (altitude - height))
    globe = grid((np.array([-9.0, 9]), np.arange(0.0, 360, 90)), np.tile([4.0, 0, 0, 2], (2, 1)))
    assert ExtractSites(sites=stations([0.0], [0], [-45]))(globe).data.tolist() == [3]


def test_downscaling_learns_each_point_season_and_hour():
    generator = GENERATOR(9)
    coarse_lines = (np.array([44.0, 46]), np.array([0.0, 2]))
    fine_lines = (np.linspace(44, 46, 5), np.linspace(0, 2, 3))
    signal = generator.normal(280, 4, (366, 2, 1, 1))
    coarse = make.members(
        signal[:, :, None] * np.ones((2, 2, 2)), leads=[0, 12], places={"grid": coarse_lines}
    )
    month = (np.datetime64("2024-01-01") + np.arange(366)).astype("datetime64[M]").astype(int) % 12
    slope, offset = generator.uniform(0.8, 1.2, (2, 4, 2, 5, 3))[:, (month + 1) % 12 // 3]
    truth = slope * signal + offset
    model = EstimateDownscaling(fine=make.verifying(truth, [0, 12], places={"grid": fine_lines}))(
        coarse
    )
    celsius = coarse.copy()
    celsius.convert_units("celsius")
    result = ApplyDownscaling(coefficients=model)(celsius)
    assert_allclose(result.data[:, :, 1] + 273.15, truth)
    assert_array_equal(extra(result, "status_flag"), 0)
    with pytest.raises(MismatchError, match="06:00"):
        ApplyDownscaling(coefficients=model)(
            make.members(np.ones((1, 1, 2, 2, 2)), leads=[6], places={"grid": coarse_lines})
        )


@pytest.mark.parametrize("highest", [2500, 900])
def test_no_lapse_rate_is_invented_below_or_above_the_stations(highest):
    ground, (rows, columns) = relief(), scattered(1500)
    kept = np.flatnonzero((ground[rows, columns] > 500) & (ground[rows, columns] < highest))[:300]
    rows, columns, truth = rows[kept], columns[kept], 288 - 0.0065 * ground
    values = truth[rows, columns] + GENERATOR(1).normal(size=(1, 1, 200, kept.size))
    places = {"lat": LINES[0][rows], "lon": LINES[1][columns], "altitude": ground[rows, columns]}
    result = RegressionKriging(terrain=grid(values=ground), levels="auto")(
        make.members(values, places=places)
    )
    assert np.abs(result.data - truth).max() < 6


def test_far_from_the_stations_the_field_fades_to_the_background_and_is_flagged():
    ground, (rows, columns) = relief(), scattered(1500)
    rows, columns = rows[columns < 20], columns[columns < 20]
    background = grid(values=np.full((61, 81), 280.0), name="air_temperature", units="K")
    method = RegressionKriging(terrain=grid(values=ground), background=background)
    with pytest.warns(AftercastWarning, match="far from every station"):
        result = method(at_points(np.full((61, 81), 284.0), rows, columns, ground))
    assert_allclose(result.data[5:-5, 3:17], 284, atol=0.1)
    assert_allclose(result.data[:, 50:], 280, atol=1e-4)
    assert np.abs(np.diff(result.data, axis=1)).max() < 0.6
    assert_array_equal(extra(result, "status_flag") == 2048, result.data < 283.6)


def test_tiles_fade_into_each_other():
    (rows, columns), flat = scattered(1300), np.ones((61, 81))
    cube = at_points(280 + 10 * flat * np.linspace(0, 1, 81), rows, columns, flat)
    trend = RegressionKriging(terrain=grid(values=flat), part="trend")(cube).data
    assert np.ptp(trend) > 3 and np.abs(np.diff(trend, axis=1)).max() < 0.35


@pytest.mark.parametrize("seed", range(12))
def test_terms_are_chosen_as_backward_elimination_on_aic_chooses_them(seed):
    design = GENERATOR(seed).normal(size=(7, 60))
    design[-1] += np.linspace(0.35, 0, 6) @ design[:-1]
    design -= design.mean(axis=1, keepdims=True)

    def fit(terms):
        slopes, squares, *_ = np.linalg.lstsq(design[terms].T, design[-1])
        return 60 * np.log(squares[0]) + 2 * len(terms), slopes

    kept = list(range(6))
    for _ in range(5):
        fewer = [[each for each in kept if each != out] for out in kept[1:]]
        kept = min([kept, *fewer], key=lambda terms: fit(terms)[0])
    expected = np.zeros(6)
    expected[kept] = fit(kept)[1]
    assert_allclose(select_terms(design @ design.T, 0, 60), expected, atol=1e-9)


COARSE_LINES = np.linspace(50, 51, 9), np.linspace(0, 1, 9)


def test_a_sea_mask_for_a_land_mask():
    ground = make.static(np.maximum(np.arange(81.0) - 30, 0).reshape(9, 9), grid=COARSE_LINES)
    with pytest.warns(AftercastWarning, match="sea is higher"):
        plugins.Terrain(land_mask=ground.copy(1.0 * (ground.data == 0)))(ground)


def test_places_from_another_region():
    def sites(lon):
        places = {"lat": np.array([50.2, 50.7]), "lon": lon + np.array([0.2, 0.7])}
        return make.static([280.0, 281], "air_temperature", "K", altitude=[5.0, 9], **places)

    with pytest.raises(MismatchError, match="No station lies on or near"):
        plugins.MBA(target=sites(-80))(sites(0))
    elsewhere = make.static(np.ones((9, 9)), grid=(COARSE_LINES[0], COARSE_LINES[1] + 20))
    with pytest.raises(MismatchError, match="orography's grid"):
        plugins.ExtractSites(sites=sites(0), orography=elsewhere)(
            make.static(np.full((9, 9), 280.0), "air_temperature", "K", grid=COARSE_LINES)
        )


FINE_LINES = np.linspace(50, 50.2, 3), np.linspace(0, 0.2, 3)


def test_a_spread_gets_no_lapse_rate_and_a_sea_mask_is_no_land():
    sites = make.static([0.0], lat=[50.1], lon=[0.11], altitude=[1000.0])
    grid = {"places": {"grid": FINE_LINES}}
    spread = make.single(
        np.ones((1, 1, 3, 3)), name="standard_deviation_of_air_temperature", **grid
    )
    ground = make.static(np.zeros((3, 3)), grid=FINE_LINES)
    assert_allclose(plugins.ExtractSites(sites=sites, orography=ground)(spread).data, 1)
    columns = make.single(np.tile([280.0, 281, 282], (1, 1, 3, 1)), **grid)
    sea = make.static(np.tile([1.0, 1, 0], (3, 1)), "sea_binary_mask", "1", grid=FINE_LINES)
    assert plugins.ExtractSites(sites=sites, method="nearest-land", mask=sea)(columns).data == 282
