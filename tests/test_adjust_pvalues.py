import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import xr_spatialtests as xst
from tests.laziness import forbid_compute

PEER = {"bh": "fdr_bh", "by": "fdr_by", "holm": "holm", "bonferroni": "bonferroni"}


def by_peer(values, method):
    expected, valid = np.full(values.shape, np.nan), ~np.isnan(values)
    if valid.any():
        expected[valid] = multipletests(values[valid], method=PEER[method], is_sorted=False)[1]
    return expected


@pytest.mark.parametrize("method", ["bh", "by", "bonferroni"])
@given(
    st.lists(
        st.floats(0, 1, allow_subnormal=False) | st.sampled_from([0.01, np.nan]),
        min_size=1,
        max_size=30,
    )
)
def test_against_statsmodels_with_ties_and_nan(method, values):
    values = np.array(values)
    found = xst.adjust_pvalues(xr.DataArray(values, dims="x"), method=method)
    assert_allclose(found, by_peer(values, method))


@pytest.mark.parametrize("method", PEER)
def test_a_family_along_named_dimensions_stays_lazy(method):
    values = np.random.default_rng(0).uniform(size=(4, 2, 5)) ** 4
    values[1, 0, 2] = np.nan
    pvalues = xr.DataArray(values, dims=["a", "member", "b"]).chunk(a=3, member=1, b=2)
    with forbid_compute():
        found = xst.adjust_pvalues(pvalues, ["a", "b"], method)
    assert found.dims == pvalues.dims
    assert found.chunks == pvalues.chunks
    for member in range(2):
        assert_allclose(found[:, member], by_peer(values[:, member], method))


def test_a_result_gains_a_variable():
    result = xr.Dataset({"pvalue": ("x", [0.01, 0.5])})
    assert_allclose(xst.adjust_pvalues(result, "x", "holm").pvalue_adjusted, [0.02, 0.5])
    assert "pvalue_adjusted" not in result


def test_bad_arguments():
    pvalues = xr.DataArray([0.1, 0.2], dims="x")
    with pytest.raises(ValueError, match="not a dimension"):
        xst.adjust_pvalues(pvalues, "y")
    with pytest.raises(ValueError, match="not known"):
        xst.adjust_pvalues(pvalues, method="sidak")
    with pytest.raises(ValueError, match="outside 0 to 1"):
        xst.adjust_pvalues(10 * pvalues)
    with pytest.raises(TypeError, match="DataArray of p-values"):
        xst.adjust_pvalues([0.1])


def test_maps_chunked_for_their_series_are_not_ranked_in_one_task():
    values = dask.array.zeros((400, 721, 1440), chunks=(-1, 100, 100))
    with forbid_compute():
        found = xst.adjust_pvalues(xr.DataArray(values, dims=["time", "y", "x"]), ["y", "x"])
    arrays = [layer.collection_annotations for layer in found.data.dask.layers.values()]
    assert max(np.prod(each["chunksize"]) for each in arrays if each) <= 2**25


def test_a_lazy_map_of_trends():
    field = xst.simulate.spharma(30, 3, trend=0.02, grid=xst.simulate.latlon_grid(5, 8))
    result = field.chunk(lat=2, lon=5).series.trend()
    (found,) = dask.compute(xst.adjust_pvalues(result))
    assert_allclose(found.pvalue_adjusted, by_peer(found.pvalue.values, "bh"))
