"""The pieces of a field's tests that no derivation fixes, each switched off on the same records."""

from contextlib import ExitStack, contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np
from scipy import signal

from benchmarks.evidence._series import ar, long_memory, red_plus_white
from benchmarks.tables import Table
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine import field as engine
from xr_spatialtests._numerics.engine import noise as series_noise
from xr_spatialtests._numerics.engine.breaks import describe
from xr_spatialtests._numerics.engine.field import degrees, flips, noise, results, search, support
from xr_spatialtests._numerics.engine.field.breaks import search_field
from xr_spatialtests._numerics.engine.question import Question
from xr_spatialtests._numerics.engine.record import Record

N_STEPS, DATE, RESAMPLES = 73, 36, 39
STEP = np.arange(N_STEPS)
HALF, END, RISE = STEP >= DATE, STEP >= 70, STEP / 72


def arma(phi, theta):
    def draw(rng, count, n_steps):
        return signal.lfilter([1, theta], [1, -phi], rng.normal(size=(count, n_steps + 100)))[
            :, 100:
        ]

    return draw


def tied(rng, count, n_steps):
    """AR(1) 0.3, in which a few strong patterns tie the coefficients together."""
    return rng.normal(size=(count, count)) / np.arange(1, count + 1) @ ar(0.3)(rng, count, n_steps)


def case(lmax, noise, shape=0, size=0, only=None):
    """Return a draw of a field whose coefficients, or those of one degree, move up or down."""
    degree, time = np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1), STEP * 1.0

    def draw(seed):
        rng = np.random.default_rng(seed)
        values = noise(rng, len(degree), N_STEPS)
        pattern = rng.choice([-1, 1], len(degree)) * (1 if only is None else degree == only)
        values = values + size * (pattern * values.std(axis=1))[:, None] * shape
        return engine.Coefficients(Record(values, Design(time), time), degree, 1e-12)

    return draw


def searched(field, max_breaks=1):
    return search.FieldSearch(field.degrees(field.varying), Question(max_breaks=max_breaks), None)


def rejects(field, resampling):
    return searched(field).test(resampling)[0].pvalue <= 0.05


def any_degree(field, resampling):
    return searched(field).test(resampling)[0].pvalue_by_degree.min() <= 0.05


def degree_0(field, resampling):
    return search_field(field, resampling, Question()).test.pvalue_by_degree[0] <= 0.05


def differs(field, resampling):
    record = field.record
    first, last = (
        engine.Coefficients(record.only(steps), field.degree, field.floor)
        for steps in (STEP < 32, STEP >= 41)
    )
    return engine.infer_difference(first, last, resampling).pvalue <= 0.05


def covers(field, resampling):
    _, lower, upper = describe(searched(field), np.zeros(1, bool), 0.05).dates.ravel()
    return lower <= DATE <= upper


def is_narrow(field, resampling):
    _, lower, upper = describe(searched(field), np.zeros(1, bool), 0.05).dates.ravel()
    return upper - lower < N_STEPS / 4


def dates_stairs(field, resampling):
    return searched(field, 7).segmentations[-1].ravel().tolist() == list(range(9, 64, 9))


def constant(owner, name, value):
    return patch.object(owner, name, property(lambda self: value(self)))


@contextmanager
def family(**changes):
    with ExitStack() as stack:
        for name, value in changes.items():
            stack.enter_context(patch.object(noise, name, value))
        stack.callback(noise.field_models.cache_clear)
        noise.field_models.cache_clear()
        yield


def log_normal(centre, spread):
    """Keep these shares of the two terms in τ, which are in (F8) and in (F11)."""

    def changed(*arguments, kept=flips._log_normal):
        log_ratio, tau = kept(*arguments)
        return log_ratio + (1 - centre) * tau**2 / 2, spread * tau

    return patch.object(flips, "_log_normal", changed)


SLOW_OF_A_SERIES = [(p, s) for p in series_noise._SLOW_PHI for s in series_noise._SLOW_SHARE]
ALARMS, POWER, COVERAGE = "False alarms", "Power", "Coverage of the date"
MEMORY = "long memory, α = 0.4, ℓ ≤ 8", case(8, long_memory(0.2))
SLOW = "AR(1) 0.9 plus white noise, ℓ ≤ 6", case(6, red_plus_white)
AT_END = "a step of 1.3 s.d. in the last three values, ℓ ≤ 4", case(4, ar(0.3), END, 1.3)

