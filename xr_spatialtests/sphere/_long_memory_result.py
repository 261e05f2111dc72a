"""Run a long-memory analysis over labelled coefficients, and label what it finds."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.units import squared_units
from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._fields.record import FieldRecord
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._numerics.memory.changes import CHANGES
from xr_spatialtests._numerics.memory.families import CandidateList
from xr_spatialtests._numerics.memory.periodogram import sound_frequencies
from xr_spatialtests._numerics.memory.spectrum import Analysis
from xr_spatialtests._questions.null_mean import NullTerms
from xr_spatialtests._questions.paired import SUSPECT_LABELS, suspect_counts

_OVERALL = {
    "alpha_overall": "overall memory exponent α",
    "alpha_overall_se": "standard error of the overall α",
    "alpha_overall_lower": "lower end of the 95% interval of the overall α",
    "alpha_overall_upper": "upper end of the 95% interval of the overall α",
    "pvalue_overall": "p-value of an overall α of 0 against a positive one",
    "best_change": "change in the mean that fits best",
    "alpha_beyond_change": "overall α once the best change is removed",
    "alpha_beyond_change_se": "standard error of the α beyond the change",
    "alpha_beyond_change_lower": "lower end of the 95% interval of the α beyond the change",
    "alpha_beyond_change_upper": "upper end of the 95% interval of the α beyond the change",
    "pvalue_beyond_change": "overall p-value once the best change is removed",
    "steps_needed": "rough number of steps that would show an α of 0.3",
    "alpha_apparent": "exponent of the whole fitted spectrum at the longest periods",
    "statistic_spurious": "Qu's statistic W",
    "pvalue_spurious": "p-value of true long memory against shifts or a trend",
}
_BY_DEGREE = {
    "alpha_smooth": "smooth memory exponent α",
    "alpha_smooth_se": "standard error of the smooth α",
    "alpha": "memory exponent α",
    "alpha_se": "standard error of the α fitted to this degree alone",
    "d": "order of fractional integration, α/2",
    "statistic": "normal score of the test of α = 0",
    "pvalue": "p-value of α = 0 against α > 0",
    "pvalue_fit": "p-value of the check that the model leaves white residuals",
    "alpha_free": "α fitted to this degree alone",
    "ar_order": "autoregressive order",
    "ma_order": "moving-average order",
    "scale": "factor B of the spectral density",
    "n_effective": "effective number of independent coefficients",
    "smoothed": "1 where the spectral density is the smoothed periodogram",
}
_OTHERS = {
    "ar": "autoregressive coefficient",
    "ma": "moving-average coefficient",
    "theta": "parameter of the family α(degree, θ)",
    "best_candidate": "position of the chosen candidate, from 0",
    "loss": "loss over all degrees",
    "spectral_density": "spectral density",
    "periodogram": "periodogram",
}


def _shapes(analysis: Analysis) -> dict[str, dict[str, int]]:
    """Return the dimensions, with their sizes, of each result of one slice."""
    degree = {"degree": analysis.degrees.size}
    shapes = dict.fromkeys((*_BY_DEGREE, "status"), degree)
    shapes |= {name: {} for name in _OVERALL}
    shapes["ar"] = shapes["ma"] = degree | {"lag": analysis.estimator.n_lags}
    shapes["periodogram"] = degree | {"frequency": analysis.known.shape[1]}
    shapes["spectral_density"] = shapes["periodogram"]
    if analysis.sequences is None:
        return shapes
    if isinstance(among := analysis.sequences.among, CandidateList):
        return shapes | {"best_candidate": {}, "loss": {"candidate": len(among.sequences)}}
    return shapes | {"theta": {"parameter": len(among.bounds)}, "loss": {}}


def _apply(analysis: Analysis, record: FieldRecord, covariates: xr.DataArray) -> dict[str, Any]:
    shapes = _shapes(analysis)
    arrays, cores = zip(*record.slice_inputs, (covariates, covariates.dims), strict=True)
    # Not `map_slices`: fitting many slices in one Newton batch is several times faster.
    outputs = xr.apply_ufunc(
        partial(_run, analysis, shapes),
        *arrays,
        input_core_dims=cores,
        output_core_dims=[list(sizes) for sizes in shapes.values()],
        dask="parallelized",
        keep_attrs="drop_conflicts",
        dask_gufunc_kwargs={
            "output_sizes": {dim: n for sizes in shapes.values() for dim, n in sizes.items()},
            "meta": tuple(np.empty(()) for _ in shapes),
        },
    )
    return dict(zip(shapes, outputs, strict=True))


@one_blas_thread()
def _run(
    analysis: Analysis,
    shapes: dict[str, dict[str, int]],
    coefficients: np.ndarray,
    status: np.ndarray,
    floor: np.ndarray,
    covariates: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Analyse (..., time, mode), and gather the parts into an array for each of ``shapes``."""
    batch = coefficients.shape[:-2]
    status, floor = (np.broadcast_to(array, batch).ravel() for array in (status, floor))
    coefficients = coefficients.reshape(status.size, *coefficients.shape[-2:])
    arrays = {name: np.full((status.size, *shapes[name].values()), np.nan) for name in shapes}
    for part in analysis.run(coefficients, status, floor, covariates):
        for name, values in part.values._asdict().items():
            arrays[name][part.where] = values
    return tuple(array.reshape(batch + array.shape[1:]) for array in arrays.values())


