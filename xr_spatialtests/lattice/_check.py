"""What the regression checks share: run one on single maps, or on the mean of a stack of them."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Lattice, decode_lattice
from xr_spatialtests._decoding.lattice.dims import Dims, lattice_dims
from xr_spatialtests._decoding.lattice.samples import (
    decode_samples,
    sample_coordinates,
    stored_dims,
)
from xr_spatialtests._decoding.lattice.scattered import refuse_scattered
from xr_spatialtests._decoding.units import difference_units, units_of
from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._labelled.results import label_result
from xr_spatialtests._labelled.slices import Output, map_slices
from xr_spatialtests._numerics.engine.noise import noise_models
from xr_spatialtests._numerics.lattice.bandwidth import longest_lags
from xr_spatialtests._numerics.lattice.joint_means import every_step
from xr_spatialtests._numerics.lattice.replicates import Stack, StackResult
from xr_spatialtests._stacks.replicates import Replicates, check_replicates, read_replicates
from xr_spatialtests.lattice import _maps
from xr_spatialtests.lattice._model import Model, check_lags
from xr_spatialtests.lattice._run import (
    COUNT_LABEL,
    COUNTS,
    Statistic,
    lattice_settings,
    run_statistic,
    with_suspect_count,
)

Errors = Literal["correlated", "independent"]
CycleOption = Literal["auto"] | float | None
Variables = dict[str, xr.DataArray]

_LABELS = {
    "pvalue_independent": ("p-value if the cells' errors are independent", "1"),
    "dof": ("degrees of freedom of the statistic's denominator", "1"),
    "dof_numerator": ("degrees of freedom of the F value's numerator: the terms tested", "1"),
    **COUNT_LABEL,
    "effective_maps": ("number of independent maps that would fix the mean as well", "1"),
    "n_absent": ("number of maps that are absent", "1"),
    "bandwidth": ("bandwidth of the errors' kernel, in cells", "1"),
    "patches": ("effective number of independent patches in the residuals", "1"),
}
_SIZES = {
    "sigma": "standard deviation of the residuals",
    "mean_residual": "mean residual in the worst box",
    "term_rms": "root mean square of the fitted terms of the next degree",
    "residual": "residual of the null model",
}
# Stacks are tested a few at a time, in tasks of about this many bytes.
_TASK_BYTES = 2**23


def scalars(*names: str) -> dict[str, Output]:
    """Return outputs of one number a slice."""
    return dict.fromkeys(names, Output())


@dataclass(frozen=True, eq=False)
class Maps:
    """One field's maps. ``errors`` are those of its cells or, in a ``stack``, of its maps."""

    da: xr.DataArray
    lattice: Lattice
    stack: Replicates | None
    errors: Errors

    @property
    def correlated_cells(self) -> bool:
        """Whether the correlation of each map's cells is to be estimated."""
        return self.errors == "correlated" and self.stack is None

    @property
    def error_outputs(self) -> dict[str, Output]:
        """What a check of one map reports of correlated errors."""
        bandwidth = Output({"axis": len(self.lattice.axes)})
        return {"bandwidth": bandwidth, "patches": Output()} if self.correlated_cells else {}

    def each(
        self, statistic: Statistic, model: Model, outputs: dict[str, Output], **leading: int
    ) -> Variables:
        """Return each map's ``outputs`` and counts, and its residuals along ``leading`` too."""
        outputs = outputs | COUNTS | {"residual": _maps.residual_output(self.lattice, leading)}
        return run_statistic(statistic, self.da, self.lattice, outputs, model)

    def together(
        self, test: Callable[..., StackResult], by_map: Variables, outputs: dict[str, Output]
    ) -> Variables:
        """Return what ``test``, a method of :class:`Stack`, finds, and each stack's mean residual.

        ``by_map`` holds each map's ``residual``, and the arguments of ``test`` by their names.
        """
        assert self.stack is not None
        dim, counted = self.stack.dim, by_map["n"]
        arrays = {name: xr.DataArray(da.variable) for name, da in by_map.items()}
        residual = _mean_map(arrays.pop("residual"), self.stack)
        models = noise_models("auto" if self.errors == "correlated" else "white")
        stack = Stack(self.stack.design, models)
        counts = {name: output._replace(fill=0) for name, output in COUNTS.items()}
        variables = map_slices(
            partial(_one_stack, partial(test, stack), list(arrays)),
            _whole_series(arrays, [other for other in counted.dims if other != dim], self.stack),
            {**outputs, **counts, "n_absent": counts["n"]},
        )
        variables |= {
            "residual": residual,
            "n_absent": variables["n_absent"] + self.stack.axis.n_absent,
        }
        coords = counted.isel({dim: 0}, drop=True).coords
        return {name: da.assign_coords(coords) for name, da in variables.items()}

    def label(
        self, method: str, variables: Variables, labels: Mapping[str, Any], settings: dict[str, Any]
    ) -> xr.Dataset:
        """Assemble the result. ``labels`` are those of the check's own variables."""
        units = difference_units(units_of(self.da))
        settings = settings | {"errors": self.errors} | (self.stack.settings if self.stack else {})
        result = label_result(
            variables | {"residual": _maps.place_residual(variables["residual"], self.lattice)},
            {**labels, **_LABELS, **{name: (words, units) for name, words in _SIZES.items()}},
            method=f"lattice.{method}",
            source=self.da,
            settings=lattice_settings(self.lattice) | settings,
        )
        return with_suspect_count(result, self.da, stored_dims(self.lattice))


