"""Random fields on a lattice, and designs to place them on."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import scipy.ndimage
import scipy.optimize
import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice, check_integer

__all__ = ["blurred_field", "design_points", "lattice_field"]

Innovations = Literal["normal", "t", "skew-normal"]
_Shape = Sequence[int] | Mapping[Hashable, int]

_MAX_VALUES = 2**31
# 0.5 to this power is under the precision of a double.
_AR_BURN_IN = 53


def _sizes(shape: _Shape) -> dict[Hashable, int]:
    if not isinstance(shape, Mapping):
        if not isinstance(shape, Sequence) or not 1 <= len(shape) <= 3:
            raise ValueError(
                f"shape={shape!r} must be one to three sizes, or a dict from dimension to size."
            )
        shape = dict(zip("zyx"[-len(shape) :], shape, strict=True))
    return {dim: check_integer(f"The size of {dim!r}", size, 1) for dim, size in shape.items()}


def _innovations(
    shape: Sequence[int],
    replicates: int | None,
    law: Innovations,
    df: float,
    skew: float,
    seed: int,
) -> np.ndarray:
    check_choice("innovations", law, ("normal", "t", "skew-normal"))
    size = (1 if replicates is None else check_integer("replicates", replicates, 1), *shape)
    if math.prod(size) > _MAX_VALUES:
        raise ValueError(f"{size} is past the limit of {_MAX_VALUES:,} values. Simulate in parts.")
    rng = np.random.default_rng(check_integer("seed", seed))
    if law == "normal":
        return rng.standard_normal(size)
    if law == "t":
        if not df > 0:
            raise ValueError(f"df={df!r} is not a number of degrees of freedom. Use more than 0.")
        return rng.standard_t(df, size)
    delta = skew / math.hypot(1, skew)
    folded = np.abs(rng.standard_normal(size)) - math.sqrt(2 / math.pi)
    return delta * folded + math.sqrt(1 - delta**2) * rng.standard_normal(size)


def _label(
    values: np.ndarray, sizes: Mapping[Hashable, int], replicates: int | None, long_name: str
) -> xr.DataArray:
    field = xr.DataArray(
        np.ascontiguousarray(values),
        {dim: np.arange(size) for dim, size in sizes.items()},
        ("replicate", *sizes),
        name="field",
        attrs={"long_name": f"simulated {long_name}", "units": "1"},
    )
    return field[0] if replicates is None else field


def lattice_field(
    shape: _Shape,
    model: Literal["iid", "ma", "ar"] = "iid",
    *,
    innovations: Innovations = "normal",
    df: float = 5.0,
    skew: float = 3.0,
    replicates: int | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """Simulate one of the three models of Horváth, Kokoszka and Wang (2020).

    Parameters
    ----------
    shape : sequence of int, or dict
        Sizes of the dimensions ``z``, ``y`` and ``x`` (the last ones), or of named dimensions.
    model : {"iid", "ma", "ar"}
        X(i,j) is 2 + √2 ξ(i,j); ξ(i,j) + 0.5 ξ(i,j−1); or 0.5 X(i−1,j−1) + ξ(i,j). In any number
        of dimensions, ``"ma"`` runs along the last and ``"ar"`` along the diagonal of all.
    innovations : {"normal", "t", "skew-normal"}
        The law of ξ, with mean 0 and scale 1.
    df : float
        The degrees of freedom of ``"t"``.
    skew : float
        The shape α of ``"skew-normal"``.
    replicates : int, optional
        The number of independent fields, on a first dimension ``replicate``.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    xarray.DataArray
        The field, stationary up to its edges.

    Raises
    ------
    TypeError
        If a size or the seed is not an integer.
    ValueError
        If an option is not known, ``df`` is not positive, or there would be over 2³¹ values.

    References
    ----------
    Horváth, L., Kokoszka, P. and Wang, S. (2020). Testing normality of data on a multivariate grid.
    Journal of Multivariate Analysis 179, 104640.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> dict(xst.simulate.lattice_field((25, 30), "ar", innovations="t", replicates=4).sizes)
    {'replicate': 4, 'y': 25, 'x': 30}
    """
    check_choice("model", model, ("iid", "ma", "ar"))
    sizes = _sizes(shape)
    last = len(sizes) - 1
    margin = {"iid": [0] * len(sizes), "ma": [0] * last + [1], "ar": [_AR_BURN_IN] * len(sizes)}
    padded = [size + extra for size, extra in zip(sizes.values(), margin[model], strict=True)]
    values = _innovations(padded, replicates, innovations, df, skew, seed)
    if model == "iid":
        values = 2 + math.sqrt(2) * values
    elif model == "ma":
        values[..., 1:] += 0.5 * values[..., :-1]
    else:
        earlier, later = ((slice(None), *[part] * last) for part in (slice(-1), slice(1, None)))
        for row in range(1, padded[0]):
            values[:, row][later] += 0.5 * values[:, row - 1][earlier]
    values = values[(slice(None), *(slice(extra, None) for extra in margin[model]))]
    return _label(values, sizes, replicates, f"{model} field with {innovations} innovations")


def _gaussian_weights(blur: float) -> np.ndarray:
    lags = np.arange(-math.ceil(4 * blur), math.ceil(4 * blur) + 1)
    weights = np.exp(-0.5 * (lags / blur) ** 2) if blur else np.ones(1)
    return weights / np.linalg.norm(weights)


def blurred_field(
    shape: _Shape,
    blur: float | Sequence[float] = 1.0,
    *,
    diagonal_blur: float = 0.0,
    innovations: Innovations = "normal",
    df: float = 5.0,
    skew: float = 3.0,
    replicates: int | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """Simulate white noise blurred by a Gaussian filter, keeping the noise's variance.

    Parameters
    ----------
    shape, innovations, df, skew, replicates, seed
        As for :func:`lattice_field`.
    blur : float or sequence of float
        The filter's standard deviation in cells, for all dimensions or for each. The correlation
        at lag j is about exp(−j² / (4 blur²)).
    diagonal_blur : float
        A further blur, in steps along the diagonal of the last two dimensions.

    Returns
    -------
    xarray.DataArray
        The field, stationary up to its edges.

    Raises
    ------
    TypeError
        If a size or the seed is not an integer.
    ValueError
        If a blur is negative or does not match the dimensions, or as for :func:`lattice_field`.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.blurred_field((200, 200), blur=(1, 2))
    >>> field.dims, round(float(field.std()), 1)
    (('y', 'x'), 1.0)
    """
    sizes = _sizes(shape)
    blurs = np.full(len(sizes), blur) if np.ndim(blur) == 0 else np.asarray(blur)
    if blurs.shape != (len(sizes),) or not all(0 <= b < 1e6 for b in (*blurs, diagonal_blur)):
        raise ValueError("A blur must be 0 or more cells: one number, or one for each dimension.")
    if diagonal_blur and len(sizes) < 2:
        raise ValueError("diagonal_blur needs two dimensions. Use blur.")
    filters = [_gaussian_weights(b) for b in blurs]
    diagonal = _gaussian_weights(diagonal_blur)
    padded = np.array([n + len(f) - 1 for n, f in zip(sizes.values(), filters, strict=True)])
    padded[-2:] += len(diagonal) - 1
    values = _innovations(padded.tolist(), replicates, innovations, df, skew, seed)
    for axis, weights in enumerate(filters, start=1):
        if half := len(weights) // 2:
            values = scipy.ndimage.correlate1d(values, weights, axis)
            values = values[(slice(None),) * axis + (slice(half, -half),)]
    if diagonal_blur:
        rows, columns = list(sizes.values())[-2:]
        blurred = sum(
            w * values[..., k : k + rows, k : k + columns] for k, w in enumerate(diagonal)
        )
        box = np.pad(np.outer(*filters[-2:]), (0, len(diagonal) - 1))
        combined = sum(w * np.roll(box, (k, k), (0, 1)) for k, w in enumerate(diagonal))
        values = np.divide(blurred, np.linalg.norm(combined))
    return _label(values, sizes, replicates, "blurred noise")


def design_points(
    size: int, cdf: Callable[[float], Any], bounds: tuple[float, float], *, dim: Hashable = "x"
) -> xr.DataArray:
    """Place points along one axis by a distribution function, as Somayasa et al. (2017) do.

    Point k of n solves F(t) = k / n.

    Parameters
    ----------
    size : int
        The number of points.
    cdf : callable
        A continuous distribution function that rises from 0 to 1 over ``bounds``.
    bounds : (float, float)
        The ends of the axis.
    dim : str
        The name of the axis.

    Returns
    -------
    xarray.DataArray
        The points, as their own coordinate. Give them to a field with ``assign_coords``.

    Raises
    ------
    TypeError
        If ``size`` is not an integer.
    ValueError
        If ``cdf`` does not rise continuously from 0 to 1 over ``bounds``.

    References
    ----------
    Somayasa, W., Safani, J., Ngkoimani, L. O. and Zamrun F., M. (2017). Assessing the
    appropriateness of a spatial regression using generalized (h₁h₂)-Slepian random field.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> xst.simulate.design_points(4, lambda t: 2 * (1 - 1 / t), (1, 2)).values.round(3)
    array([1.143, 1.333, 1.6  , 2.   ])
    """
    size = check_integer("size", size, 1, 2**20)
    low, high = map(float, bounds)
    if not (
        -np.inf < low < high < np.inf and np.allclose([cdf(low), cdf(high)], [0, 1], atol=1e-9)
    ):
        raise ValueError(
            f"cdf must rise from 0 to 1 over the finite bounds {bounds}. Rescale it to that range."
        )
    tolerance = 1e-14 * (high - low)
    inner = [
        scipy.optimize.brentq(lambda t, p: cdf(t) - p, low, high, (k / size,), xtol=tolerance)
        for k in range(1, size)
    ]
    points = np.array([*inner, high])
    if (np.diff(points) <= 0).any():
        raise ValueError("cdf must be continuous and rising, but it gives coinciding points.")
    return xr.DataArray(points, {dim: points}, [dim], name=dim)