def _fitted(analysis: Analysis, covariates: np.ndarray) -> np.ndarray:
    sound = sound_frequencies(analysis.mean(covariates), analysis.taper)
    return np.isin(1 + np.arange(analysis.known.shape[1]), sound).astype(np.int8)


def _coordinates(analysis: Analysis, covariates: Any, n_lags: int) -> dict[str, Any]:
    omega = 2 * np.pi * np.fft.rfftfreq(len(analysis.design))[1:]
    if isinstance(covariates, np.ndarray):
        fitted = _fitted(analysis, covariates)
    else:
        like = {"drop_axis": 1, "chunks": omega.shape, "meta": np.empty(0, np.int8)}
        fitted = covariates.map_blocks(partial(_fitted, analysis), **like)
    columns = {
        "n_coefficients": ("degree", analysis.counts, "number of coefficients"),
        "frequency": ("frequency", omega, "angular frequency per time step"),
        "fitted": ("frequency", fitted, "1 where the frequency enters the fit"),
        "lag": ("lag", np.arange(1, n_lags + 1), "lag in time steps"),
    }
    return {
        name: (dim, values, {"long_name": label, "units": "rad" if name == "frequency" else "1"})
        for name, (dim, values, label) in columns.items()
    }


def labelled_analysis(
    analysis: Analysis,
    record: FieldRecord,
    null: NullTerms,
    lags: dict[str, np.ndarray],
    settings: dict[str, Any],
) -> xr.Dataset:
    """Return the result of ``analysis`` on ``record``. ``lags`` holds any known ar and ma."""
    check_names_free(record.coefficients, ("frequency", "lag", "candidate", "parameter"))
    # Dask refuses an empty dimension, and a constant is in the design already.
    covariates = null.terms.pad(term=(0, 1), constant_values=1)
    covariates = covariates if covariates.chunks is None else covariates.chunk(-1)
    variables = _apply(analysis, record, covariates)
    if n_lags := max(array.shape[1] for array in lags.values()):
        zero = variables["ar_order"]
        for name, array in lags.items():
            padded = np.pad(array, ((0, 0), (0, n_lags - array.shape[1])))
            variables[name] = zero + xr.DataArray(padded, dims=("degree", "lag"))
            variables[f"{name}_order"] = zero + array.shape[1]
    variables["d"] = variables["alpha"] / 2
    variables["smoothed"] = (variables["smoothed"] == 1).astype(np.int8)
    published = analysis.sequences is not None and analysis.sequences.published
    powers = ["periodogram", "spectral_density", "scale"] + ["loss"] * published
    labels = {
        name: (label, squared_units(record.units) if name in powers else "1")
        for name, label in (_OVERALL | _BY_DEGREE | _OTHERS).items()
    } | SUSPECT_LABELS
    if null.covariates:
        variables["n_suspect_index"] = xr.DataArray(suspect_counts(null.covariates.values()))
    unused = covariates.isnull().any("term") & record.coefficients.notnull().any("mode")
    notes = record.notes | {
        "n_absent": record.notes["n_absent"] + unused.sum([record.dim], dtype="i4")
    }
    result = replace(record, notes=notes).label(variables, labels, "sphere.lrd_spectrum", settings)
    result["best_change"].attrs |= {
        "flag_values": np.arange(len(CHANGES), dtype=float),
        "flag_meanings": " ".join(CHANGES),
    }
    return result.assign_coords(_coordinates(analysis, covariates.data, result.sizes["lag"]))
