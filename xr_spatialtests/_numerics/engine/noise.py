"""The family of serial correlations that every test averages over, and its default prior."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Literal

import numpy as np

NoiseName = Literal["auto", "ar1", "arma", "white"]
Noise = NoiseName | float

# The prior probability of slow noise under fast. benchmarks/evidence/engine_constants.py studies
# it.
SLOW_UNDER_FAST = 0.02
_LOWEST_PHI, _HIGHEST_PHI = -0.35, 0.99
# Steps of 0.16 in arcsin φ, whose estimate from 128 values has a standard deviation of 0.09.
_N_PHI = 12
_SLOW_PHI, _SLOW_SHARE = (0.6, 0.8, 0.9, 0.97), (0.75, 0.5, 0.3, 0.15)


@dataclass(frozen=True, eq=False)
class NoiseModels:
    """The correlations ``share`` × ``phi``^lag of equation (2), with their ``prior``, by model."""

    phi: np.ndarray
    share: np.ndarray
    prior: np.ndarray

    def __len__(self) -> int:
        return len(self.phi)

    @property
    def is_known(self) -> bool:
        """Whether the correlation is given, so that only a variance is estimated."""
        return len(self) == 1


def ar1_grid(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return ``count`` values of φ, and a prior over them that is flat in φ.

    The values are even in arcsin φ, whose estimate is equally precise everywhere. Each therefore
    stands for an interval whose length is proportional to √(1 − φ²).
    """
    angles = np.linspace(np.arcsin(_LOWEST_PHI), np.arcsin(_HIGHEST_PHI), count)
    return np.sin(angles), np.cos(angles) / np.cos(angles).sum()


@lru_cache(maxsize=16)
def noise_models(noise: Noise = "auto") -> NoiseModels:
    """Return the models that the argument ``noise`` stands for."""
    if noise == "white" or not isinstance(noise, str):
        return NoiseModels(np.array([0.0 if noise == "white" else noise]), np.ones(1), np.ones(1))
    phi, prior = ar1_grid(_N_PHI)
    if noise == "ar1":
        return NoiseModels(phi, np.ones(_N_PHI), prior)
    slow_phi, slow_share = np.transpose(list(product(_SLOW_PHI, _SLOW_SHARE)))
    slow = SLOW_UNDER_FAST if noise == "auto" else 0.5
    return NoiseModels(
        np.r_[phi, slow_phi],
        np.r_[np.ones(_N_PHI), slow_share],
        np.r_[(1 - slow) * prior, np.full(len(slow_phi), slow / len(slow_phi))],
    )


def posterior(log_weights: np.ndarray) -> np.ndarray:
    """Return weights that add to 1 along the last axis, from their logarithms."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def log_sum(logs: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return log Σ exp, as ``scipy.special.logsumexp`` does in several times as long."""
    peak = np.maximum(np.max(logs, axis=axis, keepdims=True), -np.finfo(float).max)
    terms = logs - peak
    return np.log(np.exp(terms, out=terms).sum(axis=axis)) + peak.squeeze(axis)
