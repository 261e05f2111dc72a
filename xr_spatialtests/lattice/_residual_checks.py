"""Checks of a trend surface that need no alternative."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import ABSENT, Axis, Lattice
from xr_spatialtests._decoding.lattice.dims import Dims
from xr_spatialtests._decoding.lattice.windows import decode_windows
from xr_spatialtests._labelled.arguments import check_choice, check_resampling
from xr_spatialtests._labelled.results import label_result
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice.residual_checks import (
    FUNCTIONALS,
    PROBABILITIES,
    ResidualCheck,
)
from xr_spatialtests._numerics.lattice.windows import Windows
from xr_spatialtests.lattice import _model
from xr_spatialtests.lattice._run import (
    COUNT_LABEL,
    COUNTS,
    lattice_settings,
    on_lattice,
    run_statistic,
)

MAX_CELLS = 2**22
MAX_MODEL_VALUES = 2**26
MAX_SIMULATED_VALUES = 2**35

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
    **COUNT_LABEL,
    **_model.BANDWIDTH_LABEL,
}


def _check_size(lattice: Lattice, n_resamples: int, terms: int = 1) -> None:
    if lattice.cells > min(MAX_CELLS, MAX_MODEL_VALUES // terms):
        raise ValueError(
            f"This check simulates whole maps, and {lattice.cells:,} cells are past its limit of "
            f"{min(MAX_CELLS, MAX_MODEL_VALUES // terms):,}. Use .coarsen(), or lattice.mosum or "
            "lattice.trend_order, which work on tiles."
        )
    if lattice.cells * n_resamples > MAX_SIMULATED_VALUES:
        raise ValueError(
            f"n_resamples={n_resamples} is past the limit for {lattice.cells:,} cells. "
            f"Use at most {MAX_SIMULATED_VALUES // lattice.cells:,}, or .coarsen() the map."
        )


def _coordinate(axis: Axis, positions: np.ndarray) -> xr.Variable:
    kept = ("long_name", "standard_name", "units", "calendar", "axis")
    attrs = {key: value for key, value in axis.stored.attrs.items() if key in kept}
    return xr.Variable((axis.dim,), axis.labels(positions), attrs)


def _look_up(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    return table[index]


def _bounds(worst: xr.DataArray, axis: Axis, along: Windows) -> dict[str, tuple[Any, Any]]:
    """Return the worst window's first and last cell along an axis, each with its label."""
    bounds, index = {}, worst.sel(axis=str(axis.dim), drop=True)
    for end, word, cells in (("lower", "first", along.start), ("upper", "last", along.stop - 1)):
        name, units = (
            f"{axis.dim} of the worst window's {word} cell",
            axis.stored.attrs.get("units"),
        )
        table = np.append(axis.positions[cells], np.nan)
        if isinstance(axis.epoch, np.generic):
            table = axis.labels(table[:-1])
            table, units = np.append(table, np.array("NaT", table.dtype)), None
        elif axis.epoch is not None:  # cftime has no missing date.
            name, units = f"{name}, in days after {axis.epoch}", "day"
        else:
            units = units or "1"
        values = xr.apply_ufunc(
            partial(_look_up, table), index, dask="parallelized", output_dtypes=[table.dtype]
        )
        bounds[f"{axis.dim}_{end}"] = (values, (name, units))
    return bounds


