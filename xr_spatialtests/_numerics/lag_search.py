"""Allow for the number of lags at which an index was tried.

The tests at neighbouring lags are much alike when the index or the noise persists, so Bonferroni's
bound would be far too cautious. The bound of Hunter (1976) and Worsley (1982) counts only the
chance that a lag passes the threshold when the one before it does not.
"""

import numpy as np
from scipy import special

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine.noise import NoiseModels
from xr_spatialtests._numerics.engine.record import Record
from xr_spatialtests._numerics.engine.results import Inference


def noise_autocorrelation(inference: Inference, record: Record, models: NoiseModels) -> np.ndarray:
    """Return by series the lag-one autocorrelation of the noise, as a test has judged it.

    That of the residuals is too low in a short record, so this is the mean over the weighted
    models. The models of a long record describe its blocks, and there the residuals' own serves.
    """
    of_models = np.sum(inference.weights * models.phi * models.share, axis=-1)
    return np.where(record.width(models) > 1, inference.autocorrelation, of_models)


def _anomalies(column: np.ndarray, design: Design) -> np.ndarray:
    """Return a column by (series, step) less its fit by ``design``, and 0 where it is NaN."""
    known = np.isfinite(column)
    column = np.where(known, column, 0) / np.abs(column).max(where=known, initial=1e-300)
    column -= known * (column.sum(axis=1) / known.sum(axis=1).clip(1))[:, None]
    return design.remove(column) * known


def correlation_of_tests(
    columns: tuple[np.ndarray, np.ndarray], present: np.ndarray, design: Design, phi: np.ndarray
) -> np.ndarray:
    """Return the correlation of two columns' least-squares coefficients, under AR(1) noise.

    With x and y the columns less their fit by ``design``, and V the noise's correlation matrix,

        ρ = xᵀVy / √(xᵀVx · yᵀVy).

    The noise is a sum of independent innovations, and the weight of the one at step t in xᵀε is
    uₜ = xₜ + φ uₜ₊₁. One backward pass therefore gives the three quadratic forms.

    Parameters
    ----------
    columns : two arrays by (1 or series, step)
        They are NaN where they have no value.
    present : array by (series, step)
        The steps that each series has.
    design : Design
        The mean under the null hypothesis.
    phi : array by series
        The lag-one autocorrelation of the noise.
    """
    pair = [_anomalies(column, design) for column in columns]
    gaps = np.diff(design.position, prepend=np.nan)
    phi = np.nan_to_num(phi).clip(-0.99, 0.99)
    weights, carried, forms = np.zeros((2, len(phi))), 0.0, np.zeros((2, 2, len(phi)))
    for step in reversed(range(len(gaps))):
        weights = np.array([x[:, step] * present[:, step] for x in pair]) + carried * weights
        carried = phi if gaps[step] == 1 else ((phi + 0j) ** gaps[step]).real if step else 0 * phi
        forms += weights[:, None] * weights * (1 - carried**2)
    with np.errstate(invalid="ignore"):
        return forms[0, 1] / np.sqrt(forms[0, 0] * forms[1, 1])


def pvalue_over_lags(pvalue: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Bound the chance that, with no relation at all, some lag has a p-value as small as this one.

    With z the normal score of the two-sided ``pvalue`` p, and T Owen's function, the bound is

        p + Σₗ min(p, 4 T(z, √((1 − |ρₗ|) / (1 + |ρₗ|)))).

    Both arguments are by (..., lag). ρₗ is the ``correlation`` of the test at lag l with that at
    the lag before, and the first lag's is not used. A lag that has no p-value adds nothing.
    """
    score, bound = -special.ndtri(pvalue / 2), pvalue.copy()
    for lag in range(1, pvalue.shape[-1]):
        rho = np.abs(np.nan_to_num(correlation[..., lag, None])).clip(max=1)
        crossing = 4 * special.owens_t(score, np.sqrt((1 - rho) / (1 + rho)))
        follows_a_test = ~np.isnan(pvalue[..., lag - 1, None])
        crossing = np.where(follows_a_test, np.minimum(crossing, pvalue), pvalue)
        bound += np.where(np.isnan(pvalue[..., lag, None]), 0, crossing)
    return np.minimum(bound, 1)
