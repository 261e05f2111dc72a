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


def white(*shape):
    return np.random.default_rng(0).standard_normal(shape)
