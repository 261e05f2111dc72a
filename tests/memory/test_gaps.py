"""Absent time steps are gaps, whether the coordinate skips them or their maps are missing."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from benchmarks.evidence.long_memory_records import isotropic, without_steps
from tests.laziness import forbid_compute

ABSENT = [5, 30, 31, 32, 77]


@pytest.fixture(scope="module")
def monthly():
    return xst.simulate.spharma(96, 2, alpha=0.3, ar=0.5, freq="MS")


def fit(field):
    return field.sphere.lrd_spectrum(0, 2, arma=(1, 0), detrend=True)


def test_absent_dates_and_missing_maps_are_the_same_gap(monthly):
    blanked = monthly.copy()
    blanked[ABSENT] = np.nan
    found, expected = fit(monthly.drop_isel(time=ABSENT)), fit(blanked.chunk(time=40))
    assert found.n_absent == 5
    assert_allclose(found.frequency, 2 * np.pi * np.arange(1, 49) / 96)
    xr.testing.assert_allclose(found, expected.compute(), rtol=1e-5)


def test_the_cycle_and_the_trend_are_removed_across_gaps(monthly):
    steps = xr.DataArray(np.arange(96), {"time": monthly.time})
    loud = monthly + 50 * np.cos(steps * np.pi / 6) + steps
    found, expected = (fit(field.drop_isel(time=ABSENT)) for field in (loud, monthly))
    assert_allclose(found.alpha, expected.alpha, atol=1e-5, equal_nan=False)


@pytest.mark.parametrize("together", [False, True])
def test_gaps_leave_the_spectrum_as_it_was(together):
    whole = isotropic(300, 5, 20, 0, alpha=0.3, ar=0.7)
    gappy = without_steps(whole, 0, 0.1, together)
    expected, found = (records.sphere.lrd_spectrum(ar=0.7) for records in (whole, gappy))
    assert abs((found.alpha - expected.alpha).mean()) < 0.02
    assert_allclose(found["scale"].mean(), expected["scale"].mean(), rtol=0.03)
    assert found.alpha_se.mean() > expected.alpha_se.mean()


def test_too_many_absent_dates_are_refused_at_the_call(monthly):
    summers = monthly.sel(time=monthly.time.dt.season == "JJA").chunk()
    with forbid_compute(), pytest.raises(ValueError, match=r"63 of the 87 time steps.*seasonal"):
        summers.sphere.lrd_spectrum(0, 2)


def test_too_many_missing_maps_spoil_their_own_slice_only():
    fields = xst.simulate.spharma(40, 2, members=2)
    expected = fit(fields[1])
    fields[0, 10:17] = np.nan
    found = fit(fields)
    assert_array_equal(found.status[0], xst.Status.TOO_FEW_STEPS)
    assert found.pvalue_overall[0].isnull()
    assert_allclose(found.pvalue_overall[1], expected.pvalue_overall, rtol=1e-6)
