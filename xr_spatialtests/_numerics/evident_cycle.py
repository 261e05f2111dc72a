"""Notice a cycle that was left in a record, from the dip of its variogram at the period.

The variogram of red noise, steps and trends rises with the lag. That of a cycle falls again to the
level of the noise after one period, whatever the cycle's shape.
"""

import numpy as np
from scipy import fft

# The dip is the variogram at a lag over its mean at the shorter lags. For a cycle it is the share
# of the variance that is not cycle, and the cycle is evident if that is under a half.
_MAX_DIP = 0.5
# By chance, the logarithm of the dip scatters as one over the root of the number of repeats (for
# red noise) or of pairs (for white noise). benchmarks/evidence/evident_cycle.py shows the rates.
_BY_REPEATS = 2.0
_BY_PAIRS = 5.5
_MIN_PAIRS = 6
# A cycle that matters is among the components that vary most.
_COMPONENTS = 4
_CACHED_VALUES = 2**17


def _variogram(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean squared difference and the number of pairs, at lags up to half the length.

    At longer lags the middle of the record is in no pair, and a bump there would pass for a cycle.
    """
    n_lags = series.shape[1] // 2 + 1
    size = fft.next_fast_len(series.shape[1] + n_lags, real=True)
    present = np.isfinite(series)
    values = np.where(present, series, 0)
    values /= np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-300)
    mean = values.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    values = np.where(present, values - mean, 0)
    mask = fft.rfft((present[:1] if (present == present[0]).all() else present) * 1.0, size)
    cross = (fft.rfft(values**2, size) * mask.conj()).real - np.abs(fft.rfft(values, size)) ** 2
    pairs = np.rint(fft.irfft(np.abs(mask) ** 2, size)[:, :n_lags])
    # The floor hides the transform's rounding, which would choose among the multiples of a period.
    floor = 1e-9 * (values**2).mean(axis=1, keepdims=True)
    variogram = np.maximum(2 * fft.irfft(cross, size)[:, :n_lags] / np.maximum(pairs, 1), floor)
    return variogram, np.broadcast_to(pairs, variogram.shape)


def _refine(variogram: np.ndarray, lag: int) -> float:
    """Return the period near ``lag`` from the dips at its multiples, which fix it better."""
    period, multiple = float(lag), 1
    while True:
        reach = max(1, period / 4)
        lags = np.arange(
            int(np.ceil(multiple * period - reach)), int(multiple * period + reach) + 1
        )
        if multiple > 1 and (lags[-1] >= len(variogram) or period < 4):
            multiple //= 2
            break
        lags = lags[(lags < len(variogram)) & (lags > 1)]
        if np.isfinite(variogram[lags]).any():
            period = lags[np.argmin(variogram[lags])] / multiple
        multiple *= 2
    is_whole = abs(period - round(period)) * multiple <= 1
    return float(round(period) if is_whole else round(period, 2))


def _periods(series: np.ndarray) -> np.ndarray:
    variogram, pairs = _variogram(series)
    lags = np.arange(variogram.shape[1])
    usable = (pairs >= _MIN_PAIRS) & (lags > 0)
    weights = usable * pairs
    total, count = (np.cumsum(part, axis=1) - part for part in (weights * variogram, weights))
    # Steps that are absent hold no repeats.
    repeats = pairs / np.maximum(lags, 1)
    scatter = _BY_REPEATS**2 / np.maximum(repeats, 1e-9) + _BY_PAIRS**2 / np.maximum(pairs, 1)
    dip = np.minimum(_MAX_DIP, np.exp(-np.sqrt(scatter)))
    evident = usable & (variogram * count < dip * total)
    periods = np.full(len(series), np.nan)
    for row in np.flatnonzero(evident.any(axis=1)):
        # The multiples of the period dip as deep as it does; half of it dips less.
        deep = variogram[row] <= 2 * variogram[row, evident[row]].min()
        first = int(np.argmax(evident[row] & deep))
        periods[row] = _refine(np.where(usable[row], variogram[row], np.inf), first)
    return periods


def evident_periods(series: np.ndarray, position: np.ndarray | None = None) -> np.ndarray:
    """Return the period in steps of an evident cycle in each series along the last axis, or NaN.

    Values may be NaN, and ``position`` gives each step's place in time. Two repeats are needed.
    """
    rows = series.reshape(-1, series.shape[-1])
    places = np.arange(rows.shape[1]) if position is None else np.rint(position).astype(np.int64)
    periods = np.full(len(rows), np.nan)
    # Few pairs of steps in a very sparse record lie at any one lag.
    if rows.shape[1] >= 2 * _MIN_PAIRS and (span := places[-1] + 1) <= 16 * len(places):
        step = max(1, _CACHED_VALUES // span)
        for at in range(0, len(rows), step):
            spread = np.full((len(rows[at : at + step]), span), np.nan)
            spread[:, places] = rows[at : at + step]
            periods[at : at + step] = _periods(spread)
    return periods.reshape(series.shape[:-1])


def evident_cycle(record: np.ndarray, position: np.ndarray | None = None) -> float:
    """Return the period in steps of an evident cycle in a record by (step, component), or NaN."""
    present = np.isfinite(record).all(axis=1)
    if np.count_nonzero(present) < 2 * _MIN_PAIRS:
        return np.nan
    values = record[present]
    spread = (values / max(np.abs(values).max(), 1e-300)).std(axis=0)
    largest = np.argsort(-spread, kind="stable")[:_COMPONENTS]
    # Components that hold only rounding may well repeat.
    largest = largest[spread[largest] > 1e-6 * spread.max()]
    periods = evident_periods(record[:, largest].T, position)
    return float(next(iter(periods[np.isfinite(periods)]), np.nan))
