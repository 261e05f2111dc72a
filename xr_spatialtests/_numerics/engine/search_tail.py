"""The reference law of a search: that of the largest |t| over the dates."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from xr_spatialtests._numerics.engine.gls import Change
from xr_spatialtests._numerics.engine.student import Rows, normal_score, of_rows

# The normal tail underflows a little past this.
_LARGEST_SCORE = 37


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True, eq=False)
class SearchTail:
    """For ``n_pairs`` pairs of neighbouring dates, whose t values have this mean ``correlation``.

    That is by (series, model), and ``n_pairs`` and ``dof`` are by (series, 1).
    """

    change: Change
    correlation: np.ndarray
    n_pairs: np.ndarray
    dof: np.ndarray

    def __call__(self, t: np.ndarray, rows: Rows = slice(None)) -> np.ndarray:
        """Return the chance that some date's |t| is past ``t``, by (series, model).

        This is equation (17): the chance at the first date, plus that of crossing between each
        pair. For steps, whose t values are rough, the latter is Siegmund's (1985), with the
        overshoot of Siegmund and Yakir (2007). For hinges, whose t values are smooth, it is that of
        Hunter (1976) and Worsley (1982), which Owen's T function gives.
        """
        z = np.clip(normal_score(t, of_rows(self.dof, rows)), 1e-9, _LARGEST_SCORE)
        r = np.clip(self.correlation[rows], -1 + 1e-12, 1 - 1e-12)
        if self.change == "step":
            x = z * np.sqrt((1 - r) / 2)
            below = special.ndtr(x)
            overshoot = (below - 0.5) / x / (x * below + _density(x))
            # The formula is for the tail. Its factor zφ(z) would fall again below z = 1.
            steep = np.maximum(z, 1)
            crossing = 2 * steep * _density(steep) * (1 - r) * overshoot
        else:
            crossing = 4 * special.owens_t(z, np.sqrt((1 - r) / (1 + r)))
        return np.minimum(2 * special.ndtr(-z) + of_rows(self.n_pairs, rows) * crossing, 1)
