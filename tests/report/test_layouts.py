"""Results that hold several series which are no map: stations, and the groups of one record."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PathCollection

import xr_spatialtests as xst
from tests.methods import GLOBE
from tests.report.cases import white
from tests.series.data import grid, stations

MONTHS = xr.date_range("1950", periods=360, freq="MS")
# Only the summers warm, by 0.1 K a year.
SUMMERS = stations(0.1 * white(360) + np.arange(360) / 120 * MONTHS.month.isin([6, 7, 8]), MONTHS)


def rows(text):
    """Return the words in each row of a summary's table."""
    verdicts = ("found", "inconclusive")
    return [line.split() for line in text.splitlines() if line.endswith(verdicts)]


def is_significant(row):
    return row[-1] == "found" and row[-2] != "not"


def test_a_few_stations_are_listed_by_name():
    names = ["Oslo", "Lima", "Pune"]
    values = stations(0.1 * white(3, 40) + np.outer([1, 0, 1], np.arange(40))).assign_coords(
        name=("station", names), lat=("station", [60, -12, 19]), lon=("station", [11, -77, 74])
    )
    result = values.series.trend(level=0.001)
    text = xst.summary(result)
    assert "cells" not in text
    assert [row[0] for row in rows(text)] == names
    assert [is_significant(row) for row in rows(text)] == [True, False, True]
    assert "\n-12, -77 " in xst.summary(result.drop_vars("name"))
    places, intervals = xst.plot(result).axes[:2]
    assert places.get_title().startswith("Significant at 2 of 3 places")
    assert [label.get_text().strip() for label in places.texts] == names
    assert [tick.get_text() for tick in intervals.get_xticklabels()] == names


@pytest.mark.parametrize(
    ("key", "first", "warming"),
    [("season", "DJF", ["JJA"]), ("month", "Jan", ["Jun", "Jul", "Aug"])],
)
def test_the_groups_of_one_series_are_one_test_each(key, first, warming):
    groups = SUMMERS.groupby(f"time.{key}")
    text = xst.summary(groups.map(xst.series.trend), level=0.001)
    assert f"{len(warming)} of {len(groups)} tests reject" in text
    assert rows(text)[0][0] == first
    assert [row[0] for row in rows(text) if is_significant(row)] == warming
    assert "Left out" not in text


def test_each_group_is_drawn_with_its_own_steps():
    ax = xst.plot(SUMMERS.groupby("time.season").map(xst.series.trend)).axes[2]
    assert ax.get_title().startswith("JJA")
    assert ax.lines[0].get_ydata().size == 90
    assert np.ptp(ax.lines[1].get_ydata()) == pytest.approx(2.9, abs=0.1)


def test_groups_that_no_coordinate_names_are_labelled_by_their_dates():
    halves = [SUMMERS[:180].series.trend(), SUMMERS[180:].series.trend()]
    text = xst.summary(xr.concat(halves, "time", data_vars="all"))
    assert [row[:3] for row in rows(text)] == [
        ["1950-01", "to", "1964-12"],
        ["1965-01", "to", "1979-12"],
    ]


def test_the_cells_that_are_not_significant_can_be_marked_instead():
    values = 0.3 * white(6, 8, 50)
    values[4:] += np.arange(50) / 5
    values[0] = np.nan
    result = grid(values).series.trend(level=0.001)
    ax = xst.plot(result, mark="not-significant").axes[0]
    (dots,) = (c.get_offsets() for c in ax.collections if type(c) is PathCollection)
    assert (len(dots), set(dots[:, 1])) == (24, {-45, -15, 15})
    assert ax.get_title().endswith("(dots elsewhere)")
    with pytest.raises(ValueError, match="not-significant"):
        xst.plot(result, mark="insignificant")


@pytest.mark.parametrize("per", ["decade", "30 years"])
def test_a_slope_keeps_its_span_of_time(per):
    result = stations(0.1 * np.arange(40) + 0.2 * (-1) ** np.arange(40)).series.trend(per=per)
    before = result.copy(deep=True)
    assert f" K per {per} (" in xst.summary(result)
    xr.testing.assert_identical(result, before)


def test_grouped_comparisons_are_not_drawn_as_differences():
    result = SUMMERS.groupby("time.month").map(lambda da: da[15:].series.compare(da[:15]))
    assert len(rows(xst.summary(result))) == 12
    assert xst.plot(result).axes[0].get_title() == "12 of 12 tested"


def test_the_groups_of_a_field_are_one_test_each():
    halves = GLOBE[0].assign_coords(half=("time", np.repeat(["early", "late"], 20)))
    result = halves.groupby("half").map(xst.sphere.cusum, lmax=1, n_resamples=19)
    assert [row[0] for row in rows(xst.summary(result))] == ["early", "late"]
