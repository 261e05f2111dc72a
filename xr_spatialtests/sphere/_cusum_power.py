"""The limiting power of the spherical CUSUM test."""

from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._labelled.arguments import check_probability
from xr_spatialtests._numerics.published_cusum import power_bound


def limiting_power(shift: Any, *, at: Any = 0.5, level: float = 0.05) -> Any:
    """Return a lower bound on the large-sample power of the published :func:`cusum` test.

    This is (3.2) of Caponera, Marinucci and Vidotto (2026), for ``pvalue_isotropic`` with
    ``functional="ks"``: the chance that the process is past its threshold at one time. It may cross
    at other times too, so the power is higher, and with no change the bound is under ``level``.

    Parameters
    ----------
    shift : float or array_like
        The mean of the process at ``at``: the paper's shift(s*). Let the sum of the coefficients
        have the long-run variance σ² over N steps. A step of δ in that sum, at ``at``, gives
        √N δ at (1 − at) / σ. A steady rise of δ over the record gives half of that.
    at : float or array_like
        The time s*, as a share of the record. Any gives a bound, so take the largest.
    level : float
        The test's level.

    Returns
    -------
    float or array_like
        The bound, with ``shift`` and ``at`` broadcast and labelled as they are.

    Raises
    ------
    ValueError
        If ``level`` or ``at`` is not between 0 and 1.

    References
    ----------
    Caponera, Marinucci and Vidotto (2026). Journal of the American Statistical Association.
    doi:10.1080/01621459.2026.2639148

    Examples
    --------
    A step of 0.8 σ halfway through 73 years:

    >>> import xr_spatialtests as xst
    >>> round(float(xst.sphere.limiting_power(73**0.5 * 0.8 / 4)), 3)
    0.758
    """
    level = check_probability("level", level)
    if np.any((np.asarray(at) <= 0) | (np.asarray(at) >= 1)):
        raise ValueError("at is a share of the record. Use numbers between 0 and 1.")
    shift, at = (np.asarray(x) if isinstance(x, list | tuple) else x for x in (shift, at))
    return xr.apply_ufunc(power_bound, shift, at, level, dask="allowed", keep_attrs=False)
