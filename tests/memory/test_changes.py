"""Long memory is claimed only if it survives the line, curve or step that fits best."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.evidence.long_memory_records import field
from xr_spatialtests import Status
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.memory.answer import steps_needed
from xr_spatialtests._numerics.memory.changes import best_change

T = np.arange(100)
CHANGES = {0: T / 100, 1: (T / 50 - 1) ** 3, 2: 1.0 * (T >= 23)}


@pytest.mark.parametrize("kind", CHANGES)
def test_the_estimate_beyond_a_change_is_that_with_the_change_in_the_null(kind):
    record = field(100, 5, 1, 0) + CHANGES[kind][:, None]
    result = record.sphere.lrd_spectrum(arma=(0, 0))
    given = [1, 3, record.time.copy(data=CHANGES[2])][kind]
    expected = record.sphere.lrd_spectrum(arma=(0, 0), null=given)
    assert result.best_change == kind
    for name in ("alpha_{}", "alpha_{}_se", "pvalue_{}"):
        assert_allclose(
            result[name.format("beyond_change")], expected[name.format("overall")], 1e-6
        )
    assert result.pvalue_overall < 0.001
    assert_array_equal(result.status, Status.INCONCLUSIVE)
    assert (expected.status != Status.INCONCLUSIVE).all()


@pytest.mark.parametrize("seed", range(20))
def test_the_best_change_is_that_of_least_squares_at_every_date(seed):
    rng, t = np.random.default_rng(seed), T[:30]
    series = rng.normal(size=(4, 30)) * [[100], [1], [2], [3]]
    series[:, 1:] += 0.4 * series[:, :-1]
    series[:, [4, 17]], there = np.nan, ~np.isin(t, [4, 17])
    index = rng.normal(size=(30, 1)).cumsum(axis=0)

    def residuals(columns):
        x, y = np.c_[np.ones(30), index, columns][there], series[:, there].T
        return y - x @ np.linalg.lstsq(x, y)[0]

    null = residuals(index) ** 2
    variance = np.r_[null[:, 0].mean(), [null[:, 1:].mean()] * 3]
    rivals = [
        polynomials(t, 1),
        polynomials(t, 3),
        *(1.0 * (t > k)[:, None] for k in t[there][:-1]),
    ]
    aic = [28 * np.log(np.sum(residuals(c) ** 2 / variance)) + 2 * c.shape[1] for c in rivals]
    kind, design = best_change(series, np.array([1, 3]), Design(t, terms=index))
    assert kind == min(np.argmin(aic), 2)
    assert_array_equal(design.terms[:, 1:], rivals[np.argmin(aic)])


def test_several_shifts_are_removed_together_where_qus_test_sees_them():
    steps = 1.0 * np.greater.outer(np.arange(500), [90, 260, 380])
    signs = np.random.default_rng(0).choice([-2, 2], (3, 49))  # Large, so the dates are sure.
    record = field(500, 6, 1, 0) + steps @ signs
    result = record.sphere.lrd_spectrum()
    expected = record.sphere.lrd_spectrum(null=[record.time.copy(data=one) for one in steps.T])
    assert result.pvalue_spurious < 0.01
    assert result.best_change == 3
    assert_allclose(result.alpha_beyond_change, expected.alpha_overall, atol=1e-6)
    assert result.pvalue_beyond_change > 0.05


def test_true_long_memory_survives():
    result = field(500, 4, 5, 0, alpha=0.3, ar=0.3).sphere.lrd_spectrum()
    claimed = (result.pvalue_overall <= 0.05) & (result.pvalue_beyond_change <= 0.05)
    assert claimed.sum() >= 4
    assert (result.status[claimed] != Status.INCONCLUSIVE).all()


def test_status_is_at_the_level_of_the_call():
    record = field(200, 0, 1, 0, alpha=0.6)
    result = record.sphere.lrd_spectrum(arma=(0, 0))
    pvalue = max(result.pvalue_overall.item(), result.pvalue_beyond_change.item())
    assert result.status != Status.INCONCLUSIVE
    assert record.sphere.lrd_spectrum(arma=(0, 0), level=pvalue / 2).status == Status.INCONCLUSIVE


def test_a_record_that_is_only_a_step_has_no_memory_beyond_it():
    result = (0 * field(100, 0, 1, 0) + CHANGES[2][:, None]).sphere.lrd_spectrum(arma=(0, 0))
    assert result.pvalue_beyond_change == 1
    assert result.alpha_beyond_change.isnull()
    assert result.status == Status.INCONCLUSIVE


@pytest.mark.parametrize(("terms", "roots"), [(0, []), (1, [0.7]), (5, [0, 0.8])])
def test_the_steps_needed_give_the_textbook_error_of_four_in_five(terms, roots):
    """In a long record the information is that of the cosine coefficients 1/k, beside ρᵏ⁻¹."""
    k = np.arange(1, 10**5)
    information = np.linalg.qr(np.transpose([*(r ** (k - 1.0) for r in roots), 1 / k]), "r")[-1, -1]
    n_series = [0.02, 0.2, 0.5][min(terms, 2)]
    expected = 4 * (stats.norm.ppf([0.95, 0.8]).sum() / 0.3 / information) ** 2 / n_series
    # The frequencies under 2π/T are lacking, so a record needs a little more.
    assert 1 <= steps_needed(np.array([n_series]), (terms, 0)) / expected < 1.2
