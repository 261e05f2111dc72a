"""Sources of simulated errors on a lattice, and the null draws of a statistic of them."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from xr_spatialtests._numerics.lattice import lags
from xr_spatialtests._numerics.lattice.marginal import Marginal
from xr_spatialtests._numerics.lattice.tiles import Shape
from xr_spatialtests._numerics.resampling import batches

# Takes a generator and a count, and returns that many draws along the first axis.
Source = Callable[[np.random.Generator, int], np.ndarray]


def null_draws(
    statistic: Callable[[np.ndarray], np.ndarray],
    source: Source,
    n_resamples: int,
    seed: int,
    values_per_draw: int,
) -> np.ndarray:
    """Return ``statistic`` of ``n_resamples`` draws from ``source``, made a few at a time."""
    rng = np.random.default_rng(seed)
    sizes = batches(n_resamples, values_per_draw, budget=2**16)
    return np.concatenate([statistic(source(rng, size)) for size in sizes])


def lag_transform(lagged: np.ndarray, sizes: Shape) -> np.ndarray:
    """Return the Fourier transform of one symmetric lag array, wrapped on a torus."""
    torus = np.zeros(sizes)
    np.add.at(torus, np.ix_(*map(lags.lag_range, lags.reach_of(lagged))), lagged[0])
    return scipy.fft.fftn(torus).real


class StationaryGaussian:
    """Gaussian fields of unit variance with the lag array ``correlation``, by circulant embedding.

    An estimated correlation need not be valid, so negative parts of its spectrum count as zero.
    """

    def __init__(self, shape: Shape, correlation: np.ndarray) -> None:
        self._shape, self._sizes = shape, lags.padded_shape(shape, lags.reach_of(correlation))
        spectrum = np.maximum(lag_transform(correlation, self._sizes), 0)
        self._amplitude = np.sqrt(spectrum / spectrum.mean())

    def __call__(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw fields by (draw, *lattice), two from each complex transform."""
        noise = rng.standard_normal((-(-count // 2), *self._sizes, 2)).view(np.complex128)[..., 0]
        noise *= self._amplitude
        fields = scipy.fft.fftn(noise, axes=range(1, noise.ndim), norm="ortho", overwrite_x=True)
        fields = fields[(slice(None), *map(slice, self._shape))]
        return np.concatenate([fields.real, fields.imag])[:count]


def errors_like(shape: Shape, correlation: np.ndarray | None, marginal: Marginal | None) -> Source:
    """Return a source of errors with this correlation and this law; None is white, or Gaussian."""
    if correlation is not None and marginal is not None:
        correlation = marginal.gaussian_correlation(correlation)
    correlated = None if correlation is None else StationaryGaussian(shape, correlation)

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        gaussian = correlated(rng, count) if correlated else rng.standard_normal((count, *shape))
        return marginal(gaussian) if marginal else gaussian

    return draw
