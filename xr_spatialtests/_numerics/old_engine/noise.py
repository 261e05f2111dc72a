"""The family of serial noise that every test averages over, and its prior."""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product
from typing import Literal

import numpy as np

NoiseName = Literal["auto", "ar1", "arma", "white"]
Noise = NoiseName | float

# The prior's share of slow noise under fast. benchmarks/evidence/engine_constants.py chooses it.
SLOW_UNDER_FAST = 0.02
_LOWEST_PHI, _HIGHEST_PHI = -0.35, 0.99
# Steps of 0.16 in arcsin φ, whose estimate from 128 values has a standard deviation of 0.09.
_N_PHI = 12
# A pooled prior keeps this share of the default, so that no model is ever ruled out.
_KEPT_OF_DEFAULT = 0.01
_EM_STEPS = 30


@dataclass(frozen=True, eq=False)
class Models:
    """Correlations ``share`` × ``phi``^lag between different steps, with their ``prior``.

    The first model is white noise, and serves as the ruler for the others even where its prior is
    0. Those whose share is not 1 come last.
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


def _family(n_phi: int, further: list[tuple[float, float]], weight: float) -> Models:
    """Return AR(1) on a grid even in arcsin φ, and ``further`` models with this prior weight."""
    angles = np.linspace(np.arcsin(_LOWEST_PHI), np.arcsin(_HIGHEST_PHI), n_phi)
    prior = np.r_[
        0, np.full(n_phi, (1 - weight) / n_phi), np.full(len(further), weight / len(further))
    ]
    kept = slice(None if weight else 1 + n_phi)
    phi, share = np.transpose([(0, 1), *((np.sin(angle), 1) for angle in angles), *further])
    return Models(phi[kept], share[kept], prior[kept])


@lru_cache(maxsize=16)
def noise_models(noise: Noise = "auto", slow: float = SLOW_UNDER_FAST) -> Models:
    """Return the models that ``noise`` stands for, for one series."""
    if noise == "white":
        return Models(np.zeros(1), np.ones(1), np.ones(1))
    if not isinstance(noise, str):
        return Models(np.array([0.0, noise]), np.ones(2), np.array([0.0, 1.0]))
    further = list(product((0.6, 0.8, 0.9, 0.97), (0.75, 0.5, 0.3, 0.15)))
    return _family(_N_PHI, further, {"auto": slow, "ar1": 0.0, "arma": 0.5}[noise])


@cache
def field_models() -> Models:
    """Return the family on the finer and wider grid that the many series of a field can resolve.

    Their errors add up, so a slight misfit at the lowest frequencies would pass for a change.
    Shares over 1 are smoother than AR(1), as means over time are.
    """
    # No fainter than for one series: such models fit white noise too, and would outvote it.
    slow = product((0.45, 0.6, 0.7, 0.8, 0.9, 0.97), np.linspace(0.38, 0.94, 8) ** 2)
    # At a share of (1 + φ)/2φ, no variation is left at the highest frequency.
    phis = (0.02, 0.07, 0.13, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
    smooth = [(phi, 1 + part * (1 - phi) / (2 * phi)) for phi in phis for part in (0.25, 0.5)]
    return _family(4 * _N_PHI, [*slow, *smooth], SLOW_UNDER_FAST)


def posterior(log_weights: np.ndarray) -> np.ndarray:
    """Return weights that add to 1 over the models."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return weights / weights.sum(axis=0)


def pooled_prior(weights: np.ndarray, models: Models, cells: int = 0) -> np.ndarray:
    """Return the prior that best explains a map, by the EM algorithm for a mixture.

    ``weights`` are the cells' posteriors under the default prior, by (cell, model); NaN if none.
    The default counts for so many ``cells``.
    """
    likelihood = weights[~np.isnan(weights[:, 0])] / np.where(models.prior > 0, models.prior, 1)
    prior, kept = models.prior, max(_KEPT_OF_DEFAULT, cells / max(cells + len(likelihood), 1))
    for _ in range(_EM_STEPS if len(likelihood) else 0):
        fitted = prior * np.mean(likelihood / (likelihood @ prior)[:, None], axis=0)
        prior = (1 - kept) * fitted + kept * models.prior
    return prior
