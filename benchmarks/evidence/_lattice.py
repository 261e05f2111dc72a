"""Fields for the lattice studies, and how their p-values are counted."""

import zlib
from functools import partial

import numpy as np
import scipy.signal
import xarray as xr

import xr_spatialtests as xst
from benchmarks.tables import rate

BATCH = 250
COUNTING = (
    "Rates are among the maps that were tested; the share left untested (NaN, with a `status`) "
    "follows in brackets."
)
VERDICTS = (
    'Per cent of all maps rejected at 5%, and after the stroke those that read "no evidence". The '
    "rest are inconclusive or untested."
)


def blurred(shape, blur, **options):
    return partial(xst.simulate.blurred_field, shape, blur, **options)


def changed(draw, change):
    return lambda **options: change(draw(**options))


def autoregressive(shape, correlations, nugget=0.0):
    """Separable AR(1) errors plus a share of white noise, the usual model of a field trial."""

    def draw(**options):
        noise = xst.simulate.blurred_field((2, *shape), 0, **options)
        values = noise.values[:, 0]
        for axis, rho in enumerate(correlations, start=1):
            gain = np.sqrt(1 - rho**2)
            values.swapaxes(0, axis)[0] /= gain
            values = scipy.signal.lfilter([gain], [1, -rho], values, axis)
        return np.sqrt(1 - nugget) * values + np.sqrt(nugget) * noise.isel(z=1, drop=True)

    return draw


def with_land(field):
    """Take out a ragged coast and an island: about three cells in ten."""
    y, x = field.y / field.sizes["y"], field.x / field.sizes["x"]
    coast = x < 0.22 + 0.12 * np.sin(9 * y)
    return field.where(~coast & (np.hypot(x - 0.7, y - 0.4) > 0.15))


def on_uneven_design(field):
    """Place a field on the design of Somayasa et al. (2017)."""
    y = xst.simulate.design_points(field.sizes["y"], lambda t: 2 * (1 - 1 / t), (1, 2), dim="y")
    x = xst.simulate.design_points(field.sizes["x"], lambda s: 3 - 6 / s, (2, 3))
    return field.assign_coords(y=y, x=x)


def unit(coordinate):
    """Rescale a coordinate to run from -1 to 1."""
    return 2 * (coordinate - coordinate.min()) / (coordinate.max() - coordinate.min()) - 1


FIELD_TRIAL = autoregressive((20, 25), (0.8, 0.4), nugget=0.35)
SLOPING = {
    "Blurred by 1, on a slope of 6000 s.d.": changed(blurred((60, 60), 1), lambda f: f + 100 * f.x)
}


def regression_nulls():
    """Return errors under which a constant is the true model."""
    square = (60, 60)
    return {
        "Independent": blurred(square, 0),
        **{f"Blurred by {blur}": blurred(square, blur) for blur in (0.7, 1, 2, 3)},
        "χ² with 1 degree of freedom, independent": changed(blurred(square, 0), np.square),
        "Log-normal, blurred by 1": changed(blurred(square, 1), np.exp),
        "Uneven design, blurred by 1": changed(blurred(square, 1), on_uneven_design),
        "Land mask, blurred by 2": changed(blurred(square, 2), with_land),
    }


def hard_regression_nulls():
    return {
        "10 × 10, independent": blurred((10, 10), 0),
        "20 × 25, independent": blurred((20, 25), 0),
        "20 × 25, blurred by 1": blurred((20, 25), 1),
        "20 × 25, blurred by 2": blurred((20, 25), 2),
        "20 × 25, field trial": FIELD_TRIAL,
        "60 × 60, AR(1) 0.7 both ways": autoregressive((60, 60), (0.7, 0.7)),
        "60 × 60, AR(1) 0.9 under 80% noise": autoregressive((60, 60), (0.9, 0.9), nugget=0.8),
        "60 × 60, blurred by 5": blurred((60, 60), 5),
        "60 × 60, blurred by 8": blurred((60, 60), 8),
    }


def run(name, draw, tests, replicates, variable="pvalue"):
    """Return each test's p-values on the same maps. The case's name is its seed."""
    found = {label: [] for label in tests}
    for start in range(0, replicates, BATCH):
        seed = zlib.crc32(name.encode()) + start
        maps = draw(replicates=min(BATCH, replicates - start), seed=seed)
        for label, test in tests.items():
            found[label].append(test(maps)[variable])
    return {label: xr.concat(parts, "replicate").values for label, parts in found.items()}


def rejected(pvalues, level=0.05):
    untested = np.isnan(pvalues)
    figure = "–" if untested.all() else rate(pvalues[~untested] <= level)
    return f"{figure} ({100 * untested.mean():.1f})" if untested.any() else figure


def verdicts(result):
    passed = (result.pvalue > 0.05) & (result.status == xst.Status.OK)
    return f"{100 * (result.pvalue <= 0.05).mean():.0f} / {100 * passed.mean():.0f}"


def rejection_rows(heading, cases, tests, replicates):
    return [
        {heading: name} | {k: rejected(p) for k, p in run(name, draw, tests, replicates).items()}
        for name, draw in cases.items()
    ]


def size_adjusted(pvalues, null_pvalues):
    """Return the power at the threshold that gives exactly 5% false alarms."""
    return rate(pvalues <= np.nanquantile(null_pvalues, 0.05))
