"""The time series of coefficients that every test of a global or regional field starts from."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.description import Grid
from xr_spatialtests._decoding.grid.find import find_grid, grid_dims
from xr_spatialtests._decoding.grid.region import Region, find_grid_or_region, grid_or_region_dims
from xr_spatialtests._decoding.time import TimeAxis, decode_time, find_time_dim
from xr_spatialtests._decoding.units import field_units
from xr_spatialtests._execution import transform_cells
from xr_spatialtests._fields.coefficients import holds_coefficients, select_window
from xr_spatialtests._fields.harmonics import (
    CARRIED,
    DEFAULT_LMAX,
    MISSING_POLICIES,
    Transformed,
    blank_latlon,
    check_coefficient_count,
    check_degrees,
    coordinates_off,
    expansion_on,
    left_out,
    time_then_cells,
    transform,
)
from xr_spatialtests._fields.maps import cosine_maps, harmonic_maps, on_grid, uniform_gain
from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.dispatch import apply_method, as_xarray
from xr_spatialtests._labelled.results import check_names_free, label_result
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.harmonics.blocks import ROUNDING
from xr_spatialtests._numerics.status import STATUS_DTYPE, Status
from xr_spatialtests._questions.cycle import (
    EVIDENT_CYCLE_LABEL,
    anomalies,
    check_cycle,
    choose_cycle,
    cycle_left_in,
    whole_series,
)

_ONE_MAP = "For a single map, use sphere.normality(), sphere.power_spectrum() or .lattice."
_LABELS = {
    "coverage": (CARRIED["coverage"], "1"),
    "n_absent": ("number of time steps that are absent from the record's span", "1"),
    "n_suspect": (CARRIED["n_suspect"], "1"),
    **EVIDENT_CYCLE_LABEL,
    "shift_gain": ("share of a uniform change over the used cells that shift shows", "1"),
}


@dataclass(frozen=True, eq=False)
class FieldRecord:
    """Anomalies of the coefficients on (..., time, mode), sorted, in one chunk of both.

    ``totals`` still have their mean and cycle. A step that is absent from one slice is a row of
    NaN. ``status``, ``mask_id``, ``noise_floor`` and the ``notes`` that every result carries are on
    the other dimensions. A coefficient whose standard deviation is at most ``noise_floor`` holds
    only rounding. ``grid`` is None if the input was coefficients.
    """

    source: xr.DataArray
    coefficients: xr.DataArray
    totals: xr.DataArray
    status: xr.DataArray
    mask_id: xr.DataArray
    noise_floor: xr.DataArray
    notes: dict[str, xr.DataArray]
    dim: Hashable
    axis: TimeAxis
    cycle: Cycle
    units: str
    settings: dict[str, Any]
    grid: Grid | Region | None
    dropped: xr.Variable | None

    @property
    def degree(self) -> np.ndarray:
        """The degree of each mode."""
        return self.coefficients["degree"].to_numpy()

    @property
    def masked(self) -> xr.DataArray:
        """Where cells were left out."""
        return self.mask_id != 0

    @property
    def n_steps(self) -> int:
        """The length of the record."""
        return self.coefficients.sizes[self.dim]

    @property
    def slice_inputs(self) -> list[tuple[xr.DataArray, list[Hashable]]]:
        """The anomalies, ``status`` and ``noise_floor``, as ``map_slices`` takes them."""
        return [(self.coefficients, [self.dim, "mode"]), (self.status, []), (self.noise_floor, [])]

    @property
    def design(self) -> Design:
        """The constant and the cycle, which have been removed, at every step."""
        return Design(self.axis.position, self.cycle)

    @cached_property
    def mask(self) -> xr.Variable | None:
        """The cells that were left out; None if the input was coefficients."""
        if self.grid is None or self.dropped is not None:
            return self.dropped
        if self.source.chunks is None and not self.masked.any():
            cells = self.source.variable.isel({self.dim: 0}).transpose(..., *self.grid.dims)
            return xr.Variable(cells.dims, np.zeros(cells.shape, bool))
        return left_out(self.source, self.grid, self.dim)[0]

    def label(
        self,
        variables: Mapping[str, xr.DataArray],
        labels: Mapping[str, tuple[str, str | None]],
        method: str,
        settings: Mapping[str, Any],
    ) -> xr.Dataset:
        """Assemble the result of a test, with what is known of the record that it was given."""
        check_names_free(self.source, [name for name in _LABELS if name in self.source.dims])
        notes = self.notes | {
            "evident_cycle": cycle_left_in(self.coefficients, self.axis, self.settings["cycle"])
        }
        if "shift" in variables:
            notes["shift_gain"] = self._gain()
        result = label_result(
            {**variables, **notes},
            {**labels, **_LABELS},
            method=method,
            source=self.source,
            settings={**self.settings, **settings},
        )
        if "degree" not in result.dims:
            return result
        degree = np.unique(self.degree)
        coords = {"degree": ("degree", degree, self.coefficients["degree"].attrs)}
        if isinstance(self.grid, Region):
            attrs = {"long_name": "wavelength", "units": "km"}
            coords["wavelength"] = ("degree", self.grid.wavelength(degree), attrs)
        return result.assign_coords(coords)

    def _gain(self) -> xr.DataArray:
        """Return the share of a change that the mask leaves in :meth:`maps`; NaN if unknown."""
        if self.grid is None or self.mask is None:
            return xr.where(self.masked, np.nan, 1.0)
        gain = uniform_gain(self.grid, self.settings["lmax"], self.mask)
        return self.masked.copy(data=gain.transpose(*self.masked.dims).data)

    def cell_sums(self, weights: xr.DataArray) -> xr.DataArray | None:
        """Return each cell's sum over time, under ``weights`` in order of time; None if no cells.

        ``weights`` are on the batch, time and any further dimensions, and 0 at absent steps. Cells
        that the test left out are NaN. A lazy field is read again, once the weights are known.
        """
        if self.grid is None or self.mask is None:
            return None
        field, axis = time_then_cells(self.source, self.grid, self.dim)
        lead = dict(zip(field.dims[: axis + 1], field.shape, strict=False))
        extra = {dim: size for dim, size in weights.sizes.items() if dim not in lead}
        by_step = weights.variable.set_dims(lead | extra).transpose(*lead, *extra)
        if self.axis.order is not None:
            by_step = by_step.isel({self.dim: np.argsort(self.axis.order)})
        flat = by_step.data.astype(np.float64).reshape(*lead.values(), prod(extra.values()))
        sums = transform_cells.weighted_sums(field.data, flat)
        shape = (*field.shape[:axis], *extra.values(), *field.shape[axis + 1 :])
        maps = xr.Variable((*field.dims[:axis], *extra, *self.grid.dims), sums.reshape(shape))
        labelled = xr.DataArray(maps.where(~self.mask), self.status.coords)
        labelled = labelled.assign_coords(coordinates_off(weights, (self.dim,)))
        return on_grid(labelled, self.source, self.grid.dims)

    def maps(self, values: xr.DataArray) -> xr.DataArray:
        """Return values by mode as maps on the input's grid or, for coefficients, a regular one."""
        like, grid, degree = self.source, self.grid, self.degree
        if isinstance(grid, Region):
            assert self.mask is not None
            maps = cosine_maps(values, grid, int(degree[-1]), like, self.mask)
        elif "order" not in self.coefficients.coords:
            return values.drop_attrs(deep=False).assign_coords(mode_degree=("mode", degree))
        else:
            if grid is None:
                n_lat = max(36, 2 * int(degree[-1]) + 2)
                like = blank_latlon((np.arange(n_lat) + 0.5) * 180 / n_lat - 90, 2 * n_lat)
                grid = find_grid(like)
            maps = harmonic_maps(values, grid, like, degree, self.coefficients["order"].to_numpy())
        if self.mask is None:
            return maps
        return maps.copy(data=maps.variable.where(~self.mask).transpose(*maps.dims).data)