def on_maps(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    run: Callable[[Maps], xr.Dataset],
    terms: list[Any],
    errors: Errors,
    dims: Dims,
    replicates: Hashable | None,
    cycle: CycleOption,
    *,
    placed: bool = True,
) -> xr.Dataset:
    """Call ``run`` on each field of ``obj``. Variables that ``terms`` or ``dims`` name are none.

    A check that is not ``placed`` has no use for the places of samples, and takes them as a line.
    """
    check_choice("errors", errors, get_args(Errors))
    if replicates is None and cycle != "auto":
        raise ValueError("cycle= applies to a stack of maps. Name its dimension in replicates=.")
    if isinstance(obj, xr.Dataset):
        given = [
            each for t in (*terms, dims) for each in (t if isinstance(t, list | tuple) else [t])
        ]
        names = {
            n.strip() for text in given if isinstance(text, str) for n in re.split("[*^]", text)
        }
        obj = obj.set_coords([name for name in obj.data_vars if name in names])
    stationary = errors == "correlated" and replicates is None

    def locate(da: xr.DataArray) -> tuple[tuple[Hashable, ...], list[xr.DataArray]]:
        """Return the dimensions of one map, and the coordinates of its samples if scattered."""
        one = (
            da if replicates is None else da.isel({check_replicates(da, replicates): 0}, drop=True)
        )
        if replicates is not None and isinstance(dims, list | tuple) and replicates in dims:
            raise ValueError(f"{replicates!r} holds the replicates, so leave it out of dims=.")
        if not (places := sample_coordinates(one, dims)):
            return lattice_dims(one, dims), []
        if stationary:
            raise ValueError(
                f"The samples at {[c.name for c in places]} are not a lattice, which correlated "
                "errors need. Use .unstack() if they fill one, or average them on a grid. Pass "
                "errors='independent' only if neighbouring samples are unrelated."
            )
        return tuple({dim: 0 for coord in places for dim in coord.dims}), places

    def test(da: xr.DataArray) -> xr.Dataset:
        own, places = locate(da)
        da, lattice = (
            decode_samples(da, places, placed) if places else (da, decode_lattice(da, own))
        )
        if stationary:
            refuse_scattered(da, lattice)
            check_lags(longest_lags(lattice.shape))
        stack = None if replicates is None else read_replicates(da, replicates, cycle)
        return run(Maps(da, lattice, stack, errors))

    stacked = () if replicates is None else (replicates,)
    return apply_method(obj, test, lambda da: (*stacked, *locate(da)[0]))


def _one_stack(
    test: Callable[..., StackResult], names: list[str], *arrays: np.ndarray
) -> dict[str, Any]:
    """Call ``test`` on arrays by their ``names``, and return what it gave by name."""
    with np.errstate(divide="ignore", invalid="ignore"):
        result = test(**dict(zip(names, arrays, strict=True)))
    return {name: value for name, value in vars(result).items() if value is not None}


def _mean_map(maps: xr.DataArray, replicates: Replicates) -> xr.DataArray:
    """Average each block over the maps that have it, with every phase of the cycle alike."""
    weights = every_step(replicates.design, noise_models("white")).mean_weights[0]
    if replicates.axis.order is not None:
        weights = weights[np.argsort(replicates.axis.order)]
    by_map = xr.Variable((replicates.dim,), weights.astype(maps.dtype))
    total, share = (
        (values * by_map).sum([replicates.dim], skipna=False, dtype=np.float64)
        for values in (maps.fillna(0), maps.notnull())
    )
    return (total / share.where(share > 0)).astype(maps.dtype)


def _whole_series(
    arrays: Mapping[str, xr.DataArray], batch: list[Hashable], replicates: Replicates
) -> list[tuple[xr.DataArray, list[Hashable]]]:
    """Return each array with its maps in order and in one chunk, and the dimensions of a stack."""
    dim, order, chunks = replicates.dim, replicates.axis.order, None
    if arrays["effect"].chunks is not None:
        sums = arrays["effect"].transpose(*batch, ...).data
        sizes = ["auto" if axis < len(batch) else -1 for axis in range(sums.ndim)]
        chunks = dict(
            zip(batch, sums.rechunk(sizes, block_size_limit=_TASK_BYTES).chunks, strict=False)
        )
    inputs = []
    for da in arrays.values():
        whole = da
        if chunks is not None:
            by_axis = {da.get_axis_num(name): size for name, size in (chunks | {dim: -1}).items()}
            # By tasks, because a peer-to-peer rechunk would tie the result to one cluster.
            whole = da.copy(data=da.data.rechunk(by_axis, method="tasks"))
        core = [dim, *(own for own in da.dims if own not in (dim, *batch))]
        inputs.append((whole if order is None else whole.isel({dim: order}), core))
    return inputs
