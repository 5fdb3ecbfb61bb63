"""The plain layout, and matching by label."""

from itertools import permutations

import iris
import numpy as np
import pytest
from iris.coords import AuxCoord, DimCoord
from numpy.testing import assert_allclose, assert_array_equal

import builders as make
from aftercast import AftercastWarning, DataError, Field, MismatchError
from aftercast_plugins import CRPS, ECC, EMOS, Bias, Mean, Percentiles

VALUES = np.arange(2 * 3 * 4 * 5.0).reshape(2, 3, 4, 5)


@pytest.mark.parametrize("order", list(permutations(range(4)))[::3])
def test_any_order_of_dimensions_goes_there_and_back(order):
    cube = make.members(VALUES)
    cube.transpose(order)
    field = Field.from_cube(cube)
    assert_array_equal(field.values, VALUES)
    back = field.to_cube()
    assert_array_equal(back.data, cube.data)
    assert back.coord_dims("station_id") == cube.coord_dims("station_id")


@pytest.mark.parametrize(
    "index", [np.s_[0], np.s_[:, 1], np.s_[1, 2], np.s_[..., 3], np.s_[1, 1, :, 1], np.s_[:1, :1]]
)
def test_scalar_coordinates_stay_scalar(index):
    cube = make.members(VALUES)[index]
    back = Field.from_cube(cube).to_cube()
    assert_array_equal(back.data, cube.data, strict=True)
    assert_array_equal(np.ravel(back.coord("time").points), np.ravel(cube.coord("time").points))


def test_runs_and_leads_along_one_dimension_become_a_table():
    cube = make.members(VALUES)
    parts = [cube[0, 0], cube[0, 2], cube[1, 1]]
    flat = iris.cube.Cube(np.stack([part.data for part in parts]), "air_temperature", units="K")
    for name in ("forecast_reference_time", "forecast_period"):
        points = np.concatenate([part.coord(name).points for part in parts])
        flat.add_aux_coord(AuxCoord(points, name, units=cube.coord(name).units), 0)
    flat.add_dim_coord(cube.coord("realization"), 1)
    values = Field.from_cube(make.add_places(flat)).values
    assert_array_equal(values[[0, 0, 1], [0, 2, 1]], VALUES[[0, 0, 1], [0, 2, 1]])
    assert np.isnan(values[0, 1]).all()


def stacked(cubes, heights):
    for cube, height in zip(cubes, heights, strict=True):
        cube.add_aux_coord(DimCoord([height], "height", units="m"))
    return iris.cube.CubeList(cubes).merge_cube()


@pytest.mark.parametrize("pool", [False, True])
def test_a_further_axis_is_carried_as_independent_points(pool):
    pairs = [make.archive(30, seed=seed) for seed in (1, 2)]
    apart = [
        EMOS(observations=truth, distribution="normal", pool=pool)(raw).data for raw, truth in pairs
    ]
    raw, truth = (stacked(list(side), [2.0, 10.0]) for side in zip(*pairs, strict=True))
    assert_allclose(
        EMOS(observations=truth[::-1], distribution="normal", pool=pool)(raw).data, apart
    )


def bias(forecast, truth):
    return make.filled(Bias(observations=truth, keep=["place"])(forecast))


def one_time(values, **places):
    return make.observed(np.array([values], float), [1], places=places)


def forecast_at(**places):
    return make.single(np.zeros((1, 1, 3)), places=places)


def test_sites_are_matched_by_identifier():
    truth = one_time([30, 10, 99], ids=["c", "a", "z"])
    assert_array_equal(bias(forecast_at(ids=["a", "b", "c"]), truth), [-10, np.nan, -30])


def test_leading_zeros_do_not_matter_unless_they_tell_sites_apart():
    truth = one_time([1, 2, 3], ids=["3772", "7", "007"])
    assert_array_equal(bias(forecast_at(ids=["03772", "07", "007"]), truth), [-1, np.nan, -3])


def test_sites_with_no_identifier_are_matched_by_position():
    forecast = forecast_at(ids=["None", "None", "x"], lat=[50.0, 51, 52], lon=[-1.0, -2, -3])
    truth = one_time([2, 3, 1], ids=["None", "x", "None"], lat=[51.0, 9, 50], lon=[358.0, 9, 359])
    assert_array_equal(bias(forecast, truth), [-1, -2, -3])


def test_grids_are_matched_by_coordinate():
    values = np.arange(12.0).reshape(1, 3, 4)
    forecast = make.single(values[None], places={"grid": ([1.0, 2, 3], [-2.0, -1, 0, 1])})
    flipped = np.roll(values[:, ::-1], 2, axis=2)
    truth = make.observed(flipped, [1], places={"grid": ([3.0, 2, 1], [0.0, 1, 358, 359])})
    assert_array_equal(bias(forecast, truth), np.zeros((3, 4)))


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (one_time([1, 2], ids=["x", "y"]), "no site"),
        (one_time([1, 2], ids=["03000", "03000"]), "more than once"),
        (make.observed(np.ones((1, 3)), [99]), "no valid time in common"),
        (make.observed(np.ones((2, 3)), **make.WIND), "wind_speed"),
        (make.observed(np.ones((2, 3)), units="m"), "cannot be converted"),
        (make.observed(np.ones((2, 3)), period=6), "periods of 6h"),
        (make.members(np.ones((1, 1, 2, 3))), "order of the files"),
    ],
)
def test_inputs_that_do_not_belong_together_are_refused(truth, message):
    with pytest.raises(DataError, match=message):
        bias(forecast_at(), truth)


def test_an_accumulation_is_matched_with_its_own_period():
    forecast = make.single(np.zeros((1, 1, 1)), leads=[12], period=6, **make.RAIN)
    with pytest.raises(MismatchError, match="12h"):
        bias(forecast, make.observed([[5.0]], [12], period=12, **make.RAIN))
    truth = make.observed([[5.0]], [12], period=6, name="precipitation_amount", units="kg m-2")
    assert_allclose(bias(forecast, truth), [-5])


def test_observations_on_run_and_lead_axes_fill_each_others_gaps():
    truth = make.single([[[1.0], [np.nan]], [[2.0], [3.0]]], leads=[0, 24])
    forecast = make.single(np.zeros((1, 1, 1)), leads=[24])
    assert_allclose(bias(forecast, truth), [-2])
    truth.data[0, 1] = 7
    with pytest.raises(DataError, match="Two different observations"):
        bias(forecast, truth)


def test_codes_for_missing_are_left_out_with_a_warning():
    with pytest.warns(AftercastWarning, match="1 observation looks like a code"):
        assert_array_equal(bias(forecast_at(), one_time([1, -9999, 3])), [-1, np.nan, -3])


def test_a_distribution_follows_convert_units():
    cube = make.distribution("normal", [[[283.15]]], 2.0)
    cube.convert_units("fahrenheit")
    assert_allclose(Percentiles(levels=[50, 84.1344746])(cube).data.ravel(), [50, 53.6], rtol=1e-7)


def test_a_distribution_without_its_parameters_is_refused():
    cube = make.distribution("normal", [[[1.0]]], 2.0)
    cube.remove_ancillary_variable("scale")
    with pytest.raises(DataError, match="lacks its scale"):
        Mean()(cube)


def test_no_plugin_changes_its_inputs():
    raw, truth = make.archive(25)
    before = raw.copy(), truth.copy()
    CRPS(observations=truth)(ECC(raw=raw)(EMOS(observations=truth, distribution="normal")(raw)))
    assert (raw, truth) == before
