"""The memory exponent of many separate series, each with its own gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine.least_squares import ROUNDING
from xr_spatialtests._numerics.engine.record import Record, by_pattern
from xr_spatialtests._numerics.memory import periodogram
from xr_spatialtests._numerics.memory.answer import is_weak
from xr_spatialtests._numerics.memory.degree_fits import DegreeFits
from xr_spatialtests._numerics.memory.gaps import across_gaps, fill_gaps, most_absent
from xr_spatialtests._numerics.memory.inference import (
    Estimator,
    Inference,
    Sample,
    averaged,
    fewest_frequencies,
)
from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.verdict import Verdict, verdict

# No estimate comes near these bounds.
_ESTIMATOR = Estimator(None, (-4, 4))
# Series are analysed in batches of about this many values.
_BATCH_VALUES = 2**17


@dataclass(frozen=True)
class SeriesMemory:
    """The posterior (8) of each series. Every array is (series,), and NaN unless it was tested."""

    status: np.ndarray
    alpha: np.ndarray
    alpha_lower: np.ndarray
    alpha_upper: np.ndarray
    alpha_apparent: np.ndarray
    statistic: np.ndarray
    pvalue: np.ndarray


@dataclass(frozen=True)
class SeriesFigure:
    """What the figure of each series shows.

    ``observed`` and ``fit`` are (series, step): the values and their null mean, less the cycle. The
    others are (series, j − 1) for the frequencies 2πj/T, where T is the series' own span and
    ``period`` is T/j. They are NaN at the frequencies that were not fitted.
    """

    observed: np.ndarray
    fit: np.ndarray
    period: np.ndarray
    periodogram: np.ndarray
    spectral_density: np.ndarray


class _Spectra(NamedTuple):
    """The periodograms of some ``rows``, in a ``unit`` of each row's largest value."""

    rows: np.ndarray
    sample: Sample
    unit: np.ndarray


def _periodograms(record: Record, rows: np.ndarray) -> _Spectra | None:
    """Return the periodograms (2) of series with the same gaps, or None if they allow none.

    A series spans from its own first value to its last, so that absent ends are no gaps.
    """
    present = record.present[rows[0]]
    own = record.design.rows(present)
    position = np.rint(own.position - own.position[0]).astype(int)
    span = position[-1] + 1
    absent = np.setdiff1d(np.arange(span), position)
    if absent.size > most_absent(span):
        return None
    terms = None if own.terms is None else across_gaps(own.terms, position, span)
    design, taper = Design(np.arange(span), own.cycle, terms), np.ones(span)
    retained = periodogram.retained_power(design, taper)
    fitted = periodogram.sound_frequencies(design, taper)
    if fitted.size < fewest_frequencies(_ESTIMATOR.order):
        return None
    series, lacking = np.zeros((rows.size, span)), np.zeros((rows.size, retained.size))
    series[:, position] = record.values[rows][:, present]
    unit = np.abs(series).max(axis=1)
    series /= unit[:, None]
    if absent.size:
        for row in range(rows.size):
            one = slice(row, row + 1)
            series[one], lacking[row] = fill_gaps(
                series[one], absent, design, taper, retained, fitted
            )
    else:
        series = design.remove(series)
    power = np.abs(scipy.fft.rfft(series)) ** 2 / (2 * np.pi * span) + lacking
    frequencies = Frequencies(span, fitted, _ESTIMATOR.n_lags)
    n_effective = np.full(rows.size, position.size / span)
    return _Spectra(
        rows, Sample(frequencies, power[:, fitted] / retained[fitted], n_effective), unit
    )


def _batches(record: Record, status: np.ndarray) -> Iterator[_Spectra]:
    """Yield series that share their frequencies, and note in ``status`` why others have none."""
    testable, size = np.flatnonzero(status == Status.OK), 1 + _BATCH_VALUES // len(record.design)
    for start in range(0, testable.size, size):
        some = testable[start : start + size]
        groups: dict[tuple[int, bytes], list[_Spectra]] = {}
        for members in by_pattern(record.present[some]):
            if spectra := _periodograms(record, some[members]):
                frequencies = spectra.sample.frequencies
                key = frequencies.n_steps, frequencies.index.tobytes()
                groups.setdefault(key, []).append(spectra)
            else:
                status[some[members]] = Status.TOO_FEW_STEPS
        for group in groups.values():
            columns = [(each.rows, each.unit, *each.sample[1:]) for each in group]
            rows, unit, power, n_effective = map(np.concatenate, zip(*columns, strict=True))
            # These series vary, so if only rounding is left then their null mean is all they hold.
            exact = periodogram.screen(power, 10 * ROUNDING) != Status.OK
            status[rows[exact]] = Status.PERFECT_FIT
            if not exact.all():
                sample = Sample(group[0].sample.frequencies, power[~exact], n_effective[~exact])
                yield _Spectra(rows[~exact], sample, unit[~exact])


def _draw(figure: SeriesFigure, record: Record, spectra: _Spectra, inference: Inference) -> None:
    """Fill the rows of ``figure`` that ``spectra`` has. The density is the likeliest model's."""
    rows, sample, unit = spectra
    span, index = sample.frequencies.n_steps, sample.frequencies.index
    fits = DegreeFits(sample, inference, np.ones((rows.size, span // 2)), _ESTIMATOR)
    density = fits.results(np.full(rows.size, np.nan), 1).spectral_density[:, index - 1]
    where = np.ix_(rows, index - 1)
    figure.period[where] = span / index
    figure.periodogram[where] = periodogram.rescaled(sample.power, unit[:, None])
    figure.spectral_density[where] = periodogram.rescaled(density, unit[:, None])
    for row in rows:
        present = record.present[row]
        design, values = record.design.rows(present), record.values[row, present].astype(float)
        # The cycle is the part of the whole fit that its own columns give, beside the null's terms.
        terms = np.empty((values.size, 0)) if design.terms is None else design.terms
        free = Design(design.position, design.cycle).remove(np.c_[values, terms].T).T
        slopes = np.linalg.lstsq(free[:, 1:], free[:, 0])[0]
        figure.fit[row, present] = values.mean() + (terms - terms.mean(axis=0)) @ slopes
        figure.observed[row, present] = figure.fit[row, present] + design.remove(values)


def series_memory(
    record: Record, level: float, drawn: bool
) -> tuple[SeriesMemory, SeriesFigure | None]:
    """Estimate and test α in each series of a ``record`` whose steps are even.

    The interval has the probability 1 − ``level``. The figure is made only if it is ``drawn``.
    """
    status = record.screen(record.count)
    memory, figure = SeriesMemory(status, *np.full((6, status.size), np.nan)), None
    if drawn:
        n_frequencies = (round(np.ptp(record.design.position)) + 1) // 2
        along_time = np.full((2, *record.values.shape), np.nan)
        figure = SeriesFigure(*along_time, *np.full((3, status.size, n_frequencies), np.nan))
    for spectra in _batches(record, status):
        rows, inference = spectra.rows, averaged(spectra.sample, _ESTIMATOR.bounds, level=level)
        memory.alpha[rows], memory.alpha_apparent[rows] = inference.alpha, inference.apparent
        memory.alpha_lower[rows], memory.alpha_upper[rows] = inference.lower, inference.upper
        memory.statistic[rows], memory.pvalue[rows] = inference.statistic, inference.pvalue
        if figure:
            _draw(figure, record, spectra, inference)
    weak = is_weak(memory.alpha_upper, memory.alpha_apparent)
    status[verdict(memory.pvalue, level, weak) == Verdict.INCONCLUSIVE] = Status.INCONCLUSIVE
    return memory, figure
