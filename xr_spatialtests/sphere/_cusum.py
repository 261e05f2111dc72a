"""The spherical CUSUM test (Caponera, Marinucci and Vidotto, 2026)."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from xr_spatialtests._labelled.arguments import check_integer
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.change.cusum import CusumTest
from xr_spatialtests._numerics.change.published import integer_cube_root
from xr_spatialtests._records.field import FieldRecord, RecordOptions
from xr_spatialtests._records.null_mean import NullMean
from xr_spatialtests.sphere._along_time import Labels, MeanOptions

_LABELS: Labels = {
    "statistic": ("largest absolute value of the CUSUM process", "1"),
    "pvalue": ("bootstrap p-value of no change in the mean", "1"),
    "pvalue_isotropic": ("Kolmogorov p-value, valid for an isotropic field", "1"),
    "process": ("CUSUM process", "1"),
    "threshold": ("statistic past which the bootstrap p-value is at most 0.05", "1"),
    "bandwidth": ("lags in the long-run variance of the statistic", "1"),
    "effective_steps": ("effective number of independent time steps", "1"),
}


def cusum(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    lmin: int = 0,
    lmax: int | None = None,
    *,
    null: NullMean = 0,
    bandwidth: int | None = None,
    n_resamples: int = 999,
    seed: int = 0,
    dim: Hashable | None = None,
    healpix_order: Literal["ring", "nested"] | None = None,
    weights: Any = None,
    missing: Literal["strict", "drop"] = "strict",
    cycle: Literal["auto"] | float | None = "auto",
) -> xr.Dataset:
    """Test whether the mean of a global field has changed, within a window of degrees.

    The statistic adds the coefficients, so changes of opposite sign cancel, and it depends on
    where longitude starts. :func:`breaks` has neither weakness, and dates the change.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        A global field over at least 8 time steps, or its :func:`harmonics`.
    lmin, lmax : int
        The degrees to test. ``lmax`` is 12 by default, or the most that the grid resolves.
    null : int or list of DataArray
        The mean that is taken for granted, as in :func:`breaks`.
    bandwidth : int, optional
        The lags in the long-run variance of ``statistic``; by default the integer cube root of
        the number of steps. ``pvalue`` does not depend on it.
    n_resamples : int
        The size of the bootstrap. 0 skips it, and ``pvalue`` is NaN.
    seed : int
        The same seed gives the same p-values.
    dim, healpix_order, weights, missing
        As in :func:`harmonics`.
    cycle : "auto", number or None
        Remove the mean annual and daily cycles, a cycle of this many steps, or none.

    Returns
    -------
    Dataset
        ``statistic``, ``process`` (on time) and ``pvalue_isotropic`` as published; the last is NaN
        under a mask or with ``null``. ``pvalue`` is the one to report: it is the test of
        :func:`breaks` on the summed coefficients, and allows for their correlation and for
        persistence. ``statistic`` is past ``threshold`` when it is at most 0.05. Also
        ``bandwidth``, ``effective_steps`` and ``status``.

    Raises
    ------
    ValueError
        If the grid is not global, the time axis cannot be read, or ``bandwidth`` is too wide.

    References
    ----------
    Caponera, Marinucci and Vidotto (2026). Journal of the American Statistical Association.
    doi:10.1080/01621459.2026.2639148

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spherical_ar(73, 12, step=0.05)
    >>> float(field.sphere.cusum().pvalue)
    0.001
    """
    options = MeanOptions.checked(null, 0.05, n_resamples, seed)

    def run(record: FieldRecord) -> xr.Dataset:
        n_steps = record.n_steps
        lags = integer_cube_root(n_steps) if bandwidth is None else bandwidth
        lags = check_integer("bandwidth", lags, 0, n_steps - 2)
        outputs = {name: Output() for name in _LABELS if name != "bandwidth"}
        outputs["process"] = Output({record.dim: n_steps})
        found, settings = options.run(CusumTest, record, outputs, lags)
        found["pvalue_isotropic"] = found["pvalue_isotropic"].where(~record.masked.variable)
        found["bandwidth"] = xr.full_like(found["statistic"], lags, dtype=int)
        return record.label(found, _LABELS, "sphere.cusum", {"bandwidth": lags} | settings)

    field = RecordOptions(lmin, lmax, dim, healpix_order, weights, missing, cycle, needs_globe=True)
    return field.apply(run, obj)