def require_time(da: xr.DataArray, dim: Hashable | None) -> Hashable:
    """Return the time dimension, or say that the data needs one."""
    if (found := find_time_dim(da, dim)) is None:
        raise ValueError(
            f"No time dimension was found among {list(da.dims)}, and this test needs a series of "
            f"maps. If one of them orders the maps, name it with dim=. {_ONE_MAP}"
        )
    return found


def space_dims(
    da: xr.DataArray, dim: Hashable | None, healpix_order: str | None
) -> tuple[Hashable, ...]:
    """Return the dimensions of the grid, or that of the coefficients."""
    return da["degree"].dims if holds_coefficients(da) else grid_dims(da, dim, healpix_order)


@dataclass(frozen=True, eq=False)
class RecordOptions:
    """The arguments that every test of a field takes. A region will do unless ``needs_globe``."""

    lmin: int
    lmax: int | None
    dim: Hashable | None
    healpix_order: str | None
    weights: Any
    missing: str
    cycle: Any
    default_lmax: int = DEFAULT_LMAX
    min_steps: int = 8
    needs_globe: bool = False

    def apply(
        self,
        test: Callable[[FieldRecord], xr.Dataset],
        obj: xr.DataArray | xr.Dataset | xr.DataTree,
    ) -> xr.Dataset:
        """Run ``test`` on the record of a field, or of each field of a Dataset."""
        return self.each_field(lambda da: test(self.record(da)), obj)

    def each_field(self, run: Callable[[xr.DataArray], xr.Dataset], obj: Any) -> xr.Dataset:
        """Call ``run`` on each field of ``obj``."""
        check_choice("missing", self.missing, MISSING_POLICIES)
        check_cycle(self.cycle)
        return apply_method(self.as_field(as_xarray(obj)), run, self._reduced_dims)

    def as_field(self, obj: Any) -> Any:
        """Take a single series for a field of one coefficient."""
        is_series = isinstance(obj, xr.DataArray) and obj.ndim == 1 and not holds_coefficients(obj)
        if not is_series or find_time_dim(obj, self.dim) is None:
            return obj
        return obj.expand_dims("mode", -1).assign_coords(degree=("mode", [0]))

    def _reduced_dims(self, da: xr.DataArray) -> tuple[Hashable, ...]:
        find = space_dims if self.needs_globe or holds_coefficients(da) else grid_or_region_dims
        space = find(da, self.dim, self.healpix_order)
        return (require_time(da, self.dim), *space)

    def _grid(self, da: xr.DataArray) -> Grid | Region | None:
        if holds_coefficients(da):
            return None
        find = find_grid if self.needs_globe else find_grid_or_region
        return find(da, self.dim, self.healpix_order, self.weights)

    def _transform(
        self, da: xr.DataArray, grid: Grid | Region | None, dim: Hashable
    ) -> Transformed:
        if grid is None:
            transformed = select_window(da, self.lmin, self.lmax, self.default_lmax, dim)
            check_coefficient_count(da.sizes[dim], transformed.coefficients.sizes["mode"])
            return transformed
        lmin, lmax = check_degrees(
            self.lmin, self.lmax, self.default_lmax, grid.max_lmax, f"the grid ({grid.name})"
        )
        check_coefficient_count(da.sizes[dim], int((expansion_on(grid, lmax).degree >= lmin).sum()))
        return transform(da, grid, lmin, lmax, dim, self.missing)

    def record(self, da: xr.DataArray) -> FieldRecord:
        """Check the arguments against a field, and build its record."""
        grid, dim = self._grid(da), require_time(da, self.dim)
        if da.sizes[dim] < self.min_steps:
            raise ValueError(
                f"Too few time steps: {dim!r} has {da.sizes[dim]}, and this test needs at least "
                f"{self.min_steps}. {_ONE_MAP if da.sizes[dim] == 1 else 'Use a longer record.'}"
            )
        da = da if grid is None else grid.mask_unknown(da)
        axis = decode_time(da, dim)
        removed, cycle_settings = choose_cycle(self.cycle, axis, da.attrs if grid is None else None)
        transformed = self._transform(da, grid, dim)
        values = whole_series(transformed.coefficients, dim, axis)
        lost = values.isnull().all("mode").sum([dim])
        too_few = (transformed.status == Status.OK) & (axis.size - lost < self.min_steps)
        size = abs(values).fillna(0).max([dim, "mode"], skipna=False) if values.size else lost
        degree = values["degree"].to_numpy()
        settings = {
            "lmin": int(degree[0]),
            "lmax": int(degree[-1]),
            "dim": str(dim),
            "n_steps": axis.size,
            "grid": "coefficients" if grid is None else grid.name,
            "healpix_order": self.healpix_order,
            "weights": None if self.weights is None else "given",
            "missing": self.missing,
            **cycle_settings,
        }
        return FieldRecord(
            source=da,
            coefficients=anomalies(values, Design(axis.position, removed)),
            status=transformed.status.where(~too_few, STATUS_DTYPE(Status.TOO_FEW_STEPS)),
            totals=values,
            mask_id=transformed.mask_id,
            noise_floor=10 * ROUNDING * size + transformed.rounding,
            notes={
                "coverage": transformed.coverage,
                "n_absent": (lost + axis.n_absent).astype(np.int32),
                "n_suspect": transformed.n_suspect,
            },
            dim=dim,
            axis=axis,
            cycle=removed,
            units=field_units(da),
            settings=settings,
            grid=grid,
            dropped=transformed.dropped,
        )
