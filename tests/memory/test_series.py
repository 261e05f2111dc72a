"""The memory of each cell's series."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xr_spatialtests as xst
from benchmarks.evidence.long_memory_records import isotropic
from tests.laziness import forbid_compute
from tests.memory import literal
from xr_spatialtests import Status

NUMBERS = ["alpha", "alpha_lower", "alpha_upper", "pvalue"]


def draw(n_steps, members, **model):
    return isotropic(n_steps, 0, members, 0, **model).isel(mode=0, drop=True)


def test_the_nile_minima(data_file):
    year, level = np.loadtxt(data_file("series/nile_min.csv"), delimiter=",", skiprows=1).T
    result = xr.DataArray(level, {"year": year.astype(int)}).series.memory()
    # Beran (1994) finds d = 0.40.
    assert result.alpha / 2 == pytest.approx(0.4, abs=0.02)
    assert result.pvalue < 0.01
    assert "There is long memory" in xst.summary(result)


def test_the_interval_and_the_test_are_the_manuals():
    series = draw(201, 1, alpha=0.5)[0]
    result = series.series.memory(level=0.2)
    cdf = literal.posterior(np.abs(np.fft.rfft(series.values)[1:]) ** 2, 201, 1)[0]
    assert_allclose([cdf(result[name].item()) for name in NUMBERS[:3]], [0.5, 0.1, 0.9], atol=0.002)
    assert_allclose(result.pvalue, cdf(0), rtol=0.02)


@pytest.mark.parametrize("absent", [[], [5, 30, 31, 77]])
def test_a_cell_gets_the_overall_answer_of_a_field_of_one_series(absent):
    cells = draw(120, 3, alpha=0.5, freq="MS")
    index = cells[2].drop_vars("member", errors="ignore")
    cells = (cells + 3 * index + 5 * np.cos(cells.time.dt.month)).drop_isel(time=np.int64(absent))
    result = cells[:2].series.memory(null=[index])
    expected = cells[0].sphere.lrd_spectrum(null=[index])
    for name in NUMBERS:
        overall = "_".join([name.split("_")[0], "overall", *name.split("_")[1:]])
        assert_allclose(result[name][0], expected[overall], rtol=1e-5)


def test_each_cell_keeps_its_own_gaps_and_its_own_span():
    cells = draw(120, 7, alpha=0.5)
    cells[0, :40] = cells[1, [5, 30, 31]] = cells[2, 10:40] = cells[3, 12:] = cells[4] = np.nan
    cells[5], cells[6] = 3, np.arange(120)
    result = cells.series.memory(null=1)
    for row in (0, 1):
        alone = cells[row].dropna("time").series.memory(null=1)
        assert_allclose(
            result[NUMBERS].isel(member=row).to_dataarray(), alone[NUMBERS].to_dataarray()
        )
    few = Status.TOO_FEW_STEPS
    assert_array_equal(
        result.status[2:], [few, few, Status.EMPTY, Status.CONSTANT, Status.PERFECT_FIT]
    )
    assert result.pvalue[2:].isnull().all()
    assert_array_equal(result.n, [80, 117, 90, 12, 0, 120, 120])


def test_level_and_power():
    null = draw(500, 200, ar=0.7).series.memory().pvalue
    assert (null <= 0.05).sum() <= stats.binom.ppf(0.99, 200, 0.05)
    memory = draw(500, 200, alpha=0.6).series.memory().pvalue
    assert (memory <= 0.05).sum() >= stats.binom.ppf(0.01, 200, 0.8)


def test_only_a_record_that_could_have_shown_memory_says_no():
    white = draw(2000, 1)[0]
    assert "no significant evidence" in xst.summary(white.series.memory())
    for record in (white[:30], white[:300].cumsum("time")):
        result = record.series.memory()
        assert result.status == Status.INCONCLUSIVE
        assert "inconclusive" in xst.summary(result)
        assert "noise=" not in xst.summary(result)


def test_a_finding_is_cautioned_until_null_removes_a_trend():
    series = draw(1000, 1, alpha=0.6)[0]
    assert "imitates long memory" in xst.summary(series.series.memory())
    result = (series + np.arange(1000) / 50).series.memory(null=1)
    assert "There is long memory beyond a linear trend" in xst.summary(result)
    assert "Caution" not in xst.summary(result)
    assert_allclose(result.alpha, series.series.memory(null=1).alpha)


def test_by_season_tests_each_seasons_yearly_means():
    monthly = draw(12 * 40, 1, alpha=0.5, freq="MS")[0]
    result = monthly.series.memory(by="season")
    summers = monthly[monthly.time.dt.season == "JJA"].groupby("time.year").mean()
    expected = summers.series.memory()[NUMBERS]
    assert_allclose(result[NUMBERS].sel(season="JJA").to_dataarray(), expected.to_dataarray())
    assert "JJA" in xst.summary(result)
    assert all(ax.has_data() for ax in xst.plot(result).axes)


def test_the_figure_of_one_series_shows_the_record_and_its_spectrum():
    series = draw(96, 1, alpha=0.5, freq="MS")[0] + 0.1 * np.arange(96)
    result = (series + 9 * np.cos(series.time.dt.month)).series.memory(null=1)
    columns = np.c_[np.arange(96), np.eye(12)[np.arange(96) % 12]]
    fit = np.linalg.lstsq(columns, series.values)[0]
    assert_allclose(result.fit.diff("time"), fit[0])
    assert_allclose(result.observed - result.fit, series - columns @ fit, atol=1e-10)
    # The harmonics of the year are not fitted.
    assert_array_equal(result.harmonic[result.period.isnull()], [8, 16, 24, 32, 40, 48])
    assert (result.periodogram / result.spectral_density).mean() == pytest.approx(1)
    record, spectrum = xst.plot(result).axes
    assert_array_equal(record.lines[0].get_ydata(), result.observed)
    assert spectrum.get_xlabel() == "Period (years)"
    assert spectrum.lines[0].get_xdata().max() == pytest.approx(8, rel=0.01)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (np.arange(15), "7 frequencies, too few"),
        (np.arange(40.0) ** 1.5, "uneven steps"),
        (np.r_[0:20, 30:50], "10 of the 50 time steps"),
    ],
)
def test_steps_that_allow_no_spectrum_are_refused_at_the_call(times, message):
    series = xr.DataArray(np.zeros(times.size), {"time": times}).chunk()
    with forbid_compute(), pytest.raises(ValueError, match=message):
        series.series.memory()
