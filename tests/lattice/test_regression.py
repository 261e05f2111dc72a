from functools import partial

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.lattice import literal
from tests.lattice.methods import METHODS
from xr_spatialtests._numerics.lattice import mosum

WEIGHTS = {"window": literal.window_weights, "stieltjes": literal.stieltjes_weights}
pytestmark = pytest.mark.filterwarnings("ignore:The MOSUM's efficiency")


def positions(field):
    return [field[dim].values for dim in field.dims]


def assert_matches(result, expected):
    for name, value in expected.items():
        assert_allclose(result[name], value, rtol=1e-7, equal_nan=False, err_msg=name)


@pytest.mark.parametrize(("degree", "gaps"), [(0, 0), (2, 0.15)])
@pytest.mark.parametrize("integral", [None, *WEIGHTS])
@pytest.mark.parametrize("shape", literal.SHAPES, ids=str)
def test_the_formula(shape, integral, degree, gaps):
    field, f1 = literal.noise(shape, gaps=gaps), literal.noise(shape, seed=1)
    options = {"null": degree, "errors": "independent", "dims": field.dims}
    null = literal.monomials(positions(field), degree)
    if integral is None:
        result, weigh = field.lattice.cusum(f1, **options), np.asarray
    else:
        result = field.lattice.mosum(f1, window=0.5, integral=integral, **options)
        weigh = partial(WEIGHTS[integral], windows=[literal.runs(n, n // 2) for n in shape])
    # The Stieltjes integral takes f1 at the windows' corners, also where the map has a gap.
    everywhere = integral == "stieltjes"
    expected, *_ = literal.weighted_sum_test(field.values, f1.values, null, weigh, everywhere)
    assert_matches(result, expected)


def test_windows_on_an_uneven_axis_are_intervals():
    # The cells' edges are -0.5, 0.5, 1.5, 3, 5.5, 9 and 13, so 40% of the side is 5.4.
    field = literal.noise((6, 8)).assign_coords(a=[0, 1, 2, 4, 7, 11.0])
    windows = [[slice(*ends) for ends in [(0, 3), (1, 4), (2, 4), (3, 4), (4, 5), (5, 6)]]]
    windows.append(literal.runs(8, 3))
    f1 = field.a**2 * field.b
    expected, *_ = literal.weighted_sum_test(
        field.values,
        f1.values,
        literal.monomials(positions(field), 1),
        partial(literal.window_weights, windows=windows),
    )
    assert_matches(field.lattice.mosum(f1, null=1, window=0.4, errors="independent"), expected)


def test_cusum_is_the_t_test_of_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    field = literal.noise((12, 15))
    a, b = (grid.ravel() for grid in np.indices(field.shape))
    fit = sm.OLS(field.values.ravel(), np.column_stack([a * 0 + 1, np.sin(a), a * b])).fit()
    result = field.lattice.cusum(
        lambda a, b: a * b, null=[lambda a: np.sin(a)], errors="independent"
    )
    assert_matches(result, {"statistic": fit.tvalues[-1], "pvalue": fit.pvalues[-1]})


@pytest.mark.parametrize("method", [xst.lattice.cusum, xst.lattice.mosum])
def test_correlated_errors_are_the_kernel_variance_with_a_small_correction(method):
    field = xst.simulate.blurred_field((150, 160), (1, 2)).where(lambda f: f.x + f.y > 40)
    f1 = np.sin(field.y / 20) * np.cos(field.x / 30)
    result = method(field, f1)
    windows = [literal.runs(150, 37), literal.runs(160, 40)]
    weigh = partial(literal.window_weights, windows=windows)
    _, weights, residuals = literal.weighted_sum_test(
        field.values,
        f1.values,
        [np.ones(field.shape)],
        weigh if method is xst.lattice.mosum else np.asarray,
    )
    variance = literal.kernel_variance(weights, residuals, result.bandwidth.values)
    uncorrected = np.nansum(weights * field.values) / np.sqrt(variance)
    # Each fitted term takes at most ΣK / n of the variance.
    taken = 3 * np.prod(1.5 * result.bandwidth.values) / result.n
    assert 1 - taken < (result.statistic / uncorrected) ** 2 < 1
    assert_allclose(result.pvalue, 2 * scipy.stats.t.sf(abs(result.statistic), result.dof))


@pytest.mark.parametrize("errors", ["independent", "correlated"])
def test_one_sided_tests(errors):
    field = literal.noise((20, 20))
    test = partial((field + 0.03 * field.a).lattice.mosum, lambda a: a, errors=errors)
    both, greater, less = (test(alternative=a).pvalue for a in ("two-sided", "greater", "less"))
    assert_allclose([greater, less], [both / 2, 1 - both / 2], equal_nan=False)


def test_f1_as_an_array_is_matched_by_its_labels():
    field = literal.noise((12, 15))
    wider = xr.DataArray(np.arange(20.0) ** 2, {"b": np.arange(20)})[::-1]
    xr.testing.assert_allclose(field.lattice.cusum(wider), field.lattice.cusum(lambda b: b**2))


def test_a_cell_without_f1_is_missing():
    field = literal.noise((12, 15))
    xr.testing.assert_allclose(
        field.lattice.mosum((1.0 * field.a).where(field.b > 2)),
        field.where(field.b > 2).lattice.mosum(lambda a: a),
    )


def test_projected_coordinates_in_the_millions_lose_nothing():
    field = literal.noise((20, 25))
    far = field.assign_coords(a=5e6 + 30 * field.a, b=4e5 + 30 * field.b)
    found, expected = (f.lattice.mosum(lambda a, b: a * b, null=1) for f in (far, field))
    assert_allclose(found.statistic, expected.statistic, rtol=1e-6, equal_nan=False)


def test_mixed_increments_cannot_see_a_plane():
    with pytest.warns(xst.SpatialTestWarning, match="efficiency"):
        result = literal.noise((40, 40)).lattice.mosum(lambda a, b: a + b, integral="stieltjes")
    assert abs(result.efficiency) < 1e-9


def test_windows_that_move_in_strides_give_nearly_the_same_test(monkeypatch):
    field = xst.simulate.blurred_field((240, 240), 0)
    test = partial((field + 3e-4 * field.x).lattice.mosum, lambda x: x, errors="independent")
    exact = test()
    monkeypatch.setattr(mosum, "MAX_WEIGHTS", 80**2)
    strided = test()
    assert strided.statistic != exact.statistic
    for name in ("statistic", "raw_statistic", "efficiency"):
        assert_allclose(strided[name], exact[name], rtol=0.05)


@pytest.mark.parametrize("cells", [(6, 8), (3, 5)])
def test_the_limit_law_and_power_of_the_mosum_as_printed(cells):
    field, windows = literal.noise((12, 16)), list(map(literal.runs, (12, 16), cells))
    f1 = np.outer(np.arange(12) - 5.5, np.arange(16) - 7.5)
    result = field.lattice.mosum(
        f1,
        window=cells,
        integral="stieltjes",
        errors="independent",
        alternative="greater",
        law="limit",
    )

    def integral(values):
        sums = [[values[rows, columns].sum() for columns in windows[1]] for rows in windows[0]]
        increments = np.diff(np.diff(sums, axis=0), axis=1) / np.sqrt(f1.size)
        return np.sum(f1[: -cells[0], : -cells[1]] * increments)

    deviation = np.sqrt(4 * np.sum(f1[: -cells[0], : -cells[1]] ** 2) / f1.size)
    statistic = integral(field.values) / float(result.sigma)
    assert_matches(
        result, {"raw_statistic": statistic, "pvalue": scipy.stats.norm.sf(statistic / deviation)}
    )
    power = scipy.stats.norm.sf(1.644854 - integral(0.1 * f1 / np.sqrt(f1.size)) / deviation)
    found = xst.lattice.limiting_power(0.1 * f1.std(), efficiency=result.efficiency)
    assert_allclose(found, power, rtol=1e-5)


def test_the_limit_law_of_the_cusum_as_printed():
    field, f1 = literal.noise((12, 16)), np.indices((12, 16)).sum(axis=0) - 13
    result = field.lattice.cusum(f1, errors="independent", alternative="greater", law="limit")
    statistic = np.sum(f1 * field.values) / np.sqrt(f1.size) / float(result.sigma)
    assert_matches(result, {"pvalue": scipy.stats.norm.sf(statistic / f1.std())})


@pytest.mark.parametrize("name", ["mosum", "cusum", "scan", "partial_sums", "trend_order"])
@pytest.mark.parametrize("blur", [0, 12])
def test_the_default_holds_the_pvalue_and_the_size_of_the_independent_test(name, blur):
    field, test = xst.simulate.blurred_field((20, 24), blur), METHODS[name]
    default, independent = test(field), test(field, errors="independent")
    size = next(k for k in ("coefficient", "mean_residual", "term_rms") if k in default)
    assert_matches(default, {"pvalue_independent": independent.pvalue, size: independent[size]})


@pytest.mark.parametrize("name", ["mosum", "scan", "trend_order"])
@pytest.mark.parametrize("replicates", [None, "replicate"])
def test_sizes_scale_with_the_values_and_pvalues_do_not(name, replicates):
    maps = xst.simulate.blurred_field((12, 14), 0.5, replicates=10 if replicates else None)
    scale = xr.DataArray([1, 1e300, 1e-300], dims="scale")
    with np.errstate(over="ignore", invalid="ignore"):
        result = METHODS[name](maps * scale, replicates=replicates)
    sizes = {"coefficient_lower", "detectable", "sigma", "mean_residual", "term_rms"} & set(result)
    for each in (result.pvalue, *(result[size] / scale for size in sizes)):
        assert_allclose(*xr.broadcast(each, each.isel(scale=0, drop=True)), equal_nan=False)


def test_the_detectable_coefficient_is_found_four_times_in_five():
    field = literal.noise((20, 20))
    result = field.lattice.mosum("a", errors="independent")
    law, stderr = scipy.stats.t(result.dof), abs(result.coefficient / result.statistic)
    power = scipy.stats.nct.sf(law.isf(0.025), result.dof, result.detectable / stderr)
    assert_allclose(power, 0.8, atol=1e-3)
    rest = result.sigma**2 * result.dof
    assert_allclose(result.detectable_limit**2 * 400 * field.a.var(), rest / 3)


def test_the_limiting_power_is_the_papers():
    size = xr.DataArray(np.linspace(0, 14, 8), dims="size")
    power = xst.lattice.limiting_power(0.40825 * size)
    assert_allclose(power, scipy.stats.norm.sf(1.64485 - 0.40825 * size), atol=1e-5)
    assert power.dims == ("size",)


def test_the_limiting_power_of_other_tests():
    power = xst.lattice.limiting_power
    assert_allclose(power(-2.0, alternative="less", level=0.1), scipy.stats.norm.sf(-0.71845), 1e-5)
    assert_allclose(
        power(4.0, efficiency=0.5, alternative="two-sided"),
        scipy.stats.ncx2.sf(scipy.stats.chi2.isf(0.05, 1), 1, 4),
    )
