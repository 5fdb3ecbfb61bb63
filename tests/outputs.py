"""One small result of every kind, each as a function of how its input cubes are prepared."""

from functools import cache

import numpy as np

import aftercast_plugins as plugins
import builders as make


@cache
def _inputs():
    generator = np.random.default_rng(0)
    raw, truth = make.archive(30, [1, 2, 3], 40, 4, level=5.0, **make.WIND)
    raw.data = raw.data.round(0).astype(np.float32)  # many ties
    lines = np.linspace(49.9, 54, 12), np.linspace(-0.2, 5.8, 9)
    showers = np.maximum(generator.normal(size=(2, 2, 3, 12, 9)), 0)
    rain = make.members(showers, period=1, places={"grid": lines}, **make.RAIN)
    return raw, truth, rain, make.static(generator.uniform(0, 900, (12, 9)).round(), grid=lines)


def results(prepare=lambda cube: cube):
    raw, truth, rain, ground = map(prepare, _inputs())
    seen = {"observations": truth}
    found = {"coefficients": plugins.EstimateEMOS(distribution="truncated-normal", **seen)(raw)}
    found["pooled"] = plugins.EstimateEMOS(distribution="censored-gev", pool=True, **seen)(raw)
    found["applied"] = plugins.ApplyEMOS(coefficients=found["coefficients"])(raw)
    law = found["distribution"] = plugins.EMOS(
        distribution="truncated-normal", min_cases=8, **seen
    )(raw)
    members = found["members"] = plugins.ECC(raw=raw, sampling="stratified")(law)
    found["raft coefficients"] = plugins.EstimateRAFT(recent_errors=2, **seen)(law)
    found["raft"] = plugins.RAFT(coefficients=found["raft coefficients"], **seen)(law)
    found["dependence"] = plugins.EstimateDependence(method="gaussian-copula", **seen)(law)
    found["copula"] = plugins.GaussianCopula(dependence=found["dependence"])(law)
    found["dual"] = plugins.DualECC(raw=raw, history=raw, **seen)(law)
    found["schaake"] = plugins.SchaakeShuffle(over=["lead"], **seen)(law)
    found["forests"] = plugins.TrainQRF(trees=2, **seen)(raw[..., :3])
    found["percentiles"] = plugins.ApplyQRF(model=found["forests"])(raw[..., :3])
    found["probabilities"] = plugins.Probabilities(thresholds=[3, 5])(law)
    found["spread"] = plugins.Spread()(law)
    found["areas"] = plugins.PoolAreas()(rain)
    found["radar"] = plugins.AreaObservations(areas=found["areas"])(rain[:, :, 0])
    found["bc-ecc"] = plugins.BcECC(raw=rain)(found["areas"])
    found["total"] = plugins.Accumulate()(rain)
    found["terrain"] = plugins.Terrain()(ground)
    found["mba"] = plugins.MBA(target=ground)(members[-2:])
    found["kriged"] = plugins.RegressionKriging(terrain=ground, background=found["mba"])(
        members[-2:]
    )
    found["sites"] = plugins.ExtractSites(sites=truth)(rain)
    found["downscaling"] = plugins.EstimateDownscaling(fine=rain)(found["areas"])
    found["downscaled"] = plugins.ApplyDownscaling(coefficients=found["downscaling"])(
        found["areas"]
    )
    found["crps"] = plugins.CRPS(**seen)(law)
    found["cases"] = plugins.CRPS(keep=["all"], **seen)(members)
    found["energy"] = plugins.EnergyScore(over=["site"], keep=["lead"], **seen)(members)
    found["variogram"] = plugins.VariogramScore(keep=["site"], **seen)(members)
    found["ranks"] = plugins.RankHistogram(**seen)(raw)
    found["vector ranks"] = plugins.MultivariateRankHistogram(**seen)(raw)
    found["pit"] = plugins.PIT(**seen)(law)
    found["roc"] = plugins.ROC(thresholds=[3, 5], **seen)(law)
    found["reliability"] = plugins.Reliability(thresholds=[5], **seen)(members)
    found["contingency"] = plugins.Contingency(thresholds=[3, 5], **seen)(members)
    found["interval"] = plugins.Bootstrap(reference=raw, keep=["lead"], repeats=50, **seen)(members)
    return found
