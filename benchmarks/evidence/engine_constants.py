"""The choices in the tests of a series that no derivation fixes, each changed in turn."""

from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

import numpy as np

import xr_spatialtests as xst
from benchmarks.evidence import _series
from benchmarks.evidence._series import ar, cells, changed, outlier, rise, step
from benchmarks.tables import Table
from xr_spatialtests._numerics.engine import (
    gls,
    noise,
    prior,
    question,
    sample,
    search,
    spread,
    steps,
)

trend, breaks = xst.series.trend, xst.series.breaks


def with_control(draw):
    return lambda data: trend(data, noise=cells(draw, len(data), 300, seed=1))


def beside_early(data):
    return data[:, 30:].series.compare(data[:, :30])


def on_index(data):
    return data.series.regress(cells(ar(0), *data.shape, seed=1))


def with_sparse_start(data):
    return trend(data.assign_coords(time=np.r_[-2000:0:100, :580]))


# Each is a test, a draw of the series, and their length. A name that ends in "power" has a change.
CASES = {
    "`breaks`, AR(1) 0.9": (breaks, ar(0.9), 73),
    "`breaks`, slow under fast": (breaks, _series.red_plus_white, 73),
    "`breaks`, rain": (breaks, _series.rain(0.5), 73),
    "`breaks`, a noisy first quarter": (breaks, _series.NOISY_START, 73),
    "`breaks`, the last value 8 s.d. out": (breaks, outlier(-1, 8), 73),
    "`trend`, the second value 100 s.d. out": (trend, outlier(1, 100), 73),
    "`trend`, 1,000 steps of slow under fast": (
        trend,
        lambda *a: ar(0.97)(*a) + 3 * ar(0.5)(*a),
        1000,
    ),
    "`regress` on an index, the second value 10,000 s.d. out": (on_index, outlier(1, 1e4), 73),
    "`breaks`, one wave of 30 s.d. in the shape of a bowl, power": (
        breaks,
        changed(ar(0), lambda v, u: v + 30 * np.cos(2 * np.pi * u)),
        73,
    ),
    "`trend`, 192 white steps": (trend, ar(0), 192),
    "`trend`, 20 scattered values and then 580 in a row": (with_sparse_start, ar(0), 600),
    "`breaks`, a step of 3 s.d. in AR(1) 0.8, a tenth of the way in, power": (
        breaks,
        step(ar(0.8), 3, 0.1),
        73,
    ),
    "`trend`, a white control for 40 steps of AR(1) 0.7": (with_control(ar(0)), ar(0.7), 40),
    "`breaks`, a step of 1 s.d., power": (breaks, step(ar(0), 1), 73),
    "`breaks`, a rise of 2 s.d. in AR(1) 0.5, power": (breaks, rise(ar(0.5), 2), 73),
    "`breaks`, 10 s.d. in the last two values, white, power": (breaks, step(ar(0), 10, 0.98), 73),
    "`breaks`, 10 s.d. in the last four values of AR(1) 0.9, power": (
        breaks,
        step(ar(0.9), 10, 0.95),
        73,
    ),
    "`breaks(max_breaks=8)`, eight steps of 6 s.d., power": (
        partial(breaks, max_breaks=8),
        changed(ar(0), lambda values, u: values + 6 * (u // 0.112 % 2)),
        73,
    ),
    "`trend`, a late rise of 10 s.d., power": (
        trend,
        changed(ar(0), lambda v, u: v + 10 * u**5),
        73,
    ),
    "`trend`, a right control for 20 steps, power": (with_control(ar(0.5)), rise(ar(0.5), 2), 20),
    "`compare`, 30 and 30 steps of a rise of 10 s.d., power": (
        beside_early,
        rise(ar(0), 10),
        60,
    ),
}


@contextmanager
def setting(module, name, value):
    """Change one constant or function, and forget what was cached under the other."""
    caches = noise.noise_models, spread._profiles
    with patch.object(module, name, value):
        for cache in caches:
            cache.cache_clear()
        yield
    for cache in caches:
        cache.cache_clear()


def constant(*arguments):
    return np.ones((1, 1))


def without_cap(values, lags, n_jumps, usual=spread.changing_spread):
    return usual(values, lags, 0)


def bounded_ends(squares, usual=spread._noisy_ends):
    ends, sizes = usual(squares)
    return ends, np.minimum(sizes, 2)


def without_columns(count):
    """Give no weight to a mean that adds so many columns."""
    usual = gls.GlsFit.log_bayes_factor
    return lambda fit, p, wider: usual(fit, p, wider) - (1e9 if wider - p == count else 0)


def no_pvalue(self, factor, rows):
    return np.ones(len(factor))


# For each choice: what takes its place, the change that does so, and words of the cases that show
# it.
PIECES = {
    "Slow noise under fast has 2% of the prior": {
        "None": (noise, "SLOW_UNDER_FAST", 1e-99, "`breaks`, slow", "of 1 s.d."),
        "10%": (noise, "SLOW_UNDER_FAST", 0.1, "`breaks`, slow", "of 1 s.d."),
    },
    "The spread may change": {
        "It is constant": (sample, "refitted_spread", constant, "noisy", "8 s.d."),
    },
    "One large difference is no change of the spread": {
        "It counts": (spread, "changing_spread", without_cap, "a tenth of the way"),
    },
    "An end may be noisier without limit": {
        "By e² at most": (spread, "_noisy_ends", bounded_ends, "100 s.d."),
    },
    "A spread that varies much is judged again": {
        "It is judged once": (spread, "_REFITS", 0, "on an index"),
    },
    "The weights allow for a cubic": {
        "They do not": (gls.GlsFit, "log_bayes_factor", without_columns(3), "late rise"),
    },
    "Two records may each drift": {
        "They may not": (gls.GlsFit, "log_bayes_factor", without_columns(1), "`compare`"),
    },
    "A control has 70% of the prior": {
        "All of it": (prior, "CONTROL_TRUST", 1 - 1e-15, "control"),
    },
    "A long record has 128 blocks": {
        "It has no blocks": (steps, "MAX_BLOCKS", 10**6, "1,000 steps"),
    },
    "A block of fewer values varies more": {
        "All vary alike": (sample, "spread_of_block_means", constant, "192", "scattered"),
    },
    "The statistic leaves out the outer tenths": {
        "Every date counts alike": (question, "TRIMMED_PARTS", 10**6, "rain", "8 s.d."),
    },
    "Those dates get 0.001% of the level": {
        "None": (search, "ENDS_SHARE", 1e-300, "last two", "last four"),
        "1%": (search, "ENDS_SHARE", 0.01, "8 s.d."),
    },
    "A line gets a quarter of the level": {
        "None": (search, "SMOOTH_SHARE", 1e-99, "a rise of 2 s.d."),
        "All of it": (search, "SMOOTH_SHARE", 1, "`breaks`, AR(1) 0.9"),
    },
    "A cubic gets 1% of the level": {
        "None": (search, "CUBIC_SHARE", 1e-300, "bowl"),
        "A quarter": (search, "CUBIC_SHARE", 0.25, "8 s.d.", "rain"),
    },
    "Several changes are tested together": {
        "They are not": (search.Search, "_several_pvalue", no_pvalue, "eight"),
    },
}


def rejected(case, count):
    test, draw, n_steps = CASES[case]
    return _series.percent(test(cells(draw, count, n_steps)).pvalue <= 0.05)


def tables(replicates):
    rows, usual = [], {case: rejected(case, replicates) for case in CASES}
    for piece, others in PIECES.items():
        for instead, (module, name, value, *words) in others.items():
            for case in (case for case in CASES if any(word in case for word in words)):
                with setting(module, name, value):
                    rates = {"As chosen": usual[case], "Changed": rejected(case, replicates)}
                rows.append({"The choice": piece, "In its place": instead, "Case": case} | rates)
    method = (
        f"Per cent rejected at the 5% level, of the same {replicates} series, which have 73 steps "
        "unless the case says otherwise. A case is a false alarm unless it says power."
    )
    yield Table("What each choice does for a series", method, rows)
