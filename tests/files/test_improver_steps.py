"""Our steps on IMPROVER's inputs, against its outputs. Iris alone reads the results."""

import shutil

import iris
import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aftercast
from aftercast_plugins.corrections.tables import curves, tallied

SQUARE = "neighbourhood probabilities.nc --radius 20"
MATCH = "match-distribution forecast.nc --reference reference.nc"
MODELS = "--weights 0h=0.8,0.2,24h=0.2,0.8"
BETA = "--beta 0h=1.2,1.5,24h=2,3"
TRAIN_BIAS = "train history_*.nc --observations truth_*.nc --method bias -o model.nc; "
TRAIN_TABLE = "train history.nc --observations truth.nc --method reliability --pool -o model.nc; "
STEPS = {
    "steps/neighbourhood": [
        ("square", SQUARE),
        ("circular", f"{SQUARE} --shape circle"),
        ("circular_weighted", f"{SQUARE} --shape weighted-circle"),
        ("square_masked", f"{SQUARE} --mask mask.nc"),
        ("vicinity", "probabilities members.nc --thresholds 277,279,281 --vicinity 4"),
    ],
    "steps/quantile-mapping": [
        ("step", MATCH),
        ("continuous", f"{MATCH} --method continuous"),
        ("step_preserved", f"{MATCH} --preservation-threshold 0.03"),
        ("step_occurrence", f"{MATCH} --occurrence-threshold 0.03"),
    ],
    "steps/blending": [
        ("lagged", "lag lag_5h.nc lag_6h.nc"),
        ("lagged", "lag lag_*.nc"),
        ("cycles_linear", "blend cycle_*h.nc --weights 20,11,2"),
        ("cycles_linear", "blend cycle_1h.nc cycle_2h.nc cycle_3h.nc --weights 2,11,20"),
        ("models", f"blend model_det.nc model_ens.nc {MODELS}"),
        ("percentiles", f"blend percentiles_det.nc --with percentiles_ens.nc {MODELS}"),
        ("models_beta", f"blend model_det.nc model_ens.nc {MODELS} {BETA}"),
        ("models_beta", f"blend out_models.nc {BETA}"),
    ],
    "steps/bias-correction": [
        ("corrected", "apply forecast.nc --model out_bias.nc"),
        ("corrected", f"{TRAIN_BIAS} apply forecast.nc --model model.nc"),
    ],
    "steps/reliability-calibration": [
        ("calibrated", "apply forecast.nc --model out_table_tidied.nc"),
        ("calibrated", "apply forecast.nc --model out_table.nc"),
        ("calibrated", f"{TRAIN_TABLE} apply forecast.nc --model model.nc"),
    ],
    "suite": [
        (
            "land_and_height",
            "extract-sites temperature.nc --sites neighbours.nc --method nearest-land-height",
        ),
        (
            "quarter_past",
            "apply quarter_past_forecast.nc --model quarter_past_coefficients.nc -o law.nc;"
            "ecc law.nc --raw quarter_past_forecast.nc",
        ),
    ],
}


