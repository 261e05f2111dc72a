"""What the degrees say together: the overall test, the smooth curve and Qu's test."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.evidence.long_memory_records import field, isotropic, shifted
from tests.memory import literal
from xr_spatialtests._numerics.memory.spurious import qu_pvalue, qu_statistic

JOINT = ["alpha_overall", "alpha_overall_se", "pvalue_overall", "pvalue_spurious"]


def test_a_short_record_gives_a_curve_and_a_verdict():
    alpha = np.linspace(0.45, 0.1, 13)
    result = field(73, 12, 20, 0, alpha=alpha, ar=0.3).sphere.lrd_spectrum()
    error = result.alpha_smooth - alpha
    assert np.sqrt((error**2).mean()) < 0.13 < np.sqrt(((result.alpha - alpha) ** 2).mean())
    assert (abs(error) <= 1.96 * result.alpha_smooth_se).mean() > 0.88
    assert (result.pvalue_overall <= 0.05).sum() >= stats.binom.ppf(0.01, 20, 0.8)


def test_a_long_record_recovers_a_jump():
    alpha = np.where(np.arange(13) <= 6, 0.45, 0)
    result = field(8000, 12, 1, 0, alpha=alpha, ar=0.3).sphere.lrd_spectrum()
    assert_allclose(result.alpha_smooth[0, 3:], alpha[3:], atol=0.035)
    # The mean over the 169 coefficients, within three standard errors.
    assert_allclose(result.alpha_overall, 0.45 * 49 / 169, atol=0.009)


def test_persistence_that_changes_with_degree_is_not_long_memory():
    records = field(200, 12, 20, 0, ar=np.linspace(0.8, 0, 13)[:, None])
    alpha = records.sphere.lrd_spectrum(arma=(1, 0)).alpha_overall
    # The plain geometric mean of these spectra gives about 0.1.
    assert abs(alpha.median()) < 0.04


def test_overall_pvalues_are_uniform_for_correlated_degrees_of_known_short_memory():
    records = field(200, 4, 200, 0, ar=0.5)
    mixing = np.random.default_rng(0).normal(size=(25, 25)) * 0.8 ** np.arange(25)[:, None]
    result = records.copy(data=records.values @ mixing).sphere.lrd_spectrum(ar=0.5)
    # Three standard errors of a standard deviation from 200 records.
    assert float(result.alpha_overall.std() / result.alpha_overall_se.mean()) == pytest.approx(
        1, abs=0.15
    )
    assert stats.kstest(result.pvalue_overall, "uniform").pvalue > 0.001


def test_the_overall_error_of_independent_series_is_the_textbook_one():
    # The variance of d̂ is 6/(π²T) for one series, and there are 81.
    result = field(4000, 8, 1, 0, alpha=0.3).sphere.lrd_spectrum(arma=(0, 0))
    assert_allclose(result.alpha_overall_se, 2 * np.sqrt(6 / (np.pi**2 * 4000 * 81)), rtol=0.1)


@pytest.mark.parametrize("n_steps", [200, 201])
def test_degrees_that_repeat_one_series_count_as_that_series(n_steps):
    one = isotropic(n_steps, 0, 1, 0, alpha=0.3)
    many = field(n_steps, 3, 1, 0).copy(data=one.values * np.arange(1, 17))
    expected, found = (record.sphere.lrd_spectrum(arma=(0, 0)) for record in (one, many))
    for name in JOINT:
        assert_allclose(found[name], expected[name], rtol=1e-5)
    assert_allclose(expected.alpha_overall, expected.alpha[:, 0], rtol=1e-6)
    assert_allclose(expected.pvalue_overall, expected.pvalue[:, 0], rtol=1e-5)


def test_constraints_and_each_degrees_scale_leave_the_joint_results_alone():
    record = field(60, 3, 1, 0, alpha=0.3)
    expected = record.sphere.lrd_spectrum(arma=(1, 0))
    found = (record * 1e3**record.degree).sphere.lrd_spectrum(
        arma=(1, 0), srd_degrees=[1], contrast="ibragimov"
    )
    for name in [*JOINT, "alpha_smooth", "alpha_smooth_se"]:
        assert_allclose(found[name], expected[name], rtol=1e-4)


def test_an_empty_degree_is_left_out_of_the_curve():
    record = field(60, 3, 1, 0, alpha=0.3)
    found = record.where(record.degree != 1, 0).sphere.lrd_spectrum(arma=(0, 0))
    expected = record.isel(mode=record.degree != 1).sphere.lrd_spectrum(arma=(0, 0))
    assert found.alpha_smooth.sel(degree=1).isnull().all()
    assert_allclose(found.alpha_smooth.drop_sel(degree=1), expected.alpha_smooth, rtol=1e-8)


def test_qus_test_tells_shifts_from_long_memory():
    shifts, memory = shifted(field(500, 6, 3, 0), 0), field(500, 6, 3, 0, alpha=0.4)
    pvalue = xr.concat([shifts, memory], "kind").sphere.lrd_spectrum().pvalue_spurious
    assert (pvalue[0] < 0.01).all()
    assert (pvalue[1] > 0.01).all()


@pytest.mark.parametrize(
    ("trimming", "points"), [(0.02, [1.118, 1.252, 1.517]), (0.05, [1.022, 1.155, 1.426])]
)
def test_qus_pvalues_match_his_table_and_the_limit_law(trimming, points):
    assert_allclose(qu_pvalue(np.array(points), trimming), [0.1, 0.05, 0.01], rtol=0.02)
    ordinates = np.random.default_rng(0).exponential(size=(1000, 400))
    statistic = qu_statistic(ordinates, np.log(np.arange(1, 401)), trimming)
    assert 0.02 < np.mean(qu_pvalue(statistic, trimming) <= 0.1) < 0.12


def test_qus_statistic_of_the_nile(data_file):
    year, level = np.loadtxt(data_file("series/nile_min.csv"), delimiter=",", skiprows=1).T
    omega = 2 * np.pi * np.arange(1, 95) / 663
    power = np.abs(np.fft.fft(level)[1:95]) ** 2
    for trimming, expected in ((0.02, 0.983), (0.05, 0.763)):
        assert_allclose(qu_statistic(power[None], np.log(omega), trimming), expected, atol=5e-4)
    nile = xr.DataArray(level, {"year": year.astype(int)}).expand_dims(degree=[0])
    result = nile.sphere.lrd_spectrum()
    assert_allclose(result.statistic_spurious, literal.qu(2 * np.sin(omega / 2), power, 0.02), 1e-5)
    assert result.pvalue_spurious > 0.1
