"""Noise and real nulls that the studies of `.series` share."""

import os
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import signal, stats

BURN_IN = 300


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


def changed(draw, change):
    """Apply `change(values, u)` to a draw, where u runs from 0 to 1 over the record."""
    return lambda rng, count, n: change(draw(rng, count, n), np.linspace(0, 1, n))


NOISY_START = changed(ar(0.3), lambda values, u: values * np.where(u < 0.25, 3, 1))


def step(draw, size, place=0.5):
    return changed(draw, lambda values, u: values + size * (u >= place))


def rise(draw, size):
    return changed(draw, lambda values, u: values + size * u)


def outlier(place, size):
    """Return white noise whose value at this index is `size` standard deviations out."""
    return changed(ar(0), lambda values, u: values + size * (u == u[place]))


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


def real_file(name, variable, **options):
    return xr.load_dataset(Path(os.environ["XST_TEST_DATA"]) / name, **options)[variable]


def member_differences():
    """Return two fields that have real weather and no forced change; none without the files."""
    runs = [
        [real_file(f"global/pcm_{forcing}{run}_1890-1999.nc", "TREFHT") for run in ("", "_member2")]
        for forcing in ("all_forcings", "natural")
        if os.environ.get("XST_TEST_DATA")
    ]
    return [first - second.values for first, second in runs]
