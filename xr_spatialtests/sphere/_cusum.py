"""The spherical CUSUM test (Caponera, Marinucci and Vidotto, 2026)."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import xarray as xr

from xr_spatialtests._labelled.arguments import check_integer, check_resampling
from xr_spatialtests._labelled.results import label_result
from xr_spatialtests._labelled.slices import STATUS, Output, map_slices
from xr_spatialtests._numerics.change.cusum import cusum_test
from xr_spatialtests._numerics.change.published import integer_cube_root
from xr_spatialtests._records.field import FieldRecord, RecordOptions

_LABELS = {
    "statistic": ("largest absolute value of the CUSUM process", "1"),
    "pvalue": ("bootstrap p-value of no change in the mean", "1"),
    "pvalue_isotropic": ("Kolmogorov p-value, valid for an isotropic field", "1"),
    "process": ("CUSUM process", "1"),
    "threshold": ("statistic past which the bootstrap p-value is at most 0.05", "1"),
    "bandwidth": ("lags in the long-run variance of the statistic", "1"),
    "effective_steps": ("effective number of independent time steps", "1"),
}


def cusum(
    obj: xr.DataArray | xr.Dataset,
    lmin: int = 0,
    lmax: int | None = None,
    *,
    bandwidth: int | None = None,
    n_resamples: int = 999,
    seed: int = 0,
    dim: Hashable | None = None,
    healpix_order: str | None = None,
    weights: Any = None,
    missing: str = "strict",
    cycle: str | int | None = "auto",
) -> xr.Dataset:
    """Test whether the mean of a global field has changed, within a window of degrees.

    The statistic adds the coefficients, so changes of opposite sign cancel, and it depends on
    where longitude starts. :func:`breaks` has neither weakness, and dates the change.

    Parameters
    ----------
    obj : DataArray or Dataset
        A global field over at least 8 time steps, or its :func:`harmonics`.
    lmin, lmax : int
        The degrees to test. ``lmax`` is 12 by default, or the most that the grid resolves.
    bandwidth : int, optional
        The lags in the long-run variance of ``statistic``; by default the integer cube root of
        the number of steps. ``pvalue`` does not depend on it.
    n_resamples : int
        The size of the bootstrap. 0 skips it, and ``pvalue`` is NaN.
    seed : int
        The same seed gives the same p-values.
    dim, healpix_order, weights, missing
        As in :func:`harmonics`.
    cycle : "auto", int or None
        Remove the mean annual and daily cycles, a cycle of this many steps, or none.

    Returns
    -------
    Dataset
        ``statistic``, ``process`` (on time) and ``pvalue_isotropic`` as published; the last is NaN
        under a mask. ``pvalue`` is the one to report: it allows for correlated coefficients and
        for persistence. Also ``threshold``, ``bandwidth``, ``effective_steps`` and ``status``.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spherical_ar(73, 12, step=0.05)
    >>> float(field.sphere.cusum().pvalue)
    0.001
    """
    n_resamples, seed = check_resampling(n_resamples, seed)

    def run(record: FieldRecord) -> xr.Dataset:
        n_steps = record.n_steps
        lags = integer_cube_root(n_steps) if bandwidth is None else bandwidth
        lags = check_integer("bandwidth", lags, 0, n_steps - 2)
        settings: dict[str, Any] = {"bandwidth": lags, "n_resamples": n_resamples, "seed": seed}
        outputs = {name: Output() for name in _LABELS if name != "bandwidth"}
        found = map_slices(
            partial(cusum_test, cycle=record.cycle, **settings),
            [*record.slice_inputs, (record.masked, [])],
            outputs | {"process": Output({record.dim: n_steps}), "status": STATUS},
        )
        found["bandwidth"] = xr.full_like(found["statistic"], lags, dtype=int)
        return label_result(
            found,
            _LABELS,
            method="sphere.cusum",
            source=record.source,
            settings=record.settings | settings,
        )

    return RecordOptions(lmin, lmax, dim, healpix_order, weights, missing, cycle).apply(run, obj)
