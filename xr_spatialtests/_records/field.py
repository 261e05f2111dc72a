"""The time series of coefficients that every test of a global field starts from."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.description import Grid
from xr_spatialtests._decoding.grid.find import find_grid, grid_dims
from xr_spatialtests._decoding.time import TimeAxis, decode_time, find_time_dim
from xr_spatialtests._decoding.units import units_of
from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._labelled.results import label_result
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.harmonics.blocks import ROUNDING
from xr_spatialtests._records.anomalies import anomalies, choose_cycle, whole_series
from xr_spatialtests._records.coefficients import holds_coefficients, select_window
from xr_spatialtests._records.harmonics import (
    DEFAULT_LMAX,
    MISSING_POLICIES,
    blank_latlon,
    check_coefficient_count,
    check_degrees,
    to_maps,
    transform,
)


@dataclass(frozen=True, eq=False)
class FieldRecord:
    """Anomalies of the coefficients on (..., time, mode), sorted, in one chunk of both.

    A step that is absent from one slice is a row of NaN. ``status``, ``masked`` and
    ``noise_floor`` are on the other dimensions. A coefficient whose standard deviation is at most
    ``noise_floor`` holds only rounding. ``grid`` and ``mask`` are None if the input was
    coefficients.
    """

    source: xr.DataArray
    coefficients: xr.DataArray
    status: xr.DataArray
    masked: xr.DataArray
    noise_floor: xr.DataArray
    dim: Hashable
    axis: TimeAxis
    cycle: Cycle
    units: str
    settings: dict[str, Any]
    grid: Grid | None
    mask: xr.Variable | None

    @property
    def degree(self) -> np.ndarray:
        """The degree of each mode."""
        return self.coefficients["degree"].to_numpy()

    @property
    def n_steps(self) -> int:
        """The length of the record."""
        return self.coefficients.sizes[self.dim]

    @property
    def slice_inputs(self) -> list[tuple[xr.DataArray, list[Hashable]]]:
        """The anomalies, ``status`` and ``noise_floor``, as ``map_slices`` takes them."""
        return [(self.coefficients, [self.dim, "mode"]), (self.status, []), (self.noise_floor, [])]

    @property
    def retained_power(self) -> np.ndarray:
        """The share of white noise that removing the cycle leaves at each ``rfft`` frequency."""
        return self.cycle.retained_power(self.n_steps)

    @property
    def design(self) -> Design:
        """The constant and the cycle, which have been removed, at every step."""
        return Design(self.axis.position, self.cycle)

    def label(
        self,
        variables: Mapping[str, xr.DataArray],
        labels: Mapping[str, tuple[str, str | None]],
        method: str,
        settings: Mapping[str, Any],
    ) -> xr.Dataset:
        """Assemble the result of a test, with what is known of the record that it was given."""
        result = label_result(
            variables,
            labels,
            method=method,
            source=self.source,
            settings={**self.settings, **settings},
        )
        if "degree" not in result.dims:
            return result
        degree = ("degree", np.unique(self.degree), self.coefficients["degree"].attrs)
        return result.assign_coords(degree=degree)

    def cell_sums(self, weights: xr.DataArray) -> xr.DataArray | None:
        """Return each cell's sum over time, under ``weights`` in order of time; None if no cells.

        ``weights`` are on the batch, time and any further dimensions, and 0 at absent steps. Cells
        that the test left out are NaN.
        """
        if self.grid is None or self.mask is None:
            return None
        field = self.source
        if self.axis.order is not None:
            weights = weights.isel({self.dim: np.argsort(self.axis.order)})
        weights = weights.drop_vars([self.dim], errors="ignore")
        sums = xr.dot(weights, field.astype(np.float64).fillna(0), dim=[self.dim])
        cells = [dim for dim in field.dims if dim in self.grid.dims]
        return sums.where(xr.DataArray(~self.mask)).transpose(..., *cells)

    def maps(self, values: xr.DataArray) -> xr.DataArray:
        """Return values by mode as maps on the input's grid or, for coefficients, a regular one."""
        if "order" not in self.coefficients.coords:
            return values.drop_attrs(deep=False).assign_coords(mode_degree=("mode", self.degree))
        degree, order = self.degree, self.coefficients["order"].to_numpy()
        like, grid = self.source, self.grid
        if grid is None:
            n_lat = max(36, 2 * int(degree[-1]) + 2)
            like = blank_latlon((np.arange(n_lat) + 0.5) * 180 / n_lat - 90, 2 * n_lat)
            grid = find_grid(like)
        maps = to_maps(values, grid, like, degree, order)
        if self.mask is None:
            return maps
        return maps.copy(data=maps.variable.where(~self.mask).transpose(*maps.dims).data)


