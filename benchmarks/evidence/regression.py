"""Level and power of lattice.mosum and lattice.cusum, beside Somayasa et al. (2017)."""

from functools import partial

import numpy as np
import scipy.stats

import xr_spatialtests as xst
from benchmarks.evidence import _lattice as study
from benchmarks.evidence._lattice import blurred, changed
from benchmarks.tables import Table

METHODS = {"`mosum`": xst.lattice.mosum, "`cusum`": xst.lattice.cusum}


def plane(x, y):
    return x + y


def bowl(x, y):
    return study.unit(x) ** 2 + study.unit(y) ** 2


def versions(**options):
    default = {name: partial(method, **options) for name, method in METHODS.items()}
    return default | {
        f"{name}, independent": partial(test, errors="independent")
        for name, test in default.items()
    }


def with_effect(draw, f1, size):
    """Add f1, scaled so that `size` is the shift of the t value under unit independent errors."""

    def add(maps):
        shape = f1(maps.x, maps.y)
        return maps + size * shape / (shape.std() * shape.size**0.5)

    return changed(draw, add)


def method(replicates, words):
    return f"{words}; {replicates} replicates. {study.COUNTING}"


def false_alarms(replicates):
    rows = study.rejection_rows("Errors", study.regression_nulls(), versions(f1=plane), replicates)
    rows += study.rejection_rows("Errors", study.SLOPING, versions(f1=bowl, null=1), replicates)
    words = (
        "Per cent rejected at 5% on 60 × 60. A constant is tested against a plane, and in the "
        'last row a plane against a bowl. "Independent" is `errors="independent"`'
    )
    return Table("Regression checks: false alarms", method(replicates, words), rows)


def limits(replicates):
    nulls = study.hard_regression_nulls()
    return Table(
        "Regression checks: small maps and long correlation",
        method(replicates, "Per cent rejected at 5%, a constant against a plane"),
        study.rejection_rows("Errors", nulls, versions(f1=plane), replicates),
    )


def factors(replicates):
    rng, (rows, columns) = np.random.default_rng(0), np.indices((20, 25))
    terms = {
        "10 varieties, randomised": rng.permutation(500).reshape(20, 25) % 10,
        "5 strips": columns // 5,
        "20 blocks": rows // 5 * 5 + columns // 5,
    }
    tests = {
        name: partial(xst.lattice.cusum, f1=codes.astype(str)) for name, codes in terms.items()
    }
    nulls = {k: v for k, v in study.hard_regression_nulls().items() if k.startswith("20 × 25")}
    return Table(
        "Regression checks: false alarms of a factor",
        method(replicates, "Per cent rejected at 5% by the default `cusum`"),
        study.rejection_rows("Errors", nulls, tests, replicates),
    )


def limit_law(replicates):
    def saddle(x, y):
        return study.unit(x) * study.unit(y)

    paper = {
        "f1": saddle,
        "integral": "stieltjes",
        "errors": "independent",
        "alternative": "greater",
    }
    rows = []
    for window in (0.1, 0.25, 0.5):
        tests = {
            f'`law="{law}"`': partial(xst.lattice.mosum, window=window, law=law, **paper)
            for law in ("exact", "limit")
        }
        rows += study.rejection_rows(
            "Window", {str(window): blurred((60, 70), 0)}, tests, replicates
        )
    words = (
        "Per cent rejected at 5% by the published MOSUM, against a saddle in white noise on 60 × 70"
    )
    return Table("Regression checks: the MOSUM's limit law", method(replicates, words), rows)


def corollary(replicates):
    def regular(maps):
        return maps.assign_coords(y=1 + (maps.y + 1) / 60, x=2 + (maps.x + 1) / 70)

    test = partial(xst.lattice.cusum, f1=plane, errors="independent", alternative="greater")
    designs = {"Regular": (regular, 0.40825), "Uneven": (study.on_uneven_design, 0.3996)}
    rows = []
    for name, (place, norm) in designs.items():
        for size in (0, 2, 4, 6, 8, 10):
            draw = changed(
                changed(blurred((60, 70), 0), place),
                lambda f, size=size: f + (1 + size * plane(f.x, f.y)) / 4200**0.5,
            )
            limit = scipy.stats.norm.sf(1.64485 - norm * size)
            pvalues = study.run(f"{name} {size}", draw, {0: test}, replicates)[0]
            rows.append(
                {
                    "Design": name,
                    "λ": size,
                    "Ours": study.rejected(pvalues),
                    "Corollary 4.2": f"{100 * limit:.1f}",
                }
            )
    words = (
        "Per cent rejected at 5% by the published one-sided CUSUM on 60 × 70, with the mean "
        f"(1 + λ(t + s))/√n; {replicates} replicates. For the uneven design the limit takes "
        "‖f1‖ = 0.3996, not the misprinted 0.37045."
    )
    return Table("Regression checks: power against Corollary 4.2", words, rows)


def power_loss(replicates):
    tests, rows = versions(f1=plane), []
    published = {name: tests[f"{name}, independent"] for name in METHODS}
    # Blurring by b multiplies the standard deviation of a smooth sum by 2 √π b.
    for blur, deviation in ((0, 1), (1, 3.545), (3, 10.63)):
        noise = blurred((60, 60), blur)
        null = study.run("null", noise, published, 8 * replicates)
        for size in (2, 3, 4):
            found = study.run(
                "power", with_effect(noise, plane, size * deviation), tests, replicates
            )
            row = {"Blur": blur, "Effect": size}
            for name in METHODS:
                adjusted = study.size_adjusted(found[f"{name}, independent"], null[name])
                row |= {name: study.rejected(found[name]), f"{name}, size-adjusted": adjusted}
            rows.append(row)
    words = (
        "Per cent rejected at 5% on 60 × 60, by the slope of a plane in standard errors. Beside "
        "each default stands the test for independent errors at its true threshold, which only a "
        "simulation of the known errors can give"
    )
    return Table(
        "Regression checks: power beside the best threshold", method(replicates, words), rows
    )


def power_by_size(replicates):
    shapes = {"Plane": plane, "Step": lambda x, y: (x >= 30) + 0 * y}
    rows = []
    for shape, mean in shapes.items():
        for name, test in METHODS.items():
            row = {"Mean": shape, "Test": name}
            for size in (5, 10, 20, 30, 50, 200, 2000):
                draw = with_effect(blurred((60, 60), 1), mean, size)
                found = test(draw(replicates=replicates, seed=0), plane)
                row[f"{size / 60:.2g} s.d."] = study.verdicts(found)
            rows.append(row)
    words = (
        f"{study.VERDICTS} The maps are 60 × 60 and blurred by 1, and the columns give the root "
        "mean square of the mean. f1 is the plane x + y, so against the step along x it is the "
        f"wrong alternative; {replicates} replicates."
    )
    return Table("Regression checks: power as the effect grows", words, rows)


def tables(replicates):
    yield false_alarms(replicates)
    yield limits(replicates)
    yield factors(replicates // 2)
    yield limit_law(2 * replicates)
    yield corollary(4 * replicates)
    yield power_loss(replicates)
    yield power_by_size(replicates // 5)
