"""Run a long-memory analysis over labelled coefficients, and label what it finds."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.units import squared_units
from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._numerics.memory.spectrum import Analysis
from xr_spatialtests._records.field import FieldRecord

_RESERVED = ("frequency", "lag", "candidate", "parameter")


def _labels(units: str) -> dict[str, tuple[str, str]]:
    power = squared_units(units)
    return {
        "alpha_overall": ("overall memory exponent α", "1"),
        "alpha_overall_se": ("standard error of the overall α", "1"),
        "pvalue_overall": ("p-value of an overall α of 0 against a positive one", "1"),
        "alpha_apparent": ("exponent of the whole fitted spectrum at the longest periods", "1"),
        "statistic_spurious": ("Qu's statistic W", "1"),
        "pvalue_spurious": ("p-value of true long memory against shifts or a trend", "1"),
        "alpha_smooth": ("smooth memory exponent α", "1"),
        "alpha_smooth_se": ("standard error of the smooth α", "1"),
        "alpha": ("memory exponent α", "1"),
        "alpha_se": ("standard error of the α fitted to this degree alone", "1"),
        "d": ("order of fractional integration, α/2", "1"),
        "statistic": ("signed root of the likelihood ratio for α = 0", "1"),
        "pvalue": ("p-value of α = 0 against α > 0", "1"),
        "pvalue_fit": ("p-value of the check that the model leaves white residuals", "1"),
        "alpha_free": ("α fitted to this degree alone", "1"),
        "ar": ("autoregressive coefficient", "1"),
        "ma": ("moving-average coefficient", "1"),
        "ar_order": ("autoregressive order", "1"),
        "ma_order": ("moving-average order", "1"),
        "scale": ("factor B of the spectral density", power),
        "n_effective": ("effective number of independent coefficients", "1"),
        "smoothed": ("1 where the spectral density is the smoothed periodogram", "1"),
        "theta": ("parameter of the family α(degree, θ)", "1"),
        "best_candidate": ("position of the chosen candidate, from 0", "1"),
        "loss": ("loss over all degrees", "1"),
        "spectral_density": ("spectral density", power),
        "periodogram": ("periodogram", power),
    }


@one_blas_thread()
def _run(analysis: Analysis, *arrays: np.ndarray) -> Any:
    return analysis.run(*arrays)


def _apply(analysis: Analysis, record: FieldRecord) -> dict[str, xr.DataArray]:
    check_names_free(record.coefficients, _RESERVED)
    shapes = analysis.shapes()
    # Not `map_slices`: fitting many slices in one Newton batch is several times faster.
    arrays = xr.apply_ufunc(
        partial(_run, analysis),
        *(array for array, _ in record.slice_inputs),
        input_core_dims=[core for _, core in record.slice_inputs],
        output_core_dims=[list(sizes) for sizes in shapes.values()],
        dask="parallelized",
        keep_attrs="drop_conflicts",
        dask_gufunc_kwargs={
            "output_sizes": {dim: n for sizes in shapes.values() for dim, n in sizes.items()},
            "meta": tuple(np.empty(()) for _ in shapes),
        },
    )
    return dict(zip(shapes, arrays, strict=True))


def _with_known_lags(
    found: dict[str, xr.DataArray], lags: dict[str, np.ndarray]
) -> dict[str, xr.DataArray]:
    """Report the ARMA coefficients that were given in place of fitted ones."""
    n_lags, zero = max(array.shape[1] for array in lags.values()), found["ar_order"]
    for name, array in lags.items():
        padded = np.pad(array, ((0, 0), (0, n_lags - array.shape[1])))
        found[name] = zero + xr.DataArray(padded, dims=("degree", "lag"))
        found[f"{name}_order"] = zero + array.shape[1]
    return found


def _coordinates(analysis: Analysis, n_lags: int) -> dict[str, Any]:
    n_steps = len(analysis.design)
    index = np.arange(1, n_steps // 2 + 1)
    fitted = np.isin(index, analysis.fitted).astype(np.int8)
    columns = {
        "n_coefficients": ("degree", analysis.counts, "number of coefficients"),
        "frequency": ("frequency", 2 * np.pi * index / n_steps, "angular frequency per time step"),
        "fitted": ("frequency", fitted, "1 where the frequency enters the fit"),
        "lag": ("lag", np.arange(1, n_lags + 1), "lag in time steps"),
    }
    return {
        name: (dim, values, {"long_name": label, "units": "rad" if name == "frequency" else "1"})
        for name, (dim, values, label) in columns.items()
    }


def labelled_analysis(
    analysis: Analysis, record: FieldRecord, lags: dict[str, np.ndarray], settings: dict[str, Any]
) -> xr.Dataset:
    """Return the result of ``analysis`` on ``record``. ``lags`` holds any known ar and ma."""
    found = _apply(analysis, record)
    if any(array.size for array in lags.values()):
        found = _with_known_lags(found, lags)
    found["d"], found["smoothed"] = found["alpha"] / 2, (found["smoothed"] == 1).astype(np.int8)
    labels = _labels(record.units)
    result = record.label(found, labels, "sphere.lrd_spectrum", settings)
    return result.assign_coords(_coordinates(analysis, result.sizes["lag"]))
