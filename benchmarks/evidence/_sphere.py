"""Null models of global fields, and a loop over replicates, for the tests of a change."""

import os
from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr

import xr_spatialtests as xst

REAL_FIELDS = {
    "NCEP winter pressure": ("ncep_slp_djf_1949-2010.nc", "psl"),
    "NCEP air temperature, 20 EOFs": ("ncep_air_annual_1948-2012_eof20.nc", "air"),
    "PCM, all forcings": ("pcm_all_forcings_1890-1999.nc", "TREFHT"),
}
BATCH = 25
MAPS = ["shift", "slope", "coefficient"]


def arma(n_steps=73, lmax=12, **model):
    """Return a function of (members, seed) that draws coefficients."""
    return partial(xst.simulate.spharma, n_steps, lmax, coefficients=True, **model)


def paper(n_steps, lmax=19, **model):
    return partial(xst.simulate.spherical_ar, n_steps, lmax, coefficients=True, **model)


@cache
def real_coefficients(name):
    file, variable = REAL_FIELDS[name]
    with xr.open_dataset(Path(os.environ["XST_TEST_DATA"]) / "global" / file) as ds:
        return ds[variable].sphere.harmonics(12)


def shuffled(name, members, seed):
    coefficients, rng = real_coefficients(name), np.random.default_rng(seed)
    values = [rng.permutation(coefficients.values) for _ in range(members)]
    return coefficients.expand_dims(member=members).copy(data=values)


def mixed(members, seed):
    """Persistence that differs among coefficients, which a few strong patterns tie together."""
    rng = np.random.default_rng(seed)
    sources = arma(ar=lambda degree: 0.7 - 0.05 * degree, innovation_variance=1)
    values = sources(members=members, seed=seed)
    loadings = rng.normal(size=(169, 169)) / np.arange(1, 170)[:, None]
    return values.copy(data=values.values @ loadings)


def heavy_tailed(members, seed):
    values = arma()(members=members, seed=seed)
    shocks = np.random.default_rng([seed, 1]).chisquare(4, (members, 73, 1)) / 4
    return values / np.sqrt(shocks)


def seasonal(members, seed):
    values = arma(120, ar=0.5, freq="MS")(members=members, seed=seed)
    month = values.time.dt.month.drop_vars("time")
    return values * (1 + 0.4 * np.sin(month * np.pi / 6)) + 20 * np.cos(month * np.pi / 6)


def usual_nulls():
    """Return the nulls on which a test must hold its level."""
    nulls = {"The CUSUM paper's model, N = 50": paper(50, 12)}
    if os.environ.get("XST_TEST_DATA"):
        nulls |= {f"{name}, years shuffled": partial(shuffled, name) for name in REAL_FIELDS}
    nulls |= {f"AR(1) {phi}, N = 73": arma(ar=phi) for phi in (0, 0.7)}
    return nulls | {
        "AR(2) 0.5, 0.3, N = 600, ℓ ≤ 6": arma(600, 6, ar=[0.5, 0.3]),
        "ARMA(1,1) 0.8, −0.4, N = 600, ℓ ≤ 6": arma(600, 6, ar=0.8, ma=-0.4),
        "ARMA(1,1) 0.5, 0.4, N = 600, ℓ ≤ 6": arma(600, 6, ar=0.5, ma=0.4),
        "Correlated coefficients, AR(1) 0.1 to 0.7, N = 73": mixed,
        "Multivariate t₄, N = 73": heavy_tailed,
        "Monthly, cycles in mean and variance, AR(1) 0.5, N = 120": seasonal,
    }


def hard_nulls():
    """Return nulls at and past the edge of what the tests can do."""
    return {
        "AR(1) 0.97, N = 73": arma(ar=0.97),
        "Independent, N = 12": arma(12),
        "AR(1) 0.5, N = 20": arma(20, ar=0.5),
        "Long memory, α = 0.2, N = 73": arma(alpha=0.2),
        "Long memory, α = 0.4, N = 73": arma(alpha=0.4),
    }


def run(draw, test, replicates, first_seed=0, batch=BATCH):
    """Return `test(data, seed=...)` over `member`, with new data and resamples for each batch."""
    results = []
    for seed, start in enumerate(range(0, replicates, batch), first_seed):
        data = draw(members=min(batch, replicates - start), seed=seed)
        results.append(test(data, seed=10**7 + seed).drop_vars([*MAPS, "member"], errors="ignore"))
    return xr.concat(results, "member", data_vars="all", coords="minimal", compat="override")


def with_mean(draw, mean):
    """Add `mean(rng, members)`, which broadcasts to (member, time, mode), to the draws."""

    def shifted(members, seed):
        values = draw(members=members, seed=seed)
        return values.copy(data=values.values + mean(np.random.default_rng([seed, 2]), members))

    return shifted


STEP = np.arange(73)
SHAPES = {
    "Step at half": STEP >= 36,
    "Step at a tenth": STEP >= 7,
    "Line": STEP / 72,
    "Parabola": (STEP / 72) ** 2,
    "Middle third raised": (STEP >= 24) & (STEP < 48),
}


def summed(coefficients):
    return coefficients.sum("mode").reset_coords(drop=True)