@pytest.fixture
def within(shared, tmp_path, command):
    def run(folder, lines):
        source = shared / "improver" / folder
        shutil.copytree(source, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
        tmp_path.chmod(0o755)
        for line in f"{lines} --profile improver -o ours.nc".split(";"):
            outcome = command(line)
            assert outcome.status == 0, outcome.err
        return iris.load_cube("ours.nc")

    return run


@pytest.mark.parametrize(
    ("folder", "name", "lines"), [(k, *each) for k, own in STEPS.items() for each in own]
)
def test_a_step_gives_improvers_values_and_labels(within, folder, name, lines):
    ours, theirs = within(folder, lines), iris.load_cube(f"out_{name}.nc")
    assert_allclose(*(np.ma.filled(each.data, np.nan) for each in (ours, theirs)), atol=1e-4)
    assert (ours.name(), ours.units) == (theirs.name(), theirs.units)
    assert ours.cell_methods == theirs.cell_methods
    assert {v.name(): v for v in ours.coords()} == {v.name(): v for v in theirs.coords()}
    for key in ("mosg__model_run", "mosg__model_configuration"):
        assert ours.attributes.get(key) == theirs.attributes.get(key)


@pytest.mark.parametrize(
    ("line", "sibling"),
    [
        ("convert spot/current_forecast.nc", "spot/current_forecast.nc"),
        ("convert suite/spot_model_a.nc", "suite/spot_model_a.nc"),
        ("select suite/period_maximum.nc", "suite/period_maximum.nc"),
        ("select suite/quarter_past_forecast.nc", "suite/quarter_past_forecast.nc"),
        ("select steps/blending/out_models.nc", "steps/blending/out_models.nc"),
        (
            "probabilities grid/temperature_realizations.nc --thresholds 275,277,279,281,283",
            "grid/temperature_probabilities.nc",
        ),
        (
            "apply spot/current_forecast.nc --model emos/wind_truncnorm_point_coefficients.nc"
            " -o law.nc; ecc law.nc --raw spot/current_forecast.nc",
            "emos/wind_calibrated_realizations.nc",
        ),
        (
            "apply grid/temperature_realizations.nc -o law.nc --model"
            " emos/temperature_norm_pooled_coefficients.nc;"
            "ecc law.nc --raw grid/temperature_realizations.nc",
            "emos/temperature_calibrated_realizations.nc",
        ),
    ],
)
def test_our_file_merges_with_its_sibling_and_collapses(within, line, sibling):
    ours, theirs = within(".", line), iris.load_cube(sibling)
    theirs.attributes.pop("history", None)
    for number, cube in enumerate((ours, theirs)):
        cube.add_aux_coord(iris.coords.AuxCoord(number, long_name="model_id"))
    merged = iris.cube.CubeList([ours, theirs]).merge_cube()
    assert_allclose(merged.collapsed("model_id", iris.analysis.MEAN).data, theirs.data, atol=1e-4)


def test_flags_and_marks_stand_aside_and_are_read_back(within, command):
    ours = within("spot", "apply current_forecast.nc --model absent.nc --on-missing pass-through")
    assert not ours.ancillary_variables() and "Passed through" in ours.attributes["comment"]
    assert not [key for key in ours.attributes if key.startswith(("aftercast", "history"))]
    command("apply current_forecast.nc --model absent.nc --on-missing pass-through -o plain.nc")
    for lazy in (False, True):
        back, plain = aftercast.load("ours.nc", lazy=lazy), aftercast.load("plain.nc")
        assert back.ancillary_variable("status_flag").data.tolist() == [64] * 10
        assert dict(back.attributes) == dict(plain.attributes)


def test_a_distribution_is_refused_and_the_environment_sets_the_profile(
    within, command, refusal, monkeypatch
):
    within(".", "convert spot/current_forecast.nc")
    monkeypatch.setenv("AFTERCAST_PROFILE", "improver")
    line = "apply ours.nc --model emos/wind_truncnorm_point_coefficients.nc -o law.nc"
    assert "would take its mean" in refusal(1, line)
    assert command(f"{line} --profile cf").status == 0
    for line in ("percentiles law.nc", "crps law.nc --observations spot/current_truth.nc"):
        assert command(f"{line} -o out.nc").status == 0
        with netCDF4.Dataset("out.nc") as file:
            assert ("aftercast" in file.groups) == line.startswith("percentiles")
    monkeypatch.setenv("AFTERCAST_PROFILE", "imporver")
    assert "AFTERCAST_PROFILE: 'imporver'" in refusal(2, "mean law.nc -o out.nc")


def test_the_probability_of_a_maximum_says_whose_maximum_it_is(within):
    (method,) = within("suite", "probabilities period_maximum.nc --thresholds 285").cell_methods
    assert (method.method, method.comments) == ("maximum", ("of air_temperature",))


def test_extracted_sites_have_a_spot_title_and_both_kinds_of_id(within):
    ours = within(".", "extract-sites grid/temperature_realizations.nc --sites suite/sites.json")
    assert ours.attributes["title"] == "Synthetic ensemble forecast UK Spot Values"
    assert ours.coord("wmo_id").points.tolist() == ["03901", "None", "None"]
    assert ours.coord("met_office_site_id").points.tolist() == ["00000011", "00000012", "00003903"]
    assert not ours.coord("altitude").attributes


def test_a_met_office_id_is_not_taken_for_a_wmo_number(within, command, tmp_path):
    within(".", "extract-sites grid/temperature_realizations.nc --sites suite/sites.json")
    for header in ("wmo_id", "station_id"):
        rows = [f"{each},2024-01-21T12:00,280" for each in ("03901", "03903")]
        (tmp_path / "seen.csv").write_text("\n".join([f"{header},time,air_temperature [K]", *rows]))
        assert command("mae ours.nc --observations seen.csv -o score.nc").status == 0
        assert aftercast.load("score.nc").ancillary_variable("count").data == 1


def test_several_times_lie_along_time(within):
    ours = within("spot", "convert forecast/*.nc")
    assert [each.name() for each in ours.dim_coords] == ["time", "realization", "spot_index"]
    assert_array_equal(aftercast.load("ours.nc").data, aftercast.load("forecast/*.nc").data)


@pytest.mark.parametrize("lazy", [False, True])
def test_thresholded_members_are_averaged(within, lazy):
    ours = within("suite", "probabilities thresholded_members.nc")
    members = iris.load_cube("thresholded_members.nc")
    assert_allclose(ours.data, members.data.mean(axis=0), atol=1e-6)
    assert round(float(ours.data.mean()), 3) == 0.229
    other = members.copy(np.float32(1) - members.data)
    other.coord("air_temperature").points = [270]
    iris.save(iris.cube.CubeList([other, members]).merge_cube(), "two.nc")
    assert_allclose(aftercast.load("two.nc", lazy=lazy).data[1], ours.data, atol=1e-6)


def test_a_vicinity_survives_and_is_not_scored_as_a_point(within, command, refusal):
    ours = within(".", "percentiles steps/neighbourhood/out_vicinity.nc --levels 50")
    assert ours.name() == "air_temperature_in_vicinity"
    line = "brier-score steps/neighbourhood/out_vicinity.nc --observations"
    assert "different events" in refusal(1, f"{line} grid/temperature_truth.nc")
    near = (
        "probabilities grid/temperature_truth.nc --thresholds 277,279,281 --vicinity 4 -o near.nc"
    )
    assert command(near).status == command(f"{line} near.nc -o score.nc").status == 0
    errors = (
        iris.load_cube("steps/neighbourhood/out_vicinity.nc").data - iris.load_cube("near.nc").data
    )
    assert_allclose(aftercast.load("score.nc").data, (errors**2).mean(axis=(1, 2)), 1e-5)


def test_neighbours_of_another_grid_are_refused(within, command, refusal):
    cube = within("suite", "convert temperature.nc")[3:]
    line = "extract-sites cut.nc --sites neighbours.nc --method nearest-land"
    assert "another grid" in refusal(1, line, cut=cube)


def test_our_table_is_improvers(shared):
    folder = shared / "improver/steps/reliability-calibration"
    chances, truth, table = (
        iris.load_cube(folder / f"{each}.nc").data for each in ("history", "truth", "out_table")
    )
    for at, theirs in enumerate(table):
        ours = tallied(*(np.float64(v[:, at]).reshape(-1, 1) for v in (chances, truth)), 5)
        assert_allclose(ours[..., 0], theirs, 1e-5)


@pytest.mark.parametrize("name", ["table", "real_table"])
def test_we_tidy_a_table_as_improver_does(shared, name):
    folder = shared / "improver/steps/reliability-calibration"
    raw = aftercast.load(folder / f"{'out_' * (name == 'table')}{name}.nc").data
    tidied = iris.load(folder / f"out_{name}_tidied.nc")
    by_threshold = {
        next(v for v in each.coords() if v.var_name.startswith("threshold")).points[0]: each.data
        for each in tidied
    }
    for table, (_, (events, chances, cases)) in zip(raw, sorted(by_threshold.items()), strict=True):
        ours = curves(table[..., None], [200], True)[..., 0]
        expected = events / cases if len(cases) > 1 else chances / cases
        assert_allclose(np.interp(chances / cases, *ours), expected, atol=1e-5)
