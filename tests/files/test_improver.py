import iris
import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
import builders as make
from aftercast_plugins import (
    CRPS,
    ECC,
    ApplyEMOS,
    EstimateEMOS,
    ExtractSites,
    Percentiles,
    Probabilities,
    Sample,
)


@pytest.fixture(scope="module")
def theirs(shared):
    return lambda name: aftercast.load(shared / "improver" / name)


CASES = {
    "temperature": (
        "grid/temperature_realizations.nc",
        "emos/temperature_norm_pooled_coefficients.nc",
    ),
    "wind": ("spot/current_forecast.nc", "emos/wind_truncnorm_point_coefficients.nc"),
}


@pytest.mark.parametrize("name", CASES)
def test_its_coefficients_give_its_members_in_its_conventions(shared, theirs, command, name):
    raw, coefficients = (shared / "improver" / each for each in CASES[name])
    assert command("apply-emos -o law.nc", raw, "--coefficients", coefficients).err == ""
    command("ecc law.nc -o members.nc --raw", raw)
    expected = shared / "improver" / f"emos/{name}_calibrated_realizations.nc"
    assert_allclose(
        aftercast.load("members.nc").data, aftercast.load(expected).data, atol=1e-4, rtol=0
    )
    with netCDF4.Dataset("members.nc") as ours, netCDF4.Dataset(expected) as original:
        assert {"title", "source", "institution", "mosg__model_configuration"} <= set(
            ours.ncattrs()
        )
        for key, variable in original.variables.items():
            assert (ours[key].dtype, ours[key].shape) == (variable.dtype, variable.shape)
            assert getattr(ours[key], "units", "").replace("metres", "m") == getattr(
                variable, "units", ""
            ).replace("metres", "m")


def test_products_match_its_own(shared, theirs, tmp_path):
    raw = theirs("grid/temperature_realizations.nc")
    law = ApplyEMOS(coefficients=theirs(CASES["temperature"][1]))(raw)
    thresholds = Probabilities(thresholds=[275, 277, 279, 281, 283])
    pairs = {
        "grid/temperature_percentiles.nc": Percentiles(
            levels=[10, 25, 50, 75, 90], member_levels="linear"
        )(raw),
        "grid/temperature_probabilities.nc": thresholds(raw),
        "emos/temperature_calibrated_probabilities.nc": thresholds(law),
        "ecc/reordered_realizations.nc": ECC(raw=raw)(theirs("ecc/percentiles_in.nc")),
    }
    for name, cube in pairs.items():
        aftercast.save(cube, tmp_path / "a.nc")
        ours = iris.load_cube(tmp_path / "a.nc")
        original = iris.load_cube(shared / "improver" / name)
        assert_allclose(ours.data, original.data, atol=1e-4, rtol=0)
        assert (ours.name(), ours.dim_coords[0]) == (original.name(), original.dim_coords[0])


@pytest.mark.parametrize(
    ("history", "truth", "coefficients", "options"),
    [
        (
            "spot/forecast/*.nc",
            "spot/truth",
            CASES["wind"][1],
            {"distribution": "truncated-normal"},
        ),
        (
            "tables/forecast.parquet",
            "tables/truth.parquet",
            "tables/wind_coefficients_from_table.nc",
            {"distribution": "truncated-normal"},
        ),
        (
            "grid/temperature_history_forecasts.nc",
            "grid/temperature_history_truths.nc",
            CASES["temperature"][1],
            {"distribution": "normal", "pool": True},
        ),
    ],
)
def test_our_fit_is_no_worse_than_its_own(theirs, history, truth, coefficients, options):
    raw, seen = theirs(history), theirs(truth)
    score = CRPS(observations=seen, keep=[] if "pool" in options else ["site"])
    ours, other = (
        score(ApplyEMOS(coefficients=each)(raw)).data
        for each in (EstimateEMOS(observations=seen, **options)(raw), theirs(coefficients))
    )
    assert (ours <= other + 1e-6).all()


def test_its_faults_are_not_ours(theirs):
    raw, apply = theirs(CASES["wind"][0]), ApplyEMOS(coefficients=theirs(CASES["wind"][1]))
    expected = apply(raw).data
    assert_array_equal(aftercast.Apply(model=apply.coefficients)(raw).data, expected)
    assert_array_equal(apply(raw[:, ::-1]).data[::-1], expected)
    knots, gappy = raw.copy(), raw.copy()
    knots.convert_units("knot")
    assert_allclose(apply(knots).data * 1852 / 3600, expected, rtol=1e-6)
    gappy.data[3, 0] = np.nan
    assert np.isfinite(make.filled(apply(gappy))).all()
    assert_array_equal(apply(gappy).data[1:], expected[1:])
    members = Sample(members=50)(theirs("grid/temperature_percentiles.nc"))
    assert members.data.max() < theirs("grid/temperature_realizations.nc").data.max() + 1


def test_its_site_list_serves_for_extraction(theirs):
    sites = ExtractSites(sites=theirs("spot/sites.json"), method="nearest")(
        theirs("grid/temperature_realizations.nc")
    )
    assert_array_equal(
        sites.coord("wmo_id").points, theirs("spot/current_forecast.nc").coord("wmo_id").points
    )
    assert np.isfinite(make.filled(sites)).all()
