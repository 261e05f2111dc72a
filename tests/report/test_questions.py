"""The words and figures of each question that one series can be asked."""

import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_spatialtests as xst
from tests.methods import GLOBE
from tests.series.data import grid, red, stations

NOISE = stations(red(60, 0.3))
INDEX = stations(red(60, 0.5, seed=1)).rename("enso")


def lead(result):
    return xst.summary(result).splitlines()[1]


def cautions(result):
    return " ".join(line for line in xst.summary(result).splitlines() if line.startswith("Caution"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "the t test of the least-squares slope, averaged over"),
        ({"method": "gls"}, "generalised least-squares slope"),
        ({"noise": "white"}, "taking the time steps to be independent"),
        ({"noise": 0.5}, "given autocorrelation of 0.5"),
        ({"noise": "santer"}, "Santer et al. (2008)"),
        ({"method": "theil-sen", "noise": "white"}, "the Mann–Kendall test (Mann 1945)"),
        ({"method": "theil-sen", "noise": "hamed-rao"}, "Hamed and Rao (1998)"),
    ],
)
def test_the_test_is_named(options, words):
    assert words in xst.summary(NOISE.series.trend(**options)).splitlines()[-1]


def test_the_textbook_pvalue_stands_beside_ours():
    textbook = stats.linregress(np.arange(60), NOISE).pvalue
    assert f"independent would give p = {textbook:#.2g}." in xst.summary(NOISE.series.trend())
    assert "would give" not in xst.summary(NOISE.series.trend(noise="white"))


def test_a_regression_is_drawn_as_a_scatter_with_its_line():
    values = NOISE + 2 * INDEX
    result = values.series.regress(INDEX[5:])
    text, x, y = xst.summary(result), INDEX.values[5:], values.values[5:]
    assert f"The correlation is +{np.corrcoef(x, y)[0, 1]:.2f}" in text
    assert "Pairing: 55 steps were paired. The first pair is 1955" in text
    ax = xst.plot(result, panel="coefficient").axes[0]
    assert_allclose(ax.collections[0].get_offsets(), np.c_[x, y], atol=1e-9)
    ends, line = ax.lines[0].get_data()
    assert_allclose(line, np.polyval(np.polyfit(x, y, 1), ends))


def test_beside_a_trend_the_scatter_shows_partial_residuals():
    result = (NOISE + 2 * INDEX + np.arange(60)).series.regress(INDEX, null=1)
    assert "partial correlation" in xst.summary(result)
    x, y = xst.plot(result).axes[0].collections[0].get_offsets().T
    assert_allclose(np.polyfit(x, y, 1)[0], result.coefficient)
    assert y.std() < 3


def test_the_strongest_lag_of_a_strong_relation_is_the_true_one():
    index = stations(red((8, 120), 0.9))
    values = 2 * index.shift(time=3) + stations(red((8, 120), 0.7, seed=1))
    result = values.series.regress(index.rename("enso"), lag=range(-1, 7))
    table = [line.split() for line in xst.summary(result).splitlines() if line.endswith("found")]
    assert [row[1] for row in table] == ["3"] * 8
    assert "lag 3, where enso leads by 3 steps" in xst.summary(result.isel(station=0))
    assert "enso follows by 1 step." in xst.summary(result.isel(station=0).sel(lag=-1))


def test_the_verdict_allows_for_the_number_of_lags():
    result = NOISE.series.regress(INDEX, lag=range(-2, 3))
    alone = xr.full_like(result.pvalue, 0.02)
    result = result.assign(pvalue=alone, pvalue_over_lags=4 * alone)
    for each in result, xst.adjust_pvalues(result.expand_dims(run=1), "run"):
        assert "(p = 0.080, allowing for the 5 lags from −2 to 2)" in lead(each)
        assert "That lag alone would have p = 0.020" in xst.summary(each)
    assert not lead(result).startswith("There is a significant")
    ax = xst.plot(result).axes[0]
    assert ax.get_title().startswith("p = 0.080")
    assert_allclose(ax.lines[0].get_ydata(), result.correlation)


def test_a_map_of_lags_gives_each_cells_strongest():
    index = grid(red((1, 1, 60), 0.5)).squeeze(drop=True).rename("enso")
    south = grid(red((2, 4, 60), seed=1)) * 0.3 + index.shift(time=2)
    result = south.where(south.lat < 0, np.nan).series.regress(index, lag=range(4))
    assert "the median of the strongest lags is 2." in xst.summary(result)
    drawn = xst.plot(result, panel="lag").axes[0].collections[0].get_array()
    assert drawn.filled(-1).tolist() == [[2] * 4, [-1] * 4]


def test_a_composite_counts_and_draws_its_two_sets():
    warm = INDEX > 0.5
    values = NOISE - 3 * warm
    result = values.series.composite(warm.rename("warm"))
    assert lead(result).startswith("The mean is significantly lower when warm is true")
    assert f"the {int(warm.sum())} steps at which warm is true" in xst.summary(result)
    assert "Left out" not in xst.summary(result)
    _, points, mean, others, *_ = xst.plot(result).axes[0].lines
    assert_allclose(points.get_ydata(), values[warm])
    assert_allclose(others.get_ydata(), values[~warm])
    assert_allclose(mean.get_ydata(), float(values[warm].mean()))


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_two_records_are_drawn_with_their_means(calendar):
    late, early = NOISE[30:] + 5, NOISE[:30].convert_calendar(calendar)
    result = late.series.compare(early)
    assert lead(result).startswith("The mean is significantly higher than the other record's")
    drawn = [line.get_ydata() for line in xst.plot(result).axes[0].lines[:4]]
    expected = late, late.mean(), early, early.mean()
    for found, values in zip(drawn, expected, strict=True):
        assert_allclose(found, values)


