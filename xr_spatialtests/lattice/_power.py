"""The limiting power of the regression checks."""

from typing import Any, get_args

import numpy as np
import scipy.special
import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice, check_probability
from xr_spatialtests._numerics.lattice.regression import Alternative


def limiting_power(
    effect: Any, *, efficiency: Any = 1.0, level: float = 0.05, alternative: Alternative = "greater"
) -> Any:
    """Return the large-sample power of :func:`cusum` or :func:`mosum` with independent errors.

    It is 1 − Φ(Φ⁻¹(1 − level) − efficiency × effect). For the CUSUM this is Corollary 4.2 of
    Somayasa et al. (2017). With the ``efficiency`` of ``mosum(law="limit")`` it is the power
    function of their Remark 3.2.

    Parameters
    ----------
    effect : float or array_like
        The size of the departure, ⟨f1, f⟩ / (σ‖f1‖) in the paper's notation. If the mean is the
        null model plus β·f1, it is β √n / σ times the root mean square of what the null model
        leaves of f1.
    efficiency : float or array_like
        The ``efficiency`` in the result of :func:`mosum`; 1 for :func:`cusum`.
    level : float
        The test's level.
    alternative : {"greater", "less", "two-sided"}
        The default is the paper's test; the checks themselves default to ``"two-sided"``.

    Returns
    -------
    float or array_like
        The probability of rejecting, shaped and labelled like ``effect``.

    Raises
    ------
    ValueError
        If ``level`` is not a probability, or ``alternative`` is not known.

    References
    ----------
    Somayasa, W., Safani, J., Ngkoimani, L. O. and Zamrun, M. (2017). Assessing the appropriateness
    of a spatial regression using generalized (h1 h2)-Slepian random field.

    Examples
    --------
    The paper's plane on a regular lattice has ‖f1‖ = 0.40825. At λ = 6:

    >>> import xr_spatialtests as xst
    >>> round(float(xst.lattice.limiting_power(6 * 0.40825)), 3)
    0.789
    """
    level = check_probability("level", level)
    check_choice("alternative", alternative, get_args(Alternative))
    shift = xr.apply_ufunc(np.multiply, effect, efficiency, dask="allowed", keep_attrs=False)
    signs = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[alternative]
    threshold = scipy.special.ndtri(level / len(signs))
    return sum(scipy.special.ndtr(threshold + sign * shift) for sign in signs)
