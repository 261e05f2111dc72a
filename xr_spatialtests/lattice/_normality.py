"""The normality test for spatially dependent data."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import find_coordinate, time_dims
from xr_spatialtests._decoding.grid.areas import cell_areas
from xr_spatialtests._decoding.lattice.axes import Lattice
from xr_spatialtests._decoding.lattice.dims import Dims, lattice_dims
from xr_spatialtests._decoding.lattice.windows import per_axis
from xr_spatialtests._decoding.units import difference_units, units_of
from xr_spatialtests._execution.transform_cells import seasonal_anomalies
from xr_spatialtests._fields.record import require_time
from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._labelled.results import label_result
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice.bandwidth import KERNELS, rule_bandwidth
from xr_spatialtests._numerics.lattice.moments import MIN_CELLS
from xr_spatialtests._numerics.lattice.normality import Normality
from xr_spatialtests._numerics.surrogates import Seasons
from xr_spatialtests._stacks.normality import (
    INDEPENDENT_LABEL,
    MIN_REPEATS,
    MOMENT_LABELS,
    PROBABILITY,
    QUANTILE_LABEL,
    StackOptions,
    refuse_unused,
)
from xr_spatialtests._stacks.replicates import check_replicates, read_replicates
from xr_spatialtests.lattice._model import check_lags
from xr_spatialtests.lattice._run import (
    COUNT_LABEL,
    COUNTS,
    lattice_settings,
    on_lattice,
    run_statistic,
)

_LABELS = {
    **MOMENT_LABELS,
    **INDEPENDENT_LABEL,
    "variance_ratio": ("largest over smallest variance among blocks of the map", "1"),
    **COUNT_LABEL,
    "bandwidth": ("bandwidth of the kernel, in cells", "1"),
    **QUANTILE_LABEL,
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


def _stack_cells(da: xr.DataArray, dims: Dims, replicates: Hashable) -> tuple[Hashable, ...]:
    """Return the dimensions of the cells, which need form no lattice."""
    others = [dim for dim in da.dims if dim != check_replicates(da, replicates)]
    if dims is not None:
        named = tuple(dims) if isinstance(dims, Iterable) and not isinstance(dims, str) else (dims,)
        if len(set(named)) < len(named) or not set(named) <= set(others):
            raise ValueError(f"dims={dims!r} must name different dimensions among {others}.")
        return named
    places = (find_coordinate(da, "latitude"), find_coordinate(da, "longitude"))
    placed = {dim for coord in places if coord is not None for dim in coord.dims}
    if all(coord is not None for coord in places):
        return tuple(dim for dim in others if dim in placed and dim not in time_dims(da))
    if len(timeless := [dim for dim in others if dim not in time_dims(da)]) < 2:
        return tuple(timeless)
    try:
        return lattice_dims(da.isel({replicates: 0}, drop=True), None)
    except ValueError:
        raise ValueError(
            f"Cannot tell which of {others} hold the cells of a map. Name them with dims=."
        ) from None


def _of_stack(
    obj: xr.DataArray | xr.Dataset,
    dims: Dims,
    replicates: Hashable,
    weights: Any,
    options: StackOptions,
) -> xr.Dataset:
    def run(da: xr.DataArray) -> xr.Dataset:
        cells = _stack_cells(da, dims, replicates)
        shape, given = [da.sizes[dim] for dim in cells], cell_areas(da, cells, weights)
        shares = xr.Variable(cells, np.broadcast_to(1.0, shape) if given is None else given)
        settings = {
            "dims": [str(dim) for dim in cells],
            "shape": shape,
            "weights": None if weights is None else "given",
        }
        return options.test(da, replicates, shares, "lattice.normality", settings)

    return apply_method(obj, run, lambda da: (replicates, *_stack_cells(da, dims, replicates)))


def _anomalies(da: xr.DataArray, kind: str, cycle: Any) -> xr.DataArray:
    """Return D or U of Horváth, Kokoszka and Wang's Section 3.2, each map against its season."""
    dim = require_time(da, None)
    stack = read_replicates(da, dim, cycle)
    seasons = Seasons.of(stack.design)
    # Under three years, "auto" finds no annual cycle to take out, though the steps would show one.
    left_in = cycle == "auto" and (stack.axis.step_days or 365) < 200 and len(seasons.counts) == 1
    if left_in or np.median(seasons.counts) < MIN_REPEATS:
        raise ValueError(f"anomalies= needs {MIN_REPEATS} repeats of the cycle. Use more maps.")
    season = (
        seasons.index if stack.axis.order is None else seasons.index[np.argsort(stack.axis.order)]
    )
    field = da.transpose(dim, ...)
    return field.copy(
        data=seasonal_anomalies(field.data, season, kind == "standardized")
    ).transpose(*da.dims)


