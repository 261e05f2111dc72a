"""A wholly missing map is an absent step, and whatever was left out is in the result."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.sphere.records import record_of

GRID = xst.simulate.latlon_grid(12, 24, "centred")
FIELD = xst.simulate.spharma(30, 4, grid=GRID) + 288
STEP = xr.DataArray(np.arange(30), {"time": FIELD.time})
THERE = ~STEP.isin([0, 11, 29])
# North of 30°N is a quarter of the sphere, and this is a third of that.
SEA = (FIELD.lat < 30) | (FIELD.lon >= 120)
CHUNKS = {"time": 11, "lat": (5, 7), "lon": (9, 15)}
NETCDF_FILL = 9.969209968386869e36


@pytest.fixture(params=[False, True], ids=["numpy", "dask"])
def store(request):
    return lambda da: da.chunk(CHUNKS) if request.param else da


@pytest.mark.parametrize(("missing", "blank"), [("strict", NETCDF_FILL), ("drop", np.nan)])
def test_lost_maps_leave_the_record_of_the_other_steps(store, missing, blank):
    with forbid_compute():
        found = record_of(store(FIELD.where(SEA).where(THERE, blank)), missing=missing)
    expected = record_of(FIELD.where(SEA).isel(time=THERE))
    assert_array_equal(found.coefficients.isnull().all("mode"), ~THERE)
    assert_allclose(found.coefficients.isel(time=THERE), expected.coefficients, atol=1e-11)
    assert_allclose(found.noise_floor, expected.noise_floor)
    assert_array_equal(found.mask, ~SEA)
    assert found.status == xst.Status.OK
    # The shorter record starts a step later and ends a step sooner.
    assert (found.notes["n_absent"], expected.notes["n_absent"]) == (3, 1)


def test_each_slice_has_its_own_absent_steps(store):
    kept = [THERE, STEP >= 0, STEP < 7, STEP < 0]
    record = record_of(store(xr.concat([FIELD.where(there) for there in kept], "member")))
    assert_array_equal(record.notes["n_absent"], [3, 0, 23, 30])
    assert_array_equal(record.notes["coverage"], [1, 1, 1, 0])
    assert_array_equal(record.status, [0, 0, xst.Status.TOO_FEW_STEPS, xst.Status.EMPTY])


def test_a_chunk_that_one_map_lacks_is_a_gap_and_no_lost_map(store):
    corner = (FIELD.lat < FIELD.lat[5]) & (FIELD.lon < FIELD.lon[9])
    field = store(FIELD.where(THERE).where(~corner | (STEP != 4)))
    assert record_of(field).status == xst.Status.MOVING_GAPS
    dropped = record_of(field, missing="drop")
    assert_array_equal(dropped.mask, corner)
    assert (dropped.status, dropped.notes["n_absent"]) == (xst.Status.OK, 3)


def test_dropping_every_cell_says_so(store):
    field = store(FIELD.where(FIELD.lon != 15 * (STEP % 24)))
    result = field.sphere.cusum(0, 2, missing="drop", n_resamples=0).compute()
    assert (result.status, result.coverage) == (xst.Status.TOO_FEW_CELLS, 0)


def test_harmonics_are_nan_at_the_lost_steps_alone(store):
    found = store(FIELD.where(THERE)).sphere.harmonics(4)
    assert_allclose(found, FIELD.sphere.harmonics(4).where(THERE), atol=1e-11)
    assert (found.status, found.mask_id, found.coverage) == (0, 0, 1)
    cycled = store(FIELD.where(THERE)).sphere.harmonics(4, cycle=3)
    assert_array_equal(cycled.isnull().any("mode"), ~THERE)


@pytest.mark.parametrize("route", ["whole", "in pieces", "map by map"])
def test_coefficients_are_treated_alike(route):
    field = FIELD.where(SEA).where(THERE)
    cuts = {"whole": [], "in pieces": [11, 12], "map by map": range(1, 30)}[route]
    pieces = [field[steps].sphere.harmonics(4) for steps in np.split(np.arange(30), cuts)]
    joined = xr.concat(pieces, "time", coords="different", compat="equals")
    with forbid_compute():
        found = record_of(joined.chunk(time=7))
    expected = record_of(field)
    assert_allclose(found.coefficients, expected.coefficients, atol=1e-11)
    assert (found.status, found.masked) == (xst.Status.OK, True)
    for name, note in expected.notes.items():
        assert_allclose(found.notes[name], note)


def test_one_missing_coefficient_is_no_absent_step():
    coefficients = FIELD.sphere.harmonics(4)
    coefficients[3, 5] = np.nan
    assert record_of(coefficients).status == xst.Status.MOVING_GAPS


def test_coverage_is_a_share_of_area(store):
    result = store(FIELD.where(SEA)).sphere.cusum(0, 2, n_resamples=0)
    # Fejér's weights differ a little from the areas of the bands.
    assert_allclose(result.coverage, 11 / 12, atol=1e-3)
    cells = xst.simulate.spharma(10, 2, grid=xst.simulate.healpix_grid(2))
    cells[:, :12] = np.nan
    assert_allclose(cells.sphere.harmonics(2).coverage, 36 / 48)


def test_coverage_is_unknown_for_coefficients_that_do_not_carry_it():
    bare = FIELD.where(SEA).sphere.harmonics(4).drop_vars("coverage")
    assert bare.sphere.cusum(n_resamples=0).coverage.isnull()


def test_each_variable_of_a_dataset_keeps_its_own_coverage():
    both = xr.Dataset({"air": FIELD, "sea": FIELD.where(SEA)})
    found = both.sphere.harmonics(2).sphere.cusum(n_resamples=0)
    assert_allclose(found.coverage, [1, 11 / 12], atol=1e-3)


def test_gistemp_is_led_to_drop_its_moving_gaps(data_file):
    tas = xr.load_dataset(data_file("global/gistemp_annual_1951-2018.nc")).tas
    assert "missing='drop'" in xst.summary(tas.sphere.breaks(0, 2, n_resamples=19))
    result = tas.sphere.breaks(0, 2, n_resamples=19, missing="drop")
    always = tas.notnull().all("time").weighted(np.cos(np.radians(tas.lat))).mean()
    assert_allclose(result.coverage, always, atol=1e-4)
    assert result.pvalue.notnull()