def _check(
    da: xr.DataArray, lattice: Lattice, null: _model.Null, functional: str, settings: dict[str, Any]
) -> xr.Dataset:
    n_resamples, seed = check_resampling(settings["n_resamples"], settings["seed"])
    _check_size(lattice, n_resamples)
    lattice = lattice.sorted_by_name()
    model, scanning = _model.build_model(null, da, lattice), functional == "scan"
    _check_size(lattice, n_resamples, len(model.design.tolerance))
    windows = decode_windows(settings.get("window", 0.25), lattice)
    correlated = _model.is_correlated(settings["errors"], lattice)
    check = ResidualCheck(model.design, functional, windows, correlated, n_resamples, seed)
    positions = {
        axis.dim: (axis.positions[w.start] + axis.positions[w.stop - 1]) / 2
        if scanning
        else axis.positions
        for axis, w in zip(lattice.axes, windows, strict=True)
    }
    outputs = dict.fromkeys(("statistic", "pvalue", "critical_value", "sigma"), Output()) | COUNTS
    outputs["map"] = Output({dim: len(values) for dim, values in positions.items()})
    outputs["null_quantile"] = Output({"probability": len(PROBABILITIES)})
    outputs["worst"] = Output({"axis": len(windows)}, np.int64)
    if correlated:
        outputs["bandwidth"] = Output({"axis": len(windows)})
    if clash := set(lattice.dims) & {*outputs, *_LABELS, "axis", "probability"} - {"map", "worst"}:
        raise ValueError(f"The result needs the names {clash} for itself. Rename those dimensions.")
    found = run_statistic(check, da, lattice, outputs, model)
    coords = {axis.dim: _coordinate(axis, positions[axis.dim]) for axis in lattice.axes}
    field = found["map"].assign_coords(coords).transpose(..., *lattice.dims)
    probability = ("probability", PROBABILITIES, {"long_name": "probability", "units": "1"})
    found["null_quantile"] = found["null_quantile"].assign_coords(probability=probability)
    labels: dict[str, Any] = {"statistic": (_STATISTICS[functional], "1")}
    labels |= _LABELS | _model.sigma_label(da)
    if scanning:
        found["moving_sum"] = field
        settings = settings | _model.window_settings(settings["window"], windows, lattice)
        for axis, along in zip(lattice.axes, windows, strict=True):
            for name, (values, label) in _bounds(found["worst"], axis, along).items():
                found[name], labels[name] = values, label
    else:
        restored: dict[Hashable, Any] = {
            axis.dim: axis.source != ABSENT for axis in lattice.axes if ABSENT in axis.source
        }
        found["process"] = field.isel(restored)
    return label_result(
        found,
        labels,
        method="lattice.scan" if scanning else "lattice.partial_sums",
        source=da,
        settings=lattice_settings(lattice) | {"null": model.null} | settings,
    )


def scan(
    obj: xr.DataArray | xr.Dataset,
    *,
    null: _model.Null = 0,
    window: Any = 0.25,
    errors: str = "correlated",
    n_resamples: int = 999,
    seed: int = 0,
    dims: Dims = None,
) -> xr.Dataset:
    """Check a trend surface by the largest moving sum of its residuals, and show where it fails.

    Parameters
    ----------
    obj, null, window, errors, dims
        As for :func:`mosum`.
    n_resamples : int
        The number of simulated maps. With 0 there is no p-value.
    seed : int
        The seed of the simulation.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``pvalue``, ``critical_value`` (at 5%), ``null_quantile(probability)``,
        the map ``moving_sum`` at the windows' centres, and the worst window's first and last cell
        along each dimension, such as ``lat_lower`` and ``lat_upper``. Also ``sigma``, ``n``,
        ``status`` and, for correlated errors, ``bandwidth(axis)``.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.blurred_field((40, 40), blur=0, seed=1)
    >>> field[5:15, 20:30] += 2
    >>> result = field.lattice.scan(n_resamples=199)
    >>> float(result.pvalue), float(result.x_lower), float(result.x_upper)
    (0.005, 20.0, 29.0)
    """
    settings = {"window": window, "errors": errors, "n_resamples": n_resamples, "seed": seed}
    return on_lattice(obj, dims, lambda da, lattice: _check(da, lattice, null, "scan", settings))


def partial_sums(
    obj: xr.DataArray | xr.Dataset,
    *,
    null: _model.Null = 0,
    functional: str = "ks",
    errors: str = "correlated",
    n_resamples: int = 999,
    seed: int = 0,
    dims: Dims = None,
) -> xr.Dataset:
    """Check a trend surface by the partial sums of its residuals.

    These are the two tests that Somayasa et al. (2017) compare theirs with. The sums start at the
    lowest value of each coordinate.

    Parameters
    ----------
    obj, null, errors, dims
        As for :func:`mosum`.
    functional : {"ks", "cvm"}
        Kolmogorov–Smirnov, the largest absolute sum; or Cramér–von Mises, the mean square.
    n_resamples, seed
        As for :func:`scan`.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``pvalue``, ``critical_value`` (at 5%), ``null_quantile(probability)``,
        the map ``process``, ``sigma``, ``n``, ``status`` and, for correlated errors,
        ``bandwidth(axis)``.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> noise = xst.simulate.blurred_field((40, 40), blur=0, seed=1)
    >>> float((noise + 0.05 * noise.x).lattice.partial_sums(n_resamples=199).pvalue)
    0.005
    """
    check_choice("functional", functional, FUNCTIONALS)
    settings = {
        "functional": functional,
        "errors": errors,
        "n_resamples": n_resamples,
        "seed": seed,
    }
    return on_lattice(
        obj, dims, lambda da, lattice: _check(da, lattice, null, functional, settings)
    )
