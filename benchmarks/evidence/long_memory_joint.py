"""What `sphere.lrd_spectrum` says of a whole field: the overall test, the curve and Qu's test."""

import os
from functools import partial

import numpy as np

from benchmarks.evidence.long_memory_records import (
    SHORT_MEMORY,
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
    pvalue = records.sphere.lrd_spectrum(**options).pvalue_overall
    assert pvalue.notnull().all()
    return rate(pvalue <= 0.05)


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
    cases += [("independent", 73, jump, 0.3, replicates // 3)]
    cases += [("independent", 1000, jump, 0.3, replicates // 6)]
    cases += [("independent", 73, constant, FALLING_AR, replicates // 3)]
    cases += [(c, 73, constant, [0.3], replicates // 3) for c in _covariances()]
    cases += [(c, 110, falling, [0.3], replicates // 3) for c in _covariances()[:1]]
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


def _arma_false_alarms(replicates):
    rows, sizes = [], {"independent": replicates} | {c: replicates // 2 for c in _covariances()[:1]}
    for name, model in SHORT_MEMORY.items():
        draws = {c: _draw(c, 73, n, seed_of(name, c), **model) for c, n in sizes.items()}
        rows.append({"Record": name} | {f"{c} ({sizes[c]})": _rejections(draws[c]) for c in draws})
    return Table(
        "Long memory of a field: false alarms on ARMA",
        f"Per cent of records with `pvalue_overall` ≤ 0.05, ± one standard error. T = 73, degrees "
        f"0 to {LMAX}. A heading gives the covariance and the number of records. {_REAL_NOTE}",
        rows,
    )


def _awkward_false_alarms(replicates):
    short = partial(field, 73, LMAX)
    cases = {
        "AR falling from 0.8 to 0 with degree": (partial(short, ar=FALLING_AR), {}),
        "the same, `arma=(1, 0)`": (partial(short, ar=FALLING_AR), {"arma": (1, 0)}),
        "AR rising from 0 to 0.8 with degree": (partial(short, ar=FALLING_AR[::-1]), {}),
        "a random ARMA(1, 1) at each degree": (partial(own_arma, 73, LMAX, terms=1), {}),
        "AR 0.3, T = 110, degrees 0 to 30": (partial(field, 110, 30, ar=0.3), {}),
        "AR 0.3, T = 24": (partial(field, 24, LMAX, ar=0.3), {}),
        "AR 0.3 and a trend, `detrend=True`": (partial(short, ar=0.3, trend=0.05), {"detrend": 1}),
        "AR 0.3 and a trend of 0.5 s.d., left in": (partial(short, ar=0.3, trend=0.5 / 73), {}),
    }
    for name in _covariances()[1:]:
        cases[f"AR 0.3, covariance of {name}"] = (partial(_draw, name, 73, ar=[0.3]), {})
    rows = [
        {"Record": name, "Rejected (%)": _rejections(draw(replicates, seed_of(name)), **options)}
        for name, (draw, options) in cases.items()
    ]
    return Table(
        "Long memory of a field: false alarms on awkward records",
        f"Per cent of {replicates} records with `pvalue_overall` ≤ 0.05, ± one standard error. "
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
            "none": whole,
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
        f"`alpha_overall` and its test on the same {replicates} records of 73 steps, degrees 0 to "
        f"{LMAX}, whole and with as many steps absent as the call allows.",
        rows,
    )


def _shifts(n_steps, members, seed, size=0.6, same_dates=True, **model):
    return shifted(field(n_steps, LMAX, members, seed, **model), seed, size, same_dates)


def _spurious(replicates):
    long = partial(field, 500, LMAX, alpha=0.4)
    cases = {
        "three shifts of 0.6 s.d. in white noise": partial(_shifts, 500),
        "the same in AR 0.3": partial(_shifts, 500, ar=0.3),
        "three shifts of 0.6 s.d. in white noise, T = 73": partial(_shifts, 73),
        "α = 0.4": long,
        "α = 0.4, AR 0.8": partial(long, ar=0.8),
        "α = 0.4, MA −0.5": partial(long, ma=-0.5),
        "α = 0.3, AR 0.3, T = 73": partial(field, 73, LMAX, alpha=0.3, ar=0.3),
    }
    for name in _covariances()[:1]:
        cases[f"α = 0.4, covariance of {name}"] = partial(_draw, name, 500, alpha=0.4)
    rows = []
    for name, draw in cases.items():
        members = max(replicates // 2, 2) if "α" not in name else replicates
        result = draw(members, seed_of(name)).sphere.lrd_spectrum()
        doubted, found = result.pvalue_spurious <= 0.05, result.pvalue_overall <= 0.05
        row = {"Record": name, "Records": members, "Qu's test rejects (%)": rate(doubted)}
        rows.append(row | {"Long memory found and not doubted (%)": rate(found & ~doubted)})
    return Table(
        "Long memory of a field: true or spurious",
        f"Both tests at the 5% level, ± one standard error. T = 500 unless stated, degrees 0 to "
        f"{LMAX}. The shifts share three random dates, and have random signs in each coefficient. "
        + _REAL_NOTE,
        rows,
    )


def _member_differences():
    curves = []
    for forcing in ("all_forcings", "natural"):
        first, second = (
            real_coefficients(f"global/pcm_{forcing}{member}_1890-1999.nc", "TREFHT", 30)
            for member in ("", "_member2")
        )
        curves.append(first.copy(data=first.values - second.values).sphere.lrd_spectrum())

    def row(label, estimates):
        (first, first_se), (second, second_se) = (map(float, pair) for pair in estimates)
        difference = (first - second) / np.hypot(first_se, second_se)
        return {
            "Degree": label,
            "All forcings": f"{first:.2f} ± {first_se:.2f}",
            "Natural forcings": f"{second:.2f} ± {second_se:.2f}",
            "Difference in standard errors": f"{difference:.1f}",
        }

    rows = [
        row(n, [(c.alpha_smooth[n], c.alpha_smooth_se[n]) for c in curves]) for n in range(0, 31, 5)
    ]
    rows.append(row("overall", [(c.alpha_overall, c.alpha_overall_se) for c in curves]))
    pvalues = " and ".join(f"{float(c.pvalue_overall):.2g}" for c in curves)
    return Table(
        "Long memory of a field: two independent records of one climate model",
        "`alpha_smooth` ± its standard error for the difference of two members of the Parallel "
        "Climate Model, 1890–1999, which holds the model's own variability and no forced change. "
        f"The overall p-values are {pvalues}.",
        rows,
    )


def tables(replicates):
    # Every record here is 13 searches over the orders, and one more for the field.
    yield _curves(max(3 * replicates // 10, 2))
    yield _arma_false_alarms(max(replicates // 5, 4))
    yield _awkward_false_alarms(max(replicates // 10, 2))
    yield _gaps(max(replicates // 10, 2))
    yield _spurious(max(replicates // 12, 2))
    if _covariances():
        yield _member_differences()
