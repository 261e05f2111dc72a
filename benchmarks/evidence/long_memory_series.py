"""False alarms, power and accuracy of `series.memory`, and what its prior's constants do."""

import os
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
import xarray as xr

from benchmarks.evidence.long_memory_records import (
    SHORT_MEMORY,
    field,
    isotropic,
    seed_of,
    without_steps,
)
from benchmarks.tables import Table, rate
from xr_spatialtests import Status
from xr_spatialtests._numerics.memory import averaging, inference, short_memory
from xr_spatialtests._numerics.memory.model import Frequencies

AUTOREGRESSIONS = [
    [],
    [-0.6],
    [0.2],
    [0.5],
    [0.7],
    [0.9],
    [0.99],
    [0.5, 0.2],
    [0.3, 0.3],
    [1, -0.5],
]


def _series(n_steps, members, seed, **model):
    return isotropic(n_steps, 0, members, seed, **model).isel(mode=0, drop=True)


def _slow_under_fast(n_steps, members, seed, root):
    """Return white noise plus an AR(1) that has a quarter of its variance."""
    slow = _series(n_steps, members, seed + 1, ar=root) * np.sqrt((1 - root**2) / 4)
    return _series(n_steps, members, seed) + slow


def _nulls(n_steps, members):
    for ar in AUTOREGRESSIONS:
        name = "AR " + ", ".join(map(str, ar)).replace("-", "−") if ar else "white noise"
        yield name, _series(n_steps, members, seed_of(name, n_steps), ar=ar)
    name = "AR 0.8; MA −0.4"
    yield name, _series(n_steps, members, seed_of(name, n_steps), ar=0.8, ma=-0.4)
    for root in (0.8, 0.95):
        name = f"slow under fast: AR {root} under white noise"
        yield name, _slow_under_fast(n_steps, members, seed_of(name, n_steps), root)


def _false_alarms(replicates):
    rows = {}
    for n_steps in (100, 500, 5000):
        for name, records in _nulls(n_steps, replicates):
            row = rows.setdefault(name, {"Record": name})
            row[f"T = {n_steps}"] = rate(records.series.memory().pvalue <= 0.05)
    return Table(
        "Long memory of one series: false alarms",
        f"Per cent of {replicates} series that `series.memory` rejects at the 5% level, ± one "
        "standard error. Slow noise under fast has a quarter of the white noise's variance.",
        list(rows.values()),
    )


def _power(replicates):
    rows = []
    cases = [(500, d, 0, 0) for d in (0.15, 0.3, 0.45)]
    cases += [(500, 0.3, 0.5, 0), (500, 0.3, 0, 0.15), (100, 0.3, 0, 0)]
    cases += [(2400, 0.15, 0, 0), (2400, 0.15, 0.5, 0)]
    for n_steps, d, ar, absent in cases:
        records = isotropic(n_steps, 0, replicates, seed_of(n_steps, d, ar), alpha=2 * d, ar=ar)
        result = without_steps(records, 0, absent).isel(mode=0, drop=True).series.memory()
        error = result.alpha / 2 - d
        rows.append(
            {"T": n_steps, "d": d, "AR": ar, "Absent steps": f"{absent:.0%}"}
            | {"Rejected (%)": rate(result.pvalue <= 0.05)}
            | {"Bias of d": f"{float(error.mean()):.3f}"}
            | {"RMSE of d": f"{float(np.sqrt((error**2).mean())):.3f}"}
            | {"Coverage (%)": rate((result.alpha_lower <= 2 * d) & (2 * d <= result.alpha_upper))}
        )
    return Table(
        "Long memory of one series: power and accuracy",
        f"`series.memory` on {replicates} series with α = 2d, at the 5% level and with the 95% "
        "interval.",
        rows,
    )


def _real_records(folder):
    year, level = np.loadtxt(folder / "series/nile_min.csv", delimiter=",", skiprows=1).T
    nile = xr.DataArray(level, {"year": year.astype(int)})
    yield "Nile minima, 622 to 1284", nile.sphere.lrd_spectrum()
    runs = {
        f"PCM, {forcing.replace('_', ' ')}, member {i}": xr.load_dataset(
            folder / f"global/pcm_{forcing}{suffix}_1890-1999.nc", decode_times=False
        ).TREFHT.drop_vars("time")
        for forcing in ("all_forcings", "natural")
        for i, suffix in enumerate(("", "_member2"), 1)
    }
    first, second, *_ = runs.values()
    runs["PCM, all forcings, member 1 less member 2"] = first - second
    for name, run in runs.items():
        yield name, run.sphere.lrd_spectrum()


