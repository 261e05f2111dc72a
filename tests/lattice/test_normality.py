import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.lattice import literal
from tests.laziness import forbid_compute
from xr_spatialtests._numerics.status import Status

blurred = xst.simulate.blurred_field


@pytest.mark.parametrize("gaps", [0, 0.15])
@pytest.mark.parametrize("kernel", literal.KERNELS)
@pytest.mark.parametrize("estimator", ["power", "kernel"])
@pytest.mark.parametrize("shape", literal.SHAPES, ids=str)
def test_the_formula(shape, estimator, kernel, gaps):
    field, bandwidth = literal.noise(shape, gaps=gaps), [2.5, 2, 1, 1.5][: len(shape)]
    result = field.lattice.normality(
        field.dims, estimator=estimator, kernel=kernel, bandwidth=bandwidth
    )
    z = literal.normality(field.values, estimator, kernel, bandwidth)
    assert_allclose([result.z_skewness, result.z_kurtosis], z, rtol=1e-9)
    assert result.status == (Status.NON_POSITIVE_VARIANCE if np.isnan(z[0]) else Status.OK)
    assert_allclose(result.statistic, z @ z)
    assert_allclose(result.pvalue, scipy.stats.chi2.sf(z @ z, 2))
    assert result.n == field.count()


@pytest.mark.parametrize("estimator", ["power", "kernel"])
def test_the_default_is_the_formula_at_the_bandwidth_that_it_reports(estimator):
    field = blurred((70, 90), (1, 3)).where(lambda f: f.x + f.y > 30)
    result = field.lattice.normality(estimator=estimator)
    z = literal.normality(field.values, estimator, "flat-top", result.bandwidth.values)
    assert_allclose([result.z_skewness, result.z_kurtosis], z, equal_nan=False)


@pytest.mark.parametrize("chunks", [None, {"time": 7, "x": 5}])
@pytest.mark.parametrize("kind", ["centered", "standardized"])
def test_the_anomalies_of_the_papers_application(kind, chunks):
    rng = np.random.default_rng(0)
    sst = 288 + rng.standard_normal((50, 9, 8)) * rng.uniform(1, 3, (9, 8))
    sst[:, 0, :3], sst[:, 1, 0], sst[5, 2, 2] = np.nan, 271.35, np.nan
    expected = np.empty_like(sst)
    for t in range(50):
        same_month = np.ma.masked_invalid(sst[t % 12 :: 12])
        a = same_month.mean(axis=0)
        sd = np.ma.masked_less(np.sqrt(((same_month - a) ** 2).mean(axis=0)), 1e-9)
        expected[t] = ((sst[t] - a) / (sd if kind == "standardized" else 1)).filled(np.nan)
    time = xr.date_range("1981-09", periods=50, freq="MS")
    shuffled = rng.permutation(50)
    sst, expected = (
        xr.DataArray(v, {"time": time}, ("time", "y", "x"))[shuffled] for v in (sst, expected)
    )
    given = sst.fillna(1e20).T
    with forbid_compute():
        found = (given.chunk(chunks) if chunks else given).lattice.normality(
            anomalies=kind, bandwidth="rule"
        )
    assert_allclose(
        found.statistic, expected.lattice.normality(bandwidth="rule").statistic, rtol=1e-8
    )
    with pytest.raises(ValueError, match="3 repeats"):
        sst.sortby("time")[:26].lattice.normality(anomalies=kind)


def test_without_lags_it_is_jarque_bera():
    field = literal.noise((30, 20))
    result, values = field.lattice.normality(bandwidth=0), field.values.ravel()
    assert_allclose([result.statistic, result.pvalue], scipy.stats.jarque_bera(values))
    assert_allclose(field.lattice.normality().pvalue_independent, result.pvalue)
    assert_allclose(result.skewness, scipy.stats.skew(values))
    assert_allclose(result.kurtosis, scipy.stats.kurtosis(values))


@pytest.mark.parametrize(("kernel", "expected"), [("flat-top", [1, 4, 6]), ("bartlett", [1, 4, 7])])
def test_the_rule_takes_each_axis_by_its_own_length(kernel, expected):
    result = literal.noise((2, 100, 1300)).lattice.normality(
        list("abc"), kernel=kernel, bandwidth="rule"
    )
    assert_array_equal(result.bandwidth, expected)


def test_auto_is_flat_until_the_correlation_falls_to_a_fifth():
    # exp(-j² / (4 blur²)) = 0.2 at j = 2.54 blur, and the flat top is half the bandwidth.
    result = blurred((400, 400), (2, 5)).lattice.normality()
    assert_allclose(result.bandwidth / 2, 2.54 * np.array([2, 5]), atol=1.5)


