"""The words and figures of the tests of each cell."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PathCollection
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.series.data import grid, red, stations

BREAKS = partial(xst.series.breaks, n_resamples=499)
RISE = np.arange(50) / 5


def warming_north():
    """Return a globe that warms north of 30°N, which is a quarter of its area."""
    values = red((6, 8, 50), 0)
    values[4:] += RISE
    return grid(values)


def dots(ax):
    return np.concatenate([c.get_offsets() for c in ax.collections if type(c) is PathCollection])


def test_a_map_leads_with_the_significant_area_its_sign_and_size():
    result = warming_north().series.trend(level=0.01)
    lead = xst.summary(result).splitlines()[1]
    assert "upward trend in 25% of the tested area, of +0.20 K per year" in lead
    marked = dots(xst.plot(result).axes[0])
    assert (len(marked), marked[:, 1].min()) == (16, 45)


def test_cells_that_chance_rejects_are_not_stippled():
    result = grid(red((20, 30, 50))).series.trend()
    assert (result.pvalue <= 0.05).sum() > 10
    assert xst.summary(result).splitlines()[1].startswith("No cell has a significant trend")
    assert not any(type(c) is PathCollection for c in xst.plot(result).axes[0].collections)


def test_a_map_of_slow_noise_is_inconclusive():
    assert "inconclusive" in xst.summary(grid(red((6, 8, 40), 0.8)).series.trend()).splitlines()[1]


def test_one_series_is_drawn_with_its_fit_after_a_round_trip(tmp_path):
    da = stations(red(50, 0) - RISE)
    da.series.trend().to_netcdf(tmp_path / "trend.nc")
    result = xr.load_dataset(tmp_path / "trend.nc")
    steps = np.arange(50)
    line = np.polyfit(steps, da, 1)
    assert f"significant downward trend of −{-line[0]:.2f} K per year" in xst.summary(result)
    observed, fit = xst.plot(result).axes[0].lines
    assert_allclose(observed.get_ydata(), da)
    assert_allclose(fit.get_ydata(), np.polyval(line, steps), atol=1e-3)


def test_several_maps_get_a_row_and_a_panel_each():
    field = warming_north()
    other = (100 * grid(red((6, 8, 50), 0))).assign_attrs(units="Pa")
    result = xr.Dataset({"tas": field, "psl": other}).series.trend(level=0.01)
    rows = [line.split() for line in xst.summary(result).splitlines()[4:6]]
    assert [(row[0], row[2], row[-3]) for row in rows] == [("tas", "25%", "K"), ("psl", "0%", "Pa")]
    assert [ax.get_title().split("\n")[0] for ax in xst.plot(result).axes[:2]] == ["tas", "psl"]


@pytest.mark.parametrize("method", [xst.series.trend, BREAKS])
@pytest.mark.parametrize(
    "select",
    [
        lambda test, da: test(da).isel(lat=5, lon=0),
        lambda test, da: test(da).isel(lat=5),
        lambda test, da: test(da.mean("lon")),
        lambda test, da: test(da.stack(station=["lat", "lon"]).reset_index("station")),
        lambda test, da: test(da.drop_vars(["lat", "lon"]).rename(lat="y", lon="x")),
        lambda test, da: test(da.isel(lon=0, drop=True).drop_vars("lat").rename(lat="member")),
        lambda test, da: xst.adjust_pvalues(test(da.convert_calendar("noleap")), method="holm"),
        lambda test, da: test(xr.concat([da, da * np.nan], "member")),
    ],
)
def test_any_layout_is_worded_and_drawn(method, select):
    result = select(method, warming_north())
    lead = xst.summary(result).splitlines()[1]
    assert any(word in lead for word in ("significant", "reject", "has changed"))
    assert not lead.startswith(("No", "0 of", "There is no"))
    assert xst.plot(result).axes[0].has_data()


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_map_of_breaks_gives_their_area_size_and_date(calendar):
    values = 0.1 * red((6, 8, 50), 0)
    values[4:, :, 27:] -= 3
    values[0, 0] = np.nan
    result = BREAKS(grid(values).convert_calendar(calendar), level=0.01)
    text = xst.summary(result)
    assert "change in the mean in 25% of the tested area" in text
    assert "average −3.0 K in 25%" in text
    assert "median date is 1977." in text
    ax = xst.plot(result, panel="date").axes[0]
    assert_allclose(ax.collections[0].get_array()[4:], 1977)
    assert ax.collections[0].get_array().mask[0, 0]
    assert len(dots(ax)) == 16


def test_one_series_is_drawn_with_its_break():
    result = BREAKS(stations(0.1 * red(50, 0) + 2 * (np.arange(50) >= 27)))
    assert "warmer by 2.0 K from 1977" in xst.summary(result)
    _, fit, date = xst.plot(result).axes[0].lines
    assert_allclose(fit.get_ydata(), 2 * (np.arange(50) >= 27), atol=0.1)
    assert date.get_xdata()[0] == np.datetime64("1977")


def test_a_map_without_breaks_shows_no_dates():
    result = BREAKS(grid(red((2, 2, 50), 0)), level=0.001)
    assert xst.summary(result).splitlines()[1].startswith("No cell has a significant change")
    figure = xst.plot(result)
    figure.canvas.draw()
    assert figure.axes[0].collections[0].get_array().mask.all()
