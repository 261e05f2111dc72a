"""Level, power, dates and counts of sphere.breaks."""

from functools import partial

import numpy as np
import ruptures
from scipy.spatial.transform import Rotation

import xr_spatialtests as xst
from benchmarks.evidence import _sphere as models
from benchmarks.tables import Table, rate

# Any count one short of a multiple of 20 gives a test at exactly 5%.
RESAMPLES, LEVEL_RESAMPLES = 39, 19

test = partial(xst.sphere.breaks, n_resamples=RESAMPLES)


def random_pattern(shape, size, phi=0.3, lmax=12):
    """Move each coefficient, up or down, by `size` innovation standard deviations."""
    shapes = np.atleast_2d(shape)

    def mean(rng, members):
        signs = rng.choice([-1, 1], (members, len(shapes), (lmax + 1) ** 2))
        return size * np.einsum("kt,rkm->rtm", shapes, signs)

    return models.with_mean(models.arma(73, lmax, ar=phi, innovation_variance=1), mean)


def false_alarms(title, nulls, replicates):
    rows = []
    for name, draw in nulls.items():
        result = models.run(draw, partial(test, n_resamples=LEVEL_RESAMPLES), replicates)
        rows.append(
            {
                "Null": name,
                "`pvalue`": rate(result.pvalue <= 0.05),
                "Any `pvalue_by_degree`": rate((result.pvalue_by_degree <= 0.05).any("degree")),
            }
        )
    method = f"Per cent rejected at 5%; {replicates} replicates of {LEVEL_RESAMPLES} resamples."
    return Table(title, method, rows)


def power(replicates):
    half, opposite = models.SHAPES["Step at half"], np.zeros(169)
    opposite[[26, 33]] = 3, -3
    noise = models.arma(ar=0.3, innovation_variance=1)
    cases = {
        f"Random step pattern, {size} s.d.": random_pattern(half, size)
        for size in (0.15, 0.25, 0.5)
    }
    cases["±3 s.d. in two coefficients of degree 5"] = models.with_mean(
        noise, lambda *_: half[:, None] * opposite
    )
    for size in (0.3, 1, 30):
        shape = models.SHAPES["Middle third raised"]
        cases[f"Random pattern that reverts, {size} s.d."] = random_pattern(shape, size)
    rows = []
    for name, draw in cases.items():
        result = models.run(draw, test, replicates)
        published = models.run(draw, partial(xst.sphere.cusum, n_resamples=0), replicates)
        error = np.abs(result.break_index.values - ([24, 48] if "reverts" in name else [36]))
        rows.append(
            {
                "Change": name,
                "`breaks`": rate(result.pvalue <= 0.05),
                "Dated within a step": rate(error.min(axis=1) <= 1),
                "Degree 5 flagged": rate(result.pvalue_by_degree.sel(degree=5) <= 0.05),
                "Published CUSUM": rate(published.pvalue_isotropic <= 0.05),
            }
        )
    method = f"Per cent at 5%; AR(1) 0.3, N = 73, ℓ ≤ 12, {replicates} replicates."
    return Table("Breaks: power", method, rows)


def coverage(replicates):
    cases = [("step", 12, 0.3, 0.25), ("step", 12, 0.7, 0.7), ("step", 2, 0.3, 0.8)]
    cases += [("step", 0, 0.3, 2), ("slope", 2, 0.3, 0.15), ("slope", 0, 0.3, 0.4)]
    rows = []
    for change, lmax, phi, size in cases:
        for date in (18, 36):
            shape = date <= models.STEP if change == "step" else np.maximum(models.STEP - date, 0)
            asked = partial(test, change=change, null=int(change == "slope"))
            count = replicates // 3 if lmax > 2 else replicates
            result = models.run(random_pattern(shape, size, phi, lmax), asked, count).isel(change=0)
            lower, upper = result.break_index_lower, result.break_index_upper
            rows.append(
                {
                    "Change": change,
                    "ℓ ≤": lmax,
                    "AR(1)": phi,
                    "Size (s.d.)": size,
                    "After step": date,
                    "Power": rate(result.pvalue <= 0.05),
                    "Coverage": rate((lower <= date) & (date <= upper)),
                    "Median width (steps)": f"{(upper - lower + 1).median():.0f}",
                }
            )
    method = (
        f"95% intervals, random patterns, N = 73; {replicates} replicates, and a third as many for "
        "ℓ ≤ 12. A change of slope is per step, and is tested with `null=1`."
    )
    return Table("Breaks: coverage of the date intervals", method, rows)


def counts(replicates):
    def steps(*dates):
        return np.array(dates)[:, None] <= models.STEP

    cases = {
        "One step": (steps(30), 1),
        "A step that reverts": (models.SHAPES["Middle third raised"], 1),
        "Three steps": (steps(15, 35, 60), 1),
        "Line": (models.SHAPES["Line"], 2),
        "Parabola": (models.SHAPES["Parabola"], 2),
    }
    rows = []
    for name, (shape, size) in cases.items():
        result = models.run(
            random_pattern(shape, size, lmax=5), partial(test, max_breaks=4), replicates
        )
        row = {f"{n} found": rate(result.n_breaks == n) for n in range(5)}
        names = result.best_model.flag_meanings.split()
        shapes = {f"`{n}`": rate(result.best_model == i) for i, n in enumerate(names) if i}
        rows.append({"Mean": f"{name}, {size} s.d."} | row | shapes)
    method = (
        "Per cent by `n_breaks` and `best_model`, `max_breaks=4`; "
        f"AR(1) 0.3, N = 73, ℓ ≤ 5, {replicates} replicates."
    )
    return Table("Breaks: their number and shape", method, rows)


def rotation_error():
    """Return the largest relative change of the statistic as a field's points are rotated."""
    field = (
        xst.simulate.spherical_ar(30, 6, step=0.1).stack(cell=["lat", "lon"]).reset_index("cell")
    )
    lat, lon = np.radians(field.lat.values), np.radians(field.lon.values)
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    statistics = []
    for seed in range(20):
        x, y, z = Rotation.random(rng=seed).apply(points).T
        angles = {"lat": np.degrees(np.arcsin(z)), "lon": np.degrees(np.arctan2(y, x))}
        moved = field.assign_coords({name: ("cell", value) for name, value in angles.items()})
        statistics.append(moved.sphere.breaks(0, 6, n_resamples=0).statistic)
    return np.ptp(statistics) / np.mean(statistics)


def exact_checks():
    data = random_pattern(np.array([[15], [35], [60]]) <= models.STEP, 2, lmax=5)(
        members=30, seed=0
    )
    ours = test(data, max_breaks=3).break_index.values
    theirs = [ruptures.Dynp("l2", jump=1).fit(one).predict(3)[:-1] for one in data.values]
    rows = [
        {
            "Check": "Relative range of the statistic over 20 random rotations",
            "Result": f"{rotation_error():.0e}",
        },
        {
            "Check": "Series of three clear steps dated as by `ruptures.Dynp`, of 30",
            "Result": int((ours == theirs).all(axis=1).sum()),
        },
    ]
    return Table("Breaks: rotation and a peer's dates", "Band-limited simulated fields.", rows)


def tables(replicates):
    yield exact_checks()
    yield power(replicates // 4)
    yield coverage(3 * replicates // 4)
    yield counts(replicates // 4)
    yield false_alarms("Breaks: false alarms", models.usual_nulls(), replicates)
    yield false_alarms("Breaks: false alarms on hard records", models.hard_nulls(), replicates // 2)
