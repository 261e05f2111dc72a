"""Trends, cycles, masks and units: what happens to a record before the fit."""

from functools import partial

import numpy as np
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.memory import literal
from xr_spatialtests._numerics.status import Status

simulate = partial(xst.simulate.spharma, coefficients=True)


@pytest.mark.parametrize(("detrend", "power"), [("linear", 1), (2, 2)])
def test_detrend_gives_the_periodogram_of_the_residuals(detrend, power):
    record, t = simulate(100, 2, lmin=2, trend=0.1, trend_power=power), np.arange(100)
    residuals = record - np.vander(t, power + 1) @ np.polyfit(t, record.values, power)
    omega, expected = literal.periodogram(residuals, 2)
    result = record.sphere.lrd_spectrum(detrend=detrend, arma=(0, 0))
    assert_allclose(result.periodogram[0], expected[omega > 0], rtol=1e-7)


def test_null_takes_a_degree_or_covariates_which_may_be_lazy():
    record, t = simulate(100, 2, lmin=2), np.arange(100)
    wave = xr.DataArray(np.cos(0.1 * np.pi * t), {"time": record.time})
    index = wave.copy(data=np.sin(0.1 * np.pi * t) + np.random.default_rng(0).normal(0, 0.1, 100))
    columns = np.c_[np.vander(t, 2), wave, index]
    omega, expected = literal.periodogram(
        record - columns @ np.linalg.lstsq(columns, record.values)[0], 2
    )
    with forbid_compute():
        result = (record + 9 * index).sphere.lrd_spectrum(
            null=[wave.chunk(time=30), index], detrend=True, arma=(0, 0)
        )
    result = result.compute()
    assert_allclose(result.periodogram[0], expected[omega > 0], atol=1e-12)
    assert_array_equal(1 + np.flatnonzero(result.fitted == 0), [5])
    same = (record.sphere.lrd_spectrum(arma=(0, 0), **{name: 2}) for name in ("null", "detrend"))
    xr.testing.assert_identical(*same)


def test_a_step_without_its_covariate_is_absent():
    record = simulate(60, 1, alpha=0.3)
    index = record[:, 0].copy(data=np.random.default_rng(0).normal(size=60)).reset_coords(drop=True)
    index[[7, 30]] = np.nan
    found, expected = (
        one.sphere.lrd_spectrum(null=[index], arma=(0, 0))
        for one in (record + 50 * index.fillna(9), record.drop_isel(time=[7, 30]))
    )
    xr.testing.assert_allclose(found, expected, rtol=1e-6)
    lacking = record.sphere.lrd_spectrum(null=[index * np.nan], arma=(0, 0))
    assert_array_equal(lacking.status, Status.TOO_FEW_STEPS)


@pytest.mark.parametrize("share", [0.2, 1])
def test_the_tapered_periodogram(share):
    record = simulate(100, 2, lmin=2, alpha=0.3)
    # Tukey's window at the middle of each step.
    taper = signal.windows.tukey(201, share)[1::2]
    omega, power = literal.periodogram(record - record.mean("time"), 2, taper)
    plain, result = (record.sphere.lrd_spectrum(arma=(0, 0), taper=x) for x in (0, share))
    assert_allclose(result.periodogram[0], power[omega > 0], rtol=1e-9)
    # Removing the mean takes this share from each ordinate of white noise.
    lost = (
        np.abs(np.exp(-1j * np.outer(omega, np.arange(100))) @ taper) ** 2 / np.sum(taper**2) / 100
    )
    best = literal.least(
        lambda a: literal.whittle(omega, power / (1 - lost), literal.shape(omega, a))
    )
    assert_allclose(result.alpha, best.x, atol=2e-5)
    # Dahlhaus (1988): the variance grows by T Σh⁴ / (Σh²)².
    inflation = 100 * np.sum(taper**4) / np.sum(taper**2) ** 2
    single = simulate(100, 0).sphere.lrd_spectrum(arma=(0, 0), taper=share)
    assert_allclose(single.n_effective, 1 / inflation)
    assert_allclose((result.alpha_se / plain.alpha_se) ** 2, inflation, rtol=0.15)


def test_removing_a_trend_does_not_bias_alpha():
    records = simulate(40, 5, lmin=5, members=100)
    alpha = records.sphere.lrd_spectrum(arma=(0, 0), detrend=3).alpha
    assert abs(alpha.mean()) < 4 * alpha.std() / np.sqrt(100)


