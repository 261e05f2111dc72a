"""The tests of a field agree with a dense transcription of the manual's equations."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from tests.engine import field_oracle as oracle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine import field as engine
from xr_spatialtests._numerics.engine.field import degrees
from xr_spatialtests._numerics.engine.field.search import FieldSearch, _changes
from xr_spatialtests._numerics.engine.question import Question
from xr_spatialtests._numerics.engine.record import Record

# Degree 0 is left out, because it is also tested as a series.
DEGREE = np.repeat([1, 2, 3], [3, 5, 7])
DRAWS = 59
RESAMPLING = engine.Resampling(0.05, DRAWS, 7)
TIME = np.delete(np.arange(26.0), [4, 15])
PATTERN = np.random.default_rng(1).normal(size=15)


def noise(n_steps, seed=0):
    """Slow noise under fast, which is correlated across the degrees and grows calmer."""
    rng = np.random.default_rng(seed)
    slow = signal.lfilter([1], [1, -0.8], rng.normal(size=(n_steps, 15)), axis=0)
    values = (0.6 * slow + rng.normal(size=slow.shape)) @ (
        np.eye(15) + 0.3 * rng.normal(size=(15, 15))
    )
    return values * np.linspace(1.3, 1, n_steps)[:, None] * 10.0**DEGREE


def record(values, time, terms=None):
    return Record(values.T.copy(), Design(time, terms=terms), time)


def coefficients(values, time=TIME, terms=None, controls=()):
    return engine.Coefficients(record(values, time, terms), DEGREE, 1e-12, controls)


def changed(shape, size):
    return noise(len(shape)) + size * np.outer(shape, PATTERN * 10.0**DEGREE)


def assert_agrees(result, expected):
    for name in ("statistic", "pvalue", "threshold", "pvalue_by_degree", "detectable"):
        assert_allclose(np.squeeze(getattr(result, name)), getattr(expected, name), 1e-7, 0, name)


@pytest.mark.parametrize(
    ("power", "size", "is_decisive"), [(1, 1.5, False), (1, 12, True), (4, 40, True)]
)
def test_trend(power, size, is_decisive):
    values = changed((TIME / 25) ** power, size)
    expected = oracle.regress(oracle.Field(values, DEGREE, TIME), TIME, DRAWS, 7)
    result = engine.infer_trend(coefficients(values), RESAMPLING)
    assert expected.is_decisive == is_decisive
    assert_agrees(result, expected)
    assert_allclose(result.slope, np.polyfit(TIME, values, 1)[0])


def test_each_index_is_tested_beside_the_other_and_the_null():
    indices = np.random.default_rng(2).normal(size=(2, len(TIME)))
    values = changed(indices[0], 0.3) + TIME[:, None]
    result = engine.infer_regression(coefficients(values, terms=TIME[:, None]), RESAMPLING, indices)
    for j in (0, 1):
        null = np.c_[np.ones(len(TIME)), TIME, indices[1 - j]]
        expected = oracle.regress(oracle.Field(values, DEGREE, TIME, null), indices[j], DRAWS, 7)
        assert_allclose(result.statistic[j], expected.statistic, rtol=1e-7)
        assert_allclose(result.pvalue_by_degree[j], expected.pvalue_by_degree)


@pytest.mark.parametrize("size", [0.05, 1])
def test_an_index_that_varies_within_the_blocks_of_a_long_record(size):
    time, index = np.arange(256.0), np.random.default_rng(2).normal(size=256)
    values = changed(index, size)
    expected = oracle.regress(oracle.Field(values, DEGREE, time, width=2), index, DRAWS, 7)
    assert expected.is_decisive == (size == 1)
    result = engine.infer_regression(coefficients(values, time), RESAMPLING, index[None])
    assert_agrees(result, expected)


def test_compare():
    first, second, time = changed(TIME / 25, 1), 3 * noise(30, seed=3), np.arange(30.0)
    fields = oracle.Field(first, DEGREE, TIME), oracle.Field(second, DEGREE, time)
    result = engine.infer_difference(coefficients(first), coefficients(second, time), RESAMPLING)
    assert_agrees(result, oracle.compare(*fields, DRAWS, 7))


@pytest.mark.parametrize(
    ("question", "shape", "size", "is_decisive"),
    [
        ({}, TIME >= 12, 1, False),
        ({}, TIME >= 22, 6, True),
        ({}, (TIME / 25) ** 3, 150, True),
        ({"at": 11}, TIME >= 12, 1, False),
        ({"change": "slope"}, np.maximum(TIME - 12, 0), 0.15, False),
    ],
)
def test_breaks(question, shape, size, is_decisive):
    values = changed(shape, size)
    expected = oracle.breaks(oracle.Field(values, DEGREE, TIME), DRAWS, 7, **question)
    field, question = coefficients(values), Question(**question)
    result = engine.infer_breaks(field, RESAMPLING, question)
    assert expected.is_decisive == is_decisive
    assert_agrees(result, expected)
    assert_allclose(result.process[expected.dates - 1], expected.process[: len(expected.dates)])
    search = FieldSearch(field.degrees(field.varying), question, None)
    assert_allclose(search.support[0], np.log(expected.support), rtol=1e-7)
    assert result.break_index == expected.date
    assert result.gradual == (result.pvalue <= 0.05 and expected.support.argmax() > 0)
    if not result.gradual:
        assert (result.break_index_lower, result.break_index_upper) == expected.interval


def test_a_control_that_drifts():
    values, time = changed(TIME >= 12, 1), np.arange(60.0)
    control = noise(60, seed=4) + 50 * time[:, None]
    field, run = oracle.Field(values, DEGREE, TIME), oracle.Field(control, DEGREE, time)
    given = coefficients(values, controls=(record(control, time),))
    result = engine.infer_trend(given, RESAMPLING)
    assert_agrees(result, oracle.regress(field, TIME, DRAWS, 7, run))
    assert 0.5 < result.control_share < 1


def test_the_least_squares_ratios_of_a_second_change():
    values = changed(TIME >= 12, 2)
    field, dense = coefficients(values), oracle.Field(values, DEGREE, TIME)
    search = FieldSearch(field.degrees(field.varying), Question(max_breaks=2), None)
    expected = [oracle.likelihood_ratio(dense, TIME >= 12, TIME[d] <= TIME) for d in (3, 18)]
    assert_allclose(search.ratios(np.array([[11]]))[0, [3, 18]], expected)


def test_runs_of_modes_give_the_same_answer(monkeypatch):
    values = changed(TIME >= 12, 1)
    expected = engine.infer_breaks(coefficients(values), RESAMPLING, Question())
    monkeypatch.setattr(degrees, "_RUN_VALUES", 2 * 118 * len(TIME))
    assert_agrees(engine.infer_breaks(coefficients(values), RESAMPLING, Question()), expected)


def test_many_modes_are_never_whitened_at_once():
    degree, time = np.repeat(np.arange(61), 2 * np.arange(61) + 1), np.arange(30.0)
    values = np.random.default_rng(0).normal(size=(30, len(degree)))
    tracemalloc.start()
    engine.infer_trend(engine.Coefficients(record(values, time), degree, 0), RESAMPLING)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The whitened modes alone would take 105 MB.
    assert peak < 60e6


def test_the_order_of_two_records_does_not_move_the_statistic():
    first, second = coefficients(noise(24)), coefficients(2 * noise(30, seed=3), np.arange(30.0))
    one, other = (
        engine.infer_difference(*p, RESAMPLING) for p in ((first, second), (second, first))
    )
    assert_allclose(one.statistic, other.statistic)


def test_a_degree_that_is_constant_in_one_record_is_compared_too():
    still = np.where(DEGREE == 2, 1e3, noise(24, seed=3))
    result = engine.infer_difference(coefficients(noise(24)), coefficients(still), RESAMPLING)
    assert (result.pvalue_by_degree <= 0.05).tolist() == [False, True, False]


@pytest.mark.parametrize("at", [3, 301])
def test_a_known_date_within_a_block_is_tested_where_it_is(at):
    time = np.arange(640.0)
    field, question = coefficients(changed(time >= at, 30), time), Question(at=at)
    result = engine.infer_breaks(field, RESAMPLING, question)
    assert (result.pvalue, result.break_index) == (1 / 60, at)
    column = (time >= at).reshape(128, 5).mean(axis=1)
    assert_allclose(_changes(field.steps, question)[at // 5], column - column.mean(), atol=1e-12)


def test_an_absent_member_leaves_the_others_as_a_control():
    members = np.stack([noise(24, seed).T for seed in (3, 4, 5)], axis=1)
    padded = np.concatenate([members, np.full_like(members[:, :1], np.nan)], axis=1)
    with_all, with_absent = (
        engine.infer_trend(
            coefficients(noise(24), controls=(Record(m, Design(TIME), TIME),)), RESAMPLING
        )
        for m in (members, padded)
    )
    assert with_absent.control_share == with_all.control_share > 0
