"""Treatments that were randomised over the plots, however they are written down."""

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.laziness import forbid_compute

SOIL = xst.simulate.blurred_field((12, 20), 2, seed=1)
PLOTS = SOIL + 0.5 * xst.simulate.blurred_field((12, 20), 0, seed=2)
CODES = PLOTS.copy(data=np.random.default_rng(0).permutation(240).reshape(12, 20) % 6)
TREATMENTS = {
    "text": (CODES.astype(str), 6),
    "two labels": ((CODES > 2).astype(str), 2),
    "one contrast": (CODES == 2, 2),
    "integer codes": (CODES, 6),
    "doses, with a plot lost": (0.5 * CODES.where(CODES.x + CODES.y > 0), 6),
    "whole columns": (CODES.isel(y=0, drop=True), 6),
}


@pytest.mark.parametrize("name", TREATMENTS)
@pytest.mark.parametrize("integral", ["window", "stieltjes"])
def test_the_mosum_does_not_smooth_a_treatment(name, integral):
    term, levels = TREATMENTS[name]
    result = PLOTS.lattice.mosum(term, integral=integral)
    xr.testing.assert_equal(result, PLOTS.lattice.cusum(term))
    assert result.n_levels == levels
    assert "without moving sums" in xst.summary(result)


def test_the_independent_tests_are_the_textbook_ones():
    groups = [PLOTS.values[code == CODES] for code in range(6)]
    expected = (
        scipy.stats.f_oneway(*groups),
        scipy.stats.linregress(CODES.values.flat, PLOTS.values.flat),
    )
    for term, test in zip((CODES.astype(str), CODES), expected, strict=True):
        assert_allclose(PLOTS.lattice.mosum(term).pvalue_independent, test.pvalue)


def test_a_stack_and_a_list_of_plots_do_not_smooth_one_either():
    years = SOIL + xst.simulate.blurred_field((12, 20), 0, replicates=10)
    tests = (xst.lattice.mosum, xst.lattice.cusum)
    xr.testing.assert_equal(*(test(years, CODES, replicates="replicate") for test in tests))
    assert "keep their soil" in xst.summary(
        (years + 9 * CODES).lattice.mosum(CODES, replicates="replicate")
    )
    x, y = np.random.default_rng(0).random((2, 240))
    listed = xr.DataArray(PLOTS.values.ravel(), {"x": ("plot", x), "y": ("plot", y)}, "plot")
    xr.testing.assert_equal(
        *(test(listed, CODES.values.ravel(), errors="independent") for test in tests)
    )


@pytest.mark.parametrize("term", [CODES, SOIL], ids=["codes", "surface"])
def test_a_lazy_term_is_judged_as_it_is_in_memory(term):
    with forbid_compute():
        lazy = PLOTS.chunk(x=10).lattice.mosum(term.chunk(y=5))
    xr.testing.assert_allclose(lazy, PLOTS.lattice.mosum(term))


@pytest.mark.parametrize("rows", [2, 3, 12])
@pytest.mark.parametrize(
    "term", ["y", "x*y", lambda x: (x - 9.5) ** 2, lambda x: x // 4, lambda x: x > 6]
)
def test_a_surface_of_few_values_is_no_treatment(term, rows):
    result = PLOTS[:rows].lattice.mosum(term)
    assert result.n_levels == 0
    assert "randomised" not in xst.summary(result)


@pytest.mark.parametrize("test", [xst.lattice.mosum, xst.lattice.cusum])
def test_codes_that_are_fitted_as_a_slope_get_a_caution(test):
    assert "only 6 values" in xst.summary(test(PLOTS, CODES))
    for term in (CODES.astype(str), CODES == 2):
        assert "astype" not in xst.summary(test(PLOTS, term))


def test_a_stored_result_that_smoothed_a_factor_is_disowned():
    words = xst.summary(PLOTS.lattice.mosum(CODES.astype(str)).drop_vars("n_levels"))
    assert "Run the test again" in words
    assert "if the treatment was randomised" not in words
