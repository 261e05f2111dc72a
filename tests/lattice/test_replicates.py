"""The regression checks of a stack's mean map."""

import math
import re
from functools import partial
from unittest.mock import patch

import dask.array
import numpy as np
import pytest
import scipy.signal
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.lattice import literal
from tests.lattice.methods import assert_level
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine.noise import NoiseModels
from xr_spatialtests._numerics.lattice import joint_means
from xr_spatialtests._numerics.lattice.joint_means import every_step, hotelling, score_means
from xr_spatialtests._numerics.status import Status

SHAPE = (8, 10)
Y, X = np.indices(SHAPE, float)
CHECKS = {
    "mosum": partial(xst.lattice.mosum, f1=lambda x: x),
    "cusum": partial(xst.lattice.cusum, f1=lambda x: x),
    "scan": partial(xst.lattice.scan, n_resamples=39),
    "partial_sums": partial(xst.lattice.partial_sums, n_resamples=39),
    "trend_order": partial(xst.lattice.trend_order, max_degree=0),
}
CHECKS = {name: partial(check, replicates="time") for name, check in CHECKS.items()}
every_check = pytest.mark.parametrize("check", CHECKS.values(), ids=CHECKS)


def stack(maps=24, ar=0.0, batch=(), freq="YS"):
    """Return random walks along x whose spread grows along y, which is far from stationary."""
    values = np.random.default_rng(0).standard_normal((*batch, maps + 20, *SHAPE))
    values = scipy.signal.lfilter([1], [1, -ar], values, axis=-3)[..., 20:, :, :]
    coords = {"time": xr.date_range("1950", periods=maps, freq=freq), "y": Y[:, 0], "x": X[0]}
    dims = ["stack"] * len(batch) + list(coords)
    return xr.DataArray(values.cumsum(-1) * (1 + Y), coords, dims, attrs={"units": "K"})


def with_gaps(maps):
    return maps.where(np.random.default_rng(1).random(maps.shape) > 0.1)


@pytest.mark.parametrize("name", ["mosum", "cusum"])
def test_independent_maps_give_students_test_of_their_weighted_sums(name):
    maps, sums, loadings = with_gaps(stack()), [], []
    windows = [literal.runs(size, 2) for size in SHAPE]
    weigh = partial(literal.window_weights, windows=windows) if name == "mosum" else np.asarray
    for values in maps.values:
        weights = literal.weighted_sum_test(values, X, [X**0, Y], weigh)[1]
        sums.append(np.nansum(weights * values) / np.linalg.norm(weights))
        loadings.append(np.sum(weights * X) / np.linalg.norm(weights))
    for side in ("greater", "less", "two-sided"):
        result = CHECKS[name](maps, null=[lambda y: y], errors="independent", alternative=side)
        expected = scipy.stats.ttest_1samp(sums, 0, alternative=side)
        assert_allclose([result.statistic, result.pvalue], expected[:2], equal_nan=False)
    interval = np.array(expected.confidence_interval()) / np.mean(loadings)
    assert_allclose([result.coefficient_lower, result.coefficient_upper], interval)


def test_independent_maps_give_hotellings_test_of_each_degree():
    maps = stack()
    result = maps.lattice.trend_order(1, replicates="time", errors="independent")
    columns = literal.orthonormal([X**0, X, Y, X * X, X * Y, Y * Y], X >= 0)
    effects = np.tensordot(maps.values, np.array(columns), ((1, 2), (1, 2)))
    for degree, terms in enumerate((effects[:, 1:3], effects[:, 3:])):
        (n, m), mean = terms.shape, terms.mean(axis=0)
        f = n * mean @ np.linalg.solve(np.cov(terms.T), mean) * (n - m) / (m * (n - 1))
        one = result.sel(degree=degree)
        assert_allclose([one.statistic, one.pvalue], [f, scipy.stats.f.sf(f, m, n - m)])
        assert_allclose(one.term_rms, np.linalg.norm(mean) / math.sqrt(X.size))


@pytest.mark.parametrize("name", ["scan", "partial_sums"])
def test_independent_maps_give_the_score_of_students_test_in_each_box(name):
    maps, plane = stack().where(X + Y != 7), [X**0, X, Y]
    result = CHECKS[name](maps, null=1, errors="independent")
    residuals = np.array([literal.project_off(m, plane, np.isfinite(m))[0] for m in maps.values])
    if name == "scan":
        found = result.moving_sum
        sums = scipy.signal.convolve(residuals, np.ones((1, 2, 2)), "valid")
    else:
        found, sums = result.process, residuals.cumsum(1).cumsum(2)
        sums[:, -1, -1] = np.nan
    expected = literal.normal_score(scipy.stats.ttest_1samp(sums, 0).statistic, 23)
    assert_allclose(found, expected, rtol=0.002)
    assert_allclose(result.statistic, np.nanmax(np.abs(expected)), rtol=0.002)
    mean = np.where(maps[0].notnull(), residuals.mean(axis=0), np.nan)
    assert_allclose(result.residual, mean, atol=1e-5)
    rows, columns = (slice(int(result[f"{d}_lower"]), int(result[f"{d}_upper"]) + 1) for d in "yx")
    assert_allclose(result.mean_residual, np.nanmean(mean[rows, columns]))