def _real_answers(folder):
    rows = []
    for name, result in _real_records(folder):
        row = {"Record": name}
        for heading, kind in (("α", "overall"), ("α beyond the change", "beyond_change")):
            alpha, low, high = (float(result[f"alpha_{kind}{s}"]) for s in ("", "_lower", "_upper"))
            pvalue = float(result[f"pvalue_{kind}"])
            row[heading] = f"{alpha:.2f} ({low:.2f} to {high:.2f}), p = {pvalue:.3f}"
        unsure = (result.status == Status.INCONCLUSIVE).any()
        decides = max(result.pvalue_overall, result.pvalue_beyond_change)
        row["Verdict"] = "long memory" if decides <= 0.05 else "no evidence"
        rows.append(row | {"Verdict": "inconclusive"} if unsure else row)
    return Table(
        "Long memory of real records",
        "The default call of `sphere.lrd_spectrum`, with 95% intervals. The Nile's overall α is "
        "also that of `series.memory`. PCM is 110 years of a climate model's air temperature.",
        rows,
    )


def _rejections(records):
    """Test the mean periodogram of each record's independent coefficients."""
    n_steps, n_modes = records.shape[1:]
    power = np.mean(np.abs(np.fft.rfft(records.values, axis=1)[:, 1:]) ** 2, axis=2)
    frequencies = Frequencies(n_steps, np.arange(1, n_steps // 2 + 1), 2)
    sample = inference.Sample(frequencies, power, np.full(len(power), float(n_modes)))
    return rate(inference.averaged(sample, (-1, 1.5)).pvalue <= 0.05)


def _constants(replicates):
    hard = SHORT_MEMORY["AR 0.9; MA −0.3, −0.2"]
    cases = {
        "Series: AR 0.99": field(500, 0, replicates, 1, ar=0.99),
        "Series: AR 0.8; MA −0.4": field(500, 0, replicates, 2, ar=0.8, ma=-0.4),
        "Series: α = 0.6": field(500, 0, replicates, 3, alpha=0.6),
        "Field: AR 0.9; MA −0.3, −0.2": field(73, 12, replicates, 4, **hard),
        "Degree: AR 0.8; MA −0.5": isotropic(73, 10, replicates, 6, ar=0.8, ma=-0.5),
        "Field: α = 0.3, AR 0.3": field(73, 12, replicates, 5, alpha=0.3, ar=0.3),
    }
    variants = {
        "the default": [],
        "τ = 0.3": [(averaging, "ALPHA_SCALE", 0.3)],
        "τ = 1": [(averaging, "ALPHA_SCALE", 1)],
        "no discount of simple models": [
            (averaging.Models, "log_discount", lambda models, n: np.zeros((len(n), 1)))
        ],
        "no correction": [(averaging, "CORRECTION_SIZES", (0,))],
        "sizes 0.15 and 1 only": [(averaging, "CORRECTION_SIZES", (0.15, 1))],
        "partial autocorrelations up to 0.95": [(short_memory, "_SLOWEST", 0.95)],
        "a band's own variance 0.5": [(short_memory, "_BAND_VARIANCE", 0.5)],
        "ln I in place of the working response": [(averaging, "_SCORING_STEPS", 0)],
    }
    rows = []
    for name, changes in variants.items():
        with ExitStack() as stack:
            for change in changes:
                stack.enter_context(patch.object(*change))
            for cached in (averaging._cached_bands, short_memory.arma_grid):
                cached.cache_clear()
                stack.callback(cached.cache_clear)
            rows.append({"Prior": name} | {key: _rejections(case) for key, case in cases.items()})
    return Table(
        "Long memory: the constants of the average",
        f"Per cent of {replicates} records rejected at the 5% level, when one constant is changed. "
        "A series has 500 steps. A field is the mean periodogram of 169 series of 73 steps, and a "
        "degree that of 21. The columns with an α give power, and the others false alarms.",
        rows,
    )


def tables(replicates):
    yield _false_alarms(replicates)
    yield _power(replicates)
    if folder := os.environ.get("XST_TEST_DATA"):
        yield _real_answers(Path(folder))
    yield _constants(max(replicates // 3, 2))
