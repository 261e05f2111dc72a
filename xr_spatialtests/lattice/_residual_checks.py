"""Checks of a trend surface that need no alternative."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import ABSENT, Lattice
from xr_spatialtests._decoding.lattice.dims import Dims
from xr_spatialtests._decoding.lattice.windows import decode_windows
from xr_spatialtests._labelled.arguments import check_choice, check_resampling
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice import boxes as bx
from xr_spatialtests._numerics.lattice.replicates import BoxResiduals, Stack
from xr_spatialtests._numerics.lattice.residual_checks import PROBABILITIES, ResidualCheck
from xr_spatialtests._numerics.lattice.residual_statistic import Functional
from xr_spatialtests._numerics.lattice.windows import spaced_windows
from xr_spatialtests.lattice import _maps
from xr_spatialtests.lattice._check import CycleOption, Errors, Maps, Variables, on_maps, scalars
from xr_spatialtests.lattice._model import Model, Null, build_model

MAX_CELLS = 2**22
MAX_MODEL_VALUES = 2**26
MAX_SIMULATED_VALUES = 2**35
# A stack is held as one sum for each map and box, and its boxes as one score for each noise model.
MAX_STACK_VALUES = 2**25
MAX_STACK_BOXES = 2**18
# The rough cost of one simulated cell of a map, and of one simulated box of a stack.
_SECONDS_PER_CELL = 1e-7
_SECONDS_PER_BOX = 2e-8

_STATISTICS = {
    "scan": "largest standardised moving sum of the residuals",
    "ks": "Kolmogorov-Smirnov functional of the residuals' partial sums",
    "cvm": "Cramer-von Mises functional of the residuals' partial sums",
}
_LABELS = {
    "pvalue": ("simulated p-value of the null model", "1"),
    "critical_value": ("simulated critical value of the statistic at the 5% level", "1"),
    "null_quantile": ("simulated quantile of the statistic under the null model", "1"),
    "moving_sum": ("standardised moving sum of the residuals", "1"),
    "process": ("standardised partial sums of the residuals", "1"),
}


def _check_size(lattice: Lattice, n_resamples: int, terms: int = 1) -> None:
    if lattice.cells > min(MAX_CELLS, MAX_MODEL_VALUES // terms):
        raise ValueError(
            f"This check simulates whole maps, and {lattice.cells:,} cells are past its limit of "
            f"{min(MAX_CELLS, MAX_MODEL_VALUES // terms):,}. Use .coarsen(), or lattice.mosum, "
            "lattice.trend_order or replicates=, which work on tiles."
        )
    if lattice.cells * n_resamples > MAX_SIMULATED_VALUES:
        raise ValueError(
            f"n_resamples={n_resamples} is past the limit for {lattice.cells:,} cells. "
            f"Use at most {MAX_SIMULATED_VALUES // lattice.cells:,}, or .coarsen() the map."
        )


def _outputs(lattice: Lattice, boxes: bx.Boxes) -> dict[str, Output]:
    """Return what both single maps and stacks report."""
    taken = {"statistic", "sigma", "residual", "status", "n", "axis", "probability", *_LABELS}
    if clash := taken.intersection(lattice.dims):
        raise ValueError(f"The result needs the names {clash} for itself. Rename those dimensions.")
    return {
        **scalars("statistic", "pvalue", "critical_value", "mean_residual"),
        "sums": Output(dict(zip(lattice.canonical_dims, bx.boxes_shape(boxes), strict=True))),
        "null_quantile": Output({"probability": len(PROBABILITIES)}),
        "worst": Output({"axis": len(boxes)}, np.int64, -1),
    }


def _of_single_maps(check: ResidualCheck, maps: Maps, model: Model) -> Variables:
    lattice = maps.lattice
    _check_size(lattice, check.n_resamples, len(model.design.tolerance))
    # Maps with independent errors share their draws.
    simulated = (maps.da.size if check.correlated else lattice.cells) / math.prod(check.strides)
    warn_if_slow(
        simulated * check.n_resamples * _SECONDS_PER_CELL,
        "Test the maps' mean with replicates=, lower n_resamples, or .coarsen() the maps.",
    )
    outputs = _outputs(lattice, check.boxes) | scalars("sigma", "pvalue_independent")
    variables = maps.each(check, model, outputs | maps.error_outputs)
    return variables | {
        "worst": variables["worst"].sel(axis=list(map(str, lattice.canonical_dims)))
    }


def _of_stack(check: ResidualCheck, maps: Maps, model: Model, n_maps: int) -> Variables:
    count = math.prod(bx.boxes_shape(check.boxes))
    if count > (most := min(MAX_STACK_BOXES, MAX_STACK_VALUES // n_maps)):
        raise ValueError(
            f"{n_maps:,} maps of {count:,} boxes each are past the limit of {most:,} boxes. Use a "
            "larger window, or average runs of successive maps with .resample() or .coarsen()."
        )
    warn_if_slow(
        maps.da.size / maps.lattice.cells / n_maps * count * check.n_resamples * _SECONDS_PER_BOX,
        "Lower n_resamples, or use a larger window.",
    )
    sums = BoxResiduals(model.design, check.functional, check.boxes, check.blocks)
    return maps.together(
        partial(Stack.box_means, check=sums, n_resamples=check.n_resamples, seed=check.seed),
        maps.each(sums.stages(), model, {"effect": Output({"box": count}), "norm": Output()}),
        _outputs(maps.lattice, check.boxes) | scalars("effective_maps"),
    )


def _label_sums(sums: xr.DataArray, lattice: Lattice, check: ResidualCheck) -> xr.DataArray:
    """Place moving sums at their windows' centres, and partial sums at their last cells."""
    for axis, along in zip(lattice.axes, check.boxes, strict=True):
        is_scan, last = check.functional == "scan", along.stop - 1
        positions = _maps.centres(axis, along) if is_scan else axis.positions[last]
        sums = sums.assign_coords({axis.dim: _maps.coordinate(axis, positions, axis.dim)})
        if not is_scan and len(last) == axis.size and ABSENT in axis.source:
            sums = sums.isel({axis.dim: axis.source != ABSENT})
    return sums.transpose(..., *lattice.dims)


