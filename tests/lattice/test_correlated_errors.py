"""What one map's checks make of correlated errors, and when they give no verdict."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.lattice import literal
from xr_spatialtests._numerics.lattice import error_scale, residual_checks
from xr_spatialtests._numerics.lattice.richer_model import RicherModel
from xr_spatialtests._numerics.lattice.tiles import Region, clean
from xr_spatialtests._numerics.lattice.windows import even_windows
from xr_spatialtests._numerics.status import Status

blurred = xst.simulate.blurred_field
FIELD = blurred((30, 34), (0.7, 1.2)).where(lambda f: f.x + f.y > 6)
VALID = FIELD.notnull().values
ONE, Y, X = literal.monomials([FIELD.y, FIELD.x], 1)[0], *np.indices(FIELD.shape, float)


def test_the_formula_of_the_variance_and_its_degrees_of_freedom():
    result = FIELD.lattice.cusum(lambda x: x)
    _, weights, residuals = literal.weighted_sum_test(FIELD.values, X, [ONE])
    length, bandwidth = np.linalg.norm(weights), result.bandwidth.values.astype(int)
    tested, columns = literal.lag_array(weights / length, bandwidth), [ONE, X]
    variance, dof = literal.corrected_variance(
        tested, literal.orthonormal(columns, VALID), residuals, bandwidth
    )
    slope, stderr = np.nansum(weights * FIELD.values) / length**2, np.sqrt(variance) / length
    assert_allclose([result.dof, result.statistic], [dof, slope / stderr], equal_nan=False)
    interval = result.coefficient_lower, result.coefficient_upper
    assert_allclose(interval, scipy.stats.t.interval(0.95, dof, slope, stderr))


def test_the_formula_of_the_correlated_f_test():
    result = FIELD.lattice.trend_order(0).squeeze()
    plane = FIELD.lattice.cusum(lambda x: x, null=[lambda y: y])
    bandwidth, columns = plane.bandwidth.values.astype(int), literal.orthonormal([ONE, X, Y], VALID)
    residuals = np.where(VALID, literal.project_off(FIELD.values, columns, VALID)[0], np.nan)
    tested = np.mean([literal.lag_array(column, bandwidth) for column in columns[1:]], axis=0)
    variance, dof = literal.corrected_variance(tested, columns, residuals, bandwidth)
    explained = sum(np.nansum(column * FIELD.values) ** 2 for column in columns[1:])
    assert_allclose([result.dof, result.statistic], [dof, explained / 2 / variance])
    assert_allclose(result.term_rms, np.sqrt(explained / VALID.sum()))


def test_the_formula_of_the_simulated_correlation():
    columns = literal.orthonormal(literal.monomials([FIELD.y, FIELD.x], 3), VALID)
    residuals = literal.project_off(FIELD.values, columns, VALID)[0]
    tile = clean(Region(FIELD.values[None], [], (0, 0), FIELD.shape))
    model = RicherModel(np.reshape(columns, (10, -1)), tile)
    windows = [even_windows(size, 8) for size in FIELD.shape]
    found = error_scale.ErrorScale(model, windows, error_scale.errors_of(residuals[None], model))

    bandwidth, residuals = found.bandwidth[0].astype(int), np.where(VALID, residuals, np.nan)
    overlap = np.outer(*(np.maximum(0, 1 - np.abs(np.arange(-h, h + 1)) / 8) for h in bandwidth))
    variance, _ = literal.corrected_variance(overlap, columns, residuals, bandwidth)
    fitted = sum(literal.lag_array(column, bandwidth) for column in columns)
    sums = literal.lag_array(residuals, bandwidth) + 3 * variance * fitted
    expected = sums / literal.lag_array(VALID * 1.0, bandwidth)
    expected *= literal.product_kernel(literal.KERNELS["flat-top"], bandwidth)
    assert_allclose(found.correlation[0], expected / expected.max(), atol=1e-10)


def test_patches_count_the_independent_values():
    # Blurring by b gives squared correlations that add up to 2π b².
    found = [blurred((100, 100), blur).lattice.cusum(lambda x: x).patches for blur in (0, 2)]
    assert_allclose(found, [10_000, 10_000 / (8 * np.pi)], rtol=0.25)


MISFITS = {
    "hill": lambda y, x: np.exp(-((x - 25) ** 2 + (y - 20) ** 2) / 50),
    "step": lambda y, x: x + 0.6 * y > 35,
    "two patches": lambda y, x: (abs(abs(x - 19.5) - 10) < 4) & (abs(y - x) < 4),
}
CHECKS = {
    "cusum": lambda field: field.lattice.cusum(lambda x: x),
    "mosum": lambda field: field.lattice.mosum(lambda x: x),
    "scan": lambda field: field.lattice.scan(n_resamples=19),
    "partial_sums": lambda field: field.lattice.partial_sums(n_resamples=19),
    "trend_order": lambda field: field.lattice.trend_order(0).squeeze("degree"),
}


@pytest.mark.parametrize("check", CHECKS.values(), ids=CHECKS)
def test_a_large_misfit_never_reads_as_no_evidence(check):
    noise = blurred((40, 40), 1)
    misfits = [0 * noise.values]
    misfits += [
        h * misfit(*np.indices(noise.shape)) for misfit in MISFITS.values() for h in (20, 300)
    ]
    result = check(noise.expand_dims(case=len(misfits)) + np.array(misfits))
    passed = (result.pvalue > 0.05) & (result.status == Status.OK)
    assert_array_equal(passed, np.arange(len(misfits)) == 0)
    for case in np.flatnonzero(result.status == Status.INCONCLUSIVE)[:1]:
        words = xst.summary(result.isel(case=case, drop=True))
        assert "inconclusive" in words
        assert "no significant" not in words
    assert not ((result.status == Status.INCONCLUSIVE) & (result.pvalue <= 0.05)).any()


def test_weights_that_cannot_see_f1_are_inconclusive():
    field = blurred((40, 40), 0)
    with pytest.warns(xst.SpatialTestWarning, match="efficiency"):
        result = field.lattice.mosum(lambda x, y: x + y, integral="stieltjes")
    assert result.status == Status.INCONCLUSIVE
    slope = field.lattice.cusum(lambda x, y: x + y).coefficient
    assert_allclose(result.coefficient, slope, equal_nan=False)
    assert np.isnan(result.coefficient_lower)


def test_the_potato_trial_is_too_narrow_to_choose_a_surface(data_file):
    frame = pd.read_csv(data_file("lattice/kalamkar_potato.csv"))
    crop = frame.set_index(["row", "col"])["yield"].to_xarray()
    result = crop.lattice.trend_order()
    assert result.status == Status.INCONCLUSIVE
    assert np.isnan(result.selected)
    assert "inconclusive" in xst.summary(result)
    assert crop.lattice.partial_sums(n_resamples=39).pvalue <= 0.05


@pytest.mark.parametrize("method", [xst.lattice.scan, xst.lattice.partial_sums])
def test_a_map_that_is_simulated_on_blocks_keeps_its_sums_and_its_law(method, monkeypatch):
    monkeypatch.setattr(residual_checks, "_BLOCKS_PER_WINDOW", 6)
    field = blurred((48, 50), 1).where(lambda f: f.x + f.y > 12)
    on_cells = method(field, n_resamples=199)
    monkeypatch.setattr(residual_checks, "_FINE_CELLS", 0)
    on_blocks = method(field, n_resamples=199)
    assert on_blocks.statistic == on_cells.statistic
    assert on_blocks.critical_value != on_cells.critical_value
    middle = [r.null_quantile.sel(probability=[0.25, 0.75]) for r in (on_blocks, on_cells)]
    assert_allclose(*middle, rtol=0.12)


def test_a_call_that_would_take_hours_says_so():
    maps = blurred((100, 100), 0).chunk().expand_dims(member=10_000)
    with pytest.warns(xst.SpatialTestWarning, match="hour.*replicates="):
        maps.lattice.scan()
