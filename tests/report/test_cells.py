"""The words and figures of the tests of each cell, and of one series."""

import re

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PathCollection
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.report.cases import white
from tests.series.data import grid

STEPS = np.arange(50)


def warming_north():
    """Return a globe that warms north of 30°N, which is a quarter of its area."""
    values = 0.3 * white(6, 8, 50)
    values[4:] += STEPS / 5
    return grid(values)


def dots(ax):
    return np.concatenate([c.get_offsets() for c in ax.collections if type(c) is PathCollection])


def test_a_map_gives_the_significant_area_its_sign_and_size():
    result = warming_north().series.trend(level=0.001)
    lines = xst.summary(result).splitlines()
    assert lines[1] == "There is a significant trend in 25% of the tested area."
    assert (
        "upward in 25% of the tested area, where the median slope is +0.20 K per year" in lines[2]
    )
    assert "16 of 48 cells reject" in lines[3]
    marked = dots(xst.plot(result).axes[0])
    assert (len(marked), marked[:, 1].min()) == (16, 45)


def test_cells_that_chance_rejects_are_not_marked():
    result = grid(white(20, 30, 50)).series.trend()
    assert (result.pvalue <= 0.05).sum() > 10
    assert "no significant evidence of a trend in any cell" in xst.summary(result)
    assert not any(type(c) is PathCollection for c in xst.plot(result).axes[0].collections)


def test_a_weak_map_names_the_sources_of_more_evidence():
    result = grid(white(6, 8, 12)).series.trend()
    result = result.assign(detectable=xr.full_like(result.slope, 3), detectable_limit=2)
    result.detectable.attrs["units"] = "K decade-1"
    text = xst.summary(result)
    assert "inconclusive" in text.splitlines()[1]
    assert "a slope of 3.0 K per decade would have been found four times in five" in text
    assert all(way in text for way in ("noise=control", "replicates=", 'noise="pooled"'))
    assert "Next" not in xst.summary(result.assign_attrs(noise="pooled"))


def test_land_is_counted_and_is_no_caution():
    field = warming_north()
    text = xst.summary(field.where(field.lon > 0).series.trend())
    assert "Left out: 6 of 48 cells, where every value is missing." in text
    assert "Caution" not in text


def test_one_series_is_drawn_with_its_fit_after_a_round_trip(tmp_path):
    da = -warming_north()[:, 5, 0]
    da.assign_attrs(units="K").series.trend().to_netcdf(tmp_path / "trend.nc")
    result = xr.load_dataset(tmp_path / "trend.nc")
    assert "significant downward trend" in xst.summary(result)
    assert re.search(r"is −0\.(19|20)\d? K per year \(95% interval −0\.", xst.summary(result))
    observed, fit = xst.plot(result).axes[0].lines
    assert_allclose(observed.get_ydata(), da)
    assert_allclose(fit.get_ydata(), np.polyval(np.polyfit(STEPS, da, 1), STEPS), atol=0.02)


def test_several_maps_get_a_row_and_a_panel_each():
    field = warming_north()
    result = xr.Dataset(
        {"tas": field, "psl": (-100 * field).assign_attrs(units="Pa")}
    ).series.trend(level=0.001)
    rows = [" ".join(line.split()) for line in xst.summary(result).splitlines()[3:5]]
    assert rows[0].startswith("tas 48 25%")
    assert [row.split("% ")[-1] for row in rows] == [
        "+0.20 K per year found",
        "−20 Pa per year found",
    ]
    assert [ax.get_title().split("\n")[0] for ax in xst.plot(result).axes[:2]] == ["tas", "psl"]


@pytest.mark.parametrize(
    "select",
    [
        lambda test, da: test(da).isel(lat=5, lon=0),
        lambda test, da: test(da).isel(lat=5),
        lambda test, da: test(da.stack(station=["lat", "lon"]).reset_index("station")),
        lambda test, da: test(da.drop_vars(["lat", "lon"]).rename(lat="y", lon="x")),
        lambda test, da: test(da.isel(lon=0, drop=True).drop_vars("lat").rename(lat="member")),
        lambda test, da: xst.adjust_pvalues(test(da), method="holm"),
        lambda test, da: test(xr.concat([da, da * np.nan], "member")),
    ],
)
def test_any_layout_is_worded_and_drawn(select):
    result = select(xst.series.breaks, warming_north())
    lead = xst.summary(result).splitlines()[1]
    assert any(word in lead for word in ("significant", "reject", "has changed"))
    assert not lead.startswith(("No", "0 of", "There is no"))
    assert xst.plot(result).axes[0].has_data()


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_map_of_breaks_gives_their_area_size_and_date(calendar):
    values = 0.1 * white(6, 8, 50)
    values[4:, :, 27:] -= 3
    result = grid(values).convert_calendar(calendar).series.breaks(level=0.001)
    text = xst.summary(result)
    assert "change in the mean in 25% of the tested area" in text
    assert "downward in 25% of the tested area, where the median step is −3.0 K" in text
    assert "median date is 1977." in text
    dates = xst.plot(result, panel="date").axes[0].collections[0].get_array()
    assert_allclose(dates[4:], 1977)
    assert dates.mask[:4].all()


def test_one_series_is_drawn_with_its_break():
    result = grid(0.1 * white(1, 1, 50) + 2 * (STEPS >= 27)).squeeze().series.breaks()
    assert re.search(r"at 1977 \(95% interval: 1977 to 1977\) is \+(2.0|1.9)", xst.summary(result))
    _, fit, date = xst.plot(result).axes[0].lines
    assert_allclose(fit.get_ydata(), 2 * (STEPS >= 27), atol=0.1)
    assert date.get_xdata()[0] == np.datetime64("1977")


def test_a_change_of_slope_is_drawn_as_the_text_gives_it():
    bent = 0.1 * np.maximum(STEPS - 20, 0)
    result = grid(0.02 * white(1, 1, 50) + bent).squeeze().series.breaks(null=1, change="slope")
    assert re.search(r"slope at 1970 .*\n.* before it, and \+0.(10|09)", xst.summary(result))
    assert "n_resamples" not in xst.summary(result)
    assert_allclose(xst.plot(result).axes[0].lines[1].get_ydata(), bent, atol=0.03)


def test_each_index_has_its_own_name_and_unit():
    y, enso, co2 = (grid(values).squeeze(drop=True) for values in white(3, 1, 1, 50))
    on = [enso.rename("enso"), co2.rename("co2").assign_attrs(units="ppm")]
    result = (0.01 * y + 2 * enso - 3 * co2).assign_attrs(units="K").series.regress(on)
    assert re.search(r"\nenso +2 K per K .*\nco2 +-3 K per ppm", xst.summary(result))
    assert "negative relation with co2" in xst.summary(result.sel(term="co2"))
    ticks = xst.plot(result, panel="coefficient").axes[0].get_xticklabels()
    assert ticks[1].get_text() == "co2\nK per ppm"


def test_a_slope_along_bare_steps_is_per_step():
    result = warming_north().drop_vars("time").series.trend()
    assert "median slope is +0.20 K per step" in xst.summary(result)
    assert result.slope.units == "K"


def test_a_map_is_inconclusive_if_most_of_its_area_is():
    result = grid(white(5, 8, 12)).series.trend()
    # Two rows of five, which hold 56% of the area.
    weak = result.lat.isin([0, 36]).broadcast_like(result.slope)
    lines = xst.summary(result.assign(detectable=3.0 * weak, detectable_limit=2)).splitlines()
    assert lines[1].startswith("The test is inconclusive")
    assert "The test is inconclusive in 56% of the tested area." in lines
