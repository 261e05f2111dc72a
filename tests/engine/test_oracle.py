"""The tests of a series agree to rounding with the manual's equations, transcribed densely."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.engine import oracle
from tests.series.data import red, stations

TIMES = np.delete(np.arange(46.0), [3, 4, 20, 31, 32, 33])
N = len(TIMES)
ONES = np.ones((N, 1))
NOISY_START = np.where(TIMES < 12, 3, 1)
# The package finds its roots to about this.
RTOL = 1e-6


def series(values, times=TIMES):
    return xr.DataArray(values, {"time": times}, "time", "y")


def bounded(result, name):
    return [result[name + end] for end in ("", "_lower", "_upper")]


def assert_same_test(result, name, law):
    assert_allclose(bounded(result, name), law.interval, rtol=RTOL, atol=RTOL * law.error)
    numbers = result.pvalue, result.statistic, result.detectable
    assert_allclose(numbers, [law.pvalue, law.statistic, law.detectable], rtol=RTOL)


@pytest.mark.parametrize("method", ["least-squares", "gls"])
@pytest.mark.parametrize(
    "y",
    [
        red(N, 0),
        red(N, 0.9) + 0.03 * TIMES,
        red(N) * NOISY_START,
        red(N) * np.exp(TIMES / 25),
        red(N) + 300 * (TIMES == 44),
        red(N) + 30 * (TIMES == 0) + 0.003 * TIMES**2,
    ],
)
def test_a_trend(y, method):
    index = red(N, seed=1)
    result = series(y).series.trend(null=[series(index)], method=method, level=0.2)
    law = oracle.coefficient(y, TIMES, np.c_[ONES, index], TIMES, method == "gls", level=0.2)
    assert_same_test(result, "slope", law)
    spread = sm.OLS(y, np.c_[ONES, index]).fit().scale ** 0.5
    assert_allclose(result.detectable_limit, 3 * spread / np.ptp(TIMES))
    plain = sm.OLS(y, np.c_[TIMES, ONES, index]).fit()
    assert_allclose(result.effective_steps, N * min(1, (plain.bse[0] / law.error) ** 2))
    assert_allclose(result.pvalue_independent, plain.pvalues[0])


def test_a_trend_at_scattered_times():
    times = np.cumsum(np.random.default_rng(0).exponential(1, N))
    y = red(N, 0.3) + times / 30
    law = oracle.coefficient(y, times, ONES, times)
    assert_same_test(series(y, times).series.trend(), "slope", law)


def test_a_trend_beside_a_cycle():
    y, phases = red(N, 0.7) + TIMES % 4 + TIMES / 20, np.eye(4)[TIMES.astype(int) % 4]
    law = oracle.coefficient(y, TIMES, phases, TIMES)
    assert_same_test(series(y).series.trend(cycle=4), "slope", law)


@pytest.mark.parametrize("method", ["least-squares", "gls"])
@pytest.mark.parametrize("n_steps", [N, 300])
def test_each_index_beside_the_others_in_a_short_and_a_long_record(n_steps, method):
    times, (noise, a, b) = np.arange(n_steps * 1.0), red((3, n_steps), 0.7)
    y = noise * np.linspace(2, 1, n_steps) + 0.3 * a + 0.2 * a**2
    indices = [series(x, times).rename(name) for name, x in (("a", a), ("b", b))]
    result = series(y, times).series.regress(indices, method=method)
    for term, (x, other) in enumerate([(a, b), (b, a)]):
        law = oracle.coefficient(y, times, np.c_[np.ones(n_steps), other], x, method == "gls")
        assert_same_test(result.isel(term=term), "coefficient", law)


def test_a_known_date():
    step = 1.0 * (TIMES >= 21)
    y = red(N, 0.7) * NOISY_START + step
    result = series(y).series.breaks(at=21).squeeze()
    jump, shift = (oracle.coefficient(y, TIMES, ONES, step, gls) for gls in (True, False))
    assert_allclose(bounded(result, "jump"), jump.interval, rtol=RTOL)
    assert_allclose(bounded(result, "shift"), shift.interval, rtol=RTOL)
    assert_allclose([result.pvalue, result.detectable], [jump.pvalue, jump.detectable], rtol=RTOL)
    assert_allclose(result.threshold, (jump.estimate - jump.lower) / jump.error, rtol=RTOL)


def test_a_control_that_drifts_and_members():
    y, steps = red(N), np.arange(200.0)
    control = red(200, 0.8, seed=1) + steps / 50
    result = series(y).series.trend(noise=series(7 * control + 3, steps))
    from_control, default = oracle.control_prior([control], steps)
    law = oracle.coefficient(y, TIMES, ONES, TIMES, prior=from_control + default)
    assert_same_test(result, "slope", law)
    assert_allclose(result.control_share, law.weights @ (from_control / (from_control + default)))

    # Helmert's contrasts between three members are two controls that share a variance.
    members = red((3, N), 0.7) + np.sin(TIMES)
    contrasts = np.array([[1, -1, 0] / np.sqrt(2), [1, 1, -2] / np.sqrt(6)]) @ members
    prior = sum(oracle.control_prior(contrasts, TIMES))
    law = oracle.coefficient(members.mean(axis=0), TIMES, ONES, TIMES, prior=prior)
    assert_same_test(stations(members, TIMES).series.trend(replicates="station"), "slope", law)


def test_two_records_and_one():
    a, b, steps = red(N, 0.7) * NOISY_START + 1, 2 * red(25, 0.7, seed=1), np.arange(25.0)
    law = oracle.compare([(a, TIMES), (b, steps)])
    assert_same_test(series(a).series.compare(series(b, steps)), "difference", law)
    assert_same_test(series(a).series.compare(0), "difference", oracle.compare([(a, TIMES)]))


def test_two_records_by_their_ranks():
    a, b, steps = np.exp(red(N) + 0.8), np.exp(red(25, seed=1)), np.arange(25.0)
    y, x = np.r_[a, b], np.r_[np.ones(N), np.zeros(25)]

    def test(values):
        scores = oracle.scores(values)
        return oracle.compare([(scores[:N], TIMES), (scores[N:], steps)], steady=True)

    c = np.where(x, 1 / N, -1 / 25)
    estimate = oracle.rank_size(y, x, c, 0)
    result = series(a).series.compare(series(b, steps), method="ranks")
    assert_allclose([result.pvalue, result["difference"]], [test(y).pvalue, estimate], rtol=RTOL)
    # At the estimate two values are equal, and rounding orders them. So h is only nearly the same.
    h = test(y - estimate * x).upper - test(y - estimate * x).estimate
    for bound, side in ((result.difference_lower, 1), (result.difference_upper, -1)):
        near = sorted(oracle.rank_size(y, x, c, side * h * factor) for factor in (0.98, 1.02))
        assert near[0] - 1e-9 <= bound <= near[1] + 1e-9


SEARCHES = {
    "a step": ("step", 0, None, 6 * (TIMES >= 25), 0),
    "a step beyond a line": ("step", 1, 3, 3 * (TIMES >= 12), 0),
    "nothing": ("step", 0, None, 0, None),
    "a line": ("step", 0, 3, 0.08 * TIMES, 1),
    "a parabola beyond a line": ("step", 1, None, 0.01 * TIMES**2, 1),
    "a step at the end": ("step", 0, None, 30 * (TIMES >= 44), 2),
    "a bowl": ("step", 0, None, 40 * np.cos(TIMES / 7.2), 3),
    "slow waves": ("step", 0, None, 8 * np.cos(TIMES / 3), None),
    "a hinge": ("slope", 1, None, 0.3 * np.maximum(TIMES - 25, 0), 0),
    "a hinge from level ground": ("slope", 0, 3, 0.3 * np.maximum(TIMES - 30, 0), 0),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search(name):
    change, degree, min_size, mean, deciding = SEARCHES[name]
    y, options = red(N, 0.3) * np.sqrt(NOISY_START) + mean, {"min_size": min_size, "level": 0.2}
    result = series(y).series.breaks(change=change, null=degree, **options).squeeze()
    search = oracle.Search(y, TIMES, degree, change, **options)
    assert deciding is None or np.argmin(search.parts) == deciding
    for variable in ("pvalue", "statistic", "threshold", "detectable"):
        assert_allclose(result[variable], getattr(search, variable), rtol=RTOL)
    assert_allclose(result.process.dropna("time"), search.process)
    is_gradual = search.pvalue <= 0.2 and search.support.argmax() > 0
    assert result.gradual == is_gradual
    date, *ends = search.date()
    assert bounded(result, "break_index") == [
        date,
        *(search.dates[[0, -1]] if is_gradual else ends),
    ]
    assert_allclose(bounded(result, "jump"), search.size_of(date, gls=True), rtol=RTOL)
    assert_allclose(bounded(result, "shift"), search.size_of(date), rtol=RTOL)


def test_a_search_of_the_ranks():
    y = np.exp(red(N, 0.3) + 2 * (TIMES >= 25))
    result = series(y).series.breaks(method="ranks").squeeze()
    search = oracle.Search(oracle.scores(y), TIMES, 0, "step", steady=True)
    assert_allclose(result.pvalue, search.pvalue, rtol=RTOL)
    x = search.columns(search.date()[:1])[:, 0]
    assert_allclose(result.jump, oracle.rank_size(y, x, x - x.mean(), 0), rtol=RTOL)
    assert_allclose(result["shift"], y[x == 1].mean() - y[x == 0].mean())


def test_a_search_for_two_steps():
    y = red(N, 0.2) + 3 * ((TIMES >= 15) & (TIMES < 30))

    def squares(dates):
        return sum(part.var() * len(part) for part in np.split(y, dates))

    pair = min((d for d in combinations(range(2, N - 1), 2) if d[1] - d[0] >= 2), key=squares)
    result = series(y).series.breaks(max_breaks=2)
    search = oracle.Search(y, TIMES, 0, "step", several=[pair])
    assert (np.argmin(search.parts), search.support.argmax(), result.n_breaks) == (4, 3, 2)
    assert_allclose([result.pvalue, result.threshold], [search.pvalue, search.threshold], rtol=RTOL)
    first = search.date(after=pair[1])
    second = search.date(before=first[0])
    assert_allclose(np.transpose(bounded(result, "break_index")), [first, second])
    jumps = [search.size_of(a[0], [b[0]], gls=True) for a, b in ((first, second), (second, first))]
    assert_allclose(np.transpose(bounded(result, "jump")), jumps, rtol=RTOL)


def test_the_line_inside_breaks_is_the_test_of_a_trend():
    data = stations(red((200, 73)) * np.linspace(1, 2, 73) + np.linspace(0, 4, 73))
    ratio = data.series.breaks().pvalue / data.series.trend().pvalue
    assert (ratio < 4 + 1e-9).all()
    assert np.isclose(ratio, 4, rtol=1e-9).sum() > 50
    assert xst.series.breaks(data, null=1).pvalue.median() > 0.2
