"""series.breaks: its level, its tail, its dates, and cells with gaps of their own."""

import numpy as np
import pytest
import ruptures
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import xr_spatialtests as xst

STEP = np.arange(73)


def cells(count, phi=0.3, n_steps=73, seed=0):
    white = np.random.default_rng(seed).normal(size=(count, n_steps + 100))
    return xr.DataArray(signal.lfilter([1], [1, -phi], white)[:, 100:], dims=("cell", "time"))


# A prior that is flat in φ buys power, and costs up to 9% of false alarms at 0.9, and 0.2% at
# the level 0.001. That is 4 ± 2 of these series.
@pytest.mark.parametrize(
    ("phi", "most", "in_tail"), [(0, 0.075, 0.002), (0.6, 0.075, 0.002), (0.9, 0.1, 0.005)]
)
def test_the_level_holds_on_both_sides_and_in_the_tail(phi, most, in_tail):
    result = cells(2000, phi).series.breaks()
    assert 0.02 < (result.pvalue <= 0.05).mean() < most
    assert (result.pvalue <= 0.001).mean() <= in_tail
    assert ((result.pvalue <= 0.05) == (result.statistic > result.threshold)).all()


def test_p_values_fall_past_a_millionth_as_a_step_grows():
    sizes = xr.DataArray([1, 2, 4, 16], dims="size")
    pvalue = (cells(50) + sizes * xr.DataArray(STEP >= 30, dims="time")).series.breaks().pvalue
    assert (np.diff(pvalue.median("cell")) < 0).all()
    assert (pvalue.isel(size=-1) < 1e-6).all()


@pytest.mark.parametrize(
    ("change", "mean"), [("step", 2.5 * (STEP >= 45)), ("slope", 0.6 * np.maximum(STEP - 45, 0))]
)
def test_intervals_have_their_stated_coverage(change, mean):
    def coverage(level):
        options = {"change": change, "null": int(change == "slope")}
        result = (cells(1500) + mean).series.breaks(level=level, **options)
        return ((result.break_index_lower <= 45) & (result.break_index_upper >= 45)).mean()

    # The lower bound is over three standard errors from both 90% and 95%.
    assert 0.928 < coverage(0.05) < 0.99
    # A step is often dated exactly, which raises the coverage of any interval.
    assert coverage(0.1 if change == "slope" else 0.3) < 0.928


def test_clear_steps_are_dated_as_by_ruptures():
    data = cells(4) + 6 * (STEP >= 15) - 6 * (STEP >= 50)
    result = data.series.breaks(max_breaks=2)
    theirs = [ruptures.Dynp("l2", jump=1).fit(one).predict(2)[:-1] for one in data.values]
    assert result.break_index.values.tolist() == theirs
    assert_allclose(result["shift"][0, 0], data[0, 15:50].mean() - data[0, :15].mean())


def test_each_cell_keeps_its_own_gaps():
    data = (cells(6) + 8 * (STEP >= 40)).assign_coords(time=1950 + STEP)
    data = data.where(np.random.default_rng(0).random(data.shape) > 0.2)
    data[0, 38:43], data[1, 6:] = np.nan, np.nan
    result = data.series.breaks().isel(change=0)
    assert result.status[1] == xst.Status.TOO_FEW_STEPS
    for cell in (0, 2, 3):
        one = data[cell].dropna("time")
        assert result.break_time[cell] == one.time[one.time >= 1990][0]
        assert_allclose(
            result["shift"][cell], one[one.time >= 1990].mean() - one[one.time < 1990].mean()
        )
        assert_allclose(data[cell].series.breaks().pvalue, result.pvalue[cell])


def test_a_long_seasonal_record_is_dated_to_the_step():
    time = xr.date_range("1950", periods=700, freq="MS")
    mean = 6 * (np.arange(700) >= 333) + 30 * np.cos(time.month.to_numpy() * np.pi / 6)
    result = (cells(1, n_steps=700)[0] + mean).assign_coords(time=time).series.breaks()
    assert result.break_time[0] == time[333]
    assert_allclose(np.unique(result["fit"].round(6))[-1] - result["fit"].min(), 6, atol=0.4)


def test_a_mean_that_the_null_fits_exactly_is_not_tested():
    result = xr.DataArray(0.1 * STEP, dims="time").series.breaks(null=1)
    assert (result.status, bool(result.pvalue.isnull())) == (xst.Status.PERFECT_FIT, True)
