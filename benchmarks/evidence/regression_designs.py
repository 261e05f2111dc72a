"""lattice.mosum on randomised treatments, and on designs that are no product of two axes."""

import os
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats
import xarray as xr

import xr_spatialtests  # noqa: F401  (It registers the accessors.)
from benchmarks.evidence import _lattice as study
from benchmarks.tables import Table, rate


def trial(name):
    table = pd.read_csv(Path(os.environ["XST_TEST_DATA"]) / "lattice" / f"{name}.csv")
    return table.set_index(["row", "col"]).to_xarray()


def shuffled(labels, blocks, rng):
    """Permute the labels within each block. Plots outside every block keep theirs."""
    labels = np.array(labels)
    for block in pd.unique(blocks[pd.notna(blocks)]):
        labels[blocks == block] = rng.permutation(labels[blocks == block])
    return labels


def treatments(replicates):
    nebraska, wheat = trial("stroup_nin"), trial("mercer_wheat").grain
    crop, names = nebraska["yield"], nebraska.gen.values
    sown, everywhere = np.where(crop.notnull(), 0, np.nan), np.zeros(wheat.shape)
    codes = pd.factorize(names.ravel())[0].reshape(names.shape)
    plots = np.arange(wheat.size).reshape(wheat.shape)
    blocked = {"null": nebraska.rep.where(crop.notnull())}
    cases = {
        "Nebraska, 56 varieties": (crop, names, sown, {}),
        "The same, within blocks that are in `null`": (crop, names, nebraska.rep.values, blocked),
        "The same, as integer codes": (crop, codes, sown, {}),
        "Nebraska, a boolean for half of the varieties": (crop, codes % 2 == 0, sown, {}),
        "Mercer's wheat, 50 labels": (wheat, (plots % 50).astype(str), everywhere, {}),
        "Mercer's wheat, 2 labels": (wheat, (plots % 2).astype(str), everywhere, {}),
        "Mercer's wheat, 4 doses": (wheat, 0.5 * (plots % 4), everywhere, {}),
    }
    rows = []
    for case, (field, labels, blocks, options) in cases.items():
        rng = np.random.default_rng(zlib.crc32(case.encode()))
        results = [
            field.lattice.mosum(shuffled(labels, blocks, rng), **options) for _ in range(replicates)
        ]
        pvalues = {v: np.array([r[v] for r in results]) for v in ("pvalue", "pvalue_independent")}
        rows.append({"Trial": case} | {f"`{v}`": study.rejected(p) for v, p in pvalues.items()})
    words = (
        "Per cent rejected at 5% by the default `mosum`, when the labels are shuffled over real "
        f"yields, so that they have no effect; {replicates} shuffles. `cusum` gives the same. The "
        "Nebraska trial (Stroup et al. 1994) lies on a strong gradient of fertility."
    )
    return Table("Regression checks: shuffled treatments", words, rows)


def literal_statistic(values, t, s, window):
    """Return the paper's MI over its standard deviation, for a plane against t s.

    The moving sum jumps where a corner of the window passes a sample.
    """
    plane = np.column_stack([t**0, t, s])
    slopes, (width, height) = np.linalg.lstsq(plane, t * s)[0], window * np.ptp([t, s], axis=1)

    def f1(u, v):
        inside = (t.min() <= u) & (u <= t.max() - width) & (s.min() <= v) & (v <= s.max() - height)
        return inside * (u * v - slopes[0] - slopes[1] * u - slopes[2] * v)

    weights = f1(t, s) - f1(t - width, s) - f1(t, s - height) + f1(t - width, s - height)
    return values @ weights / np.sqrt(4 * np.sum(f1(t, s) ** 2))


def no_product(replicates):
    rng = np.random.default_rng(0)
    # The paper's construction for F(t, s) = t s (t + s) / 2 on the unit square.
    share, k = np.arange(1, 21)[:, None] / 20, np.arange(1, 26) / 25
    first = (np.sqrt(1 + 8 * share) - 1) / 2 + 0 * k
    second = (np.sqrt(first**2 + 8 * share * k / first) - first) / 2
    designs = {
        "20 × 25 from F = ts(t + s)/2": (first.ravel(), second.ravel()),
        "100 random places": rng.random((2, 100)),
    }
    options = {"null": 1, "window": 0.5, "errors": "independent", "alternative": "greater"}
    rows = []
    for name, (t, s) in designs.items():
        plane = np.column_stack([t**0, t, s])
        saddle = t * s - plane @ np.linalg.lstsq(plane, t * s)[0]
        for size in (0, 4):
            values = rng.standard_normal((replicates, t.size))
            values += size * saddle / np.linalg.norm(saddle)
            maps = xr.DataArray(values, {"t": ("i", t), "s": ("i", s)}, ("replicate", "i"))
            row = {"Design": name, "Effect": size}
            row["Literal"] = rate(literal_statistic(values, t, s, 0.5) > scipy.stats.norm.isf(0.05))
            for law in ("limit", "exact"):
                result = maps.lattice.mosum(
                    "t*s", integral="stieltjes", law=law, dims=["t", "s"], **options
                )
                row[f'`law="{law}"`'] = study.rejected(result.pvalue.values)
            rows.append(row)
    words = (
        "Per cent rejected at 5% by the one-sided Stieltjes MOSUM, a plane against a saddle in "
        f"white noise, with windows of half the side; {replicates} replicates. Effects are in "
        'standard errors of least squares. "Literal" transcribes the paper with a known σ, and '
        "does not project the weights. The paper derives its limit law for regular lattices alone."
    )
    return Table("Regression checks: designs that are no product", words, rows)


def tables(replicates):
    yield treatments(2 * replicates // 5)
    yield no_product(replicates)
