"""Gaussian surrogates of a stack of maps, with its covariance in space and time.

Each cell's residuals are expanded in slow and fast waves in time. If the stack is Gaussian and
stationary, the maps of amplitudes are nearly independent and each is as likely as its negative.
So a surrogate flips their signs at random, with one sign a wave for all cells. This is the
shared random phase of Prichard and Theiler (1994), in a basis that needs no periodic record.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from xr_spatialtests._numerics.design import Design

MIN_MAPS = 10
# Neither the sign of all waves nor that of the odd ones moves a pooled statistic's size, so m
# waves give 2^(m - 2) values of it. Eight give 64, enough for a test at 5%.
MIN_WAVES = 8
# The waves are exactly independent for this AR(1) and for white noise, and nearly so for others.
_AUTOCORRELATION = 0.7
# Past this many steps the waves are close to cosines, whose fast transform is the cheaper.
_DENSE_STEPS = 512


@dataclass(frozen=True, eq=False)
class Waves:
    """An orthonormal basis in time for the residuals of a design, by (step, wave).

    A ``basis`` of None stands for the cosines. Series run along their first axis.
    """

    design: Design
    basis: np.ndarray | None

    @classmethod
    def of(cls, design: Design) -> "Waves":
        """Return the principal components of AR(1) noise from which the design was removed."""
        if len(design) > _DENSE_STEPS:
            return cls(design, None)
        covariance = _AUTOCORRELATION ** np.abs(design.position[:, None] - design.position)
        vectors = np.linalg.eigh(design.remove(design.remove(covariance).T))[1]
        return cls(design, np.ascontiguousarray(vectors[:, design.rank :]))

    def signs(self, n_resamples: int, seed: int) -> np.ndarray:
        """Return signs by (wave, 1 + resample). The first column leaves the data as it is."""
        count = len(self.design) if self.basis is None else self.basis.shape[1]
        signs = (
            2 * np.random.default_rng(seed).integers(2, size=(n_resamples, count), dtype="i1") - 1
        )
        return np.vstack([np.ones(count, "i1"), signs]).T

    def analyse(self, residuals: np.ndarray) -> np.ndarray:
        """Return the amplitudes of the waves."""
        if self.basis is None:
            return fft.dct(self.design.remove(residuals.T).T, axis=0, norm="ortho")
        return self.basis.T @ residuals

    def synthesize(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the series of these amplitudes, which are residuals of the design."""
        if self.basis is None:
            return self.design.remove(fft.idct(amplitudes.T, norm="ortho")).T.copy()
        return self.basis @ amplitudes