def test_the_tests_of_several_means_are_averaged_over_the_noise_models():
    position = np.delete(np.arange(30.0), [4, 5, 17])
    series = np.random.default_rng(0).standard_normal((27, 2)).cumsum(axis=1) + 0.4
    models = NoiseModels(np.array([0.3, 0.6]), np.array([1, 0.5]), np.array([0.3, 0.7]))
    design = np.column_stack([position % 3 == k for k in range(3)]) * 1.0
    weights = design @ (1 / design.sum(axis=0)) / 3
    mean, rows = weights @ series, []
    for phi, share, prior in [(0.3, 1, 0.3), (0.6, 0.5, 0.7)]:
        covariance = share * phi ** abs(position - position[:, None]) + (1 - share) * np.eye(27)
        inverse = np.linalg.inv(covariance)
        gram = design.T @ inverse @ design
        residuals = series - design @ np.linalg.solve(gram, design.T @ inverse @ series)
        squares, volume = (
            residuals.T @ inverse @ residuals,
            np.linalg.det(covariance) * np.linalg.det(gram),
        )
        variance = weights @ covariance @ weights
        f = mean @ np.linalg.solve(squares, mean) / variance * 23 / 2
        t = mean[0] / np.sqrt(squares[0, 0] / 24 * variance)
        joint, alone = (
            prior / volume / np.linalg.det(squares) ** 12,
            prior / volume**0.5 / squares[0, 0] ** 12,
        )
        rows.append([joint, scipy.stats.f.sf(f, 2, 23), alone, scipy.stats.t.sf(t, 24)])
    joint, pvalues, alone, tails = np.transpose(rows)
    steps = every_step(Design(position, Cycle(3)), models)
    assert_allclose(hotelling(steps, models, series.T).pvalue, np.average(pvalues, weights=joint))
    with (
        patch.object(joint_means, "pooled_prior", lambda *_: models.prior),
        np.errstate(divide="ignore"),
    ):
        score = score_means(steps, models, series.T).score[0]
    assert_allclose(score, scipy.stats.norm.isf(np.average(tails, weights=alone)), rtol=1e-4)


def test_weights_that_cannot_see_the_term_leave_a_stack_inconclusive():
    with pytest.warns(xst.SpatialTestWarning, match="efficiency"):
        result = CHECKS["mosum"](stack(), f1=lambda x, y: x + y, integral="stieltjes", window=3)
    assert result.status == Status.INCONCLUSIVE


@pytest.mark.parametrize(("count", "freq"), [(40, "YS"), (300, "MS")])
def test_one_sum_gets_one_answer_from_every_check(count, freq):
    maps = stack(count, 0.5, freq=freq).isel(y=0)
    slope, order = CHECKS["cusum"](maps), CHECKS["trend_order"](maps).squeeze()
    # The engine takes Student's tail from an approximation of five digits.
    assert_allclose(order.pvalue, slope.pvalue, rtol=1e-5)
    assert_allclose(order.effective_maps, slope.effective_maps)
    slopes = maps.polyfit("x", 1).polyfit_coefficients.sel(degree=1).groupby("time.month")
    spread = (slopes - slopes.mean()).std(ddof=len(slopes))
    assert_allclose(slope.detectable_limit, 3 * spread)


def test_the_null_law_follows_the_dependence_of_the_windows():
    maps = stack(33).isel(y=0)
    test = partial(xst.lattice.scan, replicates="time", errors="independent", n_resamples=9999)
    in_step = test(maps.isel(x=0, drop=True) * maps.x, window=2).critical_value
    apart = test(maps.diff("x"), window=1).critical_value
    sidak = scipy.stats.norm.isf((1 - 0.95 ** (1 / 9)) / 2)
    assert_allclose([in_step, apart], [1.96, sidak], rtol=0.025)


@pytest.mark.parametrize("name", ["scan", "trend_order"])
def test_the_level_holds_on_a_persistent_field_that_is_not_stationary(name):
    assert_level(CHECKS[name](stack(40, 0.6, (150,))).pvalue.values.ravel())


