"""The constants of the engine that no derivation fixes, beside the values they were chosen from."""

import os
from unittest.mock import patch

import xr_spatialtests as xst
from benchmarks.evidence import _sphere, fields
from benchmarks.evidence._series import ar, cells
from benchmarks.evidence.series import NULLS, rejected, rise, step
from benchmarks.tables import Table
from xr_spatialtests._numerics.old_engine import breaks, field, noise, steps

CASES = {
    "White": (ar(0), 73),
    "AR(1) 0.9": (ar(0.9), 73),
    "0.9 plus white": (NULLS["AR(1) 0.9 plus equal white noise"], 73),
    "The same, 600 steps": (NULLS["AR(1) 0.9 plus equal white noise"], 600),
    "Rain": (NULLS["Rain, AR(1) 0.5"], 73),
    "Power: step of 1 s.d.": (step(ar(0), 1), 73),
    "Rise of 2 s.d., AR(1) 0.5": (rise(ar(0.5), 2), 73),
    "Step of 1 s.d., AR(1) 0.8, 600 steps": (step(ar(0.8), 1), 600),
}


def with_share(share):
    return patch.object(noise.noise_models.__wrapped__, "__defaults__", ("auto", share))


CHOICES = {
    "As chosen": patch.object(steps, "MAX_MEANS", steps.MAX_MEANS),
    **{f"Slow under fast, {share:.0%} of the prior": with_share(share) for share in (0, 0.05)},
    **{f"{count} means": patch.object(steps, "MAX_MEANS", count) for count in (64, 256)},
    **{f"The line's share, {s}": patch.object(breaks, "LINE_SHARE", s) for s in (0.05, 1)},
    "No dates trimmed": patch.object(breaks, "_TRIMMED", 10**6),
}


def shared_doubt(replicates):
    rows = []
    for alike in (0, field._ALIKE, 1):
        with patch.object(field, "_ALIKE", alike):
            found = _sphere.run(_sphere.arma(alpha=0.4), fields.breaks, replicates)
            row = {"Correlation": alike, "False alarms, α = 0.4": fields.rejected(found)}
            for name in _sphere.REAL_FIELDS if os.environ.get("XST_TEST_DATA") else ():
                row[f"p of {name}"] = (
                    f"{_sphere.real_coefficients(name).sphere.breaks().pvalue:.3f}"
                )
        rows.append(row)
    method = (
        f"`sphere.breaks`; per cent of {replicates} fields of 73 steps. Chosen: {field._ALIKE}."
    )
    return Table("How alike the errors of a field's noise models are", method, rows)


def of_series(replicates):
    rows = []
    for name, choice in CHOICES.items():
        with choice:
            noise.noise_models.cache_clear()
            results = {c: xst.series.breaks(cells(d, replicates, n)) for c, (d, n) in CASES.items()}
        rows.append({"Choice": name} | {case: rejected(r) for case, r in results.items()})
    method = (
        f"Per cent rejected by `series.breaks`, of the same {replicates} series. Chosen: "
        f"{noise.SLOW_UNDER_FAST:.0%} of the prior, {steps.MAX_MEANS} means, a share of "
        f"{breaks.LINE_SHARE}, and a tenth trimmed at each end."
    )
    return Table("The engine's constants", method, rows)


def tables(replicates):
    yield of_series(replicates)
    yield shared_doubt(replicates // 20)
