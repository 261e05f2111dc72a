"""The untruncated maps of a change."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.sphere.records import record_of

GRID = xst.simulate.latlon_grid(9, 16)
FIELD = (xst.simulate.spharma(20, 3, members=2, grid=GRID) + 288).astype("f4")
SEA = (FIELD.lat < 30) | (FIELD.lon > 120)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("missing", ["strict", "drop"])
def test_sums_of_float32_are_exact_in_any_storage(lazy, missing):
    rng = np.random.default_rng(0)
    weights = xr.DataArray(rng.normal(size=(3, 20, 2)), dims=["change", "time", "member"])
    weights[:, 5] = 0
    expected = (weights * FIELD.astype(float)).sum("time").where(SEA)
    stored = FIELD.where(SEA, 1e20)
    stored[{"time": 5}] = np.nan
    stored = stored.isel(time=rng.permutation(20)).transpose("lon", "time", "member", "lat")
    if lazy:
        stored = stored.chunk(lon=9, time=7, member=1).roll(lon=3).roll(lon=-3)
        weights = weights.chunk(change=2)
    with forbid_compute():
        found = record_of(stored, 2, missing=missing).cell_sums(weights)
    assert found.dims == ("member", "change", "lon", "lat")
    xr.testing.assert_allclose(found, expected.transpose(*found.dims), rtol=1e-13)


@pytest.mark.parametrize("missing", ["strict", "drop"])
def test_neither_the_field_nor_its_partial_sums_pile_up(missing):
    held = []

    def count_maps(key, result, graph, state, worker):
        held.append(
            sum(
                np.shape(v)[-2:] == GRID.shape
                for v in state["cache"].values()
                if isinstance(v, np.ndarray)
            )
        )

    values = dask.array.random.default_rng(0).normal(size=(200, *GRID.shape), chunks=(1, -1, -1))
    record = record_of(xr.DataArray(values, GRID.coords, ("time", *GRID.dims)), 2, missing=missing)
    sums = record.cell_sums(record.coefficients.isel(mode=0, drop=True))
    with Callback(posttask=count_maps):
        sums.compute(scheduler="synchronous")
    assert 1 < max(held) < 40


@pytest.mark.parametrize("lazy", [False, True])
def test_gain_is_the_size_of_shift_under_a_small_mask(lazy):
    grid = xst.simulate.latlon_grid(36, 72, "centred")
    box = (abs(grid.lat) < 5) & (grid.lon > 190) & (grid.lon < 240)
    field = 1e-4 * xst.simulate.spharma(20, 2, grid=grid)
    field = (field + 2.0 * (field.time > field.time[9])).where(box)
    result = (field.chunk(time=7, lon=40) if lazy else field).sphere.breaks(n_resamples=0).compute()
    assert 0.3 < result.shift_gain < 0.7
    assert_allclose(result["shift"].mean(), 2 * result.shift_gain, rtol=1e-3)
