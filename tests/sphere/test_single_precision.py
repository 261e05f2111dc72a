"""Large float32 maps are multiplied in float32, at no cost beyond their own precision."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.sphere.records import record_of

EPS = np.finfo(np.float32).eps
GRIDS = {
    "latitude–longitude": (xst.simulate.latlon_grid(145, 288), {"lat": 50, "lon": 100}),
    "HEALPix": (xst.simulate.healpix_grid(64), {"cell": 20_000}),
}
pytestmark = pytest.mark.parametrize("grid", GRIDS)


def maps_on(grid, offset, smooth=1.0, rough=0.1, steps=16):
    like = GRIDS[grid][0]
    field = xst.simulate.spharma(steps, 3, grid=like)
    noise = np.random.default_rng(0).normal(size=field.shape)
    return (offset + smooth * field / field.std() + rough * noise).astype("f4")


@pytest.mark.parametrize("offset", [0, 288])
def test_any_chunks_agree_with_float64_whatever_the_offset(grid, offset):
    field = maps_on(grid, offset)
    expected = field.astype(float).sphere.harmonics()
    for data in (field, field.T.copy(), field.chunk(time=9, **GRIDS[grid][1])):
        found = data.sphere.harmonics()
        assert found.attrs["products"] == "float32"
        # A few units in the last place of the anomalies, not of the offset.
        assert_allclose(found, expected, atol=4 * EPS, rtol=0)


def test_a_slice_keeps_its_precision_beside_a_far_larger_one(grid):
    small = 1e-8 * maps_on(grid, 0, steps=8)
    both = xr.concat([maps_on(grid, 1e5, steps=8), small], "level").transpose("time", "level", ...)
    expected = small.astype(float).sphere.harmonics()
    assert_allclose(both.sphere.harmonics()[:, 1], expected, atol=4e-8 * EPS, rtol=0)


@pytest.mark.parametrize(("smooth", "rough"), [(30, 0), (0, 30)])
def test_the_noise_floor_lies_between_rounding_and_a_faint_signal(grid, smooth, rough):
    field = maps_on(grid, 288, smooth, rough)
    found, exact = record_of(field, 12), record_of(field.astype(float), 12)
    assert abs(found.coefficients - exact.coefficients).std("time").max() < found.noise_floor < 1e-4


def test_a_field_that_never_changes_is_constant_in_any_chunks(grid):
    field = maps_on(grid, 288, 30)
    still = field.copy(data=field.values[[0] * 16]).chunk(time=(1, 7, 8))
    for data in (still, still.sphere.harmonics()):
        assert data.sphere.cusum(n_resamples=0).status == xst.Status.CONSTANT


@pytest.mark.parametrize(("value", "status"), [(np.inf, 3), (1e20, 5), (np.nan, 5)])
def test_one_bad_polar_cell_is_noticed(grid, value, status):
    field = maps_on(grid, 288, steps=8)
    field.values.reshape(8, -1)[3, 2] = value
    assert field.sphere.harmonics().status == status


def test_undeclared_fill_values_are_counted(grid):
    field = maps_on(grid, 288, steps=8)
    field.values.reshape(8, -1)[2:5, 100:107] = -999999
    assert record_of(field).noise_floor < 1e-4
    assert field.chunk(time=3).sphere.harmonics().sphere.cusum(n_resamples=0).n_suspect == 21
