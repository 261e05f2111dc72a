"""The whole long-memory analysis of a batch of coefficient series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.memory.degree_fits import DegreeFits, Estimator
from xr_spatialtests._numerics.memory.families import CandidateList, Family, joint_loss, loss_nodes
from xr_spatialtests._numerics.memory.gaps import fill_gaps, most_absent
from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.memory.overall import BY_DEGREE, BY_SLICE, join_degrees
from xr_spatialtests._numerics.memory.periodogram import Periodograms, degree_periodograms, smooth
from xr_spatialtests._numerics.status import Status

# Slices are fitted together in blocks of about this many periodogram ordinates.
_BLOCK_ORDINATES = 2**16
# The grid of starting values takes as much room as this many ordinates, however short the record.
_LEAST_ORDINATES = 128


def _screen(power: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Return the status of each (slice, degree), which needs more in it than rounding."""
    level, noise = power.mean(axis=-1), floor[:, None] ** 2 / (2 * np.pi)
    # A sum of a few sinusoids has variance, but no spectral density.
    deterministic = np.mean(power <= 1e-3 * noise[..., None], axis=-1) >= 0.5
    return np.select(
        [~np.isfinite(level), level <= noise, deterministic],
        [Status.INFINITE_VALUES, Status.CONSTANT, Status.PERFECT_FIT],
        Status.OK,
    )


