"""Gaussian stacks of maps with the spatial covariance of real files."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import scipy.signal
import xarray as xr

# The file, its variable, and the stride that thins its rows and columns.
FILES = {
    "Pacific SST": ("sst/cac_sst_anom_pacific_1970-2003.nc", "sst", 2),
    "Winter pressure": ("global/ncep_slp_djf_1949-2010.nc", "psl", 4),
    "Model temperature": ("global/pcm_natural_1890-1999.nc", "TREFHT", 4),
}
METHOD = (
    "Each map is a random Gaussian combination of a real file's anomaly maps, so it is exactly "
    "Gaussian with that file's spatial covariance, and the combinations follow an AR(1) process in "
    "time. The grids are thinned to every second row and column (Pacific SST) or every fourth "
    "(winter pressure, model temperature)."
)


@cache
def anomalies(name, thinned=True):
    """Return a file's maps less their mean over time, on (time, latitude, longitude)."""
    path, variable, stride = FILES[name]
    ds = xr.open_dataset(Path(os.environ["XST_TEST_DATA"]) / path, decode_times=False)
    step = stride if thinned else 1
    maps = ds[variable].squeeze(drop=True)[:, ::step, ::step].astype(float).load()
    return maps - maps.mean(maps.dims[0], skipna=False)


def gaussian_stacks(name, n_maps, ar=0.0, *, stacks=1, seed=0, freq="YS", thinned=True):
    """Return stacks on (stack, time, latitude, longitude), with a mean of zero and land as NaN."""
    real = anomalies(name, thinned)
    mixture = np.random.default_rng(seed).standard_normal((stacks, n_maps, len(real)))
    gain = np.sqrt(1 - ar**2)
    mixture[:, 0] /= gain
    mixture = scipy.signal.lfilter([gain], [1, -ar], mixture, axis=1)
    values = np.tensordot(mixture / np.sqrt(len(real)), real.values, 1)
    coords = {dim: real[dim] for dim in real.dims[1:]}
    coords["time"] = xr.date_range("1800", periods=n_maps, freq=freq)
    return xr.DataArray(values, coords, ("stack", "time", *real.dims[1:]))


def local_spread(name, thinned=True):
    """Return the standard deviation of each cell of those stacks."""
    real = anomalies(name, thinned)
    return np.sqrt((real**2).mean(real.dims[0], skipna=False))
