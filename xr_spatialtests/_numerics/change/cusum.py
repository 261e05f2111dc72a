"""The spherical CUSUM test of one slice: the published statistic, with two p-values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from xr_spatialtests._numerics.change import published
from xr_spatialtests._numerics.change.question import Alternatives, Question
from xr_spatialtests._numerics.change.slices import Slice, SliceTest
from xr_spatialtests._numerics.record import Record
from xr_spatialtests._numerics.status import Status


@dataclass(frozen=True, eq=False)
class CusumTest(SliceTest):
    """The published statistic with ``bandwidth`` lags, and a test of the summed series."""

    bandwidth: int

    def split(self, series: np.ndarray) -> list[np.ndarray]:
        """Return the sum of the coefficients, which is all that the CUSUM sees."""
        return [series.sum(axis=0, keepdims=True)]

    def alternatives(self, record: Record, present: np.ndarray) -> Alternatives:
        """Return one step at any date, and trends."""
        return Question().alternatives(record, [])

    def describe(self, one: Slice, scores: np.ndarray | None) -> dict[str, Any]:
        """Return the published process and p-value, and the verdict of the likelihood ratio."""
        design = one.record.design
        residuals = design.remove(one.anomalies).T
        if np.abs(residuals).max() < 1e-10:
            return {"status": Status.PERFECT_FIT}
        variance = published.isotropic_variance(residuals, min(self.bandwidth, len(design) - 2))
        if variance <= 0:
            return {"status": Status.NON_POSITIVE_VARIANCE}
        process = np.cumsum(residuals.sum(axis=1)) / np.sqrt(len(design) * variance)
        statistic = np.abs(process).max()
        result = {"statistic": statistic, "process": one.on_steps(process), "status": Status.OK}
        # Kolmogorov's law is that of a Brownian bridge, which further terms would bend.
        if not design.term_basis.size:
            result["pvalue_isotropic"] = special.kolmogorov(statistic)
        if self.n_resamples == 0:
            return result
        if not one.record.groups:
            return result | {"pvalue": 1.0}
        if obstacle := self.obstacle(one):
            return result | {"status": obstacle}
        verdict = self.verdict(one, scores)
        # The statistic stands to its threshold as the root of the likelihood ratio does to its own.
        reach = one.test.root_at(verdict["threshold"]) / max(
            one.test.root_at(verdict["statistic"]), 1e-12
        )
        return result | {
            "pvalue": verdict["pvalue"],
            "threshold": statistic * reach,
            "effective_steps": verdict["effective_steps"][0],
            "status": verdict["status"],
        }
