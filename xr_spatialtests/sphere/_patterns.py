"""Turn what a test of a field gives by coefficient into maps, area means and amplitudes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.region import Region
from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._fields.record import FieldRecord
from xr_spatialtests._labelled.variables import (
    ResultVariable,
    Variables,
    labels_of,
    with_attrs,
    with_interval,
)

# The numerics give these as the length of a vector of coefficients.
_LENGTHS = ("observed", "fit", "detectable", "detectable_limit")


def by_degree(record: FieldRecord, long_name: str) -> ResultVariable:
    """Describe a variable that has a value for each tested degree."""
    return ResultVariable(long_name, sizes={"degree": len(np.unique(record.degree))})


def drawn(record: FieldRecord) -> Variables:
    """Describe what a figure shows: each degree's noise, and the leading pattern's series."""
    series = ResultVariable("", difference_units(record.units), sizes={record.dim: record.n_steps})
    return {
        "effective_steps": by_degree(record, "effective number of independent time steps"),
        "observed": series._replace(long_name="root-mean-square amplitude of the leading pattern"),
        "fit": series._replace(long_name="mean fitted to that amplitude"),
    }


def pattern(name: str, size: ResultVariable, noun: str, record: FieldRecord) -> Variables:
    """Describe the map ``name`` of an estimate, its area mean with an interval, and its amplitude.

    ``weights`` are those of the steps in the estimate, from which each cell's own is found.
    """
    return {
        name: size._replace(sizes={**size.sizes, "mode": len(record.degree)}),
        **with_interval(f"mean_{name}", size._replace(long_name=f"area mean of the {noun}")),
        f"rms_{name}": size._replace(
            long_name=f"root mean square of the {noun} at the tested degrees"
        ),
        "weights": size._replace(sizes={**size.sizes, record.dim: record.n_steps}),
    }


def _unit_size(record: FieldRecord) -> float:
    """Return the coefficient of a field of ones. Bare series have no area, and keep their size."""
    if isinstance(record.grid, Region):
        return float(np.sqrt(record.grid.rectangle.areas.sum()))
    on_area = record.grid is not None or "order" in record.coefficients.coords
    return float(np.sqrt(4 * np.pi)) if on_area else 1.0


def _coverage(record: FieldRecord) -> xr.Variable:
    return record.notes["coverage"].variable.fillna(1)


def _area_mean(first: xr.DataArray, record: FieldRecord) -> xr.DataArray:
    """Return a pattern's mean over the cells that were used, from its first coefficient."""
    mean = first / (_unit_size(record) * _coverage(record))
    return mean if np.sum(record.degree == 0) == 1 else mean * np.nan


def _amplitude(length: xr.DataArray, record: FieldRecord) -> xr.DataArray:
    """Return the root mean square of a pattern whose coefficients have this length."""
    return length / (_unit_size(record) * np.sqrt(_coverage(record)))


@dataclass(eq=False)
class Outcome:
    """What a test gave for a ``record``, on its way to becoming a result.

    The ``arrays`` are those that ``variables`` describes, at first as the numerics gave them.
    """

    record: FieldRecord
    arrays: dict[str, xr.DataArray]
    variables: Variables
    settings: dict[str, Any]

    def add(self, name: str, values: xr.DataArray, variable: ResultVariable) -> None:
        """Add a variable that follows from the others."""
        self.arrays[name], self.variables[name] = values, variable

    def to_field_units(self, means: Iterable[str] = ()) -> None:
        """Turn lengths into root mean squares, and coefficients of degree 0 into area ``means``."""
        arrays, record = self.arrays, self.record
        arrays |= {name: _amplitude(arrays[name], record) for name in _LENGTHS if name in arrays}
        arrays |= {name: _area_mean(arrays[name], record) for name in means}

    def summarise(self, name: str, means: Iterable[str] = ()) -> None:
        """Fill in the variables of :func:`pattern`, but for the map, from the coefficients.

        ``means`` are further coefficients of degree 0, which become area means.
        """
        coefficients = self.arrays[name]
        # Scaled first, so that the squares of a field in a huge or tiny unit stay finite.
        size = abs(coefficients).max("mode", skipna=False).clip(1e-300)
        length = size * ((coefficients / size) ** 2).sum("mode", skipna=False) ** 0.5
        self.arrays[f"mean_{name}"] = coefficients.isel(mode=0)
        self.arrays[f"rms_{name}"] = _amplitude(length, self.record)
        self.to_field_units([*(n for n in self.arrays if n.startswith(f"mean_{name}")), *means])

    def map_cell_by_cell(self, name: str) -> None:
        """Replace coefficients by each cell's own estimate or, without cells, by their map."""
        cells = self.record.cell_sums(self.arrays["weights"])
        self.arrays[name] = self.record.maps(self.arrays[name]) if cells is None else cells

    def result(self, method: str) -> xr.Dataset:
        """Assemble the result. The weights of the steps are no part of it."""
        shown = {n: each for n, each in self.variables.items() if not n.endswith("weights")}
        result = self.record.label(self.arrays, labels_of(shown), method, self.settings)
        for name in shown:
            if "grid_mapping" in self.arrays[name].attrs:
                result[name].attrs["grid_mapping"] = self.arrays[name].attrs["grid_mapping"]
        return with_attrs(result, shown)
