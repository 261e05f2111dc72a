"""Control false alarms over many tests."""

from collections.abc import Hashable, Iterable
from math import prod
from typing import Any, Literal, TypeVar

import dask.array
import numpy as np
import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.storage import with_last_steps
from xr_spatialtests._numerics.multiplicity import PROCEDURES, adjust

# The names that statsmodels uses, and those of the two aims.
_SYNONYMS = {"fdr_bh": "bh", "fdr_by": "by", "fdr": "bh", "fwer": "holm"}

Procedure = Literal["bh", "by", "holm", "bonferroni", "fdr_bh", "fdr_by", "fdr", "fwer"]
PValues = TypeVar("PValues", xr.DataArray, xr.Dataset, xr.DataTree)


def _adjust_block(block: np.ndarray, n_axes: int, procedure: str) -> np.ndarray:
    batch, family = block.shape[: block.ndim - n_axes], block.shape[block.ndim - n_axes :]
    return adjust(block.reshape(*batch, prod(family)), procedure).reshape(block.shape)


def _attrs(procedure: str, family: str) -> dict[str, str]:
    labels = {"long_name": "adjusted p-value", "units": "1"}
    return labels | {"adjustment": PROCEDURES[procedure], "family": family}


def _adjust_array(
    pvalues: xr.DataArray, dims: list[Hashable] | None, procedure: str
) -> xr.DataArray:
    dims = list(pvalues.dims) if dims is None else dims
    if unknown := [name for name in dims if name not in pvalues.dims]:
        raise ValueError(
            f"dim={unknown[0]!r} is not a dimension. Choose from {list(pvalues.dims)}."
        )
    whole = pvalues.variable.astype(np.float64)
    if whole.chunks is not None and whole.size:
        # A family is ranked in one task, so a task takes few families if they are large.
        # By tasks, because a P2P exchange fails once the cluster that chose it has gone.
        chunks = {axis: -1 if dim in dims else "auto" for axis, dim in enumerate(whole.dims)}
        whole = whole.copy(data=whole.data.rechunk(chunks, method="tasks"))
    adjusted = xr.apply_ufunc(
        _adjust_block,
        whole,
        kwargs={"n_axes": len(dims), "procedure": procedure},
        input_core_dims=[dims],
        output_core_dims=[dims],
        dask="parallelized",
        output_dtypes=[np.float64],
    ).transpose(*pvalues.dims)
    if pvalues.chunks is not None:
        adjusted = adjusted.copy(data=adjusted.data.rechunk(pvalues.chunks, method="tasks"))
    result = pvalues.copy(deep=False, data=adjusted.data)
    result.attrs, result.encoding = _attrs(procedure, " ".join(map(str, dims))), {}
    return result


def _adjust_together(arrays: list[xr.DataArray], procedure: str) -> list[xr.DataArray]:
    """Adjust arrays of any shapes as one family."""
    lazy = any(da.chunks is not None for da in arrays)
    flat = [dask.array.asarray(da.data).rechunk(-1) if lazy else da.data for da in arrays]
    joined = xr.DataArray(np.concatenate([values.reshape(-1) for values in flat]))
    adjusted, results, start = _adjust_array(joined, None, procedure).data, [], 0
    for da in arrays:
        values = adjusted[start : start + da.size].reshape(da.shape)
        results.append(
            da.copy(deep=False, data=values.rechunk(da.chunks or -1) if lazy else values)
        )
        results[-1].attrs, results[-1].encoding = _attrs(procedure, "the whole tree"), {}
        start += da.size
    return results


def _with_adjusted(result: xr.Dataset, adjusted: xr.DataArray) -> xr.Dataset:
    return with_last_steps(result.assign(pvalue_adjusted=adjusted.variable))


def _adjust_tree(tree: xr.DataTree, dims: list[Hashable] | None, procedure: str) -> xr.DataTree:
    adjusted = tree.copy(deep=False)
    nodes = [node for node in adjusted.subtree if "pvalue" in node.data_vars]
    if not nodes:
        raise TypeError(
            "No node of the DataTree holds 'pvalue'. Pass the tree that a test returns."
        )
    arrays = [node.dataset["pvalue"] for node in nodes]
    if dims is None:
        arrays = _adjust_together(arrays, procedure)
    else:
        arrays = [_adjust_array(da, dims, procedure) for da in arrays]
    for node, da in zip(nodes, arrays, strict=True):
        node.dataset = _with_adjusted(node.to_dataset(inherit=False), da)
    return adjusted


def adjust_pvalues(
    pvalues: PValues, dim: Hashable | Iterable[Hashable] | None = None, method: Procedure = "bh"
) -> PValues:
    """Adjust p-values for the number of tests, lazily.

    Parameters
    ----------
    pvalues : DataArray, Dataset or DataTree
        P-values, a result that holds ``pvalue``, or a tree of results. NaN stays NaN and does not
        count as a test.
    dim : str or sequence of str, optional
        The dimensions along which the tests form one family; by default all of them. In a tree,
        the default makes one family of all the nodes, and named dimensions one within each node.
    method : {"bh", "by", "holm", "bonferroni"}
        ``"bh"`` (Benjamini–Hochberg) controls the false discovery rate of independent or
        positively dependent tests, and ``"by"`` (Benjamini–Yekutieli) of any. The other two
        control the chance of any false alarm, under any dependence.

    Returns
    -------
    DataArray, Dataset or DataTree
        The adjusted p-values or, for a result, a copy that also holds ``pvalue_adjusted``.

    Raises
    ------
    TypeError
        If ``pvalues`` is neither a DataArray nor a result that holds ``pvalue``.
    ValueError
        If ``dim`` or ``method`` is not known, or a value is outside 0 to 1. Lazy values are
        checked when they are computed.

    References
    ----------
    Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical and
    powerful approach to multiple testing. Journal of the Royal Statistical Society B 57, 289–300.

    Benjamini, Y. and Yekutieli, D. (2001). The control of the false discovery rate in multiple
    testing under dependency. Annals of Statistics 29, 1165–1188.

    Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal
    of Statistics 6, 65–70.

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
    dims: Any = None
    if dim is not None and dim is not ...:
        dims = list(dim) if isinstance(dim, Iterable) and not isinstance(dim, str) else [dim]
    if isinstance(pvalues, xr.DataArray):
        return _adjust_array(pvalues, dims, procedure)
    if isinstance(pvalues, xr.DataTree):
        return _adjust_tree(pvalues, dims, procedure)
    if not isinstance(pvalues, xr.Dataset) or "pvalue" not in pvalues:
        raise TypeError("Pass a DataArray of p-values, or a result that holds 'pvalue'.")
    return _with_adjusted(pvalues, _adjust_array(pvalues["pvalue"], dims, procedure))
