"""HEALPix grids, from CF 1.13, easygems or xdggs metadata, or from the cells' positions."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.description import (
    Grid,
    NotGlobalError,
    check_cell_count,
    read_metadata,
)
from xr_spatialtests._numerics.harmonics import healpix
from xr_spatialtests._numerics.harmonics.quadrature import unit_vectors
from xr_spatialtests._numerics.harmonics.rings import Rings

ORDERS = {"ring": "ring", "nest": "nested", "nested": "nested"}
_ORDER_KEYS = ("indexing_scheme", "healpix_order", "ordering")
_CELL_NAMES = {"cell", "cells", "cell_ids", "pix", "pixel", "pixels", "ipix", "healpix_index"}


@dataclass(frozen=True)
class Declaration:
    """What the metadata says of a HEALPix grid.

    ``file_order`` is that of a FITS header, which stays as it is when healpy reorders the map.
    """

    nside: int | None
    order: str | None
    file_order: str | None = None


def nside_of(n_cells: int) -> int | None:
    """Return the nside of a global map of this size, if there is one."""
    nside = isqrt(n_cells // 12)
    return nside if nside and 12 * nside**2 == n_cells else None


def _named_mapping(da: xr.DataArray) -> str | None:
    words = str(da.attrs.get("grid_mapping") or da.encoding.get("grid_mapping") or "").split()
    return words[0].rstrip(":") if words else None


def _says_healpix(attrs: Mapping[str, Any]) -> bool:
    name = str(attrs.get("grid_mapping_name") or attrs.get("grid_name") or attrs.get("pixtype"))
    return name.lower() == "healpix" or bool({"healpix_nside", "healpix_order"} & set(attrs))


def _read_declaration(attrs: Mapping[str, Any]) -> Declaration:
    level = attrs.get("refinement_level", attrs.get("level"))
    nside = attrs.get(
        "healpix_nside", attrs.get("nside", None if level is None else 2 ** int(level))
    )
    order = next((str(attrs[key]).strip().lower() for key in _ORDER_KEYS if key in attrs), None)
    if order is None and "nest" in attrs:
        order = "nested" if str(attrs["nest"]).lower() in ("true", "1") else "ring"
    if order is not None and order not in ORDERS:
        raise ValueError(
            f"The HEALPix ordering {order!r} in the metadata is not known. Convert the cells to "
            "'ring' or 'nested' order at one level."
        )
    nside, order = None if nside is None else int(nside), ORDERS.get(order or "")
    in_header = "pixtype" in attrs and not {"nest", *_ORDER_KEYS[:2]} & set(attrs)
    return Declaration(nside, None, order) if in_header else Declaration(nside, order)


def find_declaration(da: xr.DataArray) -> Declaration | None:
    """Return what the grid mapping, the cell index or the variable itself declares."""
    mapping = _named_mapping(da)
    holders = [da.coords[mapping]] if mapping in da.coords else list(da.coords.values())
    lowered = ({str(k).lower(): v for k, v in holder.attrs.items()} for holder in [*holders, da])
    found = [_read_declaration(attrs) for attrs in lowered if _says_healpix(attrs)]
    if not found:
        return None
    nsides, orders = {d.nside for d in found} - {None}, {d.order for d in found} - {None}
    if len(nsides) > 1 or len(orders) > 1:
        raise ValueError(
            f"The HEALPix metadata contradicts itself: {found}. Drop the coordinate that is wrong."
        )
    return Declaration(next(iter(nsides), None), next(iter(orders), None), found[-1].file_order)


def _cell_index(da: xr.DataArray) -> xr.DataArray | None:
    for name, coord in da.coords.items():
        labelled = coord.attrs.get("standard_name") == "healpix_index" or "grid_name" in coord.attrs
        if coord.ndim == 1 and (labelled or str(name).lower() in _CELL_NAMES):
            return coord
    return None


def cell_dim(da: xr.DataArray, others: set[Hashable], nside: int | None = None) -> Hashable | None:
    """Return the dimension, not among ``others``, that could hold HEALPix cells."""
    if (index := _cell_index(da)) is not None:
        return index.dims[0]
    dims = [dim for dim in da.dims if dim not in others]
    if named := [dim for dim in dims if str(dim).lower() in _CELL_NAMES]:
        return named[0]
    fitting = [dim for dim in dims if (n := nside_of(da.sizes[dim])) and nside in (None, n)]
    if len(fitting) > 1:
        raise ValueError(f"Any of {fitting} could hold the HEALPix cells. Rename it to 'cell'.")
    return fitting[0] if fitting else None


def unknown_order(da: xr.DataArray, dim: Hashable) -> ValueError:
    """Return the error for cells whose order nothing states. It is never guessed."""
    mapping = _named_mapping(da)
    cause = "no metadata states their ordering"
    if mapping is not None and mapping not in da.coords:
        cause = f"the grid mapping {mapping!r} that states their ordering is not attached"
    return ValueError(
        f"{dim!r} may hold HEALPix cells, but {cause}. Call the method on the Dataset, if that "
        "holds the crs, or pass healpix_order='ring' or 'nested'. For another mesh, attach the "
        "cells' latitude and longitude as coordinates."
    )


def check_order(given: str | None, found: str | None, source: str) -> None:
    """Refuse a ``healpix_order`` that the data contradicts."""
    if given and found and given != found:
        raise ValueError(
            f"healpix_order={given!r} contradicts {source}, by which the order is {found!r}. "
            "Leave the argument out, or correct the data."
        )


def _grid(dim: Hashable, nside: int, layout: Rings) -> Grid:
    # Near 3 nside - 1, healpy's limit, least squares turns ill-conditioned as nside grows.
    return Grid(f"HEALPix nside {nside}", (dim,), layout, min(3 * nside - 1, 5 * nside // 2 + 3))


def _stored_cells(da: xr.DataArray, dim: Hashable) -> np.ndarray | None:
    """Return the cell indices, unless they are absent or simply count the cells."""
    index = _cell_index(da)
    if index is None and dim in da.coords and da[dim].dtype.kind in "iu":
        index = da[dim]
    if index is None:
        return None
    cells = read_metadata(index).astype(np.int64)
    if cells[0] in (0, 1) and (np.diff(cells) == 1).all():
        return None
    if cells.min() < 0 or cells.max() >= len(cells) or np.bincount(cells).max() > 1:
        raise NotGlobalError(
            f"{index.name!r} does not hold each of the cells 0 to {len(cells) - 1}"
        )
    return cells


def from_metadata(
    da: xr.DataArray, others: set[Hashable], declared: Declaration, order: str | None
) -> Grid:
    """Return the grid that the metadata and ``healpix_order`` describe between them."""
    dim = cell_dim(da, others, declared.nside)
    nside = None if dim is None else nside_of(da.sizes[dim])
    if dim is None or nside is None or declared.nside not in (None, nside):
        wanted = "12 nside²" if declared.nside is None else f"{12 * declared.nside**2:,}"
        raise NotGlobalError(
            f"a HEALPix map has {wanted} cells, and the sizes are {dict(da.sizes)}"
        )
    check_cell_count(da.sizes[dim])
    check_order(order, declared.order, "the metadata")
    cells = _stored_cells(da, dim)
    if (order := order or declared.order) is None and declared.file_order == "nested":
        raise ValueError(
            "The FITS header says ORDERING=NESTED, but healpy.read_map returns such a map in ring "
            "order. Pass healpix_order='ring', or 'nested' if you read it with nest=True or with "
            "another reader."
        )
    if (order := order or declared.file_order) is None:
        raise unknown_order(da, dim)
    if order == "nested" and nside & (nside - 1):
        raise ValueError(f"Nested order needs a power of two for nside, not {nside}. Is it 'ring'?")
    return _grid(dim, nside, Rings.healpix(nside, order == "nested", cells))


def from_positions(
    dim: Hashable, colatitude: np.ndarray, longitude: np.ndarray, order: str | None
) -> Grid | None:
    """Return the HEALPix grid whose cell centres these points are, in any order, if they are."""
    nside = nside_of(len(colatitude))
    if nside is None:
        return None
    tolerance = 0.02 / nside
    if abs(colatitude.min() - healpix.ring_geometry(nside)[0][0]) > tolerance:
        return None
    cells = healpix.cells_at(nside, colatitude, longitude)
    offset = unit_vectors(*healpix.centres(nside, cells)) - unit_vectors(colatitude, longitude)
    if np.abs(offset).max() > tolerance or np.bincount(cells).max() > 1:
        return None
    counting = np.arange(len(cells))
    is_ring = np.array_equal(cells, counting)
    is_nested = not nside & (nside - 1) and (cells == healpix.nested_to_ring(nside, counting)).all()
    if is_ring != is_nested:
        check_order(order, "ring" if is_ring else "nested", "the latitudes and longitudes")
    if is_ring or is_nested:
        return _grid(dim, nside, Rings.healpix(nside, nested=not is_ring))
    return _grid(dim, nside, Rings.healpix(nside, cells=cells))
