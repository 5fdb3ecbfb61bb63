"""The simulated observations and ensembles of Lerch et al. (2020)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from aftercast.compute.arrays import Array
from aftercast.distributions import FAMILIES

# Table 2 of the paper: (location, scale, shape) of the observations and of the ensemble.
SCENARIOS = {
    "A": ((0.0, 1.0, -0.1), (1.0, 0.2, 0.0)),
    "B": ((0.0, 1.0, -0.1), (0.0, 2.0, 0.0)),
    "C": ((1.0, 1.0, 0.3), (0.0, 2.0, 0.0)),
    "D": ((0.0, 1.0, 0.0), (0.0, 1.0, 0.0)),
}


@dataclass(frozen=True)
class Experiment:
    setting: str
    rho0: float
    rho: float
    sigma: float  # a variance
    epsilon: float
    amplitude: float
    scenario: str
    dimensions: int
    members: int
    iterations: int

    def __str__(self) -> str:
        own = {
            "1": f"sigma={self.sigma:.3g} ",
            "2": f"{self.scenario} ",
            "3A": "",
            "3B": f"sigma={self.sigma:.3g} a={self.amplitude:g} ",
        }
        return f"{own[self.setting]}rho0={self.rho0:g} rho={self.rho:g}"

    def simulate(self, generator: np.random.Generator) -> tuple[Array, Array]:
        """Members (iteration, member, dimension) and observations (iteration, dimension)."""
        phase = 2 * np.pi * np.arange(1, self.iterations + 1) / self.iterations
        wave = np.sin(phase)[:, None, None]
        margins = SCENARIOS[self.scenario] if self.setting == "2" else (None, None)
        observed, members = (
            generator.standard_normal((self.iterations, count, self.dimensions))
            @ _root(self._correlation(rho, wave, margin))
            for rho, count, margin in zip(
                (self.rho0, self.rho), (1, self.members), margins, strict=True
            )
        )
        if self.setting == "2":
            true_margin, forecast_margin = SCENARIOS[self.scenario]
            return _rain(members, forecast_margin), _rain(observed[:, 0], true_margin)
        if self.setting == "3A":
            return members + wave + self.epsilon, (observed + wave)[:, 0]
        return np.sqrt(self.sigma) * members + self.epsilon, observed[:, 0]

    def _correlation(self, rho: float, wave: Array, margin: tuple[float, ...] | None) -> Array:
        lag = np.abs(np.subtract.outer(*[np.arange(self.dimensions)] * 2))
        if margin is not None:
            by_lag = [normal_correlation(rho**k, margin) for k in range(1, self.dimensions)]
            return np.array([1.0, *by_lag])[lag]
        if self.setting == "3A":
            factor = rho**lag + wave
            covariance = factor @ factor
            scale = np.sqrt(np.einsum("tii->ti", covariance))
            return np.asarray(covariance / scale[:, None] / scale[:, :, None])
        varying = rho * (1 - self.amplitude / 2 + self.amplitude / 2 * wave)
        return np.asarray((varying if self.setting == "3B" else rho) ** lag)


def _root(correlation: Array) -> Array:
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray(
        (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)
    )


def _rain(normals: Array, margin: tuple[float, ...]) -> Array:
    levels = special.ndtr(np.clip(normals, -8, 8))
    return FAMILIES["censored-gev"](*np.array(margin)).quantile(levels)


@cache
def normal_correlation(target: float, margin: tuple[float, ...]) -> float:
    """The correlation that normals need for their transforms to have the target one (NORTA)."""
    from scipy.optimize import brentq

    nodes = np.linspace(-7.5, 7.5, 301)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    values = _rain(nodes, margin)
    anomalies = values - weights @ values

    def excess(rho: float) -> float:
        partner = _rain(rho * nodes[:, None] + np.sqrt(1 - rho**2) * nodes, margin)
        return float((weights * anomalies) @ partner @ weights / (weights @ anomalies**2) - target)

    return float(brentq(excess, -1e-3, 1))
