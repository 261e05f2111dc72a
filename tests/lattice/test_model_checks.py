import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.lattice import literal
from xr_spatialtests._numerics.status import Status

blurred = xst.simulate.blurred_field
every_shape = pytest.mark.parametrize("shape", literal.SHAPES, ids=str)


def polynomial(field, degree):
    return literal.monomials([field[dim] for dim in field.dims], degree)


@pytest.mark.parametrize("gaps", [0, 0.05])
@every_shape
def test_the_formula_of_scan(shape, gaps):
    field = literal.noise(shape, gaps=gaps)
    result = field.lattice.scan(
        null=1, window=3, errors="independent", n_resamples=0, dims=field.dims
    )
    windows = [literal.runs(size, 3) for size in shape]
    expected = literal.moving_sum(field.values, polynomial(field, 1), windows)
    assert_allclose(result.moving_sum, expected, atol=1e-10)
    assert_allclose(result.statistic, np.abs(expected).max(), equal_nan=False)
    worst = np.unravel_index(np.abs(expected).argmax(), expected.shape)
    for dim, first in zip(field.dims, worst, strict=True):
        assert (result[f"{dim}_lower"], result[f"{dim}_upper"]) == (first, first + 2)
        assert_array_equal(result[dim], field[dim][1:-1])
    assert np.isnan(result.pvalue)


@pytest.mark.parametrize("gaps", [0, 0.15])
@every_shape
def test_the_formula_of_partial_sums(shape, gaps):
    field = literal.noise(shape, gaps=gaps)
    options = {"null": 1, "errors": "independent", "n_resamples": 0, "dims": field.dims}
    expected = literal.partial_sums(field.values, polynomial(field, 1))
    ks, cvm = (field.lattice.partial_sums(functional=f, **options) for f in ("ks", "cvm"))
    assert_allclose(ks.process, expected, atol=1e-10)
    assert_allclose(ks.statistic, np.abs(expected).max())
    assert_allclose(cvm.statistic, np.mean(expected[field.notnull()] ** 2))


@pytest.mark.parametrize("gaps", [0, 0.15])
@every_shape
def test_the_formula_of_trend_order(shape, gaps):
    field = literal.noise(shape, gaps=gaps)
    result = field.lattice.trend_order(2, errors="independent", dims=field.dims)
    expected = np.transpose(
        [
            literal.f_test(field.values, *(polynomial(field, d + i) for i in (0, 1)))
            for d in range(3)
        ]
    )
    assert_allclose([result.statistic, result.dof_numerator, result.dof], expected)
    assert_allclose(result.pvalue, scipy.stats.f.sf(*expected))


@pytest.mark.parametrize(
    ("functional", "quantiles"),
    # The Brownian bridge's laws. On n points its maximum falls short by 0.583 / √n.
    [("ks", scipy.stats.kstwobign.ppf([0.5, 0.95]) - 0.583 / 20), ("cvm", [0.1189, 0.4614])],
)
def test_on_a_line_the_simulated_law_is_the_bridges(functional, quantiles):
    result = blurred((400,), 0).lattice.partial_sums(
        functional=functional, errors="independent", n_resamples=19999
    )
    assert_allclose(result.null_quantile.sel(probability=[0.5, 0.95]), quantiles, rtol=0.04)
    assert_allclose(result.critical_value, quantiles[1], rtol=0.04)


@pytest.mark.parametrize("method", [xst.lattice.scan, xst.lattice.partial_sums])
def test_pvalues_are_counts_that_agree_with_the_critical_value(method):
    # With the seed of the draws, the maps would be those draws and tie with them.
    maps = blurred((20, 20), 0, replicates=100, seed=1)
    result = method(maps, errors="independent", n_resamples=39)
    assert_allclose(result.pvalue * 40, np.rint(result.pvalue * 40))
    assert result.pvalue.min() >= 1 / 40
    assert_array_equal(result.pvalue <= 0.05, result.statistic > result.critical_value)


def test_the_seed_decides_the_draws():
    field = blurred((30, 30), 1)
    first, again, other = (field.lattice.scan(n_resamples=39, seed=s) for s in (1, 1, 2))
    assert first.critical_value == again.critical_value != other.critical_value


@pytest.mark.parametrize("height", [3, -3, 300])
def test_scan_finds_a_patch_however_high(height):
    field = blurred((48, 48), 1)
    field[6:18, 30:42] += height
    result = field.lattice.scan(n_resamples=39)
    assert result.pvalue == 1 / 40
    assert_allclose([result.y_lower, result.x_upper], [6, 41], atol=1)


def test_scan_leaves_out_windows_that_are_mostly_missing():
    field = blurred((20, 20), 0).where(lambda f: f.x >= 6)
    result = field.lattice.scan(window=4, errors="independent", n_resamples=0)
    assert_array_equal(result.moving_sum.notnull().all("y"), np.arange(17) >= 4)


@pytest.mark.parametrize("errors", ["independent", "correlated"])
@pytest.mark.parametrize(("power", "selected"), [(1, 1), (2, 2), (3, 3), (4, -1)])
def test_trend_order_selects_the_planted_degree(power, selected, errors):
    noise = blurred((50, 50), 0, replicates=20)
    # An even power is symmetric, so the degree below it adds nothing and must not be selected.
    result = (noise + 20 * (noise.x / 24.5 - 1) ** power).lattice.trend_order(errors=errors)
    assert (result.selected == selected).mean() >= 0.8


def test_trend_order_of_an_exact_plane_says_so():
    field = blurred((20, 20), 0)
    result = (field.x + 2.0 * field.y).lattice.trend_order()
    assert result.status == Status.PERFECT_FIT
    assert np.isnan(result.selected)


@pytest.mark.parametrize("chunks", [None, 70])
def test_a_large_residual_map_is_averaged_over_blocks(chunks):
    field = blurred((101, 120), 0).where(lambda f: f.x + f.y > 9)
    tiled = field if chunks is None else field.chunk(chunks)
    residuals = literal.project_off(field.values, polynomial(field, 1), field.notnull().values)[0]
    expected = field.copy(data=residuals).where(field.notnull())
    expected = expected.coarsen(y=2, x=2, boundary="pad").mean()
    for found in (
        tiled.lattice.cusum(lambda x: x**2, null=1, errors="independent"),
        tiled.lattice.trend_order(1, errors="independent").sel(degree=1),
        tiled.lattice.scan(null=1, errors="independent", n_resamples=0),
    ):
        assert_allclose(found.residual, expected, atol=1e-6)
        assert_array_equal(found.y_block, expected.y)


def test_the_figure_of_scan_shows_every_cell_and_the_worst_window_among_them():
    field = blurred((20, 24), 0)
    field[:5, 18:] += 5
    sums, residuals = xst.plot(field.lattice.scan(n_resamples=19)).axes[:2]
    assert "Residuals" not in sums.get_title()
    assert sums.get_facecolor() == (1, 1, 1, 1)
    assert_allclose(residuals.collections[0].get_array(), field - field.mean(), atol=1e-6)
    for ax in (sums, residuals):
        assert_allclose([*ax.get_xlim(), *ax.get_ylim()], [-0.5, 23.5, -0.5, 19.5])
        assert [set(edges) for edges in ax.lines[0].get_data()] == [{17.5, 23.5}, {-0.5, 4.5}]