@pytest.mark.parametrize(("freq", "cycle"), [("MS", "auto")])
def test_the_fit_passes_over_the_frequencies_that_the_cycle_empties(freq, cycle):
    record = simulate(120, 2, lmin=2, alpha=0.3, freq=freq)
    seasons = np.tile(np.random.default_rng(0).normal(0, 30, (12, 5)), (10, 1))
    result = (record + seasons).sphere.lrd_spectrum(arma=(0, 0), cycle=cycle)
    omega, power = literal.periodogram(record, 2)
    kept = np.rint(omega * 120 / (2 * np.pi)) % 10 != 0
    assert_array_equal(result.fitted, kept[omega > 0])
    omega, power = omega[kept], power[kept]
    expected = literal.least(lambda a: literal.whittle(omega, power, literal.shape(omega, a)))
    assert_allclose(result.alpha, expected.x, atol=2e-5)
    smoothed = (record + seasons).sphere.lrd_spectrum(arma=(0, 0), cycle=cycle, srd_degrees=[2])
    found = smoothed.spectral_density[0, result.fitted == 1]
    assert_allclose(found, literal.smoothed(omega, power, 0.2), rtol=1e-8)


@pytest.mark.parametrize(("freq", "n_steps"), [("MS", 55), ("D", 1200)])
def test_a_broken_number_of_years_biases_neither_alpha_nor_the_scale(freq, n_steps):
    records = simulate(n_steps, 3, lmin=3, innovation_variance=1, members=60, freq=freq)
    result = records.sphere.lrd_spectrum(arma=(0, 0))
    assert not result.fitted.all()
    assert abs(result.alpha.mean()) < 4 * result.alpha.std() / np.sqrt(60)
    assert_allclose(result["scale"].mean(), 1 / (2 * np.pi), rtol=0.03)


def test_a_fixed_mask_counts_as_zero_anomaly():
    field = xst.simulate.spharma(80, 4, alpha=0.3) + 280
    sea = (abs(field.lat - 20) > 30) | (field.lon > 100)
    masked = field.where(sea).sphere.lrd_spectrum(0, 4, arma=(0, 0))
    zeroed = (field - field.mean("time")).where(sea, 0).sphere.lrd_spectrum(0, 4, arma=(0, 0))
    assert_allclose(masked.alpha, zeroed.alpha, atol=1e-7, equal_nan=False)
    assert_allclose(masked.periodogram, zeroed.periodogram, rtol=1e-7)


def test_a_moving_gap_spoils_its_own_slice_only():
    field = xst.simulate.spharma(40, 2, members=2)
    clean = field.sphere.lrd_spectrum(0, 2, arma=(0, 0))
    field[0, 7, 3, 3] = np.nan
    result = field.sphere.lrd_spectrum(0, 2, arma=(0, 0))
    assert_array_equal(result.status[0], Status.MOVING_GAPS)
    assert result.pvalue[0].isnull().all()
    assert_allclose(result.pvalue[1], clean.pvalue[1], rtol=1e-6)
    assert field.sphere.lrd_spectrum(0, 2, arma=(0, 0), missing="drop").pvalue.notnull().all()


@pytest.mark.parametrize(("units", "squared"), [("degC", "K^2"), ("m s-1", "(m s^-1)^2")])
def test_the_spectrum_is_in_squared_differences(units, squared):
    result = simulate(40, 1).assign_attrs(units=units).sphere.lrd_spectrum(arma=(0, 0))
    for variable in (result.periodogram, result.spectral_density, result["scale"]):
        assert variable.units == squared
    assert result.sphere.spectral_kernel().units == squared
    assert result.alpha.units == "1"


def test_spectra_in_celsius_and_fahrenheit_convert_into_each_other():
    registry, field = pint.UnitRegistry(), xst.simulate.spharma(40, 1)
    celsius, spectra = registry.Quantity(field.values, "degC"), []
    for values in (celsius, celsius.to("degF")):
        result = xr.DataArray(values, field.coords).sphere.lrd_spectrum(0, 1, arma=(0, 0))
        density = result.spectral_density
        spectra.append(registry.Quantity(density.values, density.units).m_as("K^2"))
    assert_allclose(*spectra, rtol=1e-7)
