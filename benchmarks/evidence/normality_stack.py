"""Level and power of lattice.normality(replicates=), on the covariances of real files."""

import zlib
from functools import partial
from unittest import mock

import numpy as np
import scipy.signal
import xarray as xr

import xr_spatialtests as xst
from benchmarks.evidence import _stacks
from benchmarks.evidence._lattice import COUNTING, rejected
from benchmarks.evidence._stacks import FILES, gaussian_stacks, local_spread
from benchmarks.tables import Table, rate

BATCH = 20
SIZES = (20, 60, 240)
MODEL = "Model temperature"
# The maps' own moments cost most of a run with few surrogates, and do not enter `pvalue`.
WITHOUT_MAPS = mock.patch("xr_spatialtests._numerics.stack_normality._DETAILED_SURROGATES", 1)


def pvalues(case, draw, count, variable="pvalue", n_resamples=19, **options):
    """Test `count` stacks of `draw(stacks=, seed=)`. The case's name is the seed."""
    found = []
    for start in range(0, count, BATCH):
        seed = zlib.crc32(case.encode()) + start
        stacks = draw(stacks=min(BATCH, count - start), seed=seed)
        result = stacks.lattice.normality(
            replicates="time", n_resamples=n_resamples, seed=seed + 1, **options
        )
        found.append(result[variable].values)
    return np.concatenate(found)


def changed(change, *args, **kwargs):
    return lambda **options: change(gaussian_stacks(*args, **kwargs, **options))


def false_alarms(replicates):
    rows = []
    for name in FILES:
        for size in SIZES:
            row = {"Covariance": name, "Maps": size}
            for ar in (0, 0.4, 0.7, 0.9):
                draw = partial(gaussian_stacks, name, size, ar)
                count = replicates // (2 if size > 100 else 1)
                row[f"AR {ar}"] = rejected(pvalues(f"{name} {size} {ar}", draw, count))
            rows.append(row)
    method = (
        f"Per cent of annual stacks rejected at 5%, with 19 surrogates; {replicates} stacks, and "
        f"half as many of 240 maps. {_stacks.METHOD}"
    )
    return Table("Normality of a stack: false alarms", method, rows)


def warming(stacks, shape):
    return stacks + shape(stacks.time.copy(data=np.linspace(0, 1, stacks.time.size)))


def seasonal(factor):
    def change(stacks):
        swing = np.cos(stacks.time.dt.month * np.pi / 6) * np.sign(stacks.lat)
        return stacks * factor ** (swing / 2) + 10 * swing

    return change


def summers(stacks):
    return stacks.sel(time=stacks.time.dt.month.isin([6, 7, 8]))


def independent_cells(size, ar, stacks, seed):
    noise = np.random.default_rng(seed).standard_normal((stacks, size + 50, 5000))
    values = scipy.signal.lfilter([1], [1, -ar], noise, axis=1)[:, 50:]
    return xr.DataArray(values, dims=("stack", "time", "cell"))


def harder_cases(replicates):
    spread = local_spread(MODEL)
    curve = changed(partial(warming, shape=lambda t: 4 * spread * t**3), MODEL, 60, 0.3)
    hinge = partial(warming, shape=lambda t: 10 * spread * np.maximum(t - 0.6, 0))
    step = partial(warming, shape=lambda t: 2 * spread * (t > 0.7))
    months = partial(changed, freq="MS")
    cases = {
        "10 maps": (partial(gaussian_stacks, MODEL, 10), {}),
        "A warming of 4 s.d. that gathers pace": (curve, {}),
        "The same, with `detrend=0`": (curve, {"detrend": 0}),
        "Level, then a rise of 4 s.d.": (changed(hinge, MODEL, 60, 0.3), {}),
        "A step of 2 s.d. everywhere": (changed(step, MODEL, 60, 0.3), {}),
        "36 months, spread varying threefold": (months(seasonal(3), MODEL, 36, 0.5), {}),
        "60 months, spread varying threefold": (months(seasonal(3), MODEL, 60, 0.5), {}),
        "60 months, spread varying tenfold": (months(seasonal(10), MODEL, 60, 0.5), {}),
        "240 months, spread varying threefold": (months(seasonal(3), MODEL, 240, 0.5), {}),
        "June to August of 20 years, AR 0.7": (months(summers, MODEL, 240, 0.7), {}),
        "Every seventh map absent, AR 0.7": (
            changed(lambda s: s.where(s.time.dt.year % 7 > 0), MODEL, 60, 0.7),
            {},
        ),
        "600 months, AR 0.7, a quarter of the cells": (
            months(lambda s: seasonal(3)(s[..., ::2, ::2]), MODEL, 600, 0.7),
            {},
        ),
        "One cell, AR 0.5": (changed(lambda s: s[..., :1, :1], MODEL, 60, 0.5), {}),
        **{
            f"5000 independent cells, 20 maps, AR {ar}": (
                partial(independent_cells, 20, ar),
                {"dims": "cell"},
            )
            for ar in (0, 0.4, 0.9)
        },
    }
    rows = [
        {"Case": case, "Rejected": rejected(pvalues(case, draw, replicates, **options))}
        for case, (draw, options) in cases.items()
    ]
    method = (
        f"Per cent of Gaussian stacks rejected at 5%, with 19 surrogates; {replicates} stacks. "
        "Unless stated, they are 60 annual maps with the covariance of the model temperature, and "
        "AR 0.3 under a trend. Monthly stacks have AR 0.5 and a seasonal mean and spread of "
        "opposite phase in the two hemispheres."
    )
    return Table("Normality of a stack: trends, seasons and gaps", method, rows)


