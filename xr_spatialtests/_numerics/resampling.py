"""What every resampled test shares: its p-value, and a hook for reporting progress."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar

import numpy as np

# Wraps the batches of one resampling run. Dask's threads do not inherit it, so only
# in-memory work reports here.
progress_hook: ContextVar[Callable[[list[int]], Iterable[int]]] = ContextVar(
    "progress_hook", default=iter
)


def batches(n_resamples: int, values_per_resample: int, budget: int = 2**18) -> Iterator[int]:
    """Yield the sizes of batches of resamples that hold about ``budget`` values each."""
    size = max(1, budget // max(1, values_per_resample))
    sizes = [min(size, n_resamples - start) for start in range(0, n_resamples, size)]
    yield from progress_hook.get()(sizes)


def resampled_pvalue(observed: np.ndarray | float, resampled: np.ndarray) -> np.ndarray:
    """Return (count + 1)/(n + 1), with the resamples along the first axis.

    Ties count, and so do values that rounding alone puts under the observed one: otherwise the
    order of a sum, which depends on the chunks, could change the p-value.
    """
    count = np.sum(resampled >= observed - 1e-9 * np.abs(observed), axis=0)
    return (count + 1) / (len(resampled) + 1)


def critical_value(resampled: np.ndarray, level: float) -> float:
    """Return the value past which the p-value is at most ``level``; NaN if none is."""
    rank = int(level * (len(resampled) + 1) + 1e-9)
    return float(np.sort(resampled)[-rank]) if rank else np.nan


def step_down_pvalues(observed: np.ndarray, resampled: np.ndarray) -> np.ndarray:
    """Return Westfall and Young's family-wise p-values of statistics on a common scale.

    Both are by (resample, test): the observed ones too may differ from one resample to the next.
    """
    weakest_first = np.argsort(observed.mean(axis=0), kind="stable")
    largest = np.maximum.accumulate(resampled[:, weakest_first], axis=1)
    pvalues = resampled_pvalue(observed[:, weakest_first], largest)
    return np.maximum.accumulate(pvalues[::-1])[::-1][np.argsort(weakest_first)]
