"""Files as weather centres deliver them."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

import aftercast
from aftercast import Field
from aftercast_plugins import Deaccumulate, Percentiles

# A variable of each file, and its (runs, leads, members, *further axes, *places).
NATIVE = {
    "eccc/geps_watershed.nc": ("tas", (1, 64, 20)),
    "ecmwf/20171101_1d_7m_ECMWF_Temp_Evap_Rain.nc": ("t2m", (215, 1, 51, 2, 3)),
    "ecmwf/aifs-ens-cf-t500.grib2": (None, (1, 1, 1, 721, 1440)),
    "ecmwf/ens_50.grib": (None, (1, 1, 51, 2, 3)),
    "ecmwf/ens_storm.grib": ("wind_speed_of_gust", (1, 3, 51, 31, 48)),
    "ecmwf/era5-levels-members.grib": ("t", (4, 1, 10, 2, 61, 120)),
    "ecmwf/forecast_monthly_ukmo.grib": (None, (8, 20, 28, 6, 11)),
    "ecmwf/wgust_ens.grib": (None, (1, 3, 50, 41, 51)),
    "metno/testdata_vertical_ensemble_in.nc": ("air_temperature_2m", (2, 1, 3, 7, 5)),
    "metoffice/20170602T0300Z*": (None, (1, 1, 12, 200, 200)),
    "metoffice/20170602T1500Z*": (None, (1, 1, 1, 200, 200)),
    "metoffice/2018*": (None, (1, 1, 1, 200, 200)),
    "metoffice/2025*": (None, (1, 1, 3, 970, 1042)),
    "metoffice/percentile_input.nc": (None, (1, 1, 19, 121)),
    "metoffice/rain_2km": (None, (1, 3, 3, 200, 200)),
    "metoffice/raw_ens*": (None, (1, 1, 3, 276, 301)),
    "metoffice/spot_forecast": (None, (3, 1, 3, 121)),
    "metoffice/spot_truth": (None, (3, 1, 1, 121)),
    "metoffice/table_forecast": (None, (20, 124, 13, 5)),
    "metoffice/table_truth": (None, (720, 1, 1, 5)),
    "ncep/geavg*": ("tp", (1, 1, 1, 21, 29)),
}


@pytest.mark.parametrize("name", NATIVE)
def test_every_native_file_has_the_right_axes(shared, command, name):
    path, (variable, shape) = shared / "data/native" / name, NATIVE[name]
    cube = aftercast.load(path, variable=variable)
    field = Field.from_cube(cube)
    assert (*field.values.shape[:3], *field.points.shape) == shape
    assert command("inspect", path).status == 0
    if field.form.kind == "members":
        assert (
            command(
                "percentiles -o out.nc --levels 50",
                path,
                *["--variable", variable] * bool(variable),
            ).status
            == 0
        )
        assert_allclose(
            Field.from_cube(aftercast.load("out.nc")).values[:, :, 0],
            np.ma.median(np.ma.masked_invalid(field.values), 2).filled(np.nan),
            rtol=1e-6,
        )


@pytest.mark.parametrize(
    ("name", "variable"),
    [("ecmwf/wgust_ens.grib", "fg10_6"), ("ecmwf/era5-levels-members.grib", "t")],
)
def test_grib_values_and_positions_agree_with_cfgrib(shared, name, variable):
    import xarray as xr

    path = shared / "data/native" / name
    theirs = xr.open_dataset(path, engine="cfgrib", indexpath="")[variable]
    ours = Field.from_cube(aftercast.load(path, variable=variable))
    other = aftercast.as_cube(
        theirs.rename(isobaricInhPa="air_pressure") if variable == "t" else theirs
    )
    for coord in other.coords("air_pressure") or ():
        coord.rename("air_pressure")
    assert_allclose(Field.from_cube(other).at_points_of(ours, "cfgrib").values, ours.values)


def test_grib_periods_are_kept(shared):
    assert aftercast.load(shared / "data/native/ncep", variable="tp").coord(
        "forecast_period"
    ).bounds.tolist() == [[0, 21600]]


def test_ecmwf_totals_become_daily_amounts(shared):
    path = shared / "data/native/ecmwf/20171101_1d_7m_ECMWF_Temp_Evap_Rain.nc"
    daily = Deaccumulate()(aftercast.load(path, variable="tp", assume_run="2017-11-01"))
    with netCDF4.Dataset(path) as dataset:
        assert_allclose(daily.data.sum(axis=0), dataset["tp"][-1], atol=2e-5)
    assert Percentiles(levels=[0])(daily).data.min() == 0
