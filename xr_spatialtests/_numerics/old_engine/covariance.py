"""Exact products with each model's covariance V = LL', at any times, by Kalman's filter.

Every product takes one pass over the steps. See Durbin and Koopman (2012), sections 4.3 to 4.7.
"""

from functools import cached_property

import numpy as np

from xr_spatialtests._numerics.old_engine.noise import Models

# Keeps the covariance invertible when two values are all but simultaneous.
_SHORTEST_LAG = 1e-3
# A negative φ alternates from step to step, and means nothing at a lag further than this from a
# whole number. On scattered times it is therefore white noise.
_WHOLE = 0.1


def _carry(terms: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Add to each step ``factors`` times the step before, in place."""
    if len(used := np.flatnonzero(factors.any(axis=(0, 2)))):
        rows, by = terms[:, used[0] :], factors[:, used[0] :]
        for before, row, factor in zip(rows, rows[1:], by[1:], strict=False):
            row += factor * before
    return terms


def _carry_back(terms: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Apply the transpose of :func:`_carry`."""
    return _carry(terms[::-1], np.roll(factors, -1, axis=0)[::-1])[::-1]


def _next(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[1:], np.zeros_like(values[:1])])


def _decay(models: Models, lags: np.ndarray) -> np.ndarray:
    """Return φ^lag by (model, lag)."""
    phi, whole = models.phi[:, None], np.rint(lags)
    sign = (1 - 2 * (whole % 2)) * ((np.abs(lags - whole) < _WHOLE) & (whole > 0))
    return np.abs(phi) ** np.maximum(lags, _SHORTEST_LAG) * np.where(phi < 0, sign, 1)


class Covariance:
    """The covariance of means of ``sizes`` values, each ``lags`` after the one before."""

    def __init__(self, models: Models, lags: np.ndarray, sizes: np.ndarray) -> None:
        distinct, which = np.unique(lags, return_inverse=True)
        rho = np.ascontiguousarray(
            _decay(models, distinct)[:, which.reshape(lags.shape)].swapaxes(0, 1)
        )
        rho[0] = 0
        # The variance of each step's innovation. White noise makes it depend on the last one's.
        white, mixed = 1 - models.share[:, None], slice(np.count_nonzero(models.share == 1), None)
        variance, carried = 1 - (1 - 2 * white) * rho**2, rho[:, mixed] * white[mixed]
        rows, least = variance[:, mixed], np.abs(white[mixed])
        for before, row, square in (
            zip(rows, rows[1:], carried[1:] ** 2, strict=False) if least.size else ()
        ):
            # A share over 1 is impossible at short lags. Such a model only gets a poor likelihood.
            np.maximum(row - square / before, least, out=row)
        # Whitened, a value is own × itself − past × the last + carry × the last whitened.
        root = np.reciprocal(np.sqrt(variance, out=variance), out=variance)
        self._own, self._past, self._carry = (
            root,
            np.multiply(rho, root, out=rho),
            np.zeros(rho.shape),
        )
        self._carry[1:, mixed] = carried[1:] * root[1:, mixed] * root[:-1, mixed]
        if (sizes != sizes[0]).any():
            # A mean of few values varies more, unless they move together.
            together = np.clip(models.phi * models.share, 0, 1)[:, None]
            scale = np.sqrt(together + (1 - together) * (sizes.mean(axis=0) / sizes)[:, None])
            self._own, self._past = root / scale, self._past / np.roll(scale, 1, axis=0)
        self.log_determinant = -2 * np.log(self._own).sum(axis=0)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Return L⁻¹ times ``values``, which are by (step, series)."""
        before = np.roll(values, 1, axis=0)
        if self._own.shape[-1] == 1:  # As one product, which halves the traffic to memory.
            white = np.concatenate([self._own, -self._past], 2) @ np.stack([values, before], 1)
        else:
            white = self._own * values[:, None]
            white -= self._past * before[:, None]
        return _carry(white, self._carry)

    def back(self, white: np.ndarray) -> np.ndarray:
        """Return L⁻ᵀ times ``white``. After :meth:`whiten`, that makes V⁻¹."""
        carried = _carry_back(white.copy(), self._carry)
        solved = self._own * carried
        solved[:-1] -= self._past[1:] * carried[1:]
        return solved

    @cached_property
    def _smoother(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column of L⁻¹ just under the diagonal, and its squares from there on over that's."""
        below = _next(self._carry) * self._own - _next(self._past)
        return below, _next(_carry_back(np.ones(below.shape), self._carry**2))

    @property
    def diagonal(self) -> np.ndarray:
        """The diagonal of V⁻¹."""
        below, later = self._smoother
        return self._own**2 + below**2 * later

    def upper(self, values: np.ndarray) -> np.ndarray:
        """Return the part of V⁻¹ above the diagonal, times ``values``."""
        below, later = self._smoother
        terms = (self._own + _next(self._carry) * below * later) * values[:, None]
        return below * _next(_carry_back(terms, self._carry))

    def loadings(self, weights: np.ndarray) -> np.ndarray:
        """Return L' times ``weights``: their sum of the noise, as one of whitened values."""
        carried = _carry_back(weights[:, None] / self._own, self._past / np.roll(self._own, 1, 0))
        return carried - _next(self._carry * carried)

    def variance_of_sum(self, weights: np.ndarray) -> np.ndarray:
        """Return the variance of the sum of the noise under ``weights``, by (model, series)."""
        return np.sum(self.loadings(weights) ** 2, axis=0)


class Independent(Covariance):
    """White noise alone, on the steps that are ``present``. It gives ordinary least squares."""

    def __init__(self, present: np.ndarray) -> None:
        self._own = present[:, None].astype(float)
        self.log_determinant = np.zeros((1, 1))

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Return the values, with 0 at absent steps."""
        return self._own * values[:, None]

    def back(self, white: np.ndarray) -> np.ndarray:
        """Return ``white`` itself."""
        return white

    @property
    def diagonal(self) -> np.ndarray:
        """1 at the steps that are present."""
        return self._own

    def upper(self, values: np.ndarray) -> np.ndarray:
        """Return zeros."""
        return np.zeros(self._own.shape)