def _check(null: Null, functional: Functional, settings: dict[str, Any], maps: Maps) -> xr.Dataset:
    n_resamples, seed = check_resampling(settings["n_resamples"], settings["seed"])
    if (stack := maps.stack) is None:
        _check_size(maps.lattice, n_resamples)
        maps = replace(maps, lattice=maps.lattice.in_standard_order())
    lattice, is_scan = maps.lattice, functional == "scan"
    model = build_model(null, maps.da, lattice)
    windows, recorded = decode_windows(settings.get("window", 0.25), lattice)
    if is_scan:
        boxes, settings = windows if stack is None else spaced_windows(windows), settings | recorded
    else:
        boxes = bx.corner_boxes(lattice.shape, every_cell=stack is None)
    blocks = bx.display_blocks(lattice.shape)
    check = ResidualCheck(
        model.design, functional, windows, boxes, blocks, maps.correlated_cells, n_resamples, seed
    )
    variables = (
        _of_stack(check, maps, model, stack.axis.size)
        if stack
        else _of_single_maps(check, maps, model)
    )
    probability = ("probability", PROBABILITIES, {"long_name": "probability", "units": "1"})
    variables["null_quantile"] = variables["null_quantile"].assign_coords(probability=probability)
    variables["moving_sum" if is_scan else "process"] = _label_sums(
        variables["sums"], lattice, check
    )
    labels: dict[str, Any] = {"statistic": (_STATISTICS[functional], "1"), **_LABELS}
    for dim in lattice.dims:
        place = lattice.canonical_dims.index(dim)
        index = variables["worst"].isel(axis=place, drop=True)
        for name, (values, label) in _maps.bounds(index, lattice.axes[place], boxes[place]).items():
            variables[name], labels[name] = values, label
    method = "scan" if is_scan else "partial_sums"
    result = maps.label(method, variables, labels, {"null": model.null} | settings)
    return _maps.keep_calendars(result, lattice)