@every_check
def test_a_misfit_is_found_however_large(check):
    heights = xr.DataArray([30, 300, 3e6], dims="height")
    result = check(stack(ar=0.3) + heights * xr.DataArray(X > 5, dims=["y", "x"]))
    assert (result.pvalue <= 0.025).all()
    assert (result.status == Status.OK).all()


@every_check
def test_a_seasonal_cycle_the_null_model_and_the_stored_order_play_no_part(check):
    maps = stack(42, freq="MS")
    season = 100 * np.cos(2 * np.pi * maps.time.dt.month / 12) * maps.x
    warming = xr.DataArray(np.arange(42.0) ** 2, dims="time")
    shuffled = (maps + season + warming)[np.random.default_rng(0).permutation(42)]
    found, expected = (check(da)[["statistic", "pvalue", "residual"]] for da in (shuffled, maps))
    assert expected.pvalue.notnull().all()
    xr.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("name", ["cusum", "scan"])
def test_the_annual_cycle_of_daily_maps_leaves_nothing_in_their_mean(name):
    maps = stack(1300, freq="D")
    season = 1e4 * np.cos(2 * np.pi * np.arange(1300) / 365.2425)[:, None, None] * X
    found, expected = (CHECKS[name](da).statistic for da in (maps + season, maps))
    assert_allclose(found, expected, rtol=1e-4, equal_nan=False)


@every_check
def test_a_missing_map_is_an_absent_step(check):
    maps = stack(ar=0.5)
    blank, dropped = check(maps.where(maps.time != maps.time[7])), check(maps.drop_isel(time=7))
    assert blank.n_absent == 1
    xr.testing.assert_allclose(blank, dropped, atol=1e-5)
    assert "Left out: 1 absent" in xst.summary(blank)


@every_check
def test_stacks_that_cannot_be_tested(check):
    maps = stack()
    cases = [maps.where(maps.time < maps.time[5]), 0 * maps + maps[0].values]
    result = check(xr.concat(cases, "case"))
    assert_array_equal(result.status, [Status.TOO_FEW_STEPS, Status.PERFECT_FIT])
    assert result.pvalue.isnull().all()


@pytest.mark.parametrize("name", ["scan", "partial_sums", "trend_order"])
def test_maps_that_drift_together_are_inconclusive(name):
    maps = stack()
    result = CHECKS[name](
        maps + 100 * xr.DataArray(np.linspace(-1, 1, 24), dims="time") * (maps.x + maps.y)
    )
    assert result.status == Status.INCONCLUSIVE
    assert "inconclusive" in xst.summary(result)


@every_check
def test_refusals(check):
    with pytest.raises(ValueError, match="Too few replicates"):
        check(stack(9))
    with pytest.raises(ValueError, match="leave it out of dims"):
        check(stack(), dims=["time", "x"])
    with pytest.raises(ValueError, match="applies to a stack"):
        check(stack(), replicates=None, cycle=12)


def test_too_many_windows_are_refused():
    maps = xr.DataArray(dask.array.zeros((10, 1000, 1000)), dims=["time", "y", "x"])
    with pytest.raises(ValueError, match="larger window"):
        maps.lattice.scan(window=3, replicates="time")


@every_check
def test_nothing_as_large_as_a_map_is_gathered(check):
    maps = dask.array.zeros((10, 3000, 3000), chunks=(1, 1500, 1500))
    result = check(xr.DataArray(maps, dims=["time", "y", "x"]))
    layers = result.pvalue.data.dask.layers.values()
    sizes = [each["chunksize"] for layer in layers if (each := layer.collection_annotations)]
    assert max(map(math.prod, sizes)) <= 1500**2
    assert max(da.size for da in result.values()) <= 2**13


def test_members_with_names_and_the_words_of_a_summary():
    maps = stack(12).rename(time="member").assign_coords(member=[f"r{i}" for i in range(12)])
    maps[:, 2:4, 5:7] -= 500
    words = xst.summary(maps.lattice.scan(replicates="member", errors="independent"))
    assert "averaged over 12 maps, departs from a constant" in words
    assert re.search(r"over y 2 to 3, x 5 to 6, which on average lies 4\d\d K below", words)
    assert "pass replicates='member'" in xst.summary(maps.lattice.cusum(lambda x: x))


def test_two_runs_of_a_model_have_one_climate_and_it_is_no_plane(data_file):
    first, second = (
        xr.load_dataset(data_file(f"global/pcm_natural{run}_1890-1999.nc")).TREFHT[:, ::2, ::2]
        for run in ("", "_member2")
    )
    for name in ("scan", "partial_sums", "trend_order"):
        same = CHECKS[name](first - second.values)
        assert (same.pvalue > 0.05).all()
        assert same.status == Status.OK
    assert CHECKS["scan"](first, null=1).pvalue <= 0.05
