"""What `sphere.lrd_spectrum` says of a whole field: its verdict, curve and length needed."""

import os
from functools import partial

import numpy as np

from benchmarks.evidence.long_memory_records import (
    SHORT_MEMORY,
    cell_by_cell,
    field,
    own_arma,
    real_coefficients,
    seed_of,
    shifted,
    with_covariance,
    without_steps,
)
from benchmarks.tables import Table, rate

LMAX = 12
ALPHAS = {
    "0.3": 0.3,
    "falling from 0.45 to 0.1": np.linspace(0.45, 0.1, LMAX + 1),
    "0.45 up to degree 6, then 0": np.where(np.arange(LMAX + 1) <= 6, 0.45, 0),
}
COVARIANCES = {
    "model temperature": ("global/pcm_natural_1890-1999.nc", "TREFHT"),
    "winter pressure": ("global/ncep_slp_djf_1949-2010.nc", "psl"),
    "SST, land masked": ("sst/ersstv5_global_128months.nc", "sst"),
}
FALLING_AR = np.linspace(0.8, 0, LMAX + 1)[:, None]
_REAL_NOTE = (
    "A named covariance is that of the step-to-step changes of a real record's coefficients."
)


def _draw(covariance, n_steps, members, seed, **model):
    if covariance == "independent":
        return field(n_steps, LMAX, members, seed, **model)
    real = real_coefficients(*COVARIANCES[covariance], LMAX)
    return with_covariance(real, n_steps, members, seed, **model)


def _covariances():
    return list(COVARIANCES) if os.environ.get("XST_TEST_DATA") else []


def _rejections(records, **options):
    result = records.sphere.lrd_spectrum(**options)
    assert result.pvalue_overall.notnull().all()
    return {
        "Overall test rejects (%)": rate(result.pvalue_overall <= 0.05),
        "Long memory claimed (%)": rate(_claims(result)),
        "Single degrees that reject (%)": f"{100 * float((result.pvalue <= 0.05).mean()):.1f}",
    }


def _curve_measures(records, alpha):
    result = records.sphere.lrd_spectrum()
    error = (result.alpha_smooth - alpha).values
    covered = np.abs(error) <= 1.96 * result.alpha_smooth_se.values
    return {
        "Records": len(error),
        "RMSE, each degree alone": f"{np.sqrt(np.mean((result.alpha - alpha).values ** 2)):.3f}",
        "RMSE, smooth": f"{np.sqrt(np.mean(error**2)):.3f}",
        "Coverage (%)": f"{100 * covered.mean():.1f}",
        "At the worst degree": f"{100 * covered.mean(axis=0).min():.0f}",
        "Overall test rejects (%)": rate(result.pvalue_overall <= 0.05),
    }


