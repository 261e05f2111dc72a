import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.methods import GLOBE, METHODS, REGION
from tests.report.cases import batch_of, empty_of


def line(ax, label):
    return next(artist for artist in ax.lines if artist.get_label().startswith(label))


@pytest.mark.parametrize("name", METHODS)
def test_a_batch_draws_with_labelled_axes(name):
    figure = xst.plot(batch_of(name), plt.subplots()[1], cmap="BrBG")
    assert figure.axes[0].has_data()
    for ax in figure.axes:
        assert ax.get_ylabel()
        assert ax.get_xlabel() or ax.get_label() == "<colorbar>"


def test_an_untested_slice_says_why_in_the_users_axes():
    figure, ax = plt.subplots()
    assert xst.plot(empty_of("sphere.breaks"), ax=ax) is figure
    assert "every value is missing" in ax.texts[0].get_text()


def test_the_process_stands_on_its_dates_under_its_threshold():
    result = GLOBE[0].sphere.cusum(n_resamples=39)
    ax = xst.plot(result).axes[0]
    assert (ax.lines[0].get_xdata() == GLOBE.time.values).all()
    assert_allclose(ax.lines[0].get_ydata(), result.process)
    assert_allclose(line(ax, "5% threshold").get_ydata(), result.threshold.item())
    assert_allclose(line(ax, "5% threshold if").get_ydata(), 1.358, atol=1e-3)


def test_the_evidence_for_a_break_peaks_at_its_date():
    result = batch_of("sphere.breaks").isel(member=1)
    dates, evidence = xst.plot(result, panel="process").axes[0].lines[0].get_data()
    assert dates[np.nanargmax(evidence)] == result.break_time[0]


def test_other_calendars_are_drawn_in_years():
    dates = xr.date_range("0801", periods=40, freq="YS", calendar="360_day", use_cftime=True)
    result = GLOBE[0].assign_coords(time=dates).sphere.breaks(max_breaks=2, n_resamples=19)
    assert_allclose(xst.plot(result).axes[0].lines[0].get_xdata(), 801 + np.arange(40))


@pytest.mark.parametrize(
    "grid",
    [xst.simulate.healpix_grid(8, order) for order in ("ring", "nested")]
    + [xst.simulate.latlon_grid(25, 48)],
)
def test_the_shift_is_drawn_where_it_is(grid):
    # The harmonic (1, −1) peaks on the equator at 90°E.
    field = xst.simulate.spharma(20, 1, step=[0, 1000, 0, 0], grid=grid).assign_attrs(units="degC")
    ax, bar = xst.plot(field.sphere.breaks(0, 1, n_resamples=19), panel="shift").axes
    image = ax.collections[0].get_array()
    corners = np.radians(np.asarray(ax.collections[0].get_coordinates()))
    lon, lat = np.moveaxis(corners[:-1, :-1] + corners[1:, 1:], -1, 0) / 2
    assert np.ma.count(image) == image.size
    assert np.abs(image / image.max() - np.cos(lat) * np.sin(lon)).max() < 0.15
    assert bar.get_ylabel().endswith("(K)")


@pytest.mark.parametrize("name", ["series.trend", "sphere.trend"])
@pytest.mark.parametrize(
    "colours",
    [
        {"vmin": 0.0, "vmax": 0.01, "cmap": "magma"},
        {"vmax": 0.01},
        {"robust": True},
        {"levels": [-0.01, 0, 0.002]},
        {"levels": 5},
    ],
)
def test_colours_are_those_that_xarray_gives(name, colours):
    result = batch_of(name).isel(member=0)
    ours = xst.plot(result, panel="slope", **colours).axes[0].collections[0]
    theirs = result.slope.plot(ax=plt.subplots()[1], **colours)
    assert ours.get_clim() == theirs.get_clim()
    assert ours.colorbar.extend == theirs.colorbar.extend
    assert_allclose(ours.to_rgba(result.slope.values), theirs.to_rgba(result.slope.values))


def test_significance_is_marked_by_dots_or_hatching_at_the_level():
    def marks(**options):
        result = batch_of("series.trend").isel(member=1)
        return xst.plot(result, **options).axes[0].collections[1:]

    assert len(marks()[0].get_offsets()) == 12
    assert marks(significance="hatching")[0].hatches == ["///"]
    assert not marks(significance=None)
    assert not marks(level=1e-300)
    with pytest.raises(ValueError, match="hatching"):
        marks(significance="stars")


@pytest.mark.parametrize("wrapped", [False, True])
def test_the_worst_window_is_outlined(wrapped):
    patch = (REGION.lat >= 0) & (REGION.lat < 10) & (REGION.lon >= 175) & (REGION.lon < 187)
    field = REGION[0] + 30 * patch
    field = field.assign_coords(lon=(field.lon + 180) % 360 - 180) if wrapped else field
    result = field.lattice.scan(errors="independent", n_resamples=19)
    outline = line(xst.plot(result, panel="map").axes[0], "Worst window")
    assert set(outline.get_xdata()) == {174.5, 186.5}
    assert set(outline.get_ydata()) == {-0.5, 9.5}


@pytest.mark.parametrize("cftime", [False, True])
def test_a_scan_along_time_is_drawn(cftime):
    dates = xr.date_range("2000", periods=40, freq="D", use_cftime=cftime)
    series = xr.DataArray(REGION[0, :, 0].values + 30 * (np.arange(40) // 10 == 2), {"time": dates})
    result = series.lattice.scan(dims="time", errors="independent", n_resamples=19)
    left, right = line(xst.plot(result, panel="map").axes[0], "Worst window").get_xdata()[:2]
    assert right - left == (10 if cftime else np.timedelta64(10, "D"))


def test_an_unknown_panel_is_refused():
    result = GLOBE.sphere.cusum(n_resamples=0)
    with pytest.raises(ValueError, match=r"isel\(member=0\)"):
        xst.plot(result, panel="process")
    with pytest.raises(ValueError, match="'process'"):
        xst.plot(result.isel(member=0), panel="shift")
