"""The whole long-memory analysis of a batch of coefficient series."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.memory import answer, overall, periodogram
from xr_spatialtests._numerics.memory.changes import best_change
from xr_spatialtests._numerics.memory.degree_fits import DegreeFits
from xr_spatialtests._numerics.memory.families import Sequences
from xr_spatialtests._numerics.memory.gaps import most_absent
from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.memory.selection import Estimator, Search
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.verdict import Verdict, verdict

# Slices are fitted together in blocks of about this many periodogram ordinates.
_BLOCK_ORDINATES = 2**15

Results = dict[str, np.ndarray]


def _screen(power: np.ndarray, floor: float) -> np.ndarray:
    """Return the status of each degree, which needs more in it than rounding."""
    noise = floor**2 / (2 * np.pi)
    # A sum of a few sinusoids has variance, but no spectral density.
    deterministic = np.median(power, axis=1) <= 1e-3 * noise
    return np.select(
        [power.mean(axis=1) <= noise, deterministic], [Status.CONSTANT, Status.PERFECT_FIT]
    )


class Mixed(NamedTuple):
    """The mixed estimate smooths the degrees in the mask ``named`` or, if None, those that pass."""

    named: np.ndarray | None
    window: str
    bandwidth: float


class Spectra(NamedTuple):
    """One slice's periodograms and status by degree, and the ``usable`` ones less their M."""

    periodogram: np.ndarray
    status: np.ndarray
    usable: np.ndarray
    power: np.ndarray
    joined: overall.Joined | None


