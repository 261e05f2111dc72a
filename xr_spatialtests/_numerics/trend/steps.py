"""Least squares, and means of consecutive values, on the steps that each series has.

Time runs along the first axis. The last is of series, and has length 1 for what they all share.
Absent values are 0.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design

# A column that keeps less of its norm than this, beside the earlier ones, adds only rounding.
_DEPENDENT = 1e-7
# Fewer series than this are faster in a batch with other patterns of gaps than on their own.
_MIN_SHARED = 48
_BATCH_VALUES = 2**17


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the sum over time of a product, by series."""
    if first.shape[1] == 1:
        return first[:, 0] @ second
    return np.einsum("ts,ts->s", first, second)


def group_by_gaps(present: np.ndarray, batch: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield indices of series, with their steps by (time, 1) if shared, else by (time, series).

    ``present`` is by (series, time). Series with gaps of their own come ``batch`` at a time.
    """
    if present.all():
        yield np.arange(len(present)), np.ones((present.shape[1], 1), bool)
        return
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    _, pattern, counts = np.unique(
        packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True, return_counts=True
    )
    for shared in np.flatnonzero(counts >= _MIN_SHARED):
        members = np.flatnonzero(pattern == shared)
        yield members, present[members[:1]].T
    rest = np.flatnonzero(counts[pattern] < _MIN_SHARED)
    rest = rest[np.argsort(present[rest].sum(axis=1), kind="stable")]
    for start in range(0, len(rest), batch):
        members = rest[start : start + batch]
        yield members, np.ascontiguousarray(present[members].T)


def phases(design: Design) -> np.ndarray:
    """Return each step's place in the cycle, numbered from 0: its month, or day of the year."""
    cycle = design.cycle
    phase = np.rint(design.position).astype(np.int64) % cycle.period
    if cycle.year is not None:
        day = np.floor((design.position - phase) % cycle.year / cycle.period + 1e-6)
        phase = phase + cycle.period * (day.astype(np.int64) % int(cycle.year / cycle.period))
    return np.unique(phase, return_inverse=True)[1]


class Regression:
    """The projection off a design, on the steps that are ``present`` by (time, series)."""

    def __init__(self, design: Design, present: np.ndarray) -> None:
        self.present, self.count = present, present.sum(axis=0)
        self._design, self._phase = design, phases(design)
        self._by_phase = sparse.csr_array(
            (np.ones(len(design)), (self._phase, np.arange(len(design))))
        )
        self._phase_counts = self._by_phase @ present.astype(float)
        self.n_phases = self.cycle_rank = np.count_nonzero(self._phase_counts, axis=0)
        self._harmonics = []
        if design.cycle.year is not None:
            self._harmonics = [design.rows(steps).cycle_basis for steps in present.T]
            self.cycle_rank = np.array([basis.shape[1] for basis in self._harmonics])
        self.columns: list[np.ndarray] = []
        for term in () if design.terms is None else design.terms.T:
            self.columns.append(self.orthonormal(term[:, None])[0])

    @property
    def rank(self) -> np.ndarray:
        """The number of independent columns."""
        return self.cycle_rank + sum(column.any(axis=0) for column in self.columns)

    def mean_weights(self) -> np.ndarray:
        """Return the weights of the mean in which every phase of the cycle counts equally."""
        weights = self.present / (np.maximum(self._phase_counts, 1)[self._phase] * self.n_phases)
        if (cycle := self._design.cycle).year is None:
            return weights
        # Days do not divide the year evenly, so a little of its harmonics is left to take out.
        orders = np.arange(1, min(cycle.harmonics, max(1, int(cycle.year / cycle.period / 2))) + 1)
        angle = 2 * np.pi * np.outer(self._design.position, orders) / cycle.year
        for own, steps in enumerate(self.present.T):
            waves = np.hstack([np.cos(angle[steps]), np.sin(angle[steps])])
            rest = weights[steps, own] - waves @ np.linalg.lstsq(waves, weights[steps, own])[0]
            if rest.sum() > 0.9:  # One season alone cannot tell them from its mean.
                weights[steps, own] = rest / rest.sum()
        return weights

    def _remove_cycle(self, values: np.ndarray) -> np.ndarray:
        if self._design.cycle == Cycle():
            anomalies = values - values.sum(axis=0) / self.count
        elif not self._harmonics:
            means = (self._by_phase @ values) / np.maximum(self._phase_counts, 1)
            anomalies = values - means[self._phase]
        else:
            anomalies = values.copy()
            for own, basis in enumerate(self._harmonics):
                at = self.present[:, own], own if len(self._harmonics) > 1 else slice(None)
                anomalies[at] -= basis @ (basis.T @ anomalies[at])
        return anomalies if self.present.all() else anomalies * self.present

    def remove(self, values: np.ndarray, further: Iterable[np.ndarray] = ()) -> np.ndarray:
        """Return the residuals from the design and from ``further`` orthonormal columns."""
        residuals = self._remove_cycle(values)
        for column in (*self.columns, *further):
            residuals -= column * dot(column, residuals)
        return residuals

    def orthonormal(
        self, column: np.ndarray, further: Iterable[np.ndarray] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what a column adds, at unit norm, and the norm it had. Both are 0 if nothing."""
        column = np.where(self.present, column, 0.0)
        centred = (column - column.sum(axis=0) / self.count) * self.present
        # Against the column itself too, so that the rounding of a constant does not count.
        size = np.maximum(np.linalg.norm(centred, axis=0), 1e-6 * np.linalg.norm(column, axis=0))
        added = self.remove(centred, further)
        norm = np.linalg.norm(added, axis=0)
        norm[norm <= _DEPENDENT * size] = 0
        return added / np.where(norm > 0, norm, np.inf), norm


class Means:
    """Means of runs of consecutive present values, equally many in each, and ``most`` at most."""

    def __init__(self, present: np.ndarray, most: int) -> None:
        count = present.sum(axis=0)
        self.count = count // -(-count // most)
        self.are_values = bool((self.count == count).all())
        self._shape = int(self.count.max()), present.shape[1]
        self._matrix = None
        if self.are_values and present.all():
            self.sizes = np.ones(self._shape)
            return
        run = (np.cumsum(present, axis=0) - 1) * self.count // count
        rows = (run * present.shape[1] + np.arange(present.shape[1]))[present]
        self._matrix = sparse.csr_array(
            (np.ones(len(rows)), (rows, np.flatnonzero(present))),
            (self._shape[0] * self._shape[1], present.size),
        )
        self.sizes = self.sums(present.astype(float))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of each run, by (run, series), padded with zeros."""
        if self._matrix is None:
            return values
        if self._shape[1] == 1:
            return self._matrix @ values
        return (self._matrix @ values.ravel()).reshape(self._shape)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of each run."""
        sums = self.sums(values)
        return sums if self.are_values else sums / np.maximum(self.sizes, 1)


def less_cycle(series: np.ndarray, design: Design) -> np.ndarray:
    """Return series by (series, time) less their mean and cycle. Gaps stay NaN."""
    anomalies, cycle = np.empty(series.shape), Design(design.position, design.cycle)
    for members, present in group_by_gaps(~np.isnan(series), max(1, _BATCH_VALUES // len(design))):
        anomalies[members] = Regression(cycle, present).remove(np.nan_to_num(series[members].T)).T
    return np.where(np.isnan(series), np.nan, anomalies)


def less_terms(series: np.ndarray, design: Design, column: np.ndarray) -> np.ndarray:
    """Return series by (series, time) less the part of the design's terms, fitted with ``column``.

    Gaps stay NaN. The level of each series, and of each phase of its cycle, is arbitrary.
    """
    if design.terms is None:
        return series
    adjusted = series.copy()
    for members, present in group_by_gaps(~np.isnan(series), max(1, _BATCH_VALUES // len(design))):
        regression = Regression(Design(design.position, design.cycle, column[:, None]), present)
        values = np.nan_to_num(series[members].T)
        units: list[np.ndarray] = []
        raw: list[np.ndarray] = []
        for term in (design.terms - design.terms.mean(axis=0)).T:
            unit, norm = regression.orthonormal(term[:, None], units)
            # The combination of the terms themselves that the projection turns into this column.
            earlier = sum(
                r * dot(u, term[:, None] * present) for u, r in zip(units, raw, strict=True)
            )
            raw.append((term[:, None] - earlier) / np.where(norm > 0, norm, np.inf))
            units.append(unit)
            adjusted[members] -= (raw[-1] * dot(unit, values)).T
    return adjusted
