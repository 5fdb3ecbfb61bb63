"""Skill on real forecasts."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import binary_dilation

import aftercast
import aftercast_plugins as plugins
import builders as make
from aftercast.times import timestamp
from aftercast_plugins import (
    CRPS,
    EMOS,
    RAFT,
    ApplyEMOS,
    ApplyQRF,
    EstimateEMOS,
    EstimateRAFT,
    Select,
    TrainQRF,
)

EXAMPLES = Path(__file__).parents[2] / "examples"


def split(cube, day):
    return Select(until=np.datetime64(day) - np.timedelta64(1, "s"))(cube), Select(from_=day)(cube)


@pytest.mark.parametrize(
    ("name", "lead", "day", "min_cases", "raw", "emos", "gain"),
    [
        ("gefs-fcr-temperature", "48h", "2019-07-01", 20, 2.455, 1.32, 0.10),
        ("gefs-fcr-wind", "48h", "2019-07-01", 20, 0.838, 0.57, 0),
        ("icon-karlsruhe-temperature", "36h", "2021-10-13", 10, 1.052, 1.04, 0.25),
        ("icon-karlsruhe-wind", "36h", "2021-10-13", 10, 0.752, 0.57, 0.05),
    ],
)
def test_emos_and_raft(real, name, lead, day, min_cases, raw, emos, gain):
    forecast, truth = Select(cycle=[0], max_lead=lead)(real(name)), real(name, "observations")
    law = EMOS(observations=truth, distribution="normal", min_cases=min_cases)(forecast)
    adjusted = RAFT(
        coefficients=EstimateRAFT(observations=truth)(split(law, day)[0]), observations=truth
    )(law)
    scores = [
        CRPS(observations=truth)(split(each, day)[1]).data for each in (forecast, law, adjusted)
    ]
    assert scores[0] == pytest.approx(raw, abs=5e-4)
    assert scores[1] <= emos
    assert scores[2] < scores[1] * (1 - gain)


def test_frankfurt_rain(real):
    (past, recent) = split(real("frankfurt-rain"), "2015-01-01")
    truth = real("frankfurt-rain", "observations")
    score, forests = CRPS(observations=truth), TrainQRF(observations=truth)(past)
    assert (
        score(
            ApplyEMOS(
                coefficients=EstimateEMOS(observations=truth, distribution="censored-gev")(past)
            )(recent)
        ).data
        <= 0.66
    )
    plain, tailed = (
        score(ApplyQRF(model=forests, tail=tail)(recent)).data for tail in ("empirical", "egp")
    )
    flags = make.extra(ApplyQRF(model=forests, tail="egp")(recent), "status_flag")
    assert (flags > 0).mean() < 0.02
    assert plain <= 0.675 and tailed <= 1.02 * plain
    assert ApplyQRF(model=forests, tail="egp", levels=[99.9])(recent).data.max() > truth.data.max()


def test_innsbruck_rain_in_the_published_set_up(real):
    forecast, truth = (
        each.copy(np.sqrt(each.data))
        for each in (real("innsbruck-rain-3day"), real("innsbruck-rain-3day", "observations"))
    )
    forecast = forecast[np.asarray(forecast.data.std(axis=2).ravel() > 0)]
    valid = forecast.coord("time").points.ravel()
    past = forecast[valid <= timestamp("2004-11-30")]
    recent = forecast[valid >= timestamp("2005-01-01")]
    assert (past.shape[0], recent.shape[0]) == (1775, 3153)
    law = ApplyEMOS(
        coefficients=EstimateEMOS(observations=truth, distribution="censored-logistic")(past)
    )(recent)
    assert CRPS(observations=truth)(law).data <= 0.878


def test_rolling_rain_forecasts_never_run_wild(real):
    forecast = Select(cycle=[0], max_lead="72h")(real("gefs-fcr-rain"))
    truth = real("gefs-fcr-rain", "observations")
    law = EMOS(observations=truth, distribution="censored-logistic")(forecast)
    assert law.data.max() < 3 * forecast.data.max()
    score = CRPS(observations=truth)
    assert score(law).data <= 0.85 * score(forecast).data
    assert (plugins.Probabilities(thresholds=[0])(law).data < 1e-3).mean() < 0.03


def test_rolling_rain_forecasts_beat_raw_at_airports(real):
    forecast, truth = real("airports-rain"), real("airports-rain", "observations")
    law = EMOS(observations=truth, distribution="censored-logistic")(forecast)
    before, after = (CRPS(observations=truth)(split(v, "2015-01-01")[1]) for v in (forecast, law))
    assert after.data < before.data


def test_anomaly_forests(real, shared):
    name = "gefs-fcr-temperature"
    past, recent = split(Select(cycle=[0], min_lead="6h", max_lead="48h")(real(name)), "2019-07-01")
    truth = real(name, "observations")
    predictors = aftercast.load_all(shared / "data" / name / "predictors.nc")
    forests = TrainQRF(observations=truth, predictors=predictors, anomaly=True)(past)
    assert (
        CRPS(observations=truth)(
            ApplyQRF(model=forests, predictors=predictors, members=100)(recent)
        ).data
        <= 1.25
    )


def test_predictors_without_members_beat_climatology(real, shared):
    truth, path = real("axams-rain", "observations"), shared / "data/axams-rain/predictors.nc"
    past, recent = split(aftercast.load(path, variable="tppow_mean"), "2005-01-01")
    others = [each for each in aftercast.load_all(path) if each.name() != "tppow_mean"]
    forests = TrainQRF(observations=truth, predictors=others, trees=100)(past)
    with pytest.raises(aftercast.OptionError, match="--levels"):
        ApplyQRF(model=forests, predictors=others)(recent)
    result = ApplyQRF(model=forests, predictors=others, levels=range(1, 100))(recent)
    earlier, later = (np.asarray(each.data).ravel() for each in split(truth, "2005-01-01"))
    climatology = make.direct_crps(np.percentile(earlier, range(1, 100)), later).mean()
    assert CRPS(observations=truth)(result).data < 0.8 * climatology


def test_bc_ecc_wets_no_point_far_from_raw_rain(real):
    raw = real("mogreps-scotland-rain")
    areas = plugins.PoolAreas()(raw)
    wet = plugins.BcECC(raw=raw)(areas.copy(areas.data + 0.2)).data > 0
    near = binary_dilation(raw.data > 0, np.ones((1, 1, 1, 7, 7)))
    assert not near.all() and (wet == near).all()


def test_gridding_beats_inverse_distance(real):
    name = "pnw-temperature"
    truth = real(name, "observations")
    positions = np.stack([truth.coord(each).points for each in ("latitude", "longitude")], axis=1)
    _, which, counts = np.unique(positions, axis=0, return_inverse=True, return_counts=True)
    truth = truth[::4][
        :, (counts[which] == 1) & ~np.ma.getmaskarray(truth.coord("altitude").points)
    ]
    terrain = plugins.Terrain(land_mask=real(name, "land_mask_5arcmin"))(
        real(name, "elevation_5arcmin")
    )
    rmse = plugins.RegressionKriging(
        terrain=terrain, background=real(name), residuals="kriging", cross_validate=True
    )(truth).data[:, 2]
    assert rmse[0] <= 2.05
    assert rmse[1:].tolist() == pytest.approx([2.39, 3.31], abs=0.07)


def figures_of(*line):
    printed = subprocess.run(
        [sys.executable, *line], capture_output=True, text=True, check=True
    ).stdout
    return [float(each) for each in re.findall(r"\d+\.\d+", printed)]


def test_the_temperature_example(shared, tmp_path):
    raw, calibrated = figures_of(
        EXAMPLES / "temperature_chain.py", shared / "data/pnw-temperature", tmp_path / "map.png"
    )
    assert raw == pytest.approx(1.591, abs=1e-3)
    assert calibrated > 0 and (tmp_path / "map.png").exists()


def test_the_rainfall_example():
    raw_hourly, _, hourly, _ = figures_of(EXAMPLES / "rainfall_chain.py")
    assert hourly < raw_hourly


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_an_archive_rewritten_by_xarray_gives_the_same_figures(shared, command, suffix):
    source = shared / "data/keps-netherlands-temperature"
    for name in ("forecast", "observations"):
        dataset = xr.load_dataset(source / f"{name}.nc", decode_timedelta=True).drop_encoding()
        ids = [each.decode() for each in dataset.station_id.values]
        dataset = dataset.drop_vars(["station_id", "site"]).assign_coords(site=ids)
        (dataset.to_netcdf if suffix == "nc" else dataset.to_zarr)(f"{name}.{suffix}")
    chain = """
        compare {raw} {seen} --distribution normal --test-from 2021-04-01 --format json
        select {raw} --from 2021-01-01 --until 2021-03-12 -o history.{end}
        select {raw} --from 2021-04-15 --until 2021-04-15 -o today.{end}
        estimate-emos history.{end} {seen} --distribution normal -o emos.{end}
        apply-emos today.{end} --coefficients emos.{end} -o calibrated.{end}
        emos {raw} {seen} --distribution normal -o archive.{end}
        select archive.{end} --until 2021-03-12 -o past.{end}
        estimate-raft past.{end} {seen} -o raft.{end}
        raft calibrated.{end} --coefficients raft.{end} {seen} --now 2021-04-15T06:00 -o now.{end}
        ecc now.{end} --raw today.{end} -o members.{end}
        crps members.{end} {seen} --keep site --format json
    """

    def figures(folder, end):
        names = {"raw": f"{folder}/forecast.{end}", "end": end}
        lines = chain.format(seen=f"--observations {folder}/observations.{end}", **names)
        outcomes = [command(line) for line in lines.strip().splitlines()]
        assert [each.err for each in outcomes if each.status] == []
        return [np.array(json.loads(each.out)["value"], float) for each in outcomes if each.out]

    (table, scores), (their_table, their_scores) = figures(source, "nc"), figures(".", suffix)
    np.testing.assert_allclose(their_scores, scores, rtol=1e-6)
    np.testing.assert_allclose(their_table, table, rtol=1e-6)
