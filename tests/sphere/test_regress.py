"""sphere.regress: its map against numpy, its scales, and its indices."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.series.data import red

NOISE = xst.simulate.spharma(50, 4, ar=0.3, grid=xst.simulate.latlon_grid(9, 16))
NOISE = NOISE.assign_attrs(units="K")
ENSO, NAO = (
    xr.DataArray(values, {"time": NOISE.time}, name=name, attrs={"units": units})
    for values, name, units in zip(red((2, 50), seed=1), ("enso", "nao"), ("K", "hPa"), strict=True)
)
FIELD = (NOISE + (ENSO * np.sin(np.radians(NOISE.lat))).drop_attrs()).assign_attrs(units="K")
SMALL = {"lmax": 4, "n_resamples": 199}


def test_each_index_has_numpys_map_and_the_degree_that_responds():
    result = FIELD[::-1].sphere.regress([ENSO[3:], NAO], **SMALL)
    design = np.c_[ENSO, NAO, np.ones(50)][3:]
    expected = np.linalg.lstsq(design, FIELD.values[3:].reshape(47, -1))[0][:2]
    assert_allclose(result.coefficient.values.reshape(2, -1), expected, atol=1e-10)
    assert (result.pvalue <= 0.05).values.tolist() == [True, False]
    assert result.degree[result.pvalue_by_degree[0] <= 0.05].values.tolist() == [1]
    assert result.coefficient_units.values.tolist() == ["K K^-1", "K hPa^-1"]
    assert_allclose(result.index_values[0], ENSO.where(ENSO.time > ENSO.time[2]))
    assert "enso" in xst.summary(result)


def test_time_as_the_index_gives_the_trend():
    years = NOISE.time.dt.year
    field = NOISE + 0.002 * years
    trend, regression = field.sphere.trend(**SMALL), field.sphere.regress(years, **SMALL)
    assert_allclose(regression.pvalue, trend.pvalue)
    assert_allclose(regression.mean_coefficient_upper, trend.mean_slope_upper)


def test_the_area_mean_is_regressed_as_any_series_is():
    mean = FIELD.sphere.harmonics(lmax=4).isel(mode=0).reset_coords(drop=True) / np.sqrt(4 * np.pi)
    series, field = mean.series.regress(ENSO), FIELD.sphere.regress(ENSO, **SMALL)
    for name in ("coefficient", "coefficient_lower", "coefficient_upper"):
        assert_allclose(field[f"mean_{name}"], series[name], rtol=1e-6)


@pytest.mark.parametrize(
    ("on", "message"),
    [(ENSO[:4], "overlaps the data in 4 steps"), ([ENSO, 2 * ENSO], "collinear"), (NOISE, "alone")],
)
def test_a_bad_index_is_refused_at_the_call(on, message):
    with pytest.raises(ValueError, match=message), forbid_compute():
        FIELD.chunk().sphere.regress(on, **SMALL)