def scan(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    null: Null = 0,
    window: Any = 0.25,
    errors: Errors = "correlated",
    n_resamples: int = 999,
    seed: int = 0,
    dims: Dims = None,
    replicates: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Check a trend surface by the largest moving sum of its residuals, and show where it fails.

    Parameters
    ----------
    obj, null, window, errors, dims, replicates, cycle
        As for :func:`mosum`.
    n_resamples : int
        The number of null draws. With 0 there is no p-value.
    seed : int
        The seed of the simulation.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``pvalue``, ``critical_value`` (at 5%), ``null_quantile(probability)``,
        the map ``moving_sum`` at the windows' centres, and the worst window's ``mean_residual``
        with its first and last cell along each dimension, such as ``lat_lower`` and ``lat_upper``.
        Also ``pvalue_independent``, ``residual``, ``n``, ``status``, and what :func:`mosum` reports
        of the errors. A stack's windows are an eighth of a side apart, and its sums normal scores.

    Raises
    ------
    ValueError
        If the model has too many terms, ``window`` does not fit the lattice, there are fewer than
        ten replicates, or a single map has more than 4,194,304 cells.

    Warns
    -----
    SpatialTestWarning
        If the call would take over an hour.

    References
    ----------
    Somayasa, W., Safani, J., Ngkoimani, L. O. and Zamrun, M. (2017). Assessing the appropriateness
    of a spatial regression using generalized (h1 h2)-Slepian random field.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.blurred_field((40, 40), blur=0, seed=1)
    >>> field[5:15, 20:30] += 2
    >>> result = field.lattice.scan(n_resamples=199)
    >>> float(result.pvalue), float(result.x_lower), float(result.x_upper)
    (0.005, 20.0, 29.0)
    """
    check = partial(
        _check, null, "scan", {"window": window, "n_resamples": n_resamples, "seed": seed}
    )
    return on_maps(obj, check, [null], errors, dims, replicates, cycle)


def partial_sums(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    null: Null = 0,
    functional: Literal["ks", "cvm"] = "ks",
    errors: Errors = "correlated",
    n_resamples: int = 999,
    seed: int = 0,
    dims: Dims = None,
    replicates: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Check a trend surface by the partial sums of its residuals.

    These are the two tests that Somayasa et al. (2017) compare theirs with. The sums start at the
    lowest value of each coordinate.

    Parameters
    ----------
    obj, null, errors, dims, replicates, cycle
        As for :func:`mosum`.
    functional : {"ks", "cvm"}
        Kolmogorov–Smirnov, the largest absolute sum; or Cramér–von Mises, the mean square.
    n_resamples, seed
        As for :func:`scan`.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``pvalue``, ``critical_value`` (at 5%), ``null_quantile(probability)``,
        the map ``process``, and the rest as for :func:`scan`. The worst box is that of the largest
        sum. The sums of a stack end on a grid of about 1,000 cells, and each is a normal score.

    Raises
    ------
    ValueError
        If the model has too many terms, ``functional`` is not known, there are fewer than
        ten replicates, or a single map has more than 4,194,304 cells.

    Warns
    -----
    SpatialTestWarning
        If the call would take over an hour.

    References
    ----------
    Somayasa, W., Safani, J., Ngkoimani, L. O. and Zamrun, M. (2017). Assessing the appropriateness
    of a spatial regression using generalized (h1 h2)-Slepian random field.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> noise = xst.simulate.blurred_field((40, 40), blur=0, seed=1)
    >>> float((noise + 0.05 * noise.x).lattice.partial_sums(n_resamples=199).pvalue)
    0.005
    """
    check_choice("functional", functional, ("ks", "cvm"))
    settings = {"functional": functional, "n_resamples": n_resamples, "seed": seed}
    check = partial(_check, null, functional, settings)
    return on_maps(obj, check, [null], errors, dims, replicates, cycle)
