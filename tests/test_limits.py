"""Input past a stated limit is refused before anything is read or allocated."""

import tracemalloc

import dask.array
import pytest
import xarray as xr

from tests.laziness import forbid_compute
from xr_spatialtests import lattice, series, simulate, sphere


def zeros(**sizes):
    return xr.DataArray(dask.array.zeros(tuple(sizes.values()), chunks=-1), dims=list(sizes))


def globe(time, lat, lon):
    return zeros(time=time, lat=lat, lon=lon).assign_coords(simulate.latlon_grid(lat, lon).coords)


TOO_LARGE = {
    "degree": lambda: sphere.harmonics(globe(1, 19, 36), 1900),
    "cells": lambda: sphere.harmonics(zeros(cell=12 * 4**14), 4, healpix_order="ring"),
    "coefficients": lambda: sphere.breaks(globe(10**5, 121, 240), 0, 100),
    "resamples": lambda: sphere.breaks(globe(73, 19, 36), n_resamples=10**7),
    "degree of memory": lambda: sphere.lrd_spectrum(globe(73, 19, 36), lmax=10**5),
    "resamples of a map": lambda: lattice.scan(zeros(y=40, x=40), n_resamples=10**10),
    "breaks": lambda: series.breaks(zeros(time=1000), max_breaks=51),
    "side": lambda: lattice.normality(zeros(y=4, x=2**28)),
    "simulated maps": lambda: lattice.scan(zeros(y=4000, x=4000)),
    "simulated field": lambda: simulate.spharma(73, 1800),
}


@pytest.fixture
def peak():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize("call", TOO_LARGE.values(), ids=TOO_LARGE)
def test_input_past_a_limit_is_refused_at_once(call, peak):
    with forbid_compute(), pytest.raises(ValueError, match=r"past (the|its) limit|over 8 GiB"):
        call()
    assert peak() < 2**24


def test_simulated_coefficients_are_not_copied(request):
    simulate.spharma(10, 1, coefficients=True)  # What it imports is not counted.
    peak = request.getfixturevalue("peak")
    coefficients = simulate.spharma(73, 100, coefficients=True)
    assert peak() < 1.5 * coefficients.nbytes
