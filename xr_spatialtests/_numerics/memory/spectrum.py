"""The whole long-memory analysis of a batch of fields, each given as series of coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.memory import answer, overall, periodogram
from xr_spatialtests._numerics.memory.changes import SEVERAL_STEPS_LEVEL, best_change
from xr_spatialtests._numerics.memory.degree_fits import DegreeFits
from xr_spatialtests._numerics.memory.families import Sequences
from xr_spatialtests._numerics.memory.gaps import across_gaps, most_absent
from xr_spatialtests._numerics.memory.inference import Estimator, Inference, Sample, infer
from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.memory.periodogram import rescaled
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.verdict import Verdict, verdict

# Slices are fitted together in blocks of about this many periodogram ordinates.
_BLOCK_ORDINATES = 2**15


class Mixed(NamedTuple):
    """The paper's mixed estimate (4.1).

    It smooths the degrees in the mask ``named`` or, if that is None, those that pass the test.
    """

    named: np.ndarray | None
    window: str
    bandwidth: float


class Part(NamedTuple):
    """Some results: a named tuple of ``values``, and ``where`` they lie in (slice, degree)."""

    where: Any
    values: Any


class _Screened(NamedTuple):
    status: np.ndarray
    periodogram: np.ndarray | float = np.nan


class _Smoothed(NamedTuple):
    smoothed: np.ndarray


class _BeyondChange(NamedTuple):
    """The overall results of each slice once its best change is removed."""

    best_change: np.ndarray
    alpha_beyond_change: np.ndarray
    alpha_beyond_change_se: np.ndarray
    alpha_beyond_change_lower: np.ndarray
    alpha_beyond_change_upper: np.ndarray
    pvalue_beyond_change: np.ndarray


class _Slice(NamedTuple):
    """One field, at ``place`` in the batch.

    ``series`` is (mode, step of the span), with NaN at absent steps. It is in a ``unit`` of its
    largest value, so that no square leaves the range of a float. ``floor`` is its rounding.
    """

    place: int
    series: np.ndarray
    floor: float
    unit: float


class _Spectra(NamedTuple):
    """One slice's ``periodogram`` by (degree, frequency above 0), and its ``status`` by degree.

    ``usable`` indexes the degrees that have a spectrum. ``power`` is theirs at the fitted
    frequencies, over the known M. ``joined`` is None if there are none.
    """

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
    ``known`` is M, as (degree, frequency above 0).
    """

    degrees: np.ndarray
    counts: np.ndarray
    position: np.ndarray
    design: Design
    taper: np.ndarray
    known: np.ndarray
    estimator: Estimator
    sequences: Sequences | None
    mixed: Mixed
    level: float

    def mean(self, covariates: np.ndarray) -> Design:
        """Return the design with ``covariates``, which are (step of the record, term)."""
        there = np.isfinite(covariates).all(axis=1)
        if not there.any():
            return self.design
        columns = across_gaps(covariates[there], self.position[there], len(self.design))
        return self.design.with_terms(columns)

    def run(
        self, coefficients: np.ndarray, status: np.ndarray, floor: np.ndarray, covariates: Any
    ) -> Iterator[Part]:
        """Analyse (slice, time, mode), given each slice's ``status`` and the size of its rounding.

        A later part replaces what an earlier one said. What no part gives could not be computed.
        """
        design = self.mean(covariates)
        present = ~np.isnan(coefficients[..., 0]) & np.isfinite(covariates).all(axis=1)
        gappy = len(design) - present.sum(axis=1) > most_absent(len(design))
        status = np.where(gappy & (status == Status.OK), Status.TOO_FEW_STEPS, status)
        yield Part(slice(None), _Screened(status[:, None]))
        usable, size = np.flatnonzero(status == Status.OK), 1 + _BLOCK_ORDINATES // self.known.size
        for start in range(0, usable.size, size):
            block = []
            for place in usable[start : start + size]:
                values = coefficients[place, present[place]]
                unit = np.abs(values).max() or 1.0
                series = np.full((values.shape[1], len(design)), np.nan)
                series[:, self.position[present[place]]] = values.T / unit
                block.append(_Slice(place, series, floor[place] / unit, unit))
            yield from self._run_block(block, design)

    def _frequencies(self, design: Design) -> Frequencies:
        fitted = periodogram.sound_frequencies(design, self.taper)
        # Qu's test may prewhiten by two lags, whatever the order.
        return Frequencies(len(design), fitted, max(2, self.estimator.n_lags))

    def _spectra(self, field: _Slice, design: Design, frequencies: Frequencies) -> _Spectra:
        index = frequencies.index
        whole, fitted = periodogram.degree_periodograms(
            field.series, self.counts, design, self.taper, index
        )
        status = periodogram.screen(fitted.power, field.floor)
        usable, joined = np.flatnonzero(status == Status.OK), None
        fitted = fitted._replace(power=fitted.power / self.known[:, index - 1]).take(usable)
        if usable.size:
            joined = overall.join_degrees(fitted, self.degrees[usable], frequencies, self.estimator)
        return _Spectra(whole, status, usable, fitted.power, joined)

    def _infer_mean(self, sample: Sample) -> Inference:
        return infer(sample, self.estimator, pooled=self.degrees.size > 1)

    def _beyond_change(
        self, fields: list[_Slice], design: Design, pvalue_spurious: np.ndarray
    ) -> _BeyondChange:
        """Test each field again, with the change that fits it best added to ``design``."""
        beyond = _BeyondChange(*np.full((len(_BeyondChange._fields), len(fields)), np.nan))
        # A record that is nothing but the change leaves no evidence.
        beyond.pvalue_beyond_change[:] = 1
        # Changes that leave the same frequencies are fitted together.
        groups: dict[bytes, tuple[Frequencies, dict[int, overall.Joined]]] = {}
        for row, field in enumerate(fields):
            several = pvalue_spurious[row] <= SEVERAL_STEPS_LEVEL
            beyond.best_change[row], richer = best_change(
                field.series, self.counts, design, several_steps=several
            )
            left = self._frequencies(richer)
            if joined := self._spectra(field, richer, left).joined:
                groups.setdefault(left.index.tobytes(), (left, {}))[1][row] = joined
        for left, records in groups.values():
            mean = self._infer_mean(overall.mean_sample(list(records.values()), left))
            values = mean.alpha, mean.se, mean.lower, mean.upper, mean.pvalue
            for array, own in zip(beyond[1:], values, strict=True):
                array[list(records)] = own
        return beyond

    def _run_block(self, block: list[_Slice], design: Design) -> Iterator[Part]:
        """Find the periodograms, then the mean α with and without a change, then each degree's."""
        frequencies, fields, spectra, joined = self._frequencies(design), [], [], []
        for field in block:
            own = self._spectra(field, design, frequencies)
            yield Part(field.place, _Screened(own.status, rescaled(own.periodogram, field.unit)))
            if own.joined:
                fields.append(field)
                spectra.append(own)
                joined.append(own.joined)
        if not fields:
            return
        places, sample = [field.place for field in fields], overall.mean_sample(joined, frequencies)
        mean = self._infer_mean(sample)
        tests = overall.overall_results(sample, mean, self.estimator)
        beyond = self._beyond_change(fields, design, tests.pvalue_spurious)
        yield Part(places, tests)
        yield Part(places, beyond)
        weak = answer.is_weak(mean.upper, mean.apparent)
        pvalue, weak = answer.deciding_test(
            mean.pvalue, beyond.pvalue_beyond_change, weak, self.level
        )
        inconclusive = verdict(pvalue, self.level, weak) == Verdict.INCONCLUSIVE

        # From here a row is one usable degree of one field.
        row_field = np.repeat(np.arange(len(fields)), [own.usable.size for own in spectra])
        degree = np.concatenate([own.usable for own in spectra])
        curve = overall.curve_results(joined, mean, self.estimator)
        yield Part((np.take(places, row_field), degree), curve)
        power = np.vstack([own.power for own in spectra])
        sample = Sample(frequencies, power, np.concatenate([one.n_by_degree for one in joined]))
        each = infer(sample, self.estimator) if self.degrees.size > 1 else mean
        fits = DegreeFits(sample, each, self.known[degree], self.estimator)
        yield from self._describe(fits, fields, row_field, degree, inconclusive[row_field])

    def _describe(
        self,
        fits: DegreeFits,
        fields: list[_Slice],
        row_field: np.ndarray,
        degree: np.ndarray,
        inconclusive: np.ndarray,
    ) -> Iterator[Part]:
        """Impose any short-memory degrees and sequence of α on the rows, and describe them."""
        named, window, bandwidth = self.mixed
        short = fits.inference.pvalue > self.level if named is None else named[degree]
        imposed, caution = np.where(short, 0, np.nan), np.zeros(degree.size)
        if self.sequences is not None:
            for i, rows, choice in self.sequences.choose(fits, row_field, degree, ~short):
                imposed[rows], caution[rows] = choice.alpha[degree[rows]], choice.status
                unit = fields[i].unit if self.sequences.published else 1
                results = choice.results._replace(loss=rescaled(choice.results.loss, unit))
                yield Part(fields[i].place, results)
        each = fits.results(imposed, self.estimator.n_lags)
        each.spectral_density[short] = periodogram.smooth(
            fits.power[short], fits.sample.frequencies, window, bandwidth
        )
        status = np.where(short & (each.status == Status.OUTSIDE_THEORY), Status.OK, each.status)
        status = np.where(caution, caution, status)
        # A large change drives a fit to its bounds. A fit that failed says so whatever the verdict.
        plain = np.isin(status, [Status.OK, Status.OUTSIDE_THEORY, Status.ON_BOUND])
        unit = np.array([field.unit for field in fields])[row_field]
        each = each._replace(
            scale=rescaled(each.scale, unit),
            spectral_density=rescaled(each.spectral_density, unit[:, None]),
            status=np.where(inconclusive & plain, Status.INCONCLUSIVE, status),
        )
        index = np.array([field.place for field in fields])[row_field], degree
        yield Part(index, each)
        yield Part(index, _Smoothed(short))
