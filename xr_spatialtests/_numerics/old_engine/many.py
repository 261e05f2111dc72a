"""Run a test on many series, each with its own gaps, and gather evidence on their noise.

Here values are by (series, step) with NaN for gaps, and results have the series first.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.old_engine.coefficient import Results
from xr_spatialtests._numerics.old_engine.noise import Models
from xr_spatialtests._numerics.old_engine.sample import Fit, Sample
from xr_spatialtests._numerics.old_engine.steps import ROUNDING, Steps, batches, count_means
from xr_spatialtests._numerics.status import STATUS_DTYPE, Status
from xr_spatialtests._numerics.verdict import Verdict, verdict

MIN_STEPS = 8

# Takes a batch, and the places of its series. Its results have the series last, and hold `status`
# and `tested`: where that is false, only the status counts.
Test = Callable[[Sample, np.ndarray], Results]
Apart = Callable[[np.ndarray, Design], Iterable[tuple[np.ndarray, Design, np.ndarray]]]


def screen(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return why no test can take a series, and its number of values."""
    count = np.count_nonzero(series == series, axis=-1)
    low, high = np.fmin.reduce(series, axis=-1), np.fmax.reduce(series, axis=-1)
    status = np.select(
        [count == 0, np.isinf(low) | np.isinf(high), count < MIN_STEPS, low == high],
        [Status.EMPTY, Status.INFINITE_VALUES, Status.TOO_FEW_STEPS, Status.CONSTANT],
    )
    return status.astype(STATUS_DTYPE), count


def with_verdict(found: Results, level: float) -> Results:
    """Mark in ``status`` the tests that are inconclusive at ``level``."""
    if "detectable" not in found:
        return found
    weak = found["detectable"] > found["detectable_limit"]
    unsure = verdict(found["pvalue"], level, weak) == Verdict.INCONCLUSIVE
    # Transposed, because a series may have several tests for its one status.
    return found | {"status": np.where(unsure.T, Status.INCONCLUSIVE, found["status"]).T}


def _columns(values: np.ndarray) -> np.ndarray:
    columns = np.array(values.T, np.float64, order="C")
    columns[np.isnan(columns)] = 0
    return columns


@dataclass(frozen=True, eq=False)
class Record:
    """Series with the null mean ``design``, at the true times ``time``.

    A series with few values may have another step or cycle when it stands alone. ``apart`` takes
    the steps that are present, and yields such series with a design and times of their own.
    """

    values: np.ndarray
    design: Design
    time: np.ndarray
    apart: Apart | None = None

    def beside(self, terms: np.ndarray) -> "Record":
        """Return the record with ``terms`` by (step, term) in its null. It needs them at a step."""
        values, known = self.values, np.isfinite(terms).all(axis=1)
        if not known.all():
            values, terms = np.where(known, values, np.nan), np.where(known[:, None], terms, 0)
        design = replace(self.design, terms=terms) if terms.any() else self.design
        return replace(self, values=values, design=design)

    def _batches(
        self, cells: np.ndarray, models: Models, n_means: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Steps]]:
        present, common = ~np.isnan(self.values)[cells], np.ones(len(cells), bool)
        parts = [] if self.apart is None else list(self.apart(present, self.design))
        for members, _, _ in parts:
            common[members] = False
        for members, design, time in (*parts, (np.flatnonzero(common), self.design, self.time)):
            for some, steps in batches(design, time, present[members], models, n_means[members]):
                yield cells[members[some]], steps

    @property
    def count(self) -> np.ndarray:
        """Each series' number of values."""
        return np.count_nonzero(self.values == self.values, axis=-1)

    def width(self, models: Models) -> np.ndarray:
        """Return how many values each series' means hold."""
        count = np.maximum(self.count, 1)
        return count / count_means(count, models)

    def run(
        self, test: Test, models: Models, evidence: Any = None, width: np.ndarray | None = None
    ) -> Results:
        """Test the series that can be. ``evidence`` on their noise is by (series, model).

        A record that shares its noise models with another has means of that one's ``width``.
        """
        status, count = screen(self.values)
        n_means = count_means(count, models) if width is None else np.rint(count / width)
        status[(status == Status.OK) & (n_means < MIN_STEPS)] = Status.TOO_FEW_STEPS
        found, testable = {"status": status}, np.flatnonzero(status == Status.OK)
        for cells, steps in self._batches(testable, models, n_means[testable].astype(int)):
            # Series that cannot be tested go through the arithmetic too, and are masked after.
            with np.errstate(all="ignore"):
                own = 0 if evidence is None else evidence[cells].T
                results = test(Sample(steps, _columns(self.values[cells]), own), cells)
            tested = np.broadcast_to(results.pop("tested"), cells.shape)
            status[cells] = results.pop("status")
            for name, values in results.items():
                if name not in found:
                    found[name] = np.full((len(status), *values.shape[:-1]), np.nan)
                found[name][cells] = np.where(tested, values, np.nan).T
        return found

    def evidence(self, models: Models, width: np.ndarray) -> np.ndarray:
        """Return each model's log-likelihood from series that have no change; 0 if unknown.

        Values by (series, member, step) are deviations from an ensemble's mean, which amount to one
        control run fewer than there are members.
        """
        members = self.values if self.values.ndim == 3 else self.values[:, None]
        copies = (~np.isnan(members)).any(axis=2).sum(axis=1) - (self.values.ndim == 3)

        def test(sample: Sample, cells: np.ndarray) -> Results:
            steps, size = sample.steps, members.shape[1]
            if size > 1:
                scaled = members[cells] / np.nanmax(np.abs(members[cells]), (1, 2), keepdims=True)
                each = [Sample(steps, _columns(scaled[:, i])) for i in range(size)]
                squares = np.sum([member.null.squares * member.size**2 for member in each], axis=0)
                fit = Fit(sample, steps.null, squares, sample.null.floor)
            else:
                fit = sample.null
            found = {"evidence": copies[cells] * fit.log_likelihood, "status": sample.status}
            return found | {"tested": sample.status == Status.OK}

        widest = np.nan_to_num(np.abs(members)).max(axis=2).argmax(axis=1)
        lead = replace(self, values=members[np.arange(len(members)), widest])
        found = lead.run(test, models, width=width).get("evidence")
        return np.zeros((len(members), len(models))) if found is None else np.nan_to_num(found)


def ensemble_mean(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of values by (series, member, step), and the deviations from it.

    A member that lacks a whole series is left out. A step counts only if all the others have it,
    because a mean of changing members would jump.
    """
    used = (~np.isnan(members)).any(axis=2, keepdims=True)
    with np.errstate(invalid="ignore"):
        mean = np.where(used, members, 0).sum(axis=1, dtype=float) / used.sum(axis=1)
        deviations = members - mean[:, None]
    # Members that agree leave only the rounding of their mean.
    alike = ~(np.abs(deviations) > ROUNDING * np.abs(mean[:, None])).any(axis=(1, 2), keepdims=True)
    return mean, np.where(alike, np.nan, deviations)