def power(replicates):
    def found(name, c, size, ar, freq="YS"):
        draw = changed(lambda s: np.exp(c * s / local_spread(name)), name, size, ar, freq=freq)
        return rejected(pvalues(f"{name} {c} {size} {ar} {freq}", draw, replicates, n_resamples=99))

    rows = [
        {
            "Covariance": name,
            "60 years": found(name, 0.15, 60, 0),
            "60 years, AR 0.7": found(name, 0.15, 60, 0.7),
            "60 months": found(name, 0.15, 60, 0, "MS"),
            "60 months, AR 0.7": found(name, 0.15, 60, 0.7, "MS"),
            "20 years": found(name, 0.15, 20, 0),
            "20 years, exp(3 x)": found(name, 3, 20, 0),
        }
        for name in FILES
    ]
    method = (
        "Per cent of stacks of exp(0.15 x) rejected at 5%, where x is Gaussian with unit variance "
        f"in each cell, so that the skewness is 0.46; 99 surrogates and {replicates} stacks. "
        "Monthly stacks lose their twelve monthly means."
    )
    return Table("Normality of a stack: power", method, rows)


def fitted_tail(replicates):
    rows = []
    for name, size, ar in (("Pacific SST", 20, 0), ("Winter pressure", 60, 0.7), (MODEL, 12, 0)):
        draw = changed(lambda s: s[..., ::3, ::3], name, size, ar)
        row = {"Covariance": name, "Maps": size, "AR": ar}
        with mock.patch("xr_spatialtests._stacks.normality._SURROGATE_VALUES", 0):
            found = pvalues(f"tail {name}", draw, replicates, n_resamples=None)
        rows.append(row | {f"{100 * p:g}%": rate(found <= p) for p in (0.05, 0.01, 0.001)})
    method = (
        "Per cent of Gaussian stacks rejected at each level, when the default has only 19 "
        f"surrogates, so that every p-value under 5% comes from the tail; {replicates} stacks, on "
        "every third row and column of the thinned grids."
    )
    return Table("Normality of a stack: the fitted tail", method, rows)


def stationary(size, stacks, seed):
    maps = xst.simulate.blurred_field((80, 80), 1, replicates=stacks * size, seed=seed)
    return xr.DataArray(maps.values.reshape(stacks, size, 80, 80), dims=("stack", "time", "y", "x"))


def single_maps(replicates):
    rows, draws = [], {name: partial(gaussian_stacks, name) for name in FILES}
    for name, draw in (draws | {"Stationary, 80 × 80, blurred by 1": stationary}).items():
        seed, count = zlib.crc32(name.encode()), replicates // 20
        full = draw(20, stacks=count, seed=seed, **({"thinned": False} if name in FILES else {}))
        divided = (full - full.mean("time")) / full.std("time")
        rows.append(
            {
                "Covariance": name,
                "Each map alone": rejected(full.lattice.normality().pvalue.values.ravel()),
                "Each map over the local s.d.": rejected(
                    divided.lattice.normality().pvalue.values.ravel()
                ),
                "`pvalue_by_map`": rejected(
                    pvalues(
                        name, partial(draw, 20), 4 * count, "pvalue_by_map", n_resamples=39
                    ).ravel()
                ),
            }
        )
    method = (
        "Per cent of Gaussian maps rejected at 5%, in stacks of 20. The first two columns are the "
        f"default test of single maps, on {replicates} independent maps on the files' full grids. "
        f"The last is `replicates=` on {4 * replicates} maps on the thinned grids. "
        f"{COUNTING}"
    )
    return Table("Normality: single maps with real covariances", method, rows)


def tables(replicates):
    yield single_maps(replicates)
    with WITHOUT_MAPS:
        yield harder_cases(2 * replicates // 5)
        yield power(replicates // 5)
        yield false_alarms(replicates)
        yield fitted_tail(4 * replicates)
