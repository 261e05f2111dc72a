import healpy as hp
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst

FIELD = xst.simulate.spharma(30, 4, grid=xst.simulate.latlon_grid(12, 24, "centred")) + 288
SEA = (FIELD.lat < 20) | (FIELD.lon > 100)
# Ice that spreads halfway through, and a gap that keeps its size but moves.
SPREADING = SEA & ((FIELD.lat > -70) | (FIELD.time < FIELD.time[15]))
MOVING = FIELD.lon != xr.where(FIELD.time < FIELD.time[15], 15, 30)


def run(method, field, **options):
    return getattr(field.sphere, method)(0, 4, n_resamples=39, **options).compute()


@pytest.fixture(params=["cusum", "breaks"])
def method(request):
    return request.param


def test_a_fixed_mask_tests_the_anomalies_of_the_valid_cells(method):
    result = run(method, FIELD.where(SEA))
    expected = run(method, (FIELD - FIELD.mean("time")).where(SEA, 0))
    assert_allclose(result.process, expected.process, atol=1e-9)
    assert_allclose([result.pvalue, result.status], [expected.pvalue, 0])
    if method == "cusum":
        assert result.pvalue_isotropic.isnull()
    else:
        assert (result["shift"].notnull() == SEA).all()


@pytest.mark.parametrize(
    ("method", "valid", "lazy"), [("breaks", SPREADING, False), ("cusum", MOVING, True)]
)
def test_moving_gaps_never_look_like_a_break(method, valid, lazy):
    field = FIELD.where(valid)
    field = field.chunk(time=16, lat=7, lon=15) if lazy else field
    for data in (field, field.sphere.harmonics(4)):
        result = run(method, data)
        assert result.status == xst.Status.MOVING_GAPS
        assert result.pvalue.isnull()
    expected = run(method, FIELD.where(valid.all("time")))
    xr.testing.assert_allclose(run(method, field, missing="drop"), expected)


def test_coefficients_joined_from_different_masks_are_flagged():
    halves = FIELD[:15].sphere.harmonics(4), FIELD[15:].where(SEA).sphere.harmonics(4)
    joined = xr.concat(halves, "time", coords="different", compat="equals")
    assert run("cusum", joined).status == xst.Status.MOVING_GAPS


def test_coefficients_stand_in_for_the_field_after_a_trip_through_netcdf(tmp_path):
    method = "breaks"
    # Up to degree 5 this grid's quadrature is exact, so no coefficient depends on lmax.
    FIELD.where(SEA).sphere.harmonics(5).to_netcdf(tmp_path / "coefficients.nc")
    expected = run(method, FIELD.where(SEA)).drop_dims(["lat", "lon"], errors="ignore")
    with xr.open_dataarray(tmp_path / "coefficients.nc") as stored:
        found = run(method, stored).drop_dims(["lat", "lon"], errors="ignore")
        assert_array_equal(stored.sphere.harmonics(3, lmin=2), stored[:, 4:16])
    # Coefficients do not know the shape of their mask.
    xr.testing.assert_allclose(
        *(ds.drop_vars("shift_gain", errors="ignore") for ds in (found, expected))
    )


@pytest.mark.parametrize("dtype", ["<f8", "<f4", ">f4"])
def test_unseen_is_missing(dtype):
    expected = FIELD.astype(dtype).where(SEA).sphere.harmonics(4)
    assert_allclose(FIELD.where(SEA, hp.UNSEEN).astype(dtype).sphere.harmonics(4), expected)


def test_a_mask_is_accepted_by_the_long_memory_fit():
    assert FIELD.where(SEA).sphere.lrd_spectrum(0, 2, arma=(0, 0)).alpha.notnull().all()
