"""The regression checks at the limits of their arithmetic, their lags and their batches."""

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.lattice import literal
from xr_spatialtests._numerics.lattice import bandwidth, least_squares, tiles, windows
from xr_spatialtests._numerics.status import Status

blurred = xst.simulate.blurred_field


def test_a_correlation_past_the_longest_lag_is_too_smooth(monkeypatch):
    monkeypatch.setattr(bandwidth, "_SEARCHED_LAGS", 9**2)
    result = blurred((60, 60), 4).lattice.cusum("x")
    assert result.status == Status.TOO_SMOOTH
    assert np.isnan(result.pvalue)
    assert "per unit of x" in xst.summary(result)


def test_nearly_dependent_columns_give_an_orthonormal_basis():
    first, second = np.random.default_rng(0).standard_normal((2, 50))
    columns = np.array([[first, first + 1e-10 * second]])
    basis = least_squares.orthonormalise(columns, [1e-12] * 2)[0][0]
    assert_allclose(basis @ basis.T, np.eye(2), atol=1e-12)


def test_the_rounding_of_a_difference_of_large_columns_is_no_new_column():
    large, small = np.random.default_rng(0).standard_normal((2, 50))
    columns = np.array([[1e8 * large, 1e8 * large + small, small]])
    basis = least_squares.orthonormalise(columns, [1e-12] * 3)[0][0]
    assert_array_equal(basis.any(axis=1), [True, True, False])


def test_a_cycle_that_uses_up_the_maps_leaves_too_few_steps():
    maps = blurred((6, 6), 0, replicates=30)
    maps[16:] = np.nan
    result = maps.lattice.scan(replicates="replicate", cycle=12, n_resamples=0)
    assert result.status == Status.TOO_FEW_STEPS


def test_maps_of_other_correlations_or_laws_share_no_draws():
    white = blurred((24, 24), 0, seed=1)
    maps = xr.concat([white, blurred((24, 24), 1), np.exp(white)], "case")
    alone = [one.lattice.scan(n_resamples=19).critical_value for one in maps]
    assert_allclose(maps.lattice.scan(n_resamples=19).critical_value, alone, equal_nan=False)


def test_a_term_of_one_axis_reaches_every_piece(monkeypatch):
    field = blurred((40, 30), 0)
    expected = field.lattice.cusum("x", errors="independent").statistic
    monkeypatch.setattr(tiles, "_TILE_CELLS", 200)
    assert_allclose(field.lattice.cusum("x", errors="independent").statistic, expected)


def test_a_batch_of_two_dimensions_that_is_not_contiguous():
    maps = literal.noise((3, 2, 8, 9)).transpose("b", "a", ...)
    found, expected = (
        da.lattice.cusum("d", dims=["c", "d"], errors="independent").statistic
        for da in (maps, maps.copy(data=np.ascontiguousarray(maps)))
    )
    assert_allclose(found, expected, equal_nan=False)


def test_a_bowl_does_not_pass_for_correlation_in_the_test_of_the_plane():
    noise = blurred((30, 30), 0)
    result = (noise + 0.1 * noise.x + 0.1 * (noise.y - 14.5) ** 2).lattice.trend_order(1)
    assert result.pvalue[0] < 1e-6


def test_cells_reach_halfway_to_their_neighbours():
    assert_array_equal(windows.cell_edges(np.array([10.0, 12, 16])), [9, 11, 14, 18])
