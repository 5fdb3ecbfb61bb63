"""Corners of the CF conventions, and of the libraries that read them."""

import dask.array as da
import netCDF4
import numpy as np
import pytest
from cf_units import Unit
from iris.coords import CellMeasure, CellMethod
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import builders as make
from aftercast import DataError, Field, MismatchError
from aftercast_plugins import ApplyEMOS, Bias, EstimateEMOS, Mean, Spread

DAILY = [[0, 24], [24, 48]]


@pytest.fixture
def series(tmp_path):
    """Two stations at two times, each variable given as (value, attributes)."""

    def write(variables, clock=None, bounds=None, ragged=False, ids=(1, 2), **reading):
        with netCDF4.Dataset(path := tmp_path / "series.nc", "w") as dataset:

            def add(name, data, dims, **attributes):
                for dim, size in zip(dims, np.shape(data), strict=True):
                    if dim not in dataset.dimensions:
                        dataset.createDimension(dim, size)
                dataset.createVariable(name, "f8", dims)[...] = data
                dataset[name].setncatts(attributes)

            dataset.featureType, along, copies = "timeSeries", ("obs",), 1 + ragged
            add("station_id", ids, ("site",), cf_role="timeseries_id")
            timing = {"standard_name": "time", "units": "hours since 2024-01-01"} | (clock or {})
            add("time", [0, 24] * copies, along, **timing)
            if bounds:
                add("edges", bounds * copies, (*along, "ends"))
                dataset["time"].bounds = "edges"
            if ragged:
                add("size", [2, 2], ("site",), sample_dimension="obs")
            shape, dims = (4, along) if ragged else ((2, 2), (*along, "site"))
            usual = {"standard_name": "air_temperature", "coordinates": "time station_id"}
            for name, (value, own) in variables.items():
                add(name, np.full(shape, value), dims, **usual | {"units": "K"} | own)
        return aftercast.load(path, **reading)

    return write


def hours(cube):
    timing = Field.from_cube(cube).timing
    return ((timing.runs - make.START) / make.HOUR).tolist(), timing.periods.max() / make.HOUR


@pytest.mark.parametrize("ragged", [False, True])
def test_variables_of_one_standard_name_stay_apart(series, ragged):
    both = {"tmax": (290, {"cell_methods": "time: maximum"}), "tmin": (270, {})}
    with pytest.raises(DataError, match="tmax, tmin"):
        series(both, ragged=ragged)
    highs = series(both, bounds=DAILY, ragged=ragged, variable="tmax")
    assert (highs.data == 290).all() and hours(highs) == ([24, 48], 24)
    assert highs.cell_methods == (CellMethod("maximum", "time"),)


@pytest.mark.parametrize("ragged", [False, True])
def test_clocks(series, ragged):
    def first(units, **more):
        return hours(series({"t": (280, {})}, {"units": units, **more}, ragged=ragged))[0][0]

    for origin in ("2024-01-01 06", "2024-01-01T06Z", "2024-01-01  06:00", "2024-01-01 0:00 -6:00"):
        assert first(f"hours since {origin}") == 6
    assert first("Hours Since 2024-01-01") == 0
    span = (np.datetime64("1500-03-01T00") - np.datetime64("2024-01-01T00")).astype(int)
    assert first("hours since 1500-03-01", calendar="proleptic_gregorian") == span
    assert first("hours since 1500-03-01") == span + 10 * 24  # a Julian date
    with pytest.raises(DataError, match="real calendar"):
        first("hours since 2024-01-01", calendar="noleap")


def test_instants_within_cells_keep_their_times(series):
    cube = series({"t": (280, {"cell_methods": "time: point"})}, bounds=[[-12, 12], [12, 36]])
    assert hours(cube) == ([0, 24], 0)


@pytest.mark.parametrize(
    ("text", "meant"),
    [("degrees Celsius", "degC"), ("C", "degC"), ("degrees Kelvin", "K"), ("ms-1", "m s-1")],
)
def test_units_that_udunits_would_misread(series, text, meant):
    assert series({"t": (1, {"units": text, "standard_name": "x"})}).units == Unit(meant)


def test_a_maximum_is_never_taken_for_a_minimum(tmp_path):
    def of(method, cube):
        cube = cube.copy()
        cube.add_cell_method(CellMethod(method, "time"))
        return cube

    raw, truth = make.archive()
    with pytest.raises(MismatchError, match=r"maximum.*minimum"):
        Bias(observations=of("minimum", truth))(of("maximum", raw))
    model = EstimateEMOS(observations=truth, distribution="normal")(of("maximum", raw))
    with pytest.raises(MismatchError, match=r"minimum.*maximum"):
        ApplyEMOS(coefficients=model)(of("minimum", raw))
    for method, part in (("maximum", raw[:9]), ("minimum", raw[9:])):
        aftercast.save(of(method, part), tmp_path / f"{method}.nc")
    with pytest.raises(MismatchError, match="does not go with"):
        aftercast.load(tmp_path)


def test_differences_of_temperature_take_no_offset(tmp_path):
    raw, _ = make.archive(4)
    celsius = raw[2:].copy()
    celsius.convert_units("degC")
    for name, part in (("a", raw[:2]), ("b", celsius)):
        aftercast.save(Spread()(part), tmp_path / f"{name}.nc")
    assert_allclose(aftercast.load(tmp_path).data, raw.data.std(axis=2), rtol=1e-5)
    for name, mark in (("air_temperature_anomaly", "unknown"), ("air_temperature", "difference")):
        seen = make.verifying(np.ones((1, 1, 1)), name=name, units="degC")
        seen.attributes["units_metadata"] = f"temperature: {mark}"
        assert Bias(observations=seen)(make.single(np.ones((1, 1, 1)), name=name)).data == 0


def test_saving_loses_nothing(series, tmp_path):
    ids = [20000001, 72503014732]
    cube = series({"t": (280, {"_Unsigned": "true"})}, ids=ids)
    cube.add_cell_measure(CellMeasure(da.ones(2), "cell_area", units="m2"), 1)
    aftercast.save(cube, tmp_path / "saved.nc")
    with netCDF4.Dataset(tmp_path / "saved.nc") as dataset:
        assert_array_equal(dataset["station_id"][:], ids)
        assert dataset["cell_area"][:].tolist() == [1, 1]
        assert "_Unsigned" not in dataset[cube.name()].ncattrs()


def test_names_and_methods_follow_what_the_result_is():
    rain = make.members(np.ones((1, 1, 2, 1)), name="tp", units="kg m-2")
    rain.add_cell_method(CellMethod("point", "realization"))
    mean = Mean()(aftercast.as_cube(rain))
    assert (mean.standard_name, mean.cell_methods) == ("precipitation_amount", ())