# Each piece has its reason, a way to switch it off, what is counted, and the case.
PIECES = {
    "The finer grid of models": (
        "A misfit adds up over the series",
        lambda: family(_N_PHI=12, _SLOW=SLOW_OF_A_SERIES),
        ("False alarms at any degree", any_degree),
        ("ARMA(1,1) 0.7, −0.3, ℓ ≤ 12", case(12, arma(0.7, -0.3))),
    ),
    "Models smoother than AR(1)": (
        "AR(1) overstates the persistence of means over time",
        lambda: family(_SMOOTH=()),
        (POWER, rejects),
        ("a step of 0.45 s.d. in ARMA(1,1) 0.5, 0.4, ℓ ≤ 6", case(6, arma(0.5, 0.4), HALF, 0.45)),
    ),
    "A prior even in arcsin φ": (
        "A flat prior pulls every degree away from a random walk",
        lambda: family(_ar1_prior=lambda phi: series_noise.ar1_grid(len(phi))[1]),
        ("False alarms of `compare`", differs),
        ("AR(1) 0.97, ℓ ≤ 4", case(4, ar(0.97))),
    ),
    "Effective series η (F2)": (
        "Correlated coefficients hold less information",
        lambda: patch.object(degrees, "effective_series", len),
        (ALARMS, rejects),
        ("a few strong patterns, ℓ ≤ 6", case(6, tied)),
    ),
    "Pooled kinds of noise (F4)": (
        "One degree cannot tell slow noise from AR(1)",
        lambda: patch.object(noise, "pooled_by_kind", lambda models, _: models.prior),
        (ALARMS, rejects),
        MEMORY,
    ),
    "The allowance for a curve (F5)": (
        "What a step or line leaves of a curve passes for slow noise",
        lambda: patch.object(search, "allowing_for_curve", lambda weights, *_: weights),
        (POWER, rejects),
        (
            "a rise of 15 s.d. in degree 0 like the fifth power of time, ℓ ≤ 4",
            case(4, ar(0.3), RISE**5, 15, only=0),
        ),
    ),
    "Noise beside a decisive change": (
        "A short change swells its own variance",
        lambda: patch.object(search, "DECISIVE", np.inf),
        (POWER, rejects),
        AT_END,
    ),
    "The term τ²/2 (F8)": (
        "The mean of a variance is above its median",
        lambda: log_normal(0, 1),
        (ALARMS, rejects),
        ("AR(1) 0.97, ℓ ≤ 4", case(4, ar(0.97))),
    ),
    "Equal weight for each degree (F9)": (
        "Many small scales drown the few large ones",
        lambda: patch.object(flips, "_degree_weights", lambda nu: nu / np.sqrt(nu.sum())),
        (POWER, rejects),
        ("a step of 1.2 s.d. in degree 1, ℓ ≤ 8", case(8, ar(0.3), HALF, 1.2, only=1)),
    ),
    "The Beta prior on dates (F9)": (
        "The ends take most of the level",
        lambda: patch.object(search, "_log_date_prior", np.zeros_like),
        (POWER, rejects),
        ("a step of 0.45 s.d., ℓ ≤ 2", case(2, ar(0.3), HALF, 0.45)),
    ),
    "Drawn ratios (F11)": (
        "The noise model is uncertain",
        lambda: log_normal(1, 0),
        (ALARMS, rejects),
        SLOW,
    ),
    "Their common part ρ (F11)": (
        "Errors on slow noise do not average out",
        lambda: patch.object(flips, "_SHARED_ERROR", 0),
        (ALARMS, rejects),
        MEMORY,
    ),
    "Degree 0 as a series": (
        "Flips are blunt in one series",
        lambda: patch.object(results.FieldTest, "with_area_mean", lambda self, _: self),
        ("Power at degree 0", degree_0),
        (
            "a rise of 6 s.d. in it like the fifth power of time, ℓ ≤ 4",
            case(4, ar(0.3), RISE**5, 6, only=0),
        ),
    ),
    "Faint prior sizes (F14)": (
        "A change may be faint in each of many coefficients",
        lambda: patch.object(support, "_SIZES", (None,)),
        (POWER, rejects),
        AT_END,
    ),
    "The independent share κ (F15)": (
        "Correlated degrees repeat their evidence",
        lambda: constant(degrees.Degrees, "independence", lambda _: 1),
        (COVERAGE, covers),
        ("a step of 0.5 s.d. among a few strong patterns, ℓ ≤ 6", case(6, tied, HALF, 0.5)),
    ),
    "Only some degrees change (F16)": (
        "Degrees without a change blur the date",
        lambda: patch.object(support, "_TAKES_PART", (1.0,)),
        ("Dates within a quarter of the record", is_narrow),
        ("a step of 4 s.d. in degree 0, ℓ ≤ 6", case(6, ar(0.3), HALF, 4, only=0)),
    ),
    "All degrees change (F16)": (
        "Without it a faint change everywhere is dated loosely",
        lambda: patch.object(support, "_TAKES_PART", (0.5,)),
        ("Dates within a quarter of the record", is_narrow),
        ("a step of 0.45 s.d., ℓ ≤ 4", case(4, ar(0.3), HALF, 0.45)),
    ),
    "Noise measured by moves (F17)": (
        "Large changes inflate their degree's variance",
        lambda: constant(degrees.Degrees, "squared_moves", lambda d: d.pool(d.residuals.var(1))),
        ("All seven dates right", dates_stairs),
        (
            "a staircase of 30 s.d. in degree 0, ℓ ≤ 6",
            case(6, ar(0.3), np.minimum(STEP // 9, 7), 30, 0),
        ),
    ),
}


@np.errstate(all="ignore")
def outcomes(measure, draw, replicates):
    resamplings = (engine.Resampling(0.05, RESAMPLES, 10**7 + seed) for seed in range(replicates))
    return np.array([measure(draw(seed), each) for seed, each in enumerate(resamplings)], float)


as_chosen = cache(outcomes)


def row(name, replicates):
    reason, switched_off, (counted, measure), (where, draw) = PIECES[name]
    kept = 100 * as_chosen(measure, draw, replicates)
    with switched_off():
        without = 100 * outcomes(measure, draw, replicates)
    error = np.std(without - kept) / np.sqrt(replicates)
    return {
        "Piece": name,
        "Reason": reason,
        "Case": f"{counted}: {where}",
        "With": f"{kept.mean():.0f}",
        "Without": f"{without.mean():.0f} ± {error:.0f}",
    }


def tables(replicates):
    count = replicates // 10
    method = (
        f"Per cent of the same {count} fields of {N_STEPS} steps, by `sphere.breaks` unless "
        "another call is named. A step is at the middle, and the noise is AR(1) 0.3, unless others "
        "are given. The error is that of the difference."
    )
    yield Table("The pieces of a field's tests", method, [row(name, count) for name in PIECES])
