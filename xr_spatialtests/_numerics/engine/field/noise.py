"""The noise models of a field, and their prior."""

from functools import cache
from itertools import product

import numpy as np

from xr_spatialtests._numerics.engine.noise import (
    SLOW_UNDER_FAST,
    NoiseModels,
    ar1_grid,
    log_sum,
    posterior,
)
from xr_spatialtests._numerics.engine.prior import NoisePrior, pooled_prior

_N_PHI = 48
# No share is fainter than a series' faintest, because such a model fits white noise just as well.
_SLOW = tuple(product((0.45, 0.6, 0.7, 0.8, 0.9, 0.97), np.linspace(0.38, 0.94, 8) ** 2))
# The shares go a quarter and half of the way from 1 to (1 + φ)/2φ, where no variation is left at
# the highest frequency.
_SMOOTH = tuple(
    (phi, 1 + part * (1 - phi) / (2 * phi))
    for phi in (0.02, 0.07, 0.13, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
    for part in (0.25, 0.5)
)
# In equation (F4), the default prior counts for as many degrees as there are kinds of noise.
_DEFAULT_DEGREES = 3


def _ar1_prior(phi: np.ndarray) -> np.ndarray:
    """Return Jeffreys' prior, which is even in arcsin φ as the grid is.

    A series' prior is flat in φ. That pulls every degree a little away from a random walk, and
    those errors add up.
    """
    return np.full(len(phi), 1 / len(phi))


@cache
def field_models() -> NoiseModels:
    """Return the family of equation (2), on the finer and wider grid that a field needs.

    The errors of many series add up, so a slight misfit at the lowest frequencies would pass for a
    change. Shares over 1 are smoother than AR(1), as means over time are.
    """
    phi = ar1_grid(_N_PHI)[0]
    other_phi, other_share = np.transpose([*_SLOW, *_SMOOTH])
    other_prior = np.full(len(other_phi), SLOW_UNDER_FAST / len(other_phi))
    return NoiseModels(
        np.r_[phi, other_phi],
        np.r_[np.ones(_N_PHI), other_share],
        np.r_[(1 - SLOW_UNDER_FAST) * _ar1_prior(phi), other_prior],
    )


def pooled_by_kind(models: NoiseModels, log_likelihood: np.ndarray) -> np.ndarray:
    """Return by model the prior of equation (F4), from ``log_likelihood`` by (degree, model).

    The kinds are slow noise under fast, AR(1), and smooth noise. One degree can hardly tell them
    apart, but many can, so their shares of the prior are fitted to the degrees.
    """
    kind = np.unique(np.sign(models.share - 1), return_inverse=True)[1]
    default, joint = np.bincount(kind, models.prior), np.log(models.prior) + log_likelihood
    by_kind = np.stack([log_sum(joint[:, kind == each]) for each in range(len(default))], axis=1)
    fitted = pooled_prior(posterior(by_kind), default, _DEFAULT_DEGREES)
    return models.prior * (fitted / default)[kind]


def field_prior(beside_cubic: np.ndarray, control: np.ndarray | None) -> NoisePrior:
    """Return each degree's prior, from two log-likelihoods by (degree, model).

    The kinds are judged ``beside_cubic``, or a change that bends a little at every degree would
    pass for slow noise. ``control`` is the log-likelihood of records without a change.
    """
    models = field_models()
    return NoisePrior(models, pooled_by_kind(models, beside_cubic)[None], control)


def weigh_models(prior: NoisePrior, log_likelihood: np.ndarray) -> np.ndarray:
    """Return W of equation (F5), from a ``log_likelihood`` by (degree, column, model)."""
    return posterior(prior.log[:, None] + log_likelihood)


def allowing_for_curve(weights: np.ndarray, beside_cubic: np.ndarray, chance: float) -> np.ndarray:
    """Return (F5): ``weights``, and those ``beside_cubic`` with the ``chance`` of a curve.

    What a straight column leaves of a curved change would otherwise pass for slow noise.
    """
    return (1 - chance) * weights + chance * beside_cubic
