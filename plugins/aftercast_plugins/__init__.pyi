# The public names. `__init__.py` reads this list, and imports each name on first use.

from .auto.method import Auto
from .blending.blend import Blend
from .blending.lag import Lag
from .blending.weights import BlendWeights
from .comparison.compare import Compare
from .copulas.dependence import EstimateDependence
from .copulas.dual_ecc import DualECC
from .copulas.ecc import ECC
from .copulas.gaussian import GaussianCopula
from .copulas.sample import Sample
from .copulas.schaake import SchaakeShuffle
from .corrections.bias import BiasCorrection
from .corrections.quantile_mapping import QuantileMapping
from .corrections.reliability import ReliabilityCalibration
from .emos.apply import ApplyEMOS
from .emos.estimate import EstimateEMOS
from .emos.rolling import EMOS
from .products.matching import MatchDistribution
from .products.neighbourhood import Neighbourhood
from .products.percentiles import Percentiles
from .products.probabilities import Probabilities
from .products.select import Select
from .products.statistics import Mean, Spread
from .qrf.apply import ApplyQRF
from .qrf.pooled import PooledForest
from .qrf.train import TrainQRF
from .raft.apply import RAFT
from .raft.estimate import EstimateRAFT
from .rainfall.accumulation import Accumulate, Deaccumulate
from .rainfall.areas import AreaObservations, PoolAreas
from .rainfall.bc_ecc import BcECC
from .regression.methods import Network, Regression
from .scores.calibration import PIT, Coverage, RankHistogram, SpreadSkill
from .scores.crps import CRPS, ThresholdWeightedCRPS
from .scores.errors import MAE, RMSE, Bias
from .scores.events import ROC, BrierScore, Contingency, Reliability
from .scores.fractions import FractionsSkillScore
from .scores.multivariate import (
    EnergyScore,
    EuclideanError,
    MultivariateRankHistogram,
    VariogramScore,
)
from .scores.pointwise import LogScore, QuantileScore
from .significance.hypotheses import DieboldMariano, PermutationTest
from .significance.skill import Bootstrap, Skill
from .spatial.downscaling import ApplyDownscaling, EstimateDownscaling
from .spatial.extract import ExtractSites
from .spatial.mba import MBA
from .spatial.regression_kriging import RegressionKriging
from .spatial.terrain import Terrain
from .verbs import Apply, Hindcast, Train

__all__ = [
    "CRPS",
    "ECC",
    "EMOS",
    "MAE",
    "MBA",
    "PIT",
    "RAFT",
    "RMSE",
    "ROC",
    "Accumulate",
    "Apply",
    "ApplyDownscaling",
    "ApplyEMOS",
    "ApplyQRF",
    "AreaObservations",
    "Auto",
    "BcECC",
    "Bias",
    "BiasCorrection",
    "Blend",
    "BlendWeights",
    "Bootstrap",
    "BrierScore",
    "Compare",
    "Contingency",
    "Coverage",
    "Deaccumulate",
    "DieboldMariano",
    "DualECC",
    "EnergyScore",
    "EstimateDependence",
    "EstimateDownscaling",
    "EstimateEMOS",
    "EstimateRAFT",
    "EuclideanError",
    "ExtractSites",
    "FractionsSkillScore",
    "GaussianCopula",
    "Hindcast",
    "Lag",
    "LogScore",
    "MatchDistribution",
    "Mean",
    "MultivariateRankHistogram",
    "Neighbourhood",
    "Network",
    "Percentiles",
    "PermutationTest",
    "PoolAreas",
    "PooledForest",
    "Probabilities",
    "QuantileMapping",
    "QuantileScore",
    "RankHistogram",
    "Regression",
    "RegressionKriging",
    "Reliability",
    "ReliabilityCalibration",
    "Sample",
    "SchaakeShuffle",
    "Select",
    "Skill",
    "Spread",
    "SpreadSkill",
    "Terrain",
    "ThresholdWeightedCRPS",
    "Train",
    "TrainQRF",
    "VariogramScore",
]
