"""The family of serial noise that every test averages over, and its prior."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

NoiseName = Literal["auto", "ar1", "arma", "white"]
Noise = NoiseName | float

# The prior's share of slow noise under fast. benchmarks/evidence/engine_constants.py chooses it.
SLOW_UNDER_FAST = 0.03
_PHI_RANGE = (-0.35, 0.99)
_SLOW_PHI = (0.6, 0.8, 0.9, 0.97)
_SLOW_SHARES = (0.75, 0.5, 0.3, 0.15)
# Steps of 0.16 in arcsin φ, whose estimate from 128 values has a standard deviation of 0.09.
_N_PHI = 12
# A pooled prior keeps this share of the default, so that no model is ever ruled out.
_KEPT_OF_DEFAULT = 0.01
_EM_STEPS = 30


@dataclass(frozen=True, eq=False)
class Models:
    """Correlations ``share`` × ``phi``^lag between different steps, with their ``prior``.

    The first model is white noise, and serves as the ruler for the others even where its prior is
    0. Those whose share is under 1 come last.
    """

    phi: np.ndarray
    share: np.ndarray
    prior: np.ndarray

    def __len__(self) -> int:
        return len(self.phi)

    @property
    def is_known(self) -> bool:
        """Whether the correlation is given, so that only a variance is estimated."""
        return np.count_nonzero(self.prior) == 1

    @property
    def log_prior(self) -> np.ndarray:
        """The logarithm of the prior, by (model, 1)."""
        with np.errstate(divide="ignore"):
            return np.log(self.prior)[:, None]


@lru_cache(maxsize=16)
def noise_models(noise: Noise = "auto", fineness: int = 1, slow: float = SLOW_UNDER_FAST) -> Models:
    """Return the models that ``noise`` stands for.

    Many series together fix φ more closely than one, and need a grid ``fineness`` times as dense.
    """
    if noise == "white":
        return Models(np.zeros(1), np.ones(1), np.ones(1))
    if not isinstance(noise, str):
        return Models(np.array([0, noise], float), np.ones(2), np.array([0.0, 1.0]))
    plain = np.sin(np.linspace(*np.arcsin(_PHI_RANGE), fineness * (_N_PHI - 1) + 1))
    slow = {"auto": slow, "ar1": 0.0, "arma": 0.5}[noise]
    phi, share = (grid.ravel()[: 16 * (slow > 0)] for grid in np.meshgrid(_SLOW_PHI, _SLOW_SHARES))
    return Models(
        np.r_[0, plain, phi],
        np.r_[1, np.ones(len(plain)), share],
        np.r_[0, np.full(len(plain), (1 - slow) / len(plain)), np.full(len(phi), slow / 16)],
    )


def posterior(log_weights: np.ndarray) -> np.ndarray:
    """Return weights that add to 1 over the models."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return weights / weights.sum(axis=0)


def pooled_prior(weights: np.ndarray, models: Models) -> np.ndarray:
    """Return the prior that best explains a map, by the EM algorithm for a mixture.

    ``weights`` are the cells' posteriors under the default prior, by (cell, model); NaN if none.
    """
    likelihood = weights[~np.isnan(weights[:, 0])] / np.where(models.prior > 0, models.prior, 1)
    prior = models.prior
    for _ in range(_EM_STEPS if len(likelihood) else 0):
        fitted = prior * np.mean(likelihood / (likelihood @ prior)[:, None], axis=0)
        prior = (1 - _KEPT_OF_DEFAULT) * fitted + _KEPT_OF_DEFAULT * models.prior
    return prior
