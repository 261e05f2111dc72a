"""Stationary noise models of a record, fitted by restricted likelihood, and draws from them.

With many series, a small error in the spectrum at low frequencies looks like a change. So the
noise may be AR(1) alone or with one further term: a moving average, a second lag or long memory.
Each model is a dense correlation matrix, which makes gaps and the first step exact. Restricted
likelihood (Patterson and Thompson 1971) frees the fit of the bias that a fitted mean gives.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress

import numpy as np
from scipy import linalg

from xr_spatialtests._numerics.change.spread import Spread
from xr_spatialtests._numerics.record import Record

# Even in arcsin φ, on which scale its estimate has a constant variance.
_ANGLES = np.linspace(np.arcsin(-0.75), np.arcsin(0.995), 22)
_MOVING_AVERAGE = np.array([-0.88, -0.75, -0.6, -0.45, -0.3, -0.2, -0.1, 0.1, 0.2, 0.3, 0.5, 0.8])
_SECOND_PARTIAL = np.array([-0.85, -0.55, -0.35, -0.2, -0.1, 0.1, 0.2, 0.35])
_MEMORY = np.array([0.03, 0.06, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4])
# A longer gap counts as this long, which bounds the lags.
_LONGEST_GAP = 60
# By this lag the largest φ has fallen to 0.3%.
_AR_REACH = 1200
# The log-likelihood ratio that a further term must gain: χ² of one degree at 5%.
_PRICE = 3.84
# Below this the statistic hardly depends on φ. See the study of the constants.
_NEAR_UNIT_ROOT = 0.88


def _autocorrelations(roots: np.ndarray, n_lags: int) -> np.ndarray:
    """Return every model's by (further term, φ, lag). The first has no further term."""
    lags, phi, theta = np.arange(n_lags), roots[:, None], _MOVING_AVERAGE[:, None, None]
    first = (1 + phi * theta) * (phi + theta) / (1 + 2 * phi * theta + theta**2)
    arma = np.where(lags == 0, 1, first * phi ** np.maximum(lags - 1, 0))

    partial = _SECOND_PARTIAL[:, None]
    second = np.ones((len(partial), len(roots), n_lags))
    second[..., 1] = roots
    for lag in lags[2:]:
        second[..., lag] = (
            roots * (1 - partial) * second[..., lag - 1] + partial * second[..., lag - 2]
        )

    # Hosking (1981), Theorem 1, then the AR filter by a convolution.
    h, d = np.arange(1, n_lags + _AR_REACH), _MEMORY[:, None]
    fractional = np.c_[np.ones(len(d)), np.cumprod((h - 1 + d) / (h - d), axis=1)]
    reach = np.arange(-_AR_REACH, _AR_REACH + 1)
    both_sides = fractional[:, np.abs(np.arange(-_AR_REACH, n_lags + _AR_REACH))]
    size = 1 << int(both_sides.shape[1] + len(reach)).bit_length()
    spectra = np.fft.rfft(both_sides, size)[:, None] * np.fft.rfft(phi ** np.abs(reach), size)
    memory = np.fft.irfft(spectra, size)[..., 2 * _AR_REACH : 2 * _AR_REACH + n_lags]
    return np.concatenate([(phi**lags)[None], arma, second, memory / memory[..., :1]])


