"""Gaussian surrogates of a stack of maps, with its covariance in space and time.

Each cell's residuals are expanded in slow and fast waves in time. If the stack is Gaussian and
stationary, the maps of amplitudes are nearly independent and each is as likely as its negative.
So a surrogate flips their signs at random, with one sign a wave for all cells. This is the
shared random phase of Prichard and Theiler (1994), in a basis that needs no periodic record.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, sparse

from xr_spatialtests._numerics.design import Design

MIN_MAPS = 10
# Neither the sign of all waves nor that of the odd ones moves a pooled statistic's size, so m
# waves give 2^(m - 2) values of it. Eight give 64, enough for a test at 5%.
MIN_WAVES = 8
# The waves are exactly independent for this AR(1) and for white noise, and nearly so for others.
_AUTOCORRELATION = 0.7
# Past this many steps the waves are close to cosines, whose fast transform is the cheaper.
_DENSE_STEPS = 512
# From this many steps the product with the waves takes most of the time, and it pays to share it
# among a few surrogates.
_SHARED_STEPS, _SHARING_SURROGATES = 192, 4
# A variance from this many values is good to about a quarter.
_POOLED_STEPS = 30
_DENSE_SEASONS = 24


@dataclass(frozen=True, eq=False)
class Seasons:
    """The season of each step, and two matrices that act along the last axis but one.

    ``average`` takes steps to the means of their seasons. ``smooth`` pools those means with their
    neighbours' until each rests on enough steps. A record without a cycle has one season.
    """

    index: np.ndarray
    counts: np.ndarray
    average: Any
    smooth: Any

    @classmethod
    def of(cls, design: Design) -> "Seasons":
        """Return the phases of the design's cycle, or of the year where that is no whole number."""
        cycle, position = design.cycle, design.position
        phase = np.rint(position).astype(np.int64) % cycle.period
        # Seasons are neighbours along a circle. Each time of day has a circle of its own.
        circle, place, around = np.zeros_like(phase), phase, cycle.period
        if cycle.year is not None:
            circle, around = phase, max(1, int(cycle.year / cycle.period))
            place = np.rint(position / cycle.year * around).astype(np.int64) % around
        labels, index, counts = np.unique(
            circle * around + place, return_inverse=True, return_counts=True
        )
        average = sparse.csr_array((1 / counts[index], (index, np.arange(len(index)))))
        width = min(max(1.0, _POOLED_STEPS / counts.mean()), (around + 1) / 2)
        offsets = np.arange(1 - np.ceil(width), np.ceil(width)).astype(int)
        wanted = (labels - labels % around)[:, None] + (labels[:, None] + offsets) % around
        found = np.minimum(np.searchsorted(labels, wanted), len(labels) - 1)
        weights = (1 - np.abs(offsets) / width) * counts[found] * (labels[found] == wanted)
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.repeat(np.arange(len(labels)), len(offsets))
        smooth = sparse.csr_array((weights.ravel(), (rows, found.ravel())))
        if len(labels) <= _DENSE_SEASONS:
            return cls(index, counts, average.toarray(), smooth.toarray())
        return cls(index, counts, average, smooth)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of each season."""
        return _times(self.average, values)

    def pooled(self, means: np.ndarray) -> np.ndarray:
        """Return each season's mean, pooled with its neighbours'."""
        return _times(self.smooth, means)

    def at_steps(self, values: np.ndarray) -> np.ndarray:
        """Return the seasons' values in a shape that broadcasts over the steps."""
        return values if len(self.counts) == 1 else values.take(self.index, axis=-2)


def _times(matrix: Any, values: np.ndarray) -> np.ndarray:
    if values.ndim > 2 and sparse.issparse(matrix):
        return np.stack([matrix @ one for one in values])
    return matrix @ values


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
        return cls(design, np.asfortranarray(vectors[:, design.rank :]))

    def signs(self, n_resamples: int, seed: int) -> np.ndarray:
        """Return signs by (1 + resample, wave). The first row leaves the data as it is."""
        count = len(self.design) if self.basis is None else self.basis.shape[1]
        signs = (
            2 * np.random.default_rng(seed).integers(2, size=(n_resamples, count), dtype="i1") - 1
        )
        return np.vstack([np.ones(count, "i1"), signs])

    def analyse(self, residuals: np.ndarray) -> np.ndarray:
        """Return the amplitudes of the waves."""
        if self.basis is None:
            return fft.dct(self.design.remove(residuals.T).T, axis=0, norm="ortho")
        return self.basis.T @ residuals

    @property
    def efficient_size(self) -> tuple[int, int]:
        """The fewest surrogates and cells for which :meth:`synthesize` runs at full speed."""
        if self.basis is None:
            return 1, 64
        return (_SHARING_SURROGATES, 384) if len(self.basis) >= _SHARED_STEPS else (1, 192)

    def synthesize(self, amplitudes: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """Return residuals by (surrogate, step, cell), for ``signs`` by (surrogate, wave)."""
        if self.basis is None:
            series = fft.idct(signs[:, None] * amplitudes.T, norm="ortho", overwrite_x=True)
            return np.ascontiguousarray(self.design.remove(series).swapaxes(1, 2))
        if len(self.basis) >= _SHARED_STEPS and len(signs) <= _SHARING_SURROGATES:
            return _shared_product(self.basis, amplitudes, signs)
        if len(self.basis) < amplitudes.shape[1]:
            return (self.basis * signs[:, None]) @ amplitudes
        return self.basis @ (signs[..., None] * amplitudes)


def _shared_product(basis: np.ndarray, amplitudes: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return ``basis @ (signs[..., None] * amplitudes)`` for about the work of one surrogate.

    Relative to the first of k surrogates, a wave's signs follow one of 2^(k − 1) patterns. The
    waves of each pattern are added up once, and every surrogate is a signed sum of those sums.
    """
    relative = signs * signs[0]
    codes = 2 ** np.arange(len(signs)) @ (relative > 0)
    patterns, examples = np.unique(codes, return_index=True)
    sums = np.empty((len(patterns), len(basis), amplitudes.shape[1]))
    for pattern, total in zip(patterns, sums, strict=True):
        waves = codes == pattern
        np.matmul(basis[:, waves], signs[0, waves, None] * amplitudes[waves], out=total)
    return np.tensordot(relative[:, examples].astype(float), sums, axes=1)
