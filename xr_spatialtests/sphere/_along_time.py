"""What the tests of a field's mean share: their arguments, their graph and their labels."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.region import Region
from xr_spatialtests._labelled.arguments import check_probability, check_resampling
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.results import SpatialTestWarning
from xr_spatialtests._labelled.slices import STATUS, Output, map_slices
from xr_spatialtests._numerics.change.slices import SliceTest
from xr_spatialtests._numerics.record import MAX_BLOCKS
from xr_spatialtests._records.field import FieldRecord
from xr_spatialtests._records.null_mean import check_null, null_terms

Labels = dict[str, tuple[str, str | None]]
Test = TypeVar("Test", bound=SliceTest)

VERDICT: Labels = {
    "statistic": ("largest standardised root of a likelihood ratio", "1"),
    "pvalue": ("bootstrap p-value of no change in the mean beyond the null", "1"),
    "pvalue_by_degree": ("p-value of no change at this degree, adjusted for the family", "1"),
    "threshold": ("statistic past which the p-value is at most the level", "1"),
    "effective_steps": ("effective number of independent time steps", "1"),
}
# Of one draw of one series, for each square of its length.
_SECONDS = 6e-10


@dataclass(frozen=True, eq=False)
class MeanOptions:
    """The checked arguments of a test of the mean."""

    null: int | list[xr.DataArray]
    level: float
    n_resamples: int
    seed: int

    @classmethod
    def checked(cls, null: Any, level: Any, n_resamples: Any, seed: Any) -> "MeanOptions":
        """Check the user's arguments."""
        return cls(
            check_null(null),
            check_probability("level", level),
            *check_resampling(n_resamples, seed),
        )

    def warn_if_too_few(self, consequence: str) -> None:
        """Warn the caller's caller if no p-value can reach the level."""
        if self.n_resamples and self.level * (self.n_resamples + 1) < 1 - 1e-9:
            warnings.warn(
                f"With n_resamples={self.n_resamples} no p-value can reach level={self.level}, so "
                f"{consequence}. Use at least {int(np.ceil(1 / self.level)) - 1} resamples.",
                SpatialTestWarning,
                stacklevel=3,
            )

    def run(
        self, kind: type[Test], record: FieldRecord, outputs: Mapping[str, Output], *own: Any
    ) -> tuple[dict[str, xr.DataArray], dict[str, Any]]:
        """Return ``outputs`` and ``status`` of each slice, and the settings that gave them."""
        test = kind(
            record.design,
            record.axis.elapsed,
            record.degree,
            self.level,
            self.n_resamples,
            self.seed,
            *own,
        )
        n_series = sum(map(len, test.split(np.zeros((len(record.degree), 1)))))
        work = record.status.size * n_series * min(record.n_steps, MAX_BLOCKS) ** 2
        warn_if_slow(
            _SECONDS * work * self.n_resamples, "Lower n_resamples or lmax, or test fewer slices."
        )
        terms, null = null_terms(self.null, record.source, record.dim, record.axis)
        # A constant column adds nothing, and spares dask an axis of length 0.
        terms = terms.pad(term=(0, 1), constant_values=0)
        inputs = [
            (da.drop_vars(["degree", "order"], errors="ignore"), core)
            for da, core in [*record.slice_inputs, (terms, [record.dim, "term"])]
        ]
        count, size = test.parts
        if count > 1 and _has_few_chunks(record.status):
            parts = xr.DataArray(np.arange(count), dims="_part").chunk(1)
            drawn = {
                "scores": Output({"_draw": size, "_score": 1 + test.n_groups}),
                "status": STATUS,
            }
            scores = map_slices(test.draw_part, [*inputs, (parts, [])], drawn)["scores"]
            inputs.append((scores, ["_part", "_draw", "_score"]))
        settings = {
            "null": null,
            "level": self.level,
            "n_resamples": self.n_resamples,
            "seed": self.seed,
        }
        return map_slices(test, inputs, {**outputs, "status": STATUS}), settings


def _has_few_chunks(batch: xr.DataArray) -> bool:
    """Tell whether a lazy batch would leave workers idle, unless its draws are split."""
    return batch.chunks is not None and prod(map(len, batch.chunks)) == 1


def verdict_outputs(record: FieldRecord) -> dict[str, Output]:
    """Return the outputs of ``VERDICT``, and of the leading pattern's series."""
    by_degree = Output({"degree": len(np.unique(record.degree))})
    along = Output({record.dim: record.n_steps})
    return dict.fromkeys(VERDICT, Output()) | {
        "pvalue_by_degree": by_degree,
        "effective_steps": by_degree,
        "observed": along,
        "fit": along,
    }


def _unit_size(record: FieldRecord) -> float:
    """Return the coefficient of a field of ones. Bare series have no area, and keep their size."""
    if isinstance(record.grid, Region):
        return float(np.sqrt(record.grid.rectangle.areas.sum()))
    on_area = record.grid is not None or "order" in record.coefficients.coords
    return float(np.sqrt(4 * np.pi)) if on_area else 1.0


def _coverage(record: FieldRecord) -> xr.Variable:
    return record.notes["coverage"].variable.fillna(1)


def area_mean(coefficients: xr.DataArray, record: FieldRecord) -> xr.DataArray:
    """Return the mean of a pattern over the cells that were used; NaN without degree 0."""
    first = coefficients.isel(mode=0) / (_unit_size(record) * _coverage(record))
    return first if np.sum(record.degree == 0) == 1 else first * np.nan


def amplitude(length: xr.DataArray, record: FieldRecord) -> xr.DataArray:
    """Return the root mean square of a pattern whose coefficients have this length."""
    return length / (_unit_size(record) * np.sqrt(_coverage(record)))


def rms(coefficients: xr.DataArray, record: FieldRecord) -> xr.DataArray:
    """Return the root mean square of a pattern over the cells that were used."""
    return amplitude((coefficients**2).sum("mode", skipna=False) ** 0.5, record)


def leading_series(found: dict[str, xr.DataArray], record: FieldRecord, units: str) -> Labels:
    """Scale ``observed`` and ``fit`` to the field's own size, and return their labels."""
    for name in ("observed", "fit"):
        found[name] = amplitude(found[name], record)
    return {
        "observed": ("root-mean-square amplitude of the leading pattern", units),
        "fit": ("mean fitted to that amplitude", units),
    }
