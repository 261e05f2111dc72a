"""Level and power of the regression checks with replicates=, on the covariance of real files."""

import zlib
from functools import partial

import numpy as np
import xarray as xr

import xr_spatialtests as xst
from benchmarks.evidence import _lattice as study
from benchmarks.evidence import _stacks
from benchmarks.tables import Table

RESAMPLES = 39
# Each batch of stacks has its own seed, so that they do not all share one set of null draws.
BATCH = 25


def slope(field):
    return study.unit(field[field.dims[-2]])


def checks(field, seed, **options):
    simulated = {"n_resamples": RESAMPLES, "seed": seed, **options}
    return {
        "`mosum`": partial(xst.lattice.mosum, f1=slope(field), **options),
        "`cusum`": partial(xst.lattice.cusum, f1=slope(field), **options),
        "`scan`": partial(xst.lattice.scan, **simulated),
        "KS": partial(xst.lattice.partial_sums, **simulated),
        "CvM": partial(xst.lattice.partial_sums, functional="cvm", **simulated),
        "`trend_order`": partial(xst.lattice.trend_order, max_degree=0, **options),
    }


def run(label, draw, stacks, **options):
    """Return each check's p-values on `draw(name, stacks=, seed=)`, by file and then stack."""
    found = {}
    for name in _stacks.FILES:
        for start in range(0, stacks, BATCH):
            seed = zlib.crc32(f"{label} {name}".encode()) + start
            field = draw(name, stacks=min(BATCH, stacks - start), seed=seed)
            for test, check in checks(field, seed, **options).items():
                found.setdefault(test, []).append(check(field).pvalue.values.ravel())
    return {test: np.concatenate(p).reshape(len(_stacks.FILES), -1) for test, p in found.items()}


def rates(found):
    return {test: study.rejected(pvalues.ravel()) for test, pvalues in found.items()}


def method(words, stacks):
    return (
        f"{words} {3 * stacks} stacks a row, a third from each file, and {RESAMPLES} resamples. "
        "The null model is a constant; `f1` is the latitude, and `trend_order` tests against a "
        "plane."
    )


def false_alarms(stacks):
    rows = []
    for maps, ar in ((20, 0), (20, 0.7), (20, 0.9), (60, 0), (60, 0.7), (60, 0.9), (240, 0.7)):
        draw = partial(_stacks.gaussian_stacks, n_maps=maps, ar=ar)
        rows.append(
            {"Maps": maps, "AR": ar} | rates(run(f"{maps} {ar}", draw, stacks, replicates="time"))
        )
    words = f"Per cent rejected at 5%. {_stacks.METHOD}"
    return Table("Stacks: false alarms", method(words, stacks), rows)


def single_maps(stacks):
    found = run("single", partial(_stacks.gaussian_stacks, n_maps=1), stacks)
    rows = [
        {"Covariance of": name} | rates({test: p[i] for test, p in found.items()})
        for i, name in enumerate(_stacks.FILES)
    ]
    words = (
        f"Per cent rejected at 5% by the defaults for one map, on {stacks} maps a row of the same "
        f"kind, with {RESAMPLES} resamples. {study.COUNTING}"
    )
    return Table("Single maps with a real covariance: false alarms", words, rows)


def slow_and_fast(name, n_maps, stacks, seed):
    """Add equal parts of AR 0.8 and of independent maps."""
    draw = partial(_stacks.gaussian_stacks, name, n_maps, stacks=stacks)
    return draw(0.8, seed=seed) + draw(0, seed=seed + 2**32)


def persistent_tropics(name, n_maps, stacks, seed):
    """Give the middle third of the latitudes AR 0.7, and the rest none."""
    draw = partial(_stacks.gaussian_stacks, name, n_maps, stacks=stacks)
    slow = draw(0.7, seed=seed)
    return slow.where(abs(slope(slow)) < 1 / 3, draw(0, seed=seed + 2**32))


def seasonal(name, stacks, seed):
    """Add a seesaw between the hemispheres of 20 s.d., and a spread that doubles in a year."""
    field = _stacks.gaussian_stacks(name, 66, 0.5, stacks=stacks, seed=seed, freq="MS")
    season = np.cos(2 * np.pi * field.time.dt.month / 12)
    return field * (1 + season / 3) + 20 * float(field.std()) * season * slope(field)


def gappy(name, stacks, seed):
    field = _stacks.gaussian_stacks(name, 75, 0.5, stacks=stacks, seed=seed)
    rng = np.random.default_rng(seed)
    field = field.isel(time=np.sort(rng.choice(75, 60, replace=False)))
    growing = slope(field) > xr.DataArray(np.linspace(-0.5, -1.2, 60), dims="time")
    return field.where(
        growing & xr.DataArray(rng.random(field.shape[1:]) > 0.2, dims=field.dims[1:])
    )


def skewed(name, stacks, seed):
    field = _stacks.gaussian_stacks(name, 60, stacks=stacks, seed=seed)
    return np.exp(field / _stacks.local_spread(name) / 2)


def harder_stacks(stacks):
    cases = {
        "10 maps, independent": partial(_stacks.gaussian_stacks, n_maps=10),
        "60 maps, AR 0.8 plus as much white noise": partial(slow_and_fast, n_maps=60),
        "60 maps, AR 0.7 in the middle latitudes only": partial(persistent_tropics, n_maps=60),
        "66 months, AR 0.5, seasonal mean and spread": seasonal,
        "60 of 75 years, AR 0.5, a mask that moves": gappy,
        "60 maps, log-normal with skewness 1.75": skewed,
    }
    rows = [{"Stack": k} | rates(run(k, v, stacks, replicates="time")) for k, v in cases.items()]
    label, members = next(iter(cases.items()))
    found = run(label, members, stacks, replicates="time", errors="independent")
    rows.insert(1, {"Stack": 'The same, with `errors="independent"`'} | rates(found))
    return Table("Stacks: harder noise", method("Per cent rejected at 5%.", stacks), rows)


def with_misfit(name, stacks, seed, shape, height):
    field = _stacks.gaussian_stacks(name, 40, 0.3, stacks=stacks, seed=seed)
    y, x = (study.unit(field[dim]) for dim in field.dims[-2:])
    misfit = np.exp(-8 * ((y - 0.4) ** 2 + (x - 0.3) ** 2)) if shape == "Hill" else y > 0.2
    return field + height * float(np.sqrt((_stacks.local_spread(name) ** 2).mean())) * misfit


def power(stacks):
    rows = []
    for shape in ("Hill", "Step"):
        for height in (0.5, 1, 300):
            draw = partial(with_misfit, shape=shape, height=height)
            found = run(shape, draw, stacks, replicates="time")
            rows.append({"Misfit": shape, "Height (s.d.)": height} | rates(found))
    words = "Per cent rejected at 5% in 40 maps with AR 0.3, all of which hold the same misfit."
    return Table("Stacks: power as the misfit grows", method(words, stacks), rows)


def tables(replicates):
    yield false_alarms(replicates // 10)
    yield power(replicates // 40)
    yield harder_stacks(replicates // 20)
    yield single_maps(replicates // 20)
