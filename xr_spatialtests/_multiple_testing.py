"""Control false alarms over many tests."""

from collections.abc import Hashable, Iterable
from math import prod

import numpy as np
import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.results import Labelled
from xr_spatialtests._numerics.multiplicity import PROCEDURES, adjust

# The names that statsmodels uses, and those of the two aims.
_SYNONYMS = {"fdr_bh": "bh", "fdr_by": "by", "fdr": "bh", "fwer": "holm"}


def _adjust_block(block: np.ndarray, n_axes: int, procedure: str) -> np.ndarray:
    batch, family = block.shape[: block.ndim - n_axes], block.shape[block.ndim - n_axes :]
    return adjust(block.reshape(*batch, prod(family)), procedure).reshape(block.shape)


def _adjust_array(pvalues: xr.DataArray, dim: object, procedure: str) -> xr.DataArray:
    if dim is None or dim is ...:
        dim = pvalues.dims
    dims = list(dim) if isinstance(dim, Iterable) and not isinstance(dim, str) else [dim]
    if unknown := [name for name in dims if name not in pvalues.dims]:
        raise ValueError(
            f"dim={unknown[0]!r} is not a dimension. Choose from {list(pvalues.dims)}."
        )
    whole = pvalues if pvalues.chunks is None else pvalues.chunk(dict.fromkeys(dims, -1))
    adjusted = xr.apply_ufunc(
        _adjust_block,
        whole.astype(np.float64),
        kwargs={"n_axes": len(dims), "procedure": procedure},
        input_core_dims=[dims],
        output_core_dims=[dims],
        dask="parallelized",
        output_dtypes=[np.float64],
        keep_attrs=True,
    ).transpose(*pvalues.dims)
    adjusted.attrs = {
        "long_name": "adjusted p-value",
        "units": "1",
        "adjustment": PROCEDURES[procedure],
        "family": " ".join(map(str, dims)),
    }
    return adjusted if pvalues.chunks is None else adjusted.chunk(pvalues.variable.chunksizes)


def adjust_pvalues(
    pvalues: Labelled, dim: Hashable | Iterable[Hashable] | None = None, method: str = "bh"
) -> Labelled:
    """Adjust p-values for the number of tests, lazily.

    Parameters
    ----------
    pvalues : DataArray or Dataset
        P-values, or a result that holds ``pvalue``. NaN stays NaN and does not count as a test.
    dim : str or sequence of str, optional
        The dimensions along which the tests form one family; by default all of them.
    method : {"bh", "by", "holm", "bonferroni"}
        ``"bh"`` (Benjamini–Hochberg) controls the false discovery rate of independent or
        positively dependent tests, and ``"by"`` (Benjamini–Yekutieli) of any. The other two
        control the chance of any false alarm, under any dependence.

    Returns
    -------
    DataArray or Dataset
        The adjusted p-values or, for a result, a copy that also holds ``pvalue_adjusted``.

    Examples
    --------
    >>> import xarray as xr
    >>> import xr_spatialtests as xst
    >>> pvalues = xr.DataArray([0.01, 0.04, float("nan"), 0.3], dims="month")
    >>> xst.adjust_pvalues(pvalues, "month").values
    array([0.03, 0.06,  nan, 0.3 ])
    """
    check_choice("method", method, [*PROCEDURES, *_SYNONYMS])
    procedure = _SYNONYMS.get(method, method)
    if isinstance(pvalues, xr.DataArray):
        return _adjust_array(pvalues, dim, procedure)
    if not isinstance(pvalues, xr.Dataset) or "pvalue" not in pvalues:
        raise TypeError("Pass a DataArray of p-values, or a result that holds 'pvalue'.")
    return pvalues.assign(pvalue_adjusted=_adjust_array(pvalues["pvalue"], dim, procedure))