def _vertex(deviances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the minimum over the last axis and its φ, by a parabola through three grid points."""
    middle = deviances.argmin(axis=-1, keepdims=True).clip(1, len(_ANGLES) - 2)
    left, centre, right = np.moveaxis(
        np.take_along_axis(deviances, middle + np.arange(-1, 2), -1), -1, 0
    )
    slope, curvature = (right - left) / 2, left + right - 2 * centre
    offset = -slope / np.maximum(np.maximum(curvature, np.abs(slope)), 1e-300)
    angle = _ANGLES[middle[..., 0]] + offset * (_ANGLES[1] - _ANGLES[0])
    return centre + offset * (slope + offset * curvature / 2), np.sin(angle)


class _Family:
    """All the models, on steps that lie these numbers of lags apart."""

    def __init__(self, intervals: tuple[int, ...]) -> None:
        position = np.r_[0, np.cumsum(intervals)]
        self._lags = np.abs(np.subtract.outer(position, position))
        table = _autocorrelations(np.sin(_ANGLES), position[-1] + 1)
        self._precision = np.empty((*table.shape[:2], *self._lags.shape))
        self._log_determinant = np.empty(table.shape[:2])
        for model in np.ndindex(table.shape[:2]):
            factor = self._factor(table[model])
            inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
            np.matmul(inverse.T, inverse, out=self._precision[model])
            self._log_determinant[model] = 2 * np.log(np.diag(factor)).sum()

    def _factor(self, autocorrelations: np.ndarray) -> np.ndarray:
        matrix = autocorrelations[self._lags]
        matrix.flat[:: len(matrix) + 1] += 1e-7
        return np.linalg.cholesky(matrix)

    def factors(self, terms: np.ndarray, phi: np.ndarray) -> list[np.ndarray]:
        """Return the lower Cholesky factor of the correlation matrix of each of these models."""
        table = _autocorrelations(phi, self._lags[0, -1] + 1)
        return [self._factor(row) for row in table[terms, np.arange(len(phi))]]

    def fit(self, record: Record, terms: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Return the least deviance of one series, and its φ, by (group, further term)."""
        groups, basis, precision = record.groups, record.design.basis, self._precision[terms]
        n_steps, rank = basis.shape
        weighted = (precision.reshape(-1, n_steps) @ basis).reshape(-1, n_steps, rank)
        factors = np.linalg.cholesky(basis.T @ weighted)
        projectors = (np.linalg.inv(factors) @ weighted.mT).reshape(-1, n_steps)
        grams = np.array([(group.T @ group).ravel() for group in groups])
        total = grams @ precision.reshape(-1, n_steps**2).T
        fitted = [np.sum((group @ projectors.T) ** 2, axis=0) for group in groups]
        left = total - np.reshape(fitted, (len(groups), -1, rank)).sum(axis=-1)
        volume = 2 * np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        deviances = (n_steps - rank) * np.log(np.maximum(left, 1e-14 * total)) + volume
        deviances = deviances.reshape(len(groups), -1, len(_ANGLES)) + self._log_determinant[terms]
        return _vertex(deviances)


_family = lru_cache(maxsize=2)(_Family)


def _further_terms(profile: np.ndarray, spread: Spread, n_steps: int) -> np.ndarray:
    """Choose one further term for all groups. A group takes its own where it insists."""
    price = _PRICE * (np.arange(profile.shape[1]) > 0)
    common = np.argmin(spread.shares @ profile + price)
    dissent = 2 * np.log(n_steps) * (np.arange(profile.shape[1]) != common)
    return np.argmin(spread.dof[:, None] * profile + dissent, axis=1)


@dataclass(frozen=True, eq=False)
class SignFlips:
    """Null draws by the wild bootstrap: whole steps of innovations change sign, and are recoloured.

    All series share the signs, which keeps their covariance and any change of variance in time.
    ``innovations`` are by (component, step), and ``colours`` turn them into residuals of the mean.
    ``variance_of_mean`` is that of one record's mean, as a share of the variance of a step.
    """

    innovations: list[np.ndarray]
    colours: list[np.ndarray]
    variance_of_mean: np.ndarray

    def draw(self, signs: np.ndarray) -> list[np.ndarray]:
        """Return each group by (component, draw, step), for signs by (draw, step)."""
        flipped = (errors[:, None] * signs for errors in self.innovations)
        return [
            (errors.reshape(-1, len(colour)) @ colour).reshape(errors.shape)
            for errors, colour in zip(flipped, self.colours, strict=True)
        ]


def _innovations(series: np.ndarray, basis: np.ndarray, factor: np.ndarray) -> np.ndarray:
    whitened = linalg.solve_triangular(factor, np.c_[basis, series.T], lower=True)
    mean, errors = np.linalg.qr(whitened[:, : basis.shape[1]])[0], whitened[:, basis.shape[1] :].T
    errors = errors - (errors @ mean) @ mean.T
    # Only the products of steps matter, and no more series than steps are needed for those.
    return np.linalg.qr(errors)[1] if len(errors) > len(factor) else errors


def _cautious(
    family: _Family, record: Record, terms: np.ndarray, phi: np.ndarray, spread: Spread
) -> tuple[np.ndarray, np.ndarray]:
    """Return the models to draw from, which near a unit root err towards persistence.

    There the null law moves fast with φ, so φ is raised by one standard error. A further term
    that takes over part of φ is dropped, as it would thin the lowest frequencies.
    """
    plain = family.fit(record, slice(0, 1))[1][:, 0]
    near = plain > _NEAR_UNIT_ROOT
    dropped = near & (phi < plain)
    angle = np.arcsin(np.where(dropped, plain, phi)) + near / np.sqrt(len(record) * spread.dof)
    return np.where(dropped, 0, terms), np.sin(np.minimum(angle, _ANGLES[-1]))


def fit_sign_flips(
    record: Record, noise: Record, alternative: Record, spread: Spread, scale: np.ndarray
) -> SignFlips:
    """Fit the source of null draws to a record.

    ``noise`` is the record less any clear change, and gives the innovations, or else the draws
    would repeat the change. ``alternative`` is the record less the best change, and gives the
    further term, which even a faint change imitates. φ is fitted under the null, where a change
    counts as persistence, since only that holds the level near a unit root. The noise is
    stationary once it is divided by the seasonal ``scale`` of each step.
    """
    design = record.design
    intervals = np.rint(np.diff(design.position)).clip(1, _LONGEST_GAP).astype(int)
    family = _family(tuple(intervals.tolist()))
    deviances, phi = family.fit(alternative)
    terms = _further_terms(deviances, spread, len(design))
    own = family.factors(terms, phi[np.arange(len(terms)), terms])
    null_phi = np.empty(len(terms))
    for term in np.unique(terms):
        some = replace(record, groups=list(compress(record.groups, terms == term)))
        null_phi[terms == term] = family.fit(some, slice(term, term + 1))[1][:, 0]
    null = family.factors(terms, null_phi)
    colours = family.factors(*_cautious(family, record, terms, null_phi, spread))
    whitening = zip(noise.groups, null if noise is record else own, strict=True)
    return SignFlips(
        [_innovations(group, design.basis, scale[:, None] * factor) for group, factor in whitening],
        [design.remove(factor.T * scale) for factor in colours],
        np.array([np.sum(factor.mean(axis=0) ** 2) for factor in own]),
    )