def test_paired_and_one_sample_tests_draw_their_differences():
    paired, against = (
        (INDEX + NOISE - 2).series.compare(INDEX, paired=True),
        NOISE.series.compare(2),
    )
    assert "the paired t test" in xst.summary(paired)
    assert lead(against).startswith("The mean is significantly lower than 2 (")
    for result in paired, against:
        differences, _, mean = xst.plot(result).axes[0].lines
        assert_allclose(differences.get_ydata(), NOISE - 2)
        assert_allclose(mean.get_ydata(), float(NOISE.mean()) - 2)


def test_each_month_has_a_panel_and_incomplete_seasons_are_counted():
    monthly = stations(red(240), xr.date_range("1950", periods=240, freq="MS"))
    titles = [ax.get_title()[:3] for ax in xst.plot(monthly.series.trend(by="month")).axes]
    assert (len(titles), titles[0], titles[-1]) == (12, "Jan", "Dec")
    seasons = monthly.series.trend(by="season")
    assert "a trend in tas in JJA?" in xst.summary(seasons.sel(season="JJA"))
    text = xst.summary(seasons)
    assert "Left out: 2 incomplete seasons (season DJF)." in text


def test_the_tested_size_is_quoted_and_a_shift_far_from_it_is_explained():
    result = (NOISE + 6 * (np.arange(60) >= 30)).series.breaks()
    quoted = re.search(r"\) is \+([\d.]+) K", xst.summary(result))[1]
    assert float(quoted) == pytest.approx(result.jump.item(), abs=0.05)
    assert "shift" not in xst.summary(result)
    text = xst.summary(result.assign(shift=result["shift"] * 0 - 1.5))
    assert re.search(r"differ by −1.5.* calls shift.\nThe test measures the change close", text)


def test_the_map_of_breaks_draws_the_jump_and_on_request_the_shift():
    result = grid(red((2, 3, 40), 0.8)).series.breaks(at="1970")
    for panel, name in ((None, "jump"), ("shift", "shift")):
        drawn = xst.plot(result, panel=panel).axes[0].collections[0].get_array()
        assert_allclose(drawn, result[name].squeeze())


@pytest.mark.parametrize("values", [np.exp(1.5 * NOISE), NOISE + 12 * (np.arange(60) == 7)])
def test_ranks_are_suggested_for_skewed_values_or_an_outlier(values):
    for test in (xst.series.breaks, lambda da, **kw: da[:30].series.compare(da[30:], **kw)):
        assert 'method="ranks"' in cautions(test(values))
        assert not cautions(test(values, method="ranks"))
        assert not cautions(test(NOISE))


def test_a_control_that_is_overruled_or_missing_earns_a_caution():
    persistent, white = stations(red((2, 200), 0.9)), stations(red((2, 250), 0, seed=1))
    assert "overruled" in cautions(persistent.series.trend(noise=white))
    assert not cautions(white.series.trend(noise=white))
    text = cautions(white.series.trend(noise=white.where(white.station == 0)))
    assert "no usable values here, so the noise was judged without it (station 1)" in text


def test_suspect_values_are_traced_to_their_record():
    spoilt = INDEX.where(np.arange(60) < 57, -99.99)
    assert "The index or covariate holds" in cautions(NOISE.series.regress(spoilt))
    assert "The control holds" in cautions(NOISE.series.trend(noise=spoilt))
    assert "(3 values)" in cautions(NOISE.series.compare(spoilt))


def test_anomalies_in_another_unit_earn_a_caution_whose_remedy_works():
    kelvin = NOISE.assign_attrs(units="K")
    assert "offset between the two units" in cautions(kelvin.series.compare(INDEX))
    assert not cautions((kelvin + 273.15).assign_attrs(units="K").series.compare(INDEX))
    mended = kelvin.series.compare(INDEX.assign_attrs(units_metadata="temperature: difference"))
    assert not cautions(mended)
    assert_allclose(mended.difference, NOISE.mean() - INDEX.mean())


def test_a_field_gets_a_map_for_each_index():
    field = GLOBE[0].sphere
    indices = [GLOBE[1, :, 4, lon].reset_coords(drop=True).rename(f"at {lon}") for lon in (0, 8)]
    result = field.regress(indices, lmax=1, n_resamples=19)
    ax = xst.plot(result).axes[1]
    assert ax.get_title().startswith("at 8")
    assert_allclose(ax.collections[0].get_array().max(), result.coefficient.sel(term="at 8").max())
    assert "relation with at 8" in xst.summary(result.sel(term="at 8"))


def test_doubts_about_the_dates_are_cautions():
    result = NOISE.series.regress(INDEX)
    text = cautions(result.assign_attrs(pairing_doubt="they may slip", unseen_bounds="time_bnds"))
    assert text.startswith("Caution: They may slip. Caution: The time coordinate has the bounds")
