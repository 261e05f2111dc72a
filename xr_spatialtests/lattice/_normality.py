"""The normality test for spatially dependent data."""

from numbers import Real
from typing import Any

import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Lattice
from xr_spatialtests._decoding.lattice.dims import Dims
from xr_spatialtests._decoding.lattice.windows import per_axis
from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.results import label_result
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice.bandwidth import KERNELS, rule_bandwidth
from xr_spatialtests._numerics.lattice.normality import MIN_CELLS, Normality
from xr_spatialtests.lattice._model import check_lags
from xr_spatialtests.lattice._run import (
    COUNT_LABEL,
    COUNTS,
    lattice_settings,
    on_lattice,
    run_statistic,
)

_LABELS = {
    "statistic": ("sum of the squared z-scores of skewness and kurtosis", "1"),
    "pvalue": ("p-value of the hypothesis that the field is Gaussian", "1"),
    "skewness": ("skewness", "1"),
    "kurtosis": ("excess kurtosis", "1"),
    "z_skewness": ("z-score of the skewness", "1"),
    "z_kurtosis": ("z-score of the excess kurtosis", "1"),
    **COUNT_LABEL,
    "bandwidth": ("bandwidth of the kernel, in cells", "1"),
}


def _fixed_bandwidth(bandwidth: Any, kernel: str, lattice: Lattice) -> tuple[float, ...] | None:
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, ("auto", "rule"))
        return (
            None if bandwidth == "auto" else tuple(rule_bandwidth(KERNELS[kernel], lattice.shape))
        )
    widths = per_axis("bandwidth", bandwidth, lattice)
    for width, axis in zip(widths, lattice.axes, strict=True):
        if isinstance(width, bool) or not isinstance(width, Real):
            raise TypeError(f"bandwidth must be 'auto', 'rule' or numbers of cells, not {width!r}.")
        # "auto" can pass the side of a short axis, to keep the weights flat all along it.
        if not 0 <= float(width) <= KERNELS[kernel].stretch * axis.size:
            raise ValueError(
                f"bandwidth={width} does not fit the {axis.size} cells along {axis.dim!r}. "
                "Use a number of cells from 0 to well under that, or 'auto'."
            )
    return tuple(map(float, widths))


def normality(
    obj: xr.DataArray | xr.Dataset,
    dims: Dims = None,
    *,
    estimator: str = "power",
    kernel: str = "flat-top",
    bandwidth: Any = "auto",
) -> xr.Dataset:
    """Test whether a stationary field is Gaussian, allowing for its spatial dependence.

    The test of Horváth, Kokoszka and Wang (2020) compares skewness and kurtosis with their
    long-run standard errors. Remove any trend or climatology first.

    Parameters
    ----------
    obj : xarray.DataArray or xarray.Dataset
        The field. Missing cells are passed over.
    dims : str or sequence of str, optional
        The lattice's dimensions, in any number; the horizontal ones by default.
    estimator : {"power", "kernel"}
        Take the long-run variances from powers of the field's autocorrelation, or from the
        autocovariances of its third and fourth Hermite polynomials. The latter raises false
        alarms on small or smooth maps.
    kernel : {"flat-top", "bartlett", "truncated"}
        The weights of the lags.
    bandwidth : "auto", "rule", number, or sequence or dict of numbers
        In cells. ``"auto"`` follows each slice's own dependence along each axis. ``"rule"`` is the
        paper's, which depends on the size alone and raises false alarms on smooth fields.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``pvalue``, ``skewness``, ``kurtosis`` (excess), ``z_skewness``,
        ``z_kurtosis``, ``n``, ``bandwidth(axis)`` and ``status``.

    Examples
    --------
    >>> import numpy as np
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.blurred_field((120, 120), blur=3, seed=1)
    >>> bool(field.lattice.normality().pvalue < 0.05)
    False
    >>> bool(np.exp(field).lattice.normality().pvalue < 0.05)
    True
    """
    check_choice("estimator", estimator, ("power", "kernel"))
    check_choice("kernel", kernel, KERNELS)

    def run(da: xr.DataArray, lattice: Lattice) -> xr.Dataset:
        if lattice.cells < MIN_CELLS:
            raise ValueError(
                f"The lattice has only {lattice.cells} cells, and the test needs {MIN_CELLS} at "
                "the very least. Check dims=, or take a larger region."
            )
        fixed = _fixed_bandwidth(bandwidth, kernel, lattice)
        test = Normality(lattice.shape, estimator, KERNELS[kernel], fixed)
        check_lags(test.limit)
        outputs = dict.fromkeys(_LABELS, Output()) | COUNTS
        outputs["bandwidth"] = Output({"axis": len(lattice.axes)})
        settings = {
            "estimator": estimator,
            "kernel": kernel,
            "bandwidth": bandwidth if isinstance(bandwidth, str) else "given",
        }
        return label_result(
            run_statistic(test.stages(), da, lattice, outputs),
            _LABELS,
            method="lattice.normality",
            source=da,
            settings=lattice_settings(lattice) | settings,
        )

    return on_lattice(obj, dims, run)