def require_time(da: xr.DataArray, dim: Hashable | None) -> Hashable:
    """Return the time dimension, or say that the data needs one."""
    if (found := find_time_dim(da, dim)) is None:
        raise ValueError(
            f"No time dimension was found among {list(da.dims)}. This test needs a series of "
            "maps: name the dimension that orders them with dim=."
        )
    return found


def space_dims(
    da: xr.DataArray, dim: Hashable | None, healpix_order: str | None
) -> tuple[Hashable, ...]:
    """Return the dimensions of the grid, or that of the coefficients."""
    return da["degree"].dims if holds_coefficients(da) else grid_dims(da, dim, healpix_order)


def series_dims(
    da: xr.DataArray, dim: Hashable | None = None, healpix_order: str | None = None
) -> tuple[Hashable, ...]:
    """Return the dimensions that a test of ``da`` reduces."""
    space = space_dims(da, dim, healpix_order)
    return (require_time(da, dim), *space)


def field_record(
    da: xr.DataArray,
    lmin: int,
    lmax: int | None,
    *,
    default_lmax: int,
    min_steps: int,
    dim: Hashable | None,
    healpix_order: str | None,
    weights: Any,
    missing: str,
    cycle: Any,
) -> FieldRecord:
    """Check the arguments that all the tests share, and build the series."""
    check_choice("missing", missing, MISSING_POLICIES)
    grid = None if holds_coefficients(da) else find_grid(da, dim, healpix_order, weights)
    dim = require_time(da, dim)
    if grid is not None:
        lmin, lmax = check_degrees(
            lmin, lmax, default_lmax, grid.max_lmax, f"the grid ({grid.name})"
        )
    if da.sizes[dim] < min_steps:
        raise ValueError(
            f"Too few time steps: {dim!r} has {da.sizes[dim]}, and this test needs at least "
            f"{min_steps}. Use a longer record."
        )
    axis = decode_time(da, dim)
    removed, cycle_settings = choose_cycle(cycle, axis)
    if grid is None and removed == Cycle() and (period := da.attrs.get("cycle_period", 1)) != 1:
        # `harmonics` took a cycle out, and the tests must allow for what went with it.
        removed, cycle_settings = choose_cycle(int(period) if period % 1 == 0 else "auto", axis)
    if grid is None:
        transformed = select_window(da, lmin, lmax, default_lmax, dim)
    else:
        assert lmax is not None
        check_coefficient_count(axis.size, (lmax + 1) ** 2 - lmin**2)
        transformed = transform(da, grid, lmin, lmax, dim, missing)
    check_coefficient_count(axis.size, transformed.coefficients.sizes["mode"])
    values = whole_series(transformed.coefficients, dim, axis)
    degree = values["degree"].to_numpy()
    settings = {
        "lmin": int(degree[0]),
        "lmax": int(degree[-1]),
        "dim": str(dim),
        "n_steps": axis.size,
        "grid": "coefficients" if grid is None else grid.name,
        "healpix_order": healpix_order,
        "weights": None if weights is None else "given",
        "missing": missing,
        **cycle_settings,
    }
    return FieldRecord(
        source=da,
        coefficients=anomalies(values, Design(axis.position, removed)),
        status=transformed.status,
        masked=transformed.mask_id != 0,
        noise_floor=10 * ROUNDING * abs(values).max([dim, "mode"], skipna=False),
        dim=dim,
        axis=axis,
        cycle=removed,
        units=units_of(da),
        settings=settings,
        grid=grid,
        mask=transformed.mask,
    )


@dataclass(frozen=True, eq=False)
class RecordOptions:
    """The arguments that every test of a global field takes."""

    lmin: int
    lmax: int | None
    dim: Hashable | None
    healpix_order: str | None
    weights: Any
    missing: str
    cycle: Any
    default_lmax: int = DEFAULT_LMAX
    min_steps: int = 8

    def apply(
        self, test: Callable[[FieldRecord], xr.Dataset], obj: xr.DataArray | xr.Dataset
    ) -> xr.Dataset:
        """Run ``test`` on the series of a field, or of each field of a Dataset."""
        needed = partial(series_dims, dim=self.dim, healpix_order=self.healpix_order)
        return apply_method(obj, lambda da: test(field_record(da, **vars(self))), needed)
