"""The noise models that a test averages over, and their prior weights."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

NoiseName = Literal["auto", "ar1", "arma", "white"]
Noise = NoiseName | float

# A longer record is fitted through this many means of consecutive values, at most. The model then
# describes the slow variations, on which a trend's error depends, and not the weather.
MAX_MEANS = 128

# Even in arcsin φ, where the likelihood of MAX_MEANS values has a standard deviation of 0.09, so
# that a step of 0.13 integrates it well. The weights make the prior uniform in φ itself.
_PHI = np.cos((np.arange(19) + 0.5) * np.pi / 24)
# Slow noise under white noise: its φ, and the ratios of white variance to its innovations'.
_SLOW_PHI = _PHI[2:6]
_WHITE_RATIOS = np.array([0.7, 3.0, 12.0])
# Prior weights beside AR(1)'s 1, chosen by a study in benchmarks/evidence/series_trend.py.
ARMA_WEIGHT = 0.05
CURVE_WEIGHT = 0.4
CURVE_WEIGHT_OF_RANKS = 0.1


@dataclass(frozen=True, eq=False)
class NoiseModels:
    """Models of AR(1) noise of variance 1 and coefficient ``phi``, plus ``white`` variance.

    The sum is an ARMA(1, 1) process. Those without white noise come first. ``curve_weight`` is the
    prior weight, for each of those, of a mean that also holds a curve.
    """

    phi: np.ndarray
    white: np.ndarray
    prior: np.ndarray
    curve_weight: float = 0.0

    @property
    def n_ar1(self) -> int:
        """The number of models without white noise."""
        return int(np.sum(self.white == 0))

    @property
    def autocorrelation(self) -> np.ndarray:
        """Each model's correlation at a lag of one."""
        return self.phi / (1 + self.white)

    @property
    def is_known(self) -> bool:
        """Whether the autocorrelation is given, so that only a variance is estimated."""
        return len(self.phi) == 1


@lru_cache(maxsize=16)
def noise_models(
    noise: Noise, arma_weight: float = ARMA_WEIGHT, curve_weight: float = CURVE_WEIGHT
) -> NoiseModels:
    """Return the models that the argument ``noise`` stands for."""
    if noise == "white" or not isinstance(noise, str):
        phi = 0.0 if noise == "white" else float(noise)
        return NoiseModels(np.array([phi]), np.zeros(1), np.ones(1))
    prior = np.sqrt(1 - _PHI**2)
    prior /= prior.sum()
    if noise == "ar1":
        return NoiseModels(_PHI, np.zeros(len(_PHI)), prior, curve_weight)
    slow = np.repeat(_SLOW_PHI, len(_WHITE_RATIOS))
    white = np.tile(_WHITE_RATIOS, len(_SLOW_PHI)) * (1 - slow**2)
    weight = arma_weight if noise == "auto" else 1.0
    return NoiseModels(
        np.r_[_PHI, slow],
        np.r_[np.zeros(len(_PHI)), white],
        np.r_[prior, np.full(len(slow), weight / len(slow))],
        curve_weight,
    )