def test_auto_sees_dependence_along_a_diagonal():
    result = blurred((300, 300), 0, diagonal_blur=4).lattice.normality()
    assert_allclose(result.bandwidth / 2, 2.54 * 4, atol=1.5)


def test_auto_is_chosen_by_slice_and_never_under_the_rule():
    batch = blurred((100, 100), 0, replicates=2)
    batch[1] = blurred((100, 100), 4).values
    bandwidth = batch.lattice.normality().bandwidth
    assert_array_equal(bandwidth[0], [4, 4])
    assert (bandwidth[1] > 14).all()


def test_a_map_as_smooth_as_a_plane_is_flagged_but_keeps_its_moments():
    y, x = np.indices((40, 40))
    result = literal.labelled(x + y).lattice.normality()
    assert result.status == Status.TOO_SMOOTH
    assert np.isnan(result.pvalue)
    assert np.isfinite(result.skewness)


def test_chance_negative_correlations_do_not_cancel_the_variance():
    # About one such map in seven has a negative sum of cubes, and as many have a tiny one.
    result = blurred((30, 84), (3, 8), replicates=200).lattice.normality()
    assert not (result.status == Status.NON_POSITIVE_VARIANCE).any()
    assert abs(result.z_skewness).max() < 5


@pytest.mark.parametrize("scale", [1e-150, 1e25])
def test_extreme_scales(scale):
    field = literal.noise((20, 20))
    assert_allclose((field * scale).lattice.normality().pvalue, field.lattice.normality().pvalue)


@pytest.mark.parametrize("chunks", [None, {"y": 37, "x": 50}])
def test_the_variance_ratio_and_the_quantiles(chunks):
    field = blurred((80, 120), 1)
    field = (field * (1 + field.x / 40)).where(field.x + field.y > 20)
    result = (field.chunk(chunks) if chunks else field).lattice.normality()
    blocks = np.nanvar(field.values.reshape(4, 20, 4, 30), axis=(1, 3), ddof=1)
    assert_allclose(result.variance_ratio, blocks.max() / blocks.min())
    z = scipy.stats.zscore(field.values, axis=None, nan_policy="omit")
    expected = np.nanquantile(z, result.probability, method="inverted_cdf")
    assert_allclose(result.sample_quantile, expected, atol=0.02)


def test_the_summary_says_what_a_rejection_means_and_points_to_replicates():
    maps = blurred((40, 40), 0, replicates=10)
    result = (maps * np.exp(maps.x / 10)).lattice.normality()
    assert "not one stationary Gaussian field" in xst.summary(result.isel(replicate=0))
    assert "replicates='replicate'" in xst.summary(result)
    assert "replicates=" not in xst.summary(result.isel(replicate=slice(9)))


def test_a_large_map_is_described_by_the_same_cells_in_any_chunks():
    field = blurred((400, 400), 0)
    found = field.chunk(y=133, x=201).lattice.normality(bandwidth=0)
    blocks = field[::2, ::2].values.reshape(4, 50, 4, 50).var(axis=(1, 3))
    assert_allclose(found.variance_ratio, blocks.max() / blocks.min())
    assert_allclose(found.sample_quantile, scipy.stats.norm.ppf(found.probability), atol=0.15)


@pytest.mark.parametrize("estimator", ["power", "kernel"])
@pytest.mark.parametrize(("fill", "chunks"), [(0, None), (-288, 20)])
def test_a_mask_that_is_written_as_a_number_is_left_out(fill, chunks, estimator):
    field = 288 + xst.simulate.blurred_field((50, 60), 1)
    sea = field.x + field.y > xr.DataArray([40, 8, -1], dims="coast")
    filled = field.where(sea, fill)
    options = {"dims": ["y", "x"], "estimator": estimator}
    result = (filled.chunk(chunks) if chunks else filled).lattice.normality(**options)
    expected, added = field.where(sea).lattice.normality(**options), ["n_masked", "mask_value"]
    xr.testing.assert_allclose(result.drop_vars(added), expected.drop_vars(added))
    assert_allclose(result[added].to_array(), [[861, 45, 0], [fill, fill, np.nan]])
    assert "28.7% of the cells hold exactly" in xst.summary(result.isel(coast=0))


@pytest.mark.parametrize("step", [0.02, 0.3, 1])
def test_rounded_values_and_a_map_of_two_values_have_no_mask(step):
    field = xst.simulate.blurred_field((30, 30), 0, replicates=50)
    assert not (field / step).round().lattice.normality().n_masked.any()
    assert ((field > step + 1) * 1.0).lattice.normality().pvalue.max() < 1e-6


def test_rain_is_rejected_without_its_dry_cells():
    rain = xst.simulate.blurred_field((60, 60), 1).clip(min=0) ** 2
    result = rain.lattice.normality()
    assert result.n_masked == (rain == 0).sum()
    assert result.pvalue < 1e-6
