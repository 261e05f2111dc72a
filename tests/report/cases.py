"""Each method's results, worked out once for all the tests of words and figures."""

from functools import cache

import numpy as np
import xarray as xr

from tests.methods import DEPARTURES, METHODS


@cache
def batch_of(name):
    """Return the results of members with no departure, one upwards and one downwards."""
    data, call = METHODS[name]
    first = data.isel(member=0, drop=True)
    departure = (DEPARTURES.get(name) or DEPARTURES[name.split()[0]])(first) * first.std()
    changed = data + xr.DataArray([0, 5, -5], dims="member") * departure
    return call(changed.rename("tas").assign_attrs(units="K", long_name=r"$\air$ <b>"))


@cache
def empty_of(name):
    data, call = METHODS[name]
    return call(data[0] * np.nan)


def globe(values):
    """Label values by (lat, lon, time) as years from 1950 on a globe."""
    n_lat, n_lon, n_steps = values.shape
    coords = {
        "lat": (np.arange(n_lat) + 0.5) * 180 / n_lat - 90,
        "lon": np.arange(n_lon) * 360 / n_lon,
        "time": xr.date_range("1950", periods=n_steps, freq="YS"),
    }
    return xr.DataArray(values, coords, name="tas", attrs={"units": "K"}).transpose("time", ...)


def white(*shape):
    return np.random.default_rng(0).standard_normal(shape)
