"""Noise, real nulls and rival tests that the studies of `.series` share."""

import os
import time
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import signal, stats

import xr_spatialtests as xst

BURN_IN = 300
SERIES_A_REPLICATE = 10
REAL_NULLS = (
    "Surface temperature on 64 × 128 cells, at 5%, before and after Benjamini–Hochberg's "
    "adjustment of each map. The differences are of two pairs of PCM runs under the same forcing, "
    "whole or in windows. The unforced run is CSM b003."
)


def ar(phi, shocks="standard_normal", *arguments):
    """Return a draw of stationary AR(1) noise by (series, step), of variance 1 if Gaussian."""

    def draw(rng, count, n_steps):
        noise = getattr(rng, shocks)(*arguments, size=(count, BURN_IN + n_steps))
        return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise)[:, BURN_IN:]

    return draw


def rain(phi):
    """Half of the values are 0, and the rest follow a gamma law of shape 0.7."""

    def draw(*arguments):
        wet = np.maximum(2 * stats.norm.cdf(ar(phi)(*arguments)) - 1, 0)
        levels = np.linspace(0, 1 - 1e-6, 4001)
        return np.interp(wet, levels, stats.gamma.ppf(levels, 0.7))

    return draw


def red_plus_white(*arguments):
    return ar(0.9)(*arguments) + ar(0)(*arguments)


def long_memory(d):
    def draw(rng, count, n_steps):
        lags = np.arange(1, n_steps)
        correlation = np.r_[1, np.cumprod((lags - 1 + d) / (lags - d))]
        steps = np.arange(n_steps)
        root = np.linalg.cholesky(correlation[np.abs(steps[:, None] - steps)])
        return rng.standard_normal((count, n_steps)) @ root.T

    return draw


def random_walk(*arguments):
    return ar(0)(*arguments).cumsum(axis=1)


def changed(draw, change):
    """Apply `change(values, u)` to a draw, where u runs from 0 to 1 over the record."""
    return lambda rng, count, n: change(draw(rng, count, n), np.linspace(0, 1, n))


NOISY_START = changed(ar(0.3), lambda values, u: values * np.where(u < 0.25, 3, 1))


def with_gaps(draw, share):
    def gappy(rng, count, n_steps):
        values = draw(rng, count, n_steps)
        return np.where(rng.random(values.shape) < share, np.nan, values)

    return gappy


def cells(draw, count, n_steps, seed=0):
    values = draw(np.random.default_rng([seed, n_steps]), count, n_steps)
    return xr.DataArray(values, dims=("cell", "time"))


def percent(hits, digits=1):
    return f"{100 * np.mean(np.asarray(hits)):.{digits}f}"


def timed(test, data):
    """Return what a test gives, and the microseconds of processor time that it took a series."""
    start = time.process_time()
    found = test(data)
    return found, 1e6 * (time.process_time() - start) / len(data)


def real_file(name, variable, **options):
    return xr.load_dataset(Path(os.environ["XST_TEST_DATA"]) / name, **options)[variable]


def real_nulls():
    """Yield lists of fields that have real weather and no forced change, with their names."""
    differences = []
    for forcing in ("all_forcings", "natural"):
        first, second = (
            real_file(f"global/pcm_{forcing}{run}_1890-1999.nc", "TREFHT")
            for run in ("", "_member2")
        )
        differences.append(first - second.values)
    for n_steps, starts in ((110, [0]), (73, [0, 37]), (36, [0, 37, 74])):
        windows = [each[at : at + n_steps] for each in differences for at in starts]
        yield f"Differences of model members, {n_steps} years", windows
    unforced = real_file("grids/csm_b003_T42_bad_time.nc", "TS", decode_times=False)
    yield "Unforced run, 100 months", [unforced]


def rejected_cells(pvalue_maps):
    """Spell the share of cells rejected, the same once adjusted, and the maps with any."""
    adjusted = [xst.adjust_pvalues(pvalue) <= 0.05 for pvalue in pvalue_maps]
    return {
        "Cells rejected (%)": percent([pvalue <= 0.05 for pvalue in pvalue_maps]),
        "After adjustment (%)": percent(adjusted, 2),
        "Maps with any": f"{sum(bool(each.any()) for each in adjusted)} of {len(adjusted)}",
    }
