"""Level and power of the default lattice.normality."""

from functools import partial

import numpy as np

import xr_spatialtests as xst
from benchmarks.evidence import _lattice as study
from benchmarks.evidence._lattice import blurred, changed
from benchmarks.tables import Table

SQUARE = (120, 120)


def normality(maps, **options):
    return maps.lattice.normality(maps.dims[1:], **options)


TESTS = {
    "Default": normality,
    '`estimator="kernel"`': partial(normality, estimator="kernel"),
    '`bandwidth="rule"`': partial(normality, bandwidth="rule"),
    "Jarque–Bera": partial(normality, bandwidth=0),
}


def paper_model(side, model, **options):
    return partial(xst.simulate.lattice_field, (side, side), model, **options)


def target_nulls():
    return {
        **{f"The paper's {m}, 100 × 100": paper_model(100, m) for m in ("iid", "ma", "ar")},
        **{f"Blurred by {blur}": blurred(SQUARE, blur) for blur in (1, 2, 4, 6, 8)},
        "Blurred by 1 and 8": blurred(SQUARE, (1, 8)),
        "Blurred by 6 along the diagonal": blurred(SQUARE, 0.5, diagonal_blur=6),
        "Land mask, blurred by 4": changed(blurred(SQUARE, 4), study.with_land),
        "A line of 2000, blurred by 5": blurred((2000,), 5),
        "24 × 24 × 24, blurred by 1.5": blurred((24, 24, 24), 1.5),
    }


def hard_nulls():
    return {
        "5 × 5, independent": blurred((5, 5), 0),
        "10 × 10, independent": blurred((10, 10), 0),
        "20 × 25, field trial": study.FIELD_TRIAL,
        "30 × 84, blurred by 3 and 8": blurred((30, 84), (3, 8)),
        **{f"40 × 40, blurred by {blur}": blurred((40, 40), blur) for blur in (3, 5, 10, 20)},
        "40 × 40, AR(1) 0.9 both ways": study.autoregressive((40, 40), (0.9, 0.9)),
        "40 × 40, independent, on a slope of 4 s.d.": changed(
            blurred((40, 40), 0), lambda f: f + 2 * study.unit(f.x)
        ),
        "40 × 40, independent, s.d. doubling across": changed(
            blurred((40, 40), 0), lambda f: f * (3 + study.unit(f.x))
        ),
    }


def false_alarms(title, nulls, replicates):
    method = (
        f"Per cent of Gaussian fields rejected at 5%, 120 × 120 unless stated; {replicates} "
        f"replicates. {study.COUNTING}"
    )
    return Table(title, method, study.rejection_rows("Null", nulls, TESTS, replicates))


def power_loss(replicates):
    tests = {"default": normality, "rule": TESTS['`bandwidth="rule"`']}
    laws = {
        "t, ν = 20": {"innovations": "t", "df": 20},
        "skew-normal, α = 1": {"innovations": "skew-normal", "skew": 1},
    }
    rows = []
    for model in ("iid", "ma", "ar"):
        null = study.run(model, paper_model(50, model), {0: tests["rule"]}, 8 * replicates)[0]
        for law, options in laws.items():
            found = study.run(model + law, paper_model(50, model, **options), tests, replicates)
            rows.append(
                {
                    "Model": model,
                    "Innovations": law,
                    "Published, size-adjusted": study.size_adjusted(found["rule"], null),
                    "Default": study.rejected(found["default"]),
                }
            )
    method = f"Per cent rejected at 5% on the paper's models, 50 × 50; {replicates} replicates."
    return Table("Normality: power beside the published test", method, rows)


def power_by_size(replicates):
    rows = []
    for blur in (0, 2, 4):
        row = {"Blur": blur}
        for c in (0.05, 0.1, 0.2, 0.5, 1, 3):
            draw = changed(blurred((60, 60), blur), lambda f, c=c: np.exp(c * f))
            row[f"c = {c}"] = study.rejected(study.run("exp", draw, {0: normality}, replicates)[0])
        rows.append(row)
    method = (
        f"Per cent of exp(c X) rejected at 5%, X Gaussian on 60 × 60; {replicates} replicates. "
        f"{study.COUNTING}"
    )
    return Table("Normality: power as the departure grows", method, rows)


def tables(replicates):
    yield false_alarms("Normality: false alarms", target_nulls(), replicates)
    yield false_alarms("Normality: small, smooth and non-stationary maps", hard_nulls(), replicates)
    yield power_loss(replicates)
    yield power_by_size(replicates)
