"""Match a second array to the one that is tested: another record, a control run or an index."""

from collections.abc import Callable, Hashable
from numbers import Real
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.coordinates import evidence_for
from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.dispatch import as_xarray, beside
from xr_spatialtests._labelled.trees import map_nodes
from xr_spatialtests._numerics.old_engine.noise import Noise, NoiseName

Xarray = xr.DataArray | xr.Dataset | xr.DataTree
NoiseOption = Noise | Literal["pooled"] | Xarray


class NoiseSource(NamedTuple):
    """What ``noise=`` and ``replicates=`` ask for: the models, and further evidence on them."""

    models: Noise
    pooled: bool
    control: Any
    replicates: Hashable | None

    @classmethod
    def checked(cls, noise: Any, replicates: Hashable | None) -> "NoiseSource":
        """Check the user's arguments."""
        if isinstance(noise, Real) and not isinstance(noise, bool):
            if not -1 < float(noise) < 1:
                raise ValueError(f"noise={noise} is no autocorrelation. Use one between -1 and 1.")
            return cls(float(noise), False, None, replicates)
        if isinstance(noise, Xarray | pd.Series):
            return cls("auto", False, as_xarray(noise), replicates)
        check_choice("noise", noise, [*get_args(NoiseName), "pooled"])
        return cls("auto" if noise == "pooled" else noise, noise == "pooled", None, replicates)

    @property
    def settings(self) -> dict[str, Any]:
        """What a result records of them."""
        name = "pooled" if self.pooled else self.models if self.control is None else "control"
        return {"noise": name} | (
            {} if self.replicates is None else {"replicates": self.replicates}
        )

    def members(self, da: xr.DataArray, time: Hashable, needed: bool = True) -> Hashable | None:
        """Return the dimension of the ensemble's members."""
        dim = self.replicates
        if dim is None or not (needed or dim in da.dims):
            return None
        if dim == time or dim not in da.dims:
            raise ValueError(
                f"replicates={dim!r} must be a dimension of ensemble members, other than time. "
                f"Choose from {[other for other in da.dims if other != time]}."
            )
        if da.sizes[dim] < 2:
            raise ValueError(
                f"{dim!r} has one member, which shows no noise. Give more, or drop replicates=."
            )
        return dim


def node_by_node(call: Callable[..., Any], obj: Any, *companions: Any) -> Any:
    """Return ``call(obj, *companions)``. Trees among the companions are matched by their paths."""
    if not (isinstance(obj, xr.DataTree) and any(isinstance(c, xr.DataTree) for c in companions)):
        return call(obj, *companions)
    paths = (node.relative_to(obj) for node in obj.subtree if node.data_vars)

    def at(companion: Any, path: str) -> Any:
        if not isinstance(companion, xr.DataTree):
            return companion
        found = {node.relative_to(companion): node for node in companion.subtree}.get(path)
        return xr.Dataset() if found is None else found.to_dataset()

    def on_node(ds: xr.Dataset) -> Any:
        path = next(paths)
        return call(ds, *(at(companion, path) for companion in companions))

    return map_nodes(obj, on_node)


def counterpart(other: Any, da: xr.DataArray, name: str) -> xr.DataArray:
    """Return the field of ``other`` that goes with ``da``, decoded."""
    if not isinstance(other := as_xarray(other), xr.DataArray):
        if da.name not in other.data_vars:
            raise ValueError(
                f"{name} has no variable {da.name!r}. Rename its own, pass that one alone, or "
                "select the variables that both hold."
            )
        other = other[da.name]
    if "variable" in other.dims and "variable" in da.coords and not da["variable"].ndim:
        other = other.sel(variable=da["variable"].item())
    return beside(other, da)


def sortable_labels(da: xr.DataArray, dim: Hashable) -> pd.Index:
    """Return a dimension's labels, with numbers in single precision and longitudes from 0°."""
    if (labels := da.get_index(dim)).dtype.kind not in "iuf" or dim not in da.coords:
        return labels
    if evidence_for("longitude", dim, da[dim]):
        return pd.Index(np.round(labels.to_numpy(float) % 360, 4) % 360)
    return labels if labels.dtype.kind != "f" else labels.astype(np.float32)


def on_same_cells(other: xr.DataArray, da: xr.DataArray, dims: Any, name: str) -> xr.DataArray:
    """Return ``other`` in the order that ``da`` has along ``dims``, or say how the two differ."""
    remedy = "Put both on one grid first, as with .interp_like() or .sel()."
    for dim in dims:
        if dim not in other.dims or other.sizes[dim] != da.sizes[dim]:
            raise ValueError(
                f"{name} is on other cells: it has {dict(other.sizes)}, and the data "
                f"{da.sizes[dim]} along {dim!r}. {remedy}"
            )
        own, wanted = sortable_labels(other, dim), sortable_labels(da, dim)
        if dim in other.indexes and dim in da.indexes and not own.equals(wanted):
            order = own.argsort()[wanted.argsort().argsort()]
            close = own.dtype.kind == wanted.dtype.kind == "f" and np.allclose(
                own[order], wanted, rtol=0, atol=1e-5 * np.ptp(wanted)
            )
            if not (close or own[order].equals(wanted)):
                raise ValueError(f"{name} is on other cells: its {dim!r} differs. {remedy}")
            other = other.isel({dim: order})
    for key, coord in da.coords.items():
        placed = any(evidence_for(axis, key, coord) for axis in ("latitude", "longitude"))
        known = key in other.coords and coord.chunks is None and other[key].chunks is None
        if placed and known and key not in da.dims and coord.dims and set(coord.dims) <= set(dims):
            apart = (other[key].variable - coord.variable + 180) % 360 - 180
            if abs(apart).max() > 1e-3:
                raise ValueError(f"{name} is on other cells: its {key!r} differs. {remedy}")
    return other


def check_same_step(other: TimeAxis, axis: TimeAxis, name: str) -> None:
    """Refuse a record whose noise is described at another time step."""
    if other.step_days is None or axis.step_days is None:
        return
    # Calendars differ by a few per cent, and the usual step of scattered times is only rough.
    if abs(np.log(other.step_days / axis.step_days)) > (
        0.1 if axis.is_even and other.is_even else 0.7
    ):
        raise ValueError(
            f"{name} has a time step of {other.step_days:.4g} days, and the data one of "
            f"{axis.step_days:.4g}. Average the finer one to the other's with .resample()."
        )
