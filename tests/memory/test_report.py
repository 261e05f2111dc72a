"""The summary and the figure of long memory."""

import numpy as np
import pytest

import xr_spatialtests as xst


@pytest.fixture(scope="module")
def results():
    return xst.simulate.spharma(96, 4, alpha=0.3, members=2, freq="MS").sphere.lrd_spectrum(
        0, 4, arma=(0, 0)
    )


def answer(result):
    return xst.summary(result).splitlines()[1]


@pytest.mark.parametrize(
    ("pvalue", "error", "words"),
    [
        (0.001, 0.05, "There is long memory"),
        (0.2, 0.1, "There is no significant evidence"),
        (0.2, 0.3, "Inconclusive"),
    ],
)
def test_the_summary_leads_with_the_verdict_and_gives_alpha(results, pvalue, error, words):
    one = results.isel(member=0).assign(
        alpha_overall=0.123, alpha_apparent=0.2, alpha_overall_se=error, pvalue_overall=pvalue
    )
    assert answer(one).startswith(words)
    assert "α = 2d is 0.12 over degrees 0 to 4" in answer(one)


def test_a_random_walk_is_inconclusive_and_not_free_of_memory():
    walk = xst.simulate.spharma(100, 4, coefficients=True).cumsum("time")
    result = walk.sphere.lrd_spectrum()
    assert result.alpha_apparent == pytest.approx(2, abs=0.3)
    assert answer(result).startswith("Inconclusive")


def test_the_summary_reports_a_doubt(results):
    assert "unlike true long memory" in xst.summary(
        results.isel(member=0).assign(pvalue_spurious=0.001)
    )


@pytest.mark.parametrize(("n_steps", "words"), [(96, "is inconclusive"), (500, "no sign that")])
def test_qus_test_reassures_only_in_a_long_record(results, n_steps, words):
    one = results.isel(member=0).assign(pvalue_spurious=0.5).assign_attrs(n_steps=n_steps)
    assert words in xst.summary(one)


def test_one_selected_degree(results):
    one = results.isel(member=0).sel(degree=3)
    assert f"At degree 3, the smooth α is {float(one.alpha_smooth):.2f}" in xst.summary(one)
    assert xst.plot(one).axes[0].has_data()


def test_a_batch_is_counted_and_drawn(results):
    assert answer(results).startswith("2 of 2 tested slices have long memory")
    drawn = xst.plot(results, panel="alpha_overall").axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, results.alpha_overall)


def test_a_batch_without_the_joint_variables(results):
    stored = results.drop_vars(
        [n for n in results if n.endswith(("overall", "smooth", "spurious"))]
    )
    assert "There is long memory at" in xst.summary(stored)
    assert xst.plot(stored).axes[0].has_data()


def test_the_figure_shows_the_curve_and_periods_in_years(results):
    one = results.isel(member=0)
    left, right = xst.plot(one).axes
    assert any(np.array_equal(line.get_ydata(), one.alpha_smooth) for line in left.lines)
    assert right.get_xlabel() == "Period (years)"
    assert right.lines[0].get_xdata().max() == pytest.approx(8, rel=0.01)


def test_daily_steps_give_periods_in_days_and_one_degree_gives_an_error_bar():
    result = xst.simulate.spharma(50, 0, freq="D").sphere.lrd_spectrum(0, 0, arma=(0, 0))
    left, right = xst.plot(result).axes
    assert right.get_xlabel() == "Period (days)"
    assert [type(one).__name__ for one in left.containers] == ["ErrorbarContainer"]
