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
    ("pvalue", "beyond", "error", "level", "words"),
    [
        (0.001, 0.02, 0.05, 0.05, "There is long memory (p = 0.020)"),
        (
            0.001,
            0.02,
            0.05,
            0.01,
            "inconclusive (p = 0.020): what looks like long memory may be",
        ),
        (0.2, 0.001, 0.19, 0.05, "There is no significant evidence of long memory (p = 0.20)"),
        (0.2, 0.3, 0.195, 0.05, "inconclusive (p = 0.30): this record cannot tell"),
    ],
)
def test_the_verdict_at_any_level(results, pvalue, beyond, error, level, words):
    one = results.isel(member=0).assign(
        alpha_overall=0.123, alpha_apparent=0.2, alpha_overall_se=error, pvalue_overall=pvalue
    )
    one = one.assign(alpha_overall_upper=0.123 + 1.96 * error, alpha_overall_lower=0.0)
    one = one.assign(alpha_beyond_change=0.07, pvalue_beyond_change=beyond, best_change=2)
    summary = xst.summary(one, level=level)
    assert words in summary
    # The estimate that follows the verdict, and that of the title, belong to the verdict's p-value.
    setting, size = (
        ("Beyond the best-fitting step", "0.07") if beyond > pvalue else ("With no change", "0.12")
    )
    assert summary.splitlines()[2].startswith(setting)
    assert f"α = 2d is +{size}" in summary.splitlines()[2]
    assert f"= {size}\n(p = {max(pvalue, beyond):.2f}" in xst.plot(one).axes[0].get_title()


def test_a_random_walk_is_inconclusive_and_not_free_of_memory():
    walk = xst.simulate.spharma(100, 4, coefficients=True).cumsum("time")
    result = walk.sphere.lrd_spectrum()
    # No stationary spectrum is so steep. test_averaging.py holds the number to its formula.
    assert result.alpha_apparent > 1
    assert "inconclusive" in answer(result)


def test_a_short_record_is_told_how_long_it_would_need_to_be():
    result = xst.simulate.spharma(60, 0, alpha=0.3, ar=0.5).sphere.lrd_spectrum(0, 0)
    assert result.status == xst.Status.INCONCLUSIVE
    assert f"about {int(result.steps_needed)} steps, against 60" in xst.summary(result)


def test_qus_test_is_a_caution_only_where_it_doubts(results):
    one = results.isel(member=0)
    assert "unlike true long memory" in xst.summary(one.assign(pvalue_spurious=0.001))
    assert "Caution" not in xst.summary(one.assign(pvalue_spurious=0.5))


def test_one_selected_degree(results):
    one = results.isel(member=0).sel(degree=3)
    assert f"smooth α at degree 3 is {float(one.alpha_smooth):.2f}" in xst.summary(one)
    assert xst.plot(one).axes[0].has_data()


def test_a_batch_is_counted_and_drawn(results):
    assert answer(results).startswith("2 of 2 tests reject")
    lines = xst.plot(results, panel="alpha_overall").axes[0].lines
    assert any(np.array_equal(line.get_ydata(), results.alpha_overall) for line in lines)


def test_a_batch_without_the_joint_variables(results):
    stored = results.drop_vars([n for n in results if "degree" not in results[n].dims])
    assert answer(stored).startswith("2 of 2 tests reject")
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