def _curves(replicates):
    constant, falling, jump = ALPHAS
    cases = [("independent", 73, name, 0.3, replicates) for name in (constant, falling)]
    cases += [("independent", 1000, jump, 0.3, replicates // 4)]
    cases += [("independent", 73, constant, FALLING_AR, replicates)]
    cases += [(c, 73, constant, [0.3], replicates) for c in _covariances()[:2]]
    rows = []
    for covariance, n_steps, name, ar, members in cases:
        seed, alpha = seed_of(covariance, n_steps, name), ALPHAS[name]
        records = _draw(covariance, n_steps, max(members, 2), seed, alpha=alpha, ar=ar)
        row = {"Covariance": covariance, "T": n_steps, "α": name}
        row["AR"] = "falling from 0.8 to 0" if ar is FALLING_AR else 0.3
        rows.append(row | _curve_measures(records, alpha))
    return Table(
        "Long memory of a field: the smooth curve and the power",
        f"The default call on degrees 0 to {LMAX}. Coverage is that of `alpha_smooth` ± 1.96 "
        f"`alpha_smooth_se`, over all degrees and at the worst one. {_REAL_NOTE}",
        rows,
    )


def _false_alarms(replicates):
    short = partial(field, 73, LMAX)
    hard = ("white noise", "AR 0.2", "AR 0.9", "AR 0.95; MA −0.85", "AR 0.9; MA −0.3, −0.2")
    cases = {name: (partial(short, **SHORT_MEMORY[name]), {}) for name in hard}
    cases |= {
        "AR falling from 0.8 to 0 with degree": (partial(short, ar=FALLING_AR), {}),
        "the same, `arma=(1, 0)`": (partial(short, ar=FALLING_AR), {"arma": (1, 0)}),
        "a random ARMA(1, 1) at each degree": (partial(own_arma, 73, LMAX, terms=1), {}),
        "AR 0.3, 0.3": (partial(short, ar=[0.3, 0.3]), {}),
        "AR 0.3, T = 24": (partial(field, 24, LMAX, ar=0.3), {}),
        "AR 0.3, `taper=0.5`": (partial(short, ar=0.3), {"taper": 0.5}),
    }
    for name in _covariances():
        cases[f"AR 0.3, covariance of {name}"] = (partial(_draw, name, 73, ar=[0.3]), {})
    for order in (1, 2) if _covariances() else ():
        name = f"each cell's own AR({order}), as in a climate model; T = 110, degrees 0 to 30"
        cases[name] = (partial(cell_by_cell, order), {})
    rows = [
        {"Record": name} | _rejections(draw(replicates, seed_of(name)), **options)
        for name, (draw, options) in cases.items()
    ]
    return Table(
        "Long memory of a field: false alarms",
        f"Per cent of {replicates} records at the 5% level, ± one standard error. "
        f"T = 73 and degrees 0 to {LMAX} unless stated. {_REAL_NOTE}",
        rows,
    )


def _gaps(replicates):
    rows = []
    for name, model in {
        "AR 0.3": {"ar": 0.3},
        "α = 0.3, AR 0.3": {"alpha": 0.3, "ar": 0.3},
    }.items():
        whole = field(73, LMAX, replicates, seed_of("gaps", name), **model)
        for absent, records in {
            "10, at random": without_steps(whole, 0, 0.15),
            "10, in one stretch": without_steps(whole, 0, 0.15, together=True),
        }.items():
            result = records.sphere.lrd_spectrum()
            error = result.alpha_overall - model.get("alpha", 0)
            rows.append(
                {
                    "Record": name,
                    "Absent steps": absent,
                    "Bias": f"{float(error.mean()):.3f}",
                    "RMSE": f"{float(np.sqrt((error**2).mean())):.3f}",
                    "Coverage (%)": rate(abs(error) <= 1.96 * result.alpha_overall_se),
                    "Rejected (%)": rate(result.pvalue_overall <= 0.05),
                }
            )
    return Table(
        "Long memory of a field: absent steps",
        f"`alpha_overall` and its test on {replicates} records of 73 steps, degrees 0 to "
        f"{LMAX}, with as many steps absent as the call allows.",
        rows,
    )


def _claims(result):
    return (result.pvalue_overall <= 0.05) & (result.pvalue_beyond_change <= 0.05)


def _verdict_row(name, records, **options):
    result = records.sphere.lrd_spectrum(**options)
    return {
        "Record": name,
        "T": records.sizes["time"],
        "Overall test rejects (%)": rate(result.pvalue_overall <= 0.05),
        "Long memory claimed (%)": rate(_claims(result)),
        "Qu's test rejects (%)": rate(result.pvalue_spurious <= 0.05),
    }


def _verdicts(replicates):
    t, rows = np.linspace(0, 1, 110), []
    changes = {"line": t, "bowl": (t - 0.5) ** 2, "hinge": (t - 0.7).clip(0), "step": t > 0.25}
    for name, change in changes.items():
        noise = field(110, LMAX, replicates, seed_of(name), ar=0.3)
        rows.append(_verdict_row(f"a {name}", noise + 0.2 * (change / change.std())[:, None]))
    noise = field(500, 6, replicates, seed_of("shifts"), ar=0.3)
    rows.append(_verdict_row("three shifts, degrees 0 to 6", shifted(noise, 0, 0.3)))
    for n_steps, lmax in [(73, LMAX), (110, LMAX), (500, 2), (500, LMAX)]:
        records = field(n_steps, lmax, replicates, seed_of(n_steps, lmax), alpha=0.3, ar=0.3)
        rows.append(_verdict_row(f"α = 0.3, degrees 0 to {lmax}", records))
    for name in _covariances()[:1]:
        records = _draw(name, 500, replicates, seed_of(name), alpha=0.3, ar=[0.3])
        rows.append(_verdict_row(f"α = 0.3, covariance of {name}", records))
    series = field(500, 0, replicates, seed_of("series"), alpha=0.3)
    rows.append(_verdict_row("α = 0.3, one series without AR", series))
    rows.append(_verdict_row("the same, `arma=(0, 0)`", series, arma=(0, 0)))
    return Table(
        "Long memory of a field: memory or a change",
        f"Per cent of {replicates} records at the 5% level, ± one standard error, with AR 0.3 and "
        f"degrees 0 to {LMAX} unless stated. A change is in every coefficient, with 0.2 of the "
        "innovations' standard deviation. The shifts are 0.3 s.d., at random dates and of random "
        f"sign. {_REAL_NOTE}",
        rows,
    )


def _lengths(replicates):
    rows = []
    for lmax, ar, arma in [(0, 0, (0, 0)), (0, 0.5, (1, 0)), (0, 0.5, "auto"), (4, 0.3, "auto")]:
        draw = partial(field, lmax=lmax, seed=seed_of(lmax, ar, arma), alpha=0.3, ar=ar)
        steps = int(draw(73, members=9).sphere.lrd_spectrum(arma=arma).steps_needed.median())
        claims = _claims(draw(steps, members=replicates).sphere.lrd_spectrum(arma=arma))
        row = {"Degrees": f"0 to {lmax}", "AR": ar, "`arma`": arma, "`steps_needed`": steps}
        rows.append(row | {"Long memory claimed (%)": rate(claims)})
    return Table(
        "Long memory: the length that a record would need",
        "The median `steps_needed` of nine records of 73 steps with α = 0.3, and the verdict on "
        f"{replicates} records of that length.",
        rows,
    )


def tables(replicates):
    # Every record here is 13 degrees, and two means of them.
    few = max(replicates // 20, 4)
    yield _verdicts(few)
    yield _lengths(few)
    yield _false_alarms(2 * few)
    yield _curves(few)
    yield _gaps(few)
