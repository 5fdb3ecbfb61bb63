"""Aftercast's methods. Each is a plugin: options go to the constructor, a cube to `process`."""

from aftercast.lazy_imports import lazy_attributes

_HOMES = {
    "EstimateEMOS": "emos.estimate",
    "ApplyEMOS": "emos.apply",
    "EMOS": "emos.rolling",
    "ECC": "copulas.ecc",
    "Sample": "copulas.sample",
    "EstimateDependence": "copulas.dependence",
    "DualECC": "copulas.dual_ecc",
    "SchaakeShuffle": "copulas.schaake",
    "GaussianCopula": "copulas.gaussian",
    "EstimateRAFT": "raft.estimate",
    "RAFT": "raft.apply",
    "TrainQRF": "qrf.train",
    "ApplyQRF": "qrf.apply",
    "PoolAreas": "rainfall.areas",
    "AreaObservations": "rainfall.areas",
    "BcECC": "rainfall.bc_ecc",
    "Accumulate": "rainfall.accumulation",
    "Deaccumulate": "rainfall.accumulation",
    "MBA": "spatial.mba",
    "Terrain": "spatial.terrain",
    "EstimateDownscaling": "spatial.downscaling",
    "ApplyDownscaling": "spatial.downscaling",
    "RegressionKriging": "spatial.regression_kriging",
    "ExtractSites": "spatial.extract",
    "Percentiles": "products.percentiles",
    "Probabilities": "products.probabilities",
    "Mean": "products.statistics",
    "Spread": "products.statistics",
    "Select": "products.select",
    "CRPS": "scores.crps",
    "ThresholdWeightedCRPS": "scores.crps",
    "RMSE": "scores.errors",
    "MAE": "scores.errors",
    "Bias": "scores.errors",
    "QuantileScore": "scores.pointwise",
    "LogScore": "scores.pointwise",
    "Coverage": "scores.calibration",
    "RankHistogram": "scores.calibration",
    "PIT": "scores.calibration",
    "SpreadSkill": "scores.calibration",
    "BrierScore": "scores.events",
    "Reliability": "scores.events",
    "ROC": "scores.events",
    "Contingency": "scores.events",
    "EnergyScore": "scores.multivariate",
    "VariogramScore": "scores.multivariate",
    "EuclideanError": "scores.multivariate",
    "MultivariateRankHistogram": "scores.multivariate",
    "Skill": "significance.skill",
    "Bootstrap": "significance.skill",
    "DieboldMariano": "significance.hypotheses",
    "PermutationTest": "significance.hypotheses",
}
__all__ = list(_HOMES)
__getattr__ = lazy_attributes(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