def normality(
    obj: xr.DataArray | xr.Dataset,
    dims: Dims = None,
    *,
    estimator: Literal["power", "kernel"] = "power",
    kernel: Literal["flat-top", "bartlett", "truncated"] = "flat-top",
    bandwidth: Literal["auto", "rule"] | float | Iterable[float] | Mapping[Any, float] = "auto",
    anomalies: Literal["centered", "standardized"] | None = None,
    replicates: Hashable | None = None,
    weights: Any = None,
    cycle: Literal["auto"] | float | None = "auto",
    detrend: Literal["auto"] | int = "auto",
    missing: Literal["drop", "strict"] = "drop",
    n_resamples: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Test whether a field is Gaussian, from a stack of maps or from each map alone.

    With ``replicates``, the stack's skewness and kurtosis are compared with those of Gaussian
    surrogates that have its covariance in space and time. The mean, variance and correlation may
    change from place to place. Use this form whenever there are ten maps or more.

    Without it, each map gets the test of Horváth, Kokoszka and Wang (2020). A rejection then
    means "not one stationary Gaussian field", and an uneven variance is enough to cause one.
    One value that is far commoner than any other, such as the zeros of a map times its mask, is
    taken for a mask and left out.

    Parameters
    ----------
    obj : xarray.DataArray or xarray.Dataset
        The field. Missing cells are passed over.
    dims : str or sequence of str, optional
        The dimensions of a map, in any number; the horizontal ones by default. With
        ``replicates`` they may list any cells, such as stations or a mesh.
    estimator : {"power", "kernel"}
        For single maps: take the long-run variances from powers of the field's autocorrelation,
        or from the autocovariances of its third and fourth Hermite polynomials. The latter raises
        false alarms on small or smooth maps.
    kernel : {"flat-top", "bartlett", "truncated"}
        For single maps: the weights of the lags.
    bandwidth : "auto", "rule", number, or sequence or dict of numbers
        For single maps, in cells. ``"auto"`` follows each slice's own dependence along each axis.
        ``"rule"`` is the paper's, which depends on the size alone and raises false alarms on
        smooth fields.
    anomalies : {"centered", "standardized"}, optional
        For single maps along time, the paper's two anomalies: subtract each cell's mean in the
        same season, such as the calendar month, or also divide by its standard deviation there.
        ``cycle`` sets the seasons. Standardising trims the tails, which raises false alarms on
        maps of many independent patches.
    replicates : str, optional
        A dimension of at least ten maps that repeat one random field, such as ``"time"`` or
        ``"member"``. They may be serially correlated. The arguments below need it.
    weights : xarray.DataArray or str, optional
        The weight of each cell, such as its area, or the name of such a coordinate. By default
        all cells count alike.
    cycle : "auto", number or None
        The cycle whose mean and spread are taken out of each cell: the annual and daily ones that
        repeat in the record, a period in steps, or none.
    detrend : "auto" or int
        The degree of the polynomial trend that is taken out of each cell, since a warming that
        gathers pace looks like skewness. ``"auto"`` is a cubic along time (a line under 20 maps,
        a quadratic under 30), and no trend along any other dimension.
    missing : {"drop", "strict"}
        Leave out the cells that are missing from some maps, or give such a stack no p-value. A
        wholly missing map is an absent step in either case.
    n_resamples : int, optional
        The number of surrogates, among which the p-value is the data's rank. By default there are
        199, or down to 19 for a very large stack, and a fitted tail carries it on to 0.001.
    seed : int
        The same seed gives the same p-values, whatever the chunks.

    Returns
    -------
    xarray.Dataset
        ``statistic``, ``pvalue``, ``skewness``, ``kurtosis`` (excess), ``z_skewness``,
        ``z_kurtosis``, ``n``, ``sample_quantile(probability)`` and ``status``. Single maps add
        ``pvalue_independent`` (Jarque–Bera's test, which takes the cells to be independent),
        ``variance_ratio``, ``bandwidth(axis)``, and the number ``n_masked`` of cells that were
        left out because they hold ``mask_value``. A stack adds ``pvalue_by_map``,
        ``skewness_by_map``, ``kurtosis_by_map``, ``coverage``, ``n_absent``, and what the
        surrogates show: ``skewness_se``, ``kurtosis_null``, ``kurtosis_se`` and ``null_quantile``
        with its bounds.

    Raises
    ------
    ValueError
        If there are too few cells or replicates, or an argument belongs to the other form.

    References
    ----------
    Horváth, L., Kokoszka, P. and Wang, S. (2020). Testing normality of data on a multivariate
    grid. Journal of Multivariate Analysis 179, 104640.

    Prichard, D. and Theiler, J. (1994). Generating surrogate data for time series with several
    simultaneously measured variables. Physical Review Letters 73, 951–954.

    Examples
    --------
    >>> import numpy as np
    >>> import xr_spatialtests as xst
    >>> maps = xst.simulate.blurred_field((30, 30), blur=1, replicates=20, seed=1)
    >>> uneven = maps * np.exp(maps.x / 10)
    >>> bool(uneven.isel(replicate=0).lattice.normality().pvalue < 0.05)
    True
    >>> bool(uneven.lattice.normality(replicates="replicate").pvalue < 0.05)
    False
    >>> bool(np.exp(maps).lattice.normality(replicates="replicate").pvalue < 0.05)
    True
    """
    options = StackOptions(cycle, detrend, missing, n_resamples, seed)
    if replicates is not None:
        given = {"estimator": estimator != "power", "kernel": kernel != "flat-top"}
        given["bandwidth"] = not isinstance(bandwidth, str) or bandwidth != "auto"
        refuse_unused(
            given | {"anomalies": anomalies is not None},
            "single maps. Leave it out with replicates=.",
        )
        return _of_stack(obj, dims, replicates, weights, options)
    given = options.given() | {"weights": weights is not None}
    if anomalies is not None:
        check_choice("anomalies", anomalies, ("centered", "standardized"))
        del given["cycle"]
    refuse_unused(given, "a stack. Name the dimension of its maps with replicates=.")
    check_choice("estimator", estimator, ("power", "kernel"))
    check_choice("kernel", kernel, KERNELS)

    def run(da: xr.DataArray, lattice: Lattice) -> xr.Dataset:
        lattice = lattice.from_greenwich()
        if lattice.cells < MIN_CELLS:
            raise ValueError(
                f"The lattice has only {lattice.cells} cells, and the test needs {MIN_CELLS} at "
                "the very least. Check dims=, or take a larger region."
            )
        fixed = _fixed_bandwidth(bandwidth, kernel, lattice)
        test = Normality(lattice.shape, estimator, KERNELS[kernel], fixed)
        check_lags(test.limit)
        units = {None: units_of(da), "centered": difference_units(units_of(da))}.get(anomalies, "1")
        labels = _LABELS | {
            "n_masked": ("number of cells that hold mask_value, and were left out", "1"),
            "mask_value": ("value that is repeated so often that it was taken for a mask", units),
        }
        outputs = dict.fromkeys(labels, Output()) | COUNTS | {"n_masked": COUNTS["n"]}
        outputs["bandwidth"] = Output({"axis": len(lattice.axes)})
        outputs["sample_quantile"] = Output({"probability": PROBABILITY.size})
        settings = {
            "estimator": estimator,
            "kernel": kernel,
            "bandwidth": bandwidth if isinstance(bandwidth, str) else "given",
        }
        maps = da
        if anomalies is not None:
            maps, settings["anomalies"] = _anomalies(da, anomalies, cycle), anomalies
        return label_result(
            run_statistic(test.stages(), maps, lattice, outputs),
            labels,
            method="lattice.normality",
            source=da,
            settings=lattice_settings(lattice) | settings,
        ).assign_coords(probability=PROBABILITY)

    return on_lattice(obj, dims, run)
