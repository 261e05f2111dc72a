import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.methods import GLOBE
from xr_spatialtests._report.maps import draw_map

Y, X = np.mgrid[:20, :30]
# A patch across the date line, whose value is its longitude east of Greenwich.
EAST = 170.0 + X
PATCH = xr.DataArray(EAST, {"lat": 40.0 - Y[:, 0], "lon": (EAST[0] + 180) % 360 - 180})
SHEARED = xr.DataArray(
    EAST + Y / 2,
    {"lat": (("j", "i"), 40.0 - Y), "lon": (("j", "i"), (EAST + Y / 2 + 180) % 360 - 180)},
    ("j", "i"),
)


def drawn(field, **options):
    ax = plt.subplots()[1]
    draw_map(ax, field, "value", **options)
    return ax


def centres(mesh):
    corners = np.asarray(mesh.get_coordinates())
    return (corners[:-1, :-1] + corners[1:, 1:]) / 2


@pytest.mark.parametrize(
    "field",
    [PATCH, PATCH.T, PATCH.sortby("lon"), SHEARED, SHEARED.stack(cell=["j", "i"])],
    ids=["rectilinear", "transposed", "sorted", "curvilinear", "mesh"],
)
def test_a_region_fills_its_panel_with_each_value_in_its_place(field):
    ax = drawn(field)
    image = ax.collections[0].get_array()
    assert np.abs(image - centres(ax.collections[0])[..., 0]).max() < 1.3
    assert_allclose(ax.get_xlim(), [169.5, field.max() + 0.5], atol=0.2)
    assert_allclose(ax.get_ylim(), [20.5, 40.5], atol=0.2)
    # The parallelogram leaves a quarter of its box empty.
    assert_allclose(np.ma.count(image) / image.size, 1 if field.max() < 200 else 0.77, atol=0.04)


def test_stations_are_points():
    lat, lon = np.random.default_rng(0).uniform(-20, 20, (2, 40))
    field = xr.DataArray(lon, {"lat": ("station", lat), "lon": ("station", lon % 360)}, "station")
    points = drawn(field).collections[0]
    assert_allclose(points.get_offsets(), np.c_[lon, lat])
    assert_allclose(points.get_array(), lon)


def test_colours_and_stippling():
    assert drawn(PATCH).collections[0].get_clim() == (-199, 199)
    assert drawn(PATCH, limit=300).collections[0].get_clim() == (-300, 300)
    assert drawn(PATCH, signed=False).collections[0].get_clim() == (170, 199)
    dots = drawn(PATCH, marked=(PATCH > 197).T).collections[1].get_offsets()
    assert (len(dots), set(dots[:, 0])) == (40, {198, 199})


def test_arrows_show_that_the_colours_clip():
    assert drawn(PATCH).collections[0].colorbar.extend == "neither"
    assert drawn(PATCH, limit=180).collections[0].colorbar.extend == "max"
    assert drawn(PATCH - 185, limit=10).collections[0].colorbar.extend == "both"


def test_coasts_are_drawn_from_cartopys_file_and_never_downloaded(monkeypatch, tmp_path):
    cartopy, shapefile = pytest.importorskip("cartopy"), pytest.importorskip("shapefile")
    for folder in ("data_dir", "pre_existing_data_dir"):
        monkeypatch.setitem(cartopy.config, folder, tmp_path)
    monkeypatch.setattr("cartopy.feature._NATURAL_EARTH_GEOM_CACHE", {})
    monkeypatch.setattr("cartopy.io.Downloader.acquire_resource", lambda *_: pytest.fail("fetched"))

    def pixel_on_the_equator():
        figure, ax = plt.subplots(subplot_kw={"projection": cartopy.crs.Robinson()})
        draw_map(ax, 0 * GLOBE[0, 0], "value")
        figure.canvas.draw()
        x, y = ax.transData.transform((0, 0)).astype(int)
        return np.asarray(figure.canvas.buffer_rgba())[::-1][y - 1 : y + 2, x, :3].min()

    assert pixel_on_the_equator() > 240
    folder = tmp_path / "shapefiles/natural_earth/physical"
    folder.mkdir(parents=True)
    with shapefile.Writer(folder / "ne_50m_coastline") as coast:
        coast.field("name")
        coast.line([[(-90, 0), (0, 0), (90, 0)]])
        coast.record("the equator")
    assert pixel_on_the_equator() < 180


def test_a_plain_lattice_takes_no_projection():
    ax = plt.subplots(subplot_kw={"projection": pytest.importorskip("cartopy.crs").Robinson()})[1]
    with pytest.raises(ValueError, match="no latitude"):
        draw_map(ax, xst.simulate.blurred_field((5, 5), 0), "value")


def test_only_the_maps_of_a_figure_take_the_projection():
    robinson = pytest.importorskip("cartopy.crs").Robinson()
    result = GLOBE[0].sphere.breaks(n_resamples=19)
    first, *others = xst.plot(result, projection=robinson).axes
    assert not hasattr(first, "projection")
    assert robinson in [getattr(ax, "projection", None) for ax in others]
    ax = plt.subplots(subplot_kw={"projection": robinson})[1]
    xst.plot(result, ax)
    assert ax.collections[0].get_array().size == 9 * 16