@dataclass(frozen=True)
class Analysis:
    """All that is the same for every slice.

    ``counts`` holds the number of modes of each of ``degrees`` in turn. ``design`` is the mean at
    every step of the record's span, and ``position`` says which of those steps the record has.
    ``retained`` is the share of power that removing the mean leaves at each frequency from 0 up,
    and ``fitted`` the indices of those to fit. ``known`` is M, as (degree, frequency above 0). The
    density is smoothed with ``bandwidth`` at the degrees in the mask ``short``, and wherever the
    p-value is above ``level``.
    """

    degrees: np.ndarray
    counts: np.ndarray
    position: np.ndarray
    design: Design
    retained: np.ndarray
    fitted: np.ndarray
    known: np.ndarray
    estimator: Estimator
    sequences: CandidateList | Family | None
    short: np.ndarray
    level: float
    bandwidth: float

    def shapes(self) -> dict[str, dict[str, int]]:
        """Return the dimensions, with their sizes, of each result of one slice."""
        degree = {"degree": self.counts.size}
        numbers = "alpha alpha_free alpha_se statistic pvalue ar_order ma_order scale n_effective"
        shapes = dict.fromkeys([*numbers.split(), "pvalue_fit", "smoothed", "status"], degree)
        shapes |= dict.fromkeys(BY_DEGREE, degree)
        shapes |= {name: {} for name in BY_SLICE}
        shapes["ar"] = shapes["ma"] = degree | {"lag": self.estimator.n_lags(self.fitted.size)}
        shapes["periodogram"] = degree | {"frequency": self.known.shape[1]}
        shapes["spectral_density"] = shapes["periodogram"]
        if isinstance(self.sequences, CandidateList):
            shapes |= {"best_candidate": {}, "loss": {"candidate": len(self.sequences.sequences)}}
        elif isinstance(self.sequences, Family):
            shapes |= {"theta": {"parameter": len(self.sequences.bounds)}, "loss": {}}
        return shapes

    def run(self, coefficients: np.ndarray, status: Any, floor: Any) -> tuple[np.ndarray, ...]:
        """Analyse (…, time, mode), given each slice's status and noise floor. See ``shapes``."""
        batch = coefficients.shape[:-2]
        coefficients = coefficients.reshape(-1, *coefficients.shape[-2:])
        status, floor = (np.broadcast_to(array, batch).ravel() for array in (status, floor))
        n_absent = len(self.design) - np.sum(~np.isnan(coefficients[..., 0]), axis=1)
        gappy = (status == Status.OK) & (n_absent > most_absent(len(self.design)))
        status = np.where(gappy, Status.TOO_FEW_STEPS, status)
        results = {
            name: np.full((status.size, *sizes.values()), np.nan)
            for name, sizes in self.shapes().items()
        }
        results["status"][:] = status[:, None]
        ordinates = self.counts.size * max(self.known.shape[1], _LEAST_ORDINATES)
        usable, size = np.flatnonzero(status == 0), max(1, _BLOCK_ORDINATES // ordinates)
        for start in range(0, usable.size, size):
            block = usable[start : start + size]
            # A list of indices would copy the coefficients.
            own = coefficients if block.size == status.size else coefficients[block]
            self._run_block(own, floor[block], block, results)
        return tuple(array.reshape(batch + array.shape[1:]) for array in results.values())

    def _periodograms(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return :func:`degree_periodograms` of anomalies from which steps may be absent."""
        n_slices, _, n_modes = coefficients.shape
        present = np.zeros((n_slices, len(self.design)), bool)
        present[:, self.position] = ~np.isnan(coefficients[..., 0])
        trend = self.design.term_basis
        if present.all():
            return degree_periodograms(coefficients, self.counts, trend, self.fitted)
        whole = np.zeros((*present.shape, n_modes))
        whole[:, self.position] = coefficients
        lacking = np.zeros((n_slices, self.counts.size, self.retained.size))
        for i in np.flatnonzero(~present.all(axis=1)):
            absent = np.flatnonzero(~present[i])
            for j, series in enumerate(np.split(whole[i].T, np.cumsum(self.counts)[:-1])):
                series[:], lacking[i, j] = fill_gaps(
                    series, absent, self.design, self.retained, self.fitted
                )
        power, cosines = degree_periodograms(whole, self.counts, trend, self.fitted)
        return power + lacking, cosines

    def _run_block(
        self,
        coefficients: np.ndarray,
        floor: np.ndarray,
        slices: np.ndarray,
        results: dict[str, np.ndarray],
    ) -> None:
        power, cosines = self._periodograms(coefficients)
        corrected = power[..., self.fitted] / self.retained[self.fitted]
        results["periodogram"][slices] = power[..., 1:]
        results["status"][slices] = status = _screen(corrected, floor)
        which, degree = rows = np.nonzero(status == Status.OK)
        if which.size == 0:
            return
        n_steps, n_lags = len(self.design), self.estimator.n_lags(self.fitted.size)
        observed = np.sum(~np.isnan(coefficients[which, :, 0]), axis=1) / n_steps
        fits = DegreeFits(
            Periodograms(corrected[rows], cosines[rows], self.counts[degree], observed),
            self.known[degree],
            # The pooled fit may have two lags more.
            Frequencies(n_steps, self.fitted, n_lags + 2),
            Frequencies(n_steps, np.arange(1, n_steps // 2 + 1), n_lags),
            self.estimator,
        )
        tested, starts = np.unique(which, return_index=True)
        records = np.split(np.arange(which.size), starts[1:])
        joint = join_degrees(fits, records, self.degrees[degree], self.degrees.size)
        for name in BY_SLICE:
            results[name][slices[tested]] = joint.pop(name)
        short = self.short[degree] | (fits.found["pvalue"] > self.level)
        if self.sequences is not None:
            self._constrain(fits, self.sequences, slices[which], degree, ~short, results)
        if short.any():
            self._smooth(fits, short, n_steps)
        for name, values in (fits.found | joint | {"smoothed": short}).items():
            results[name][slices[which], degree] = values

    def _smooth(self, fits: DegreeFits, short: np.ndarray, n_steps: int) -> None:
        fits.impose(np.where(short, 0, np.nan))
        power, status = fits.periodograms.power[short], fits.found["status"]
        fits.found["spectral_density"][short] = smooth(power, self.fitted, n_steps, self.bandwidth)
        status[short & (status == Status.OUTSIDE_THEORY)] = Status.OK

    def _constrain(
        self,
        fits: DegreeFits,
        sequences: CandidateList | Family,
        slices: np.ndarray,
        degree: np.ndarray,
        pooled: np.ndarray,
        results: dict[str, np.ndarray],
    ) -> None:
        """Give the ``pooled`` rows of each slice the α of the best of ``sequences``."""
        nodes = loss_nodes(self.estimator.bounds)
        losses = fits.losses(nodes)
        alpha, caution = np.full(degree.size, np.nan), np.zeros(degree.size, int)
        for index in np.unique(slices[pooled]):
            rows = np.flatnonzero(pooled & (slices == index))
            # Whittle's contrasts are log-likelihoods, which add up.
            deviance = fits.found["n_effective"][rows] * fits.frequencies.count
            weights = deviance if self.estimator.gamma is None else None
            choice = sequences.choose(joint_loss(nodes, losses[:, rows], degree[rows], weights))
            alpha[rows] = choice.alpha[degree[rows]]
            caution[rows] = (
                Status.ON_BOUND * choice.on_bound if choice.converged else Status.NOT_CONVERGED
            )
            for name, value in choice.found.items():
                results[name][index] = value
        fits.impose(alpha)
        np.copyto(fits.found["status"], caution, where=caution != Status.OK)