@dataclass(frozen=True)
class Analysis:
    """All that is the same for every slice.

    ``counts`` holds the number of modes of each of ``degrees`` in turn. ``design`` is the mean at
    every step of the record's span, and ``position`` says which of those steps the record has.
    ``known`` is M, as (degree, frequency above 0). ``joint`` fits the mean spectrum of the degrees.
    """

    degrees: np.ndarray
    counts: np.ndarray
    position: np.ndarray
    design: Design
    taper: np.ndarray
    known: np.ndarray
    estimator: Estimator
    joint: Estimator
    sequences: Sequences | None
    mixed: Mixed
    level: float

    @property
    def powers(self) -> list[str]:
        """The results that are in the squared unit of the data."""
        published = self.sequences is not None and self.sequences.published
        return ["periodogram", "spectral_density", "scale"] + ["loss"] * published

    def mean(self, covariates: np.ndarray) -> Design:
        """Return the design with ``covariates``, by (step, term), drawn straight across gaps."""
        there = np.isfinite(covariates).all(axis=1)
        if not there.any():
            return self.design
        columns = [
            np.interp(self.design.position, self.position[there], c) for c in covariates[there].T
        ]
        return self.design.with_terms(np.transpose(columns))

    def run(
        self,
        coefficients: np.ndarray,
        status: Any,
        floor: Any,
        covariates: np.ndarray,
        *,
        shapes: dict[str, dict[str, int]],
    ) -> tuple[np.ndarray, ...]:
        """Analyse (…, time, mode), given each slice's status and noise floor, into ``shapes``."""
        batch, design = coefficients.shape[:-2], self.mean(covariates)
        coefficients = coefficients.reshape(-1, *coefficients.shape[-2:])
        status, floor = (np.broadcast_to(array, batch).ravel() for array in (status, floor))
        present = ~np.isnan(coefficients[..., 0]) & np.isfinite(covariates).all(axis=1)
        gappy = len(design) - present.sum(axis=1) > most_absent(len(design))
        status = np.where(gappy & (status == Status.OK), Status.TOO_FEW_STEPS, status)
        results = {name: np.full((status.size, *shapes[name].values()), np.nan) for name in shapes}
        results["status"][:] = status[:, None]
        usable, size = np.flatnonzero(status == Status.OK), 1 + _BLOCK_ORDINATES // self.known.size
        for start in range(0, usable.size, size):
            block = {
                i: (coefficients[i], present[i], floor[i]) for i in usable[start : start + size]
            }
            self._run_block(block, design, results)
        pvalue, weak = answer.overall_test(results, self.level)
        doubtful = verdict(pvalue, self.level, weak)[:, None] == Verdict.INCONCLUSIVE
        # A large change drives a fit to its bounds. A fit that failed says so whatever the verdict.
        plain = np.isin(results["status"], [Status.OK, Status.OUTSIDE_THEORY, Status.ON_BOUND])
        results["status"][doubtful & plain] = Status.INCONCLUSIVE
        return tuple(array.reshape(batch + array.shape[1:]) for array in results.values())

    def _frequencies(self, design: Design) -> Frequencies:
        fitted = periodogram.sound_frequencies(design, self.taper)
        return Frequencies(len(design), fitted, max(1, self.joint.orders.max()))

    def _spectra(
        self, series: np.ndarray, floor: float, design: Design, frequencies: Frequencies
    ) -> Spectra:
        index = frequencies.index
        whole, own = periodogram.degree_periodograms(series, self.counts, design, self.taper, index)
        status = _screen(own.power, floor)
        usable = np.flatnonzero(status == Status.OK)
        own = own._replace(power=own.power / self.known[:, index - 1]).take(usable)
        joined = (
            overall.join_degrees(own, self.degrees[usable], frequencies, self.joint)
            if usable.size
            else None
        )
        return Spectra(whole, status, usable, own.power, joined)

    def _run_block(self, block: dict[int, Any], design: Design, results: Results) -> None:
        frequencies, units = self._frequencies(design), np.ones(len(results["status"]))
        tested = {}
        # Changes that leave the same frequencies are fitted together.
        beyond: dict[bytes, tuple[Frequencies, dict[int, overall.Joined]]] = {}
        for i, (coefficients, present, floor) in block.items():
            # In units of the largest value, so that no square leaves the range of a float.
            units[i] = np.abs(coefficients[present]).max() or 1
            series = np.full((coefficients.shape[1], len(design)), np.nan)
            series[:, self.position[present]] = coefficients[present].T / units[i]
            own = self._spectra(series, floor / units[i], design, frequencies)
            results["periodogram"][i], results["status"][i] = own.periodogram, own.status
            if own.joined:
                tested[i] = own
                results["best_change"][i], richer = best_change(series, self.counts, design)
                left = self._frequencies(richer)
                # A record that is nothing but the change leaves no evidence.
                results["pvalue_beyond_change"][i] = 1
                if rest := self._spectra(series, floor / units[i], richer, left).joined:
                    beyond.setdefault(left.index.tobytes(), (left, {}))[1][i] = rest
        for left, records in beyond.values():
            search, rows = (
                overall.search_joined(list(records.values()), left, self.joint),
                list(records),
            )
            results["pvalue_beyond_change"][rows] = ndtr(-search.z)
            results["alpha_beyond_change"][rows], results["alpha_beyond_change_se"][rows] = (
                search.averaged_alpha()
            )
        if tested:
            self._fit(tested, frequencies, results)
        with np.errstate(over="ignore", invalid="ignore"):
            for name in self.powers:
                results[name].T[...] *= units**2

    def _fit(self, tested: dict[int, Spectra], frequencies: Frequencies, results: Results) -> None:
        """Fit the mean spectrum of each slice, and each of its degrees."""
        _, _, usable, power, joined = zip(*tested.values(), strict=True)
        search = overall.search_joined(list(joined), frequencies, self.joint)
        for name, values in overall.overall_results(search).items():
            results[name][list(tested)] = values
        which, degree = np.repeat(list(tested), list(map(len, usable))), np.concatenate(usable)
        departure, variance = np.hstack([one.departures[:2] for one in joined])
        results["alpha_smooth"][which, degree] = np.clip(
            results["alpha_overall"][which] + departure, *search.bounds
        )
        results["alpha_smooth_se"][which, degree] = np.sqrt(
            results["alpha_overall_se"][which] ** 2 + variance
        )
        if self.degrees.size > 1:
            n_effective = np.concatenate([one.n_by_degree for one in joined])
            search = Search(frequencies, np.vstack(power), n_effective, self.estimator)
        fits = DegreeFits(search, np.vstack(power), self.known[degree], self.estimator.gamma)
        named, window, bandwidth = self.mixed
        short = fits.found["pvalue"] > self.level if named is None else named[degree]
        alpha, caution = np.where(short, 0, np.nan), np.zeros(degree.size)
        if self.sequences is not None:
            for i, rows, (sequence, found, status) in self.sequences.choose(
                fits, which, degree, ~short
            ):
                alpha[rows], caution[rows] = sequence[degree[rows]], status
                for name, value in found.items():
                    results[name][i] = value
        found = fits.describe(alpha) | {"smoothed": short}
        found["spectral_density"][short] = periodogram.smooth(
            fits.power[short], frequencies, window, bandwidth
        )
        found["status"][short & (found["status"] == Status.OUTSIDE_THEORY)] = Status.OK
        found["status"] = np.where(caution, caution, found["status"])
        for name, values in found.items():
            results[name][which, degree] = values
