"""Each series' prior over the noise models, and what a control run or a map's cells add to it."""

from dataclasses import dataclass, replace

import numpy as np

from xr_spatialtests._numerics.engine.noise import NoiseModels, posterior

# The prior probability that a control has the record's own kind of noise.
# benchmarks/evidence/engine_constants.py studies it.
CONTROL_TRUST = 0.7
# A pooled prior keeps at least this share of the default, so that no model is ever ruled out.
_KEPT_OF_DEFAULT = 0.01
_EM_STEPS = 30


@dataclass(frozen=True, eq=False)
class NoisePrior:
    """The prior π of equation (5). Arrays are by (series, model), or have one row for all.

    ``pooled`` replaces the default prior of the ``models``. ``control`` is each model's
    log-likelihood from records without a change, and is NaN for a series that has none.
    """

    models: NoiseModels
    pooled: np.ndarray | None = None
    control: np.ndarray | None = None

    def __getitem__(self, series: np.ndarray) -> "NoisePrior":
        pooled, control = (
            each if each is None or len(each) == 1 else each[series]
            for each in (self.pooled, self.control)
        )
        return replace(self, pooled=pooled, control=control)

    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the two terms of equation (8): the control's posterior, and the default."""
        default = self.models.prior[None] if self.pooled is None else self.pooled
        if self.control is None:
            return np.full(default.shape, np.nan), default
        from_control = CONTROL_TRUST * posterior(np.log(default) + self.control)
        return from_control, np.where(np.isnan(from_control), 1, 1 - CONTROL_TRUST) * default

    @property
    def log(self) -> np.ndarray:
        """The logarithm of the prior."""
        from_control, default = self._parts()
        return np.log(np.nan_to_num(from_control) + default)

    def control_share(self, weights: np.ndarray) -> np.ndarray:
        """Return the posterior probability that the control is right, given the models' weights.

        It is small where the record overrules its control, and NaN where it has none.
        """
        from_control, default = self._parts()
        return np.sum(weights * from_control / (from_control + default), axis=-1)


def pooled_prior(weights: np.ndarray, default: np.ndarray, cells: int = 0) -> np.ndarray:
    """Return by model the prior that best explains a map, by the EM algorithm for a mixture.

    ``weights`` are the cells' posteriors under the ``default`` prior, by (cell, model); NaN if
    none. The default counts for so many ``cells``.
    """
    likelihood = weights[~np.isnan(weights[:, 0])] / default
    prior, kept = default, max(_KEPT_OF_DEFAULT, cells / max(cells + len(likelihood), 1))
    for _ in range(_EM_STEPS if len(likelihood) else 0):
        fitted = prior * np.mean(likelihood / (likelihood @ prior)[:, None], axis=0)
        prior = (1 - kept) * fitted + kept * default
    return prior
