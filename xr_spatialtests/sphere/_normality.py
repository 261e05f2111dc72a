"""The normality tests of a stack of global maps, and of one map of the sky."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.description import Grid
from xr_spatialtests._decoding.grid.find import find_grid
from xr_spatialtests._decoding.stokes import holds_stokes, warn_of_stokes
from xr_spatialtests._decoding.time import find_time_dim
from xr_spatialtests._decoding.units import units_of
from xr_spatialtests._execution.reread import reread
from xr_spatialtests._execution.transform import reduce_blocks
from xr_spatialtests._fields.coefficients import holds_coefficients
from xr_spatialtests._fields.harmonics import CARRIED, blank_latlon, coordinates_off
from xr_spatialtests._fields.record import space_dims
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._labelled.results import check_names_free, label_result
from xr_spatialtests._labelled.slices import STATUS, Output, map_slices
from xr_spatialtests._numerics.harmonics.quadrature import gauss_rule
from xr_spatialtests._numerics.harmonics.rectilinear import Rectilinear
from xr_spatialtests._numerics.harmonics.rings import Rings
from xr_spatialtests._numerics.harmonics.scattered import Scattered
from xr_spatialtests._numerics.lattice.mask_value import mask_value
from xr_spatialtests._numerics.sky_normality import Sky, SkyResult, conclude
from xr_spatialtests._numerics.status import STATUS_DTYPE, Status
from xr_spatialtests._numerics.surrogates import MIN_MAPS
from xr_spatialtests._stacks.normality import (
    INDEPENDENT_LABEL,
    MOMENT_LABELS,
    PROBABILITY,
    QUANTILE_LABEL,
    StackOptions,
    refuse_unused,
)
from xr_spatialtests.sphere._harmonics import synthesize

_LABELS = {
    **MOMENT_LABELS,
    **INDEPENDENT_LABEL,
    **QUANTILE_LABEL,
    "n": ("number of valid cells", "1"),
    **{name: (CARRIED[name], "1") for name in ("coverage", "n_suspect")},
}


def _areas(grid: Grid) -> xr.Variable:
    """Return each cell's weight in the grid's quadrature. A repeated longitude has none."""
    layout = grid.layout
    if isinstance(layout, Rectilinear):
        areas = np.outer(layout.rule.weights, layout.arc)
    elif isinstance(layout, Rings):
        areas = layout.weights[layout.positions()[0]]
    else:
        assert isinstance(layout, Scattered)
        areas = layout.weights
    return xr.Variable(grid.dims, np.maximum(areas, 0))


def _as_maps(coefficients: xr.DataArray) -> xr.DataArray:
    """Return the maps of coefficients on a grid that integrates their fourth power exactly."""
    rings = 2 * max(2, int(coefficients["degree"].max())) + 1
    latitude = 90 - np.degrees(gauss_rule(rings).colatitude)
    return synthesize(coefficients, blank_latlon(latitude, 2 * rings))


def _mask_values(samples: np.ndarray) -> np.ndarray:
    return mask_value(samples.reshape(-1, samples.shape[-1])).reshape(samples.shape[:-1])


def _conclude(n_cells: int, extremes: np.ndarray, sums: np.ndarray) -> dict[str, Any]:
    return conclude(n_cells, extremes, sums)._asdict()


def _each_map(da: xr.DataArray, grid: Grid, settings: dict[str, Any]) -> xr.Dataset:
    sky = Sky.on(grid.layout, _areas(grid).to_numpy(), grid.max_lmax)
    field, coords = da.variable.transpose(..., *grid.dims), coordinates_off(da, grid.dims)
    labels = _LABELS | {
        "n_masked": ("number of cells that hold mask_value, and were left out", "1"),
        "mask_value": (
            "value that is repeated so often that it was taken for a mask",
            units_of(da),
        ),
    }
    check_names_free(
        da.isel(dict.fromkeys(grid.dims, 0), drop=True), [*labels, "status", "probability"]
    )
    values, batch = field.data, field.dims[: -len(grid.dims)]
    if lazy := field.chunks is not None:
        # A block's sums can outnumber its cells, so a task takes few maps.
        sizes = dict.fromkeys(range(len(batch)), "auto")
        values = values.rechunk(sizes, block_size_limit=2**21, method="tasks")
    sample = reduce_blocks(Sky.sample, sky, values, len(sky.sampled[0]))
    masks = xr.apply_ufunc(
        _mask_values,
        xr.DataArray(sample, coords, (*batch, "n")),
        input_core_dims=[["n"]],
        dask="parallelized",
        output_dtypes=[float],
    )
    by_map = masks.data[..., None]
    again = reread(values, by_map) if lazy else values
    extremes = reduce_blocks(Sky.extremes, sky, again, 2, by_map, how="max")
    again = reread(values, extremes) if lazy else values
    sums = reduce_blocks(Sky.measure, sky, again, sky.n_sums, by_map, extremes)
    inputs = [
        (xr.DataArray(part, coords, (*batch, name)), [name])
        for name, part in (("n", extremes), ("status", sums))
    ]
    outputs = dict.fromkeys(SkyResult._fields, Output()) | {"status": STATUS}
    outputs |= dict.fromkeys(("n", "n_masked", "n_suspect"), Output(dtype=np.int32, fill=0))
    outputs["sample_quantile"] = Output({"probability": PROBABILITY.size})
    variables = map_slices(partial(_conclude, sky.areas.size), inputs, outputs)
    variables["mask_value"] = masks
    result = label_result(
        variables, labels, method="sphere.normality", source=da, settings=settings
    )
    return result.assign_coords(probability=PROBABILITY)


def normality(
    obj: xr.DataArray | xr.Dataset,
    *,
    dim: Hashable | None = None,
    healpix_order: Literal["ring", "nested"] | None = None,
    weights: Any = None,
    cycle: Literal["auto"] | float | None = "auto",
    detrend: Literal["auto"] | int = "auto",
    missing: Literal["drop", "strict"] = "drop",
    n_resamples: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Test whether global maps are Gaussian, from a stack or from one map, weighting by area.

    In a stack, each cell's mean, cycle and trend are taken out and its spread is made even. The
    pooled skewness and kurtosis are then compared with those of Gaussian surrogates that have the
    stack's covariance in space and time. For a region, use ``lattice.normality(replicates=)``.

    Without a time dimension or ``dim``, each map is tested alone, under any mask. That assumes
    isotropy, which suits the sky and not the Earth. The mask may be NaN, ``UNSEEN``, or one value
    that is far commoner than any other, such as the zeros of a map times its mask.

    Parameters
    ----------
    obj : xarray.DataArray or xarray.Dataset
        One map, or at least ten, on any global grid or as spherical-harmonic coefficients.
    dim : str, optional
        The dimension of the stack, such as ``"member"``; time by default.
    healpix_order : {"ring", "nested"}, optional
        The order of a HEALPix grid that does not state its own.
    weights : xarray.DataArray or str, optional
        Cell areas, or the name of such a coordinate, in place of the grid's own.
    cycle, detrend, missing, n_resamples, seed
        For a stack, as in :func:`xr_spatialtests.lattice.normality`.

    Returns
    -------
    xarray.Dataset
        ``pvalue`` for the stack, ``pvalue_by_map``, ``skewness``, ``kurtosis`` (excess, to be read
        beside ``kurtosis_null``), ``coverage``, ``status``, and the other variables of
        :func:`xr_spatialtests.lattice.normality` with ``replicates``. One map has the variables
        that it has there, with ``coverage`` in place of ``bandwidth`` and ``variance_ratio``.

    Raises
    ------
    ValueError
        If the grid is not global, or there are too few maps.

    Warns
    -----
    SpatialTestWarning
        If names or metadata show the Stokes parameter Q or U, which is not a scalar field.

    Examples
    --------
    >>> import numpy as np
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spharma(40, 8, ar=0.3)
    >>> bool(field.sphere.normality(n_resamples=99).pvalue < 0.05)
    False
    >>> float(np.exp(field / field.std()).sphere.normality(n_resamples=99).pvalue)
    0.01
    >>> sky = field.isel(time=0)
    >>> bool(sky.sphere.normality().pvalue < 0.05)
    False
    """
    options = StackOptions(cycle, detrend, missing, n_resamples, seed)

    def stack_dims(da: xr.DataArray) -> tuple[Hashable, ...]:
        along = find_time_dim(da, dim)
        return () if along is None or da.sizes[along] == 1 else (along,)

    def run(da: xr.DataArray) -> xr.Dataset:
        field = _as_maps(da) if holds_coefficients(da) else da
        grid = find_grid(field, dim, healpix_order, weights)
        settings = {
            "grid": grid.name if field is da else "coefficients",
            "healpix_order": healpix_order,
            "weights": None if weights is None else "given",
        }
        if holds_stokes(da):
            settings["polarisation"] = "Stokes"
            warn_of_stokes(da)
        if dim in grid.dims:
            raise ValueError(f"dim={dim!r} belongs to the grid. Name the dimension of the maps.")
        masked = grid.mask_unknown(field)
        if along := stack_dims(da):
            if da.sizes[along[0]] < MIN_MAPS:
                raise ValueError(
                    f"Too few replicates: a stack needs {MIN_MAPS} maps along {along[0]!r}. Use "
                    "more or, for an isotropic field such as the sky, select one with .isel()."
                )
            return options.test(masked, along[0], _areas(grid), "sphere.normality", settings)
        refuse_unused(options.given(), "a stack. Name the dimension of its maps with dim=.")
        result = _each_map(masked, grid, settings)
        if field is not da and "mask_id" in da.coords:
            # Coefficients hold their mask as a patch of zeros, which would pass for a departure.
            whole = da["mask_id"].variable == 0
            tested = result.drop_vars(["status", "n", "n_masked", "n_suspect"]).where(whole)
            status = result["status"].where(whole, STATUS_DTYPE(Status.TOO_FEW_CELLS))
            result = result.assign(tested).assign(status=status)
        return result

    return apply_method(obj, run, lambda da: (*space_dims(da, dim, healpix_order), *stack_dims(da)))
