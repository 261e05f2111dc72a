"""Seeded series for the tests of each cell."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal


def red(shape, phi=0.5, seed=0):
    """Return stationary AR(1) noise of variance 1 along the last axis."""
    shocks = np.random.default_rng(seed).standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], shocks)


def stations(values, time=None):
    """Label values by (station, time), as years from 1950 unless times are given."""
    if time is None:
        time = pd.date_range("1950", periods=values.shape[-1], freq="YS")
    dims = ("station", "time")[-values.ndim :]
    return xr.DataArray(values, {"time": time}, dims, "tas", {"units": "degC"})


def grid(values):
    """Label values by (lat, lon, time) as a globe."""
    n_lat, n_lon, n_steps = values.shape
    coords = {
        "lat": (np.arange(n_lat) + 0.5) * 180 / n_lat - 90,
        "lon": np.arange(n_lon) * 360 / n_lon,
        "time": pd.date_range("1950", periods=n_steps, freq="YS"),
    }
    return xr.DataArray(values, coords, name="tas", attrs={"units": "K"}).transpose("time", ...)


def years(da):
    """Return the times of monthly or annual steps, in which every month is a twelfth of a year."""
    return (da.time.dt.year + da.time.dt.month / 12).values - 1950
