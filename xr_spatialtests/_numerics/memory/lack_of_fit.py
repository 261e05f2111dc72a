"""Check that a fitted spectrum leaves white residuals, which all else takes for granted."""

import numpy as np
from scipy.special import chdtrc

from xr_spatialtests._numerics.memory.model import Frequencies

# Far enough for the seasonal lags of hourly, weekly and monthly records.
_MOST_LAGS = 60


def portmanteau_pvalue(
    whitened: np.ndarray, frequencies: Frequencies, n_effective: np.ndarray, n_parameters: int
) -> np.ndarray:
    """Return the Box–Pierce p-value of periodograms divided by their fitted spectra."""
    n_lags = max(min(_MOST_LAGS, frequencies.omega.size // 2), n_parameters + 1)
    # Centred, because the frequencies that are left out would bias every correlation.
    excess = whitened / (whitened @ frequencies.weight)[:, None] - 1
    cosines = np.cos(np.outer(frequencies.omega, np.arange(1, n_lags + 1)))
    correlations = (excess * frequencies.weight) @ cosines
    statistic = n_effective * frequencies.count * np.vecdot(correlations, correlations)
    return chdtrc(n_lags - n_parameters, statistic)
