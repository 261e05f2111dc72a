"""The simulation study of Ovalle-Muñoz and Ruiz-Medina (2024), section 5."""

import numpy as np
import xarray as xr

from benchmarks.evidence.long_memory_records import SHORT_MEMORY, isotropic
from benchmarks.tables import Table, rate

MODELS = {
    "SPHAR(3)": SHORT_MEMORY["AR 0.4, 0.2, 0.15"],
    "SPHARMA(1,1)": SHORT_MEMORY["AR 0.5; MA 0.4"],
}
DEGREES = np.array([1, 5, 10, 15, 20, 25, 30])
LENGTHS = (50, 500)
TRUE_ALPHA = np.linspace(0.45, 0.1, DEGREES.size)
_BATCH = 50


def _candidates():
    rng = np.random.default_rng(0)
    drawn = [np.sort(rng.beta(2, 5 * i / (i + 1), 30))[::-1] / 2 for i in range(1, 100)]
    return np.vstack([TRUE_ALPHA, np.array(drawn)[:, DEGREES - 1]])


def _density(omega, alpha, ar=(), ma=()):
    shift = np.exp(-1j * omega)
    transfer = np.polyval([*ma[::-1], 1], shift) / np.polyval([*-np.array(ar[::-1]), 1], shift)
    return np.abs(transfer) ** 2 * np.abs(1 - shift) ** -alpha[:, None] / (2 * np.pi)


def errors(model, n_steps, replicates, seed, short=(), **options):
    """Return the errors of the paper's estimator, on (member, degree)."""
    alpha, parts = np.where(np.isin(DEGREES, short), 0, TRUE_ALPHA), []
    for first in range(0, replicates, _BATCH):
        members = min(_BATCH, replicates - first)
        records = [
            isotropic(n_steps, n, members, 10**8 * seed + 100 * first + n, alpha=a, **model)
            for n, a in zip(DEGREES.tolist(), alpha, strict=True)
        ]
        result = xr.concat(records, "mode").sphere.lrd_spectrum(
            contrast="ibragimov",
            candidates=_candidates(),
            srd_degrees=list(short),
            **model,
            **options,
        )
        truth = _density(result.frequency.values, alpha, **model)
        error = result.spectral_density - truth
        measures = {
            "alpha": abs(result.alpha - alpha),
            "relative": abs(error).sum("frequency") / truth.sum(axis=1),
            "quadratic": (error**2).mean("frequency"),
            "is_true": result.best_candidate == 0,
        }
        parts.append(xr.Dataset(measures))
    return xr.concat(parts, "member")


def _mean(values, form=".4f"):
    each = values.mean([dim for dim in values.dims if dim != "member"]).values
    return f"{each.mean():{form}} ± {each.std() / np.sqrt(each.size):{form}}"


def minimum_contrast_table(replicates):
    rows = []
    for seed, (name, model) in enumerate(MODELS.items()):
        for n_steps in LENGTHS:
            measured = errors(model, n_steps, replicates, 10_000 * seed + n_steps)
            row = {"Model": name, "T": n_steps, "True candidate chosen (%)": rate(measured.is_true)}
            printed = errors(
                model, n_steps, replicates, 10_000 * seed + n_steps, criterion="published"
            )
            row["The same by (3.16) as printed"] = rate(printed.is_true)
            row["Mean error of α"] = _mean(measured.alpha)
            row |= {f"L¹, ℓ = {n}": _mean(measured.relative.sel(degree=n)) for n in (1, 10, 30)}
            rows.append(row)
    return Table(
        "Long memory: the paper's minimum-contrast study",
        "The Ibragimov contrast with M known, over 100 decreasing candidate sequences: the true "
        "one, falling from 0.45 to 0.1, and 99 sorted draws from scaled beta laws. The degrees "
        "are the seven that the paper displays. L¹ is ∫|f̂ − f| / ∫f. The models have AR 0.4, 0.2, "
        "0.15, and AR 0.5 with MA 0.4.\n\n"
        "**Published:** histograms and contour plots only (Figures 7 and 8), so no figure can be "
        "matched. The article reports that errors fall with T, concentrate faster at high "
        "degrees, and hardly depend on the model; it plots absolute L¹ errors from 0 to 0.1. Its "
        "coefficients, variances and candidates are in a supplement that this study does not use, "
        f"and it fixes one pole where this study draws all 2ℓ + 1 coefficients. {replicates} "
        "replicates, ± one standard error.",
        rows,
    )


def mixed_table(replicates):
    rows, short = [], DEGREES[DEGREES > 15]
    for n_steps in LENGTHS:
        measured = errors(MODELS["SPHARMA(1,1)"], n_steps, replicates, 50_000 + n_steps, short)
        smoothed = measured.sel(degree=short)
        rows.append(
            {
                "T": n_steps,
                "L¹, long-memory degrees": _mean(measured.relative.drop_sel(degree=short)),
                "L¹, short-memory degrees": _mean(smoothed.relative),
                "Quadratic error, short-memory degrees": _mean(smoothed.quadratic, ".1e"),
                "Published quadratic error": "of order 1e-04" if n_steps >= 500 else "larger",
            }
        )
    return Table(
        "Long memory: the paper's mixed study",
        "SPHARMA(1,1) as above, with α = 0 and the smoothed periodogram (bandwidth 0.2) above "
        "degree 15. The quadratic error grows with the square of the innovation variance, which "
        "is 1 here and not given in the article, so the published order is only a guide. At a "
        "fixed bandwidth the smoothing bias does not fall with T.",
        rows,
    )
