"""Isotropic Gaussian fields on the sphere whose harmonic coefficients are ARFIMA series."""

from math import prod
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.find import grid_dims
from xr_spatialtests._labelled.arguments import check_integer, check_probability
from xr_spatialtests._numerics.harmonics.basis import degrees_and_orders, harmonics_at
from xr_spatialtests._numerics.memory.polynomials import spectral_radius
from xr_spatialtests._numerics.memory.processes import MAX_RADIUS, draw_arfima
from xr_spatialtests.simulate._grids import latlon_grid
from xr_spatialtests.sphere import synthesize
from xr_spatialtests.sphere._long_memory_parameters import (
    ByDegree,
    finite_numbers,
    lags_by_degree,
    number_by_degree,
)

__all__ = ["spharma", "spherical_ar"]

_MAX_VALUES = 2**30


def _falling_variance(degree: int) -> float:
    return 2 / max(1, degree * (degree + 1))


def _paper_phi(degree: int) -> float:
    return (0.4, -0.3, 0.2, -0.1)[degree] if degree < 4 else 10 / degree**3


def _paper_mean(degree: int, order: int) -> float:
    if degree == 0:
        return 5.0
    return -_falling_variance(degree) if order == 0 and degree % 2 == 0 else 0.0


def _degrees(lmin: int, lmax: int) -> np.ndarray:
    lmax = check_integer("lmax", lmax, 0, 4096)
    if check_integer("lmin", lmin) > lmax:
        raise ValueError(f"lmin={lmin} is above lmax={lmax}. Lower lmin or raise lmax.")
    return np.arange(lmin, lmax + 1)


def _by_mode(name: str, value: Any, degree: np.ndarray, order: np.ndarray) -> np.ndarray:
    if callable(value):
        value = [value(*mode) for mode in zip(degree.tolist(), order.tolist(), strict=True)]
    array = finite_numbers(name, value)
    if array.shape not in ((), degree.shape):
        raise ValueError(
            f"{name} has shape {array.shape}, but there are {degree.size} coefficients. "
            "Give one number, one per coefficient, or a function of (degree, order)."
        )
    return np.broadcast_to(array, degree.shape)


def _check_model(alpha: np.ndarray, ar: np.ndarray, variance: np.ndarray) -> None:
    if np.any(np.abs(alpha) >= 1):
        raise ValueError("The model is not stationary and invertible. Use −1 < alpha < 1.")
    if np.any(spectral_radius(-ar) > MAX_RADIUS):
        raise ValueError(
            "The autoregression is not stationary, or too nearly not. "
            f"Use coefficients whose inverse roots have a modulus of at most {MAX_RADIUS}."
        )
    if np.any(variance < 0):
        raise ValueError("innovation_variance is negative. Use values of at least 0.")


def _steps_before(step_at: float, n_steps: int) -> int:
    if isinstance(step_at, int | np.integer):
        return check_integer("step_at", step_at, 1, n_steps - 1)
    # 0.29 × 100 falls just short of 29.
    return int(check_probability("step_at", step_at) * n_steps + 1e-9)


def _checked_grid(grid: xr.DataArray | None, lmax: int, n_maps: int) -> xr.DataArray:
    """Return the grid to draw on, refusing a field past the limit before anything is drawn."""
    n_lat = max(18, 2 * lmax + 2)
    sizes = (
        [n_lat, 2 * n_lat] if grid is None else [grid.sizes[d] for d in grid_dims(grid, None, None)]
    )
    if n_maps * prod(sizes) > _MAX_VALUES:
        raise ValueError(
            "The field would take over 8 GiB. Use coefficients=True, then .chunk(time=1) the "
            "result and call .sphere.synthesize(grid), which is lazy."
        )
    return latlon_grid(n_lat, 2 * n_lat, kind="centred") if grid is None else grid


def _zonal_pattern(pole: Any, rng: np.random.Generator, count: int, lmax: int) -> np.ndarray:
    """Return √(4π) times each harmonic at each member's pole, as (member, mode)."""
    if isinstance(pole, str) and pole == "random":
        colatitude, longitude = (
            np.arccos(rng.uniform(-1, 1, count)),
            rng.uniform(0, 2 * np.pi, count),
        )
    elif np.shape(pole) == (2,) and abs(finite_numbers("pole", pole)[0]) <= 90:
        colatitude, longitude = np.radians([[90 - pole[0]], [pole[1]]])
    else:
        raise ValueError(f"pole={pole!r} is not known. Use 'random' or (latitude, longitude).")
    return np.sqrt(4 * np.pi) * harmonics_at(colatitude, longitude, lmax).T


def spharma(
    n_steps: int = 500,
    lmax: int = 10,
    *,
    lmin: int = 0,
    alpha: ByDegree = 0.0,
    ar: ByDegree = (),
    ma: ByDegree = (),
    innovation_variance: ByDegree = _falling_variance,
    mean: Any = 0.0,
    step: Any = 0.0,
    step_at: float = 0.5,
    trend: Any = 0.0,
    trend_power: float = 1.0,
    pole: Literal["random"] | tuple[float, float] | None = None,
    members: int | None = None,
    grid: xr.DataArray | None = None,
    coefficients: bool = False,
    start: str = "1950-01-01",
    freq: str = "YS",
    seed: int = 0,
) -> xr.DataArray:
    """Simulate a multifractional SPHARMA(p, q) field, stationary from its first step.

    Each coefficient of degree ℓ is an independent Gaussian series with
    (1 − B)^(α/2) (1 − Σ arₖ Bᵏ) x = (1 + Σ maₖ Bᵏ) ε, equation (5.1) of Ovalle-Muñoz and
    Ruiz-Medina (2024).

    Parameters
    ----------
    n_steps : int
        Length of the record.
    lmax, lmin : int
        The degrees that the field holds.
    alpha : float, sequence or callable
        The memory α = 2d, between −1 and 1: one number, one per degree, or a function of the
        degree.
    ar, ma : float, sequence or callable
        Coefficients by lag: a list that all degrees share, an array of (degree, lag), or a
        function of the degree.
    innovation_variance : float, sequence or callable
        Variance of ε, given like ``alpha``. The default is 2/(ℓ(ℓ + 1)), and 2 at degree 0.
    mean, step, trend : float, sequence or callable
        Coefficient (ℓ, m) has the mean ``mean + step * (t > step_at) + trend * t**trend_power``
        at t = 1, 2, …. Each is one number for every coefficient, one per coefficient (sorted by
        degree, then order), or a function of (degree, order).
    step_at : int or float
        The number of steps before the change or, as a float, their share of the record.
    trend_power : float
        The exponent of the trend.
    pole : "random" or (float, float), optional
        Draw the zonal field of the paper's section 5 about this latitude and longitude, or about a
        uniform pole: degree ℓ is one series times (2ℓ + 1) P_ℓ(cos γ) / √(4π), at the angle γ from
        the pole. With a uniform pole the covariance is the same, and the field is not Gaussian.
    members : int, optional
        Draw this many independent records, along a dimension ``member``.
    grid : xarray.DataArray, optional
        Any array whose global grid to copy. The default is a small latitude–longitude grid that
        resolves ``lmax``.
    coefficients : bool
        Return the harmonic coefficients, on a dimension ``mode``, instead of the field.
    start, freq : str
        First date and pandas frequency of the coordinate ``time``.
    seed : int
        The same seed gives the same noise, whatever the mean and the grid.

    Returns
    -------
    xarray.DataArray
        The field, or its coefficients, in memory.

    Raises
    ------
    TypeError
        If a size or the seed is not an integer, or ``grid`` is not a DataArray.
    ValueError
        If the model is not stationary, a parameter has the wrong shape, or the result would take
        over 8 GiB.

    References
    ----------
    Ovalle-Muñoz, D. P. and Ruiz-Medina, M. D. (2024). LRD spectral analysis of multifractional
    functional time series on manifolds. doi:10.1007/s11749-023-00913-7

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spharma(200, 4, alpha=lambda degree: 0.4 / (1 + degree), ar=0.5)
    >>> field.shape
    (200, 18, 36)
    """
    n_steps, degrees = check_integer("n_steps", n_steps, 2), _degrees(lmin, lmax)
    count = 1 if members is None else check_integer("members", members, 1)
    if count * n_steps * int(np.sum(2 * degrees + 1)) > _MAX_VALUES:
        raise ValueError("The coefficients would take over 8 GiB. Lower n_steps, lmax or members.")
    if not isinstance(grid, xr.DataArray | None):
        raise TypeError("grid must be a DataArray, such as latlon_grid or healpix_grid returns.")
    if coefficients and grid is not None:
        raise ValueError("Coefficients have no grid. Leave out grid= or coefficients=True.")
    like = None if coefficients else _checked_grid(grid, lmax, count * n_steps)
    rng = np.random.default_rng(check_integer("seed", seed))
    alphas = number_by_degree("alpha", alpha, degrees)
    variances = number_by_degree("innovation_variance", innovation_variance, degrees)
    ars, mas = lags_by_degree("ar", ar, degrees), lags_by_degree("ma", ma, degrees)
    _check_model(alphas, ars, variances)
    if finite_numbers("trend_power", trend_power).ndim:
        raise ValueError(f"trend_power must be one number, not {trend_power!r}.")

    degree, order = degrees_and_orders(lmax, lmin)
    zonal = None if pole is None else _zonal_pattern(pole, rng, count, lmax)
    t = np.arange(1.0, n_steps + 1)[:, None]
    means, steps, trends = (
        _by_mode(name, value, degree, order)
        for name, value in (("mean", mean), ("step", step), ("trend", trend))
    )
    after, growth = t > _steps_before(step_at, n_steps), t**trend_power
    # A degree at a time, so that nothing but the result is as large as the result.
    values = np.empty((count, n_steps, degree.size))
    for i, n in enumerate(degrees):
        n_series = 2 * n + 1 if zonal is None else 1
        noise = draw_arfima(rng, count * n_series, n_steps, alphas[i] / 2, ars[i], mas[i])
        noise = variances[i] ** 0.5 * noise.reshape(count, -1, n_steps).swapaxes(1, 2)
        if zonal is not None:
            noise = noise * zonal[:, None, n**2 : (n + 1) ** 2]
        own = slice(n**2 - lmin**2, (n + 1) ** 2 - lmin**2)
        values[..., own] = means[own] + steps[own] * after + trends[own] * growth + noise

    simulated = xr.DataArray(
        values,
        dims=("member", "time", "mode"),
        coords={
            "member": np.arange(count),
            # Seconds, because nanoseconds cannot count past the year 2262.
            "time": xr.date_range(start, periods=n_steps, freq=freq, unit="s"),
            "degree": ("mode", degree),
            "order": ("mode", order),
        },
        name="simulated",
        attrs={"long_name": "simulated field", "units": "1"},
    )
    if members is None:
        simulated = simulated.isel(member=0, drop=True)
    if like is None:
        return simulated
    return synthesize(simulated, like).rename(simulated.name).assign_attrs(simulated.attrs)


def spherical_ar(
    n_steps: int = 100,
    lmax: int = 19,
    *,
    lmin: int = 0,
    phi: ByDegree = _paper_phi,
    mean: Any = _paper_mean,
    **options: Any,
) -> xr.DataArray:
    """Simulate a spherical AR(1) field, stationary from its first step.

    The defaults are the null model of Caponera, Marinucci and Vidotto (2026), section 4.1.

    Parameters
    ----------
    n_steps : int
        Length of the record.
    lmax, lmin : int
        The degrees that the field holds.
    phi : float, sequence or callable
        The lag-one correlation: one number, one per degree, or a function of the degree. The
        default is 0.4, −0.3, 0.2, −0.1, then 10/ℓ³.
    mean : float, sequence or callable
        The mean of each coefficient, as in :func:`spharma`. The default is 5 at degree 0,
        −2/(ℓ(ℓ + 1)) at order 0 of the other even degrees, and 0 elsewhere.
    **options
        ``innovation_variance``, ``step``, ``step_at``, ``trend``, ``trend_power``, ``members``,
        ``grid``, ``coefficients``, ``start``, ``freq`` and ``seed``, as in :func:`spharma`.

    Returns
    -------
    xarray.DataArray
        The field, or its coefficients, in memory.

    Raises
    ------
    TypeError
        If ``alpha``, ``ar`` or ``ma`` is given, which belong to :func:`spharma`.
    ValueError
        As for :func:`spharma`.

    References
    ----------
    Caponera, A., Marinucci, D. and Vidotto, A. (2026). Multi-scale CUSUM tests for time dependent
    spherical random fields. Journal of the American Statistical Association.
    doi:10.1080/01621459.2026.2639148

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> xst.simulate.spherical_ar(73, 12, step=0.1, members=5, coefficients=True).sizes
    Frozen({'member': 5, 'time': 73, 'mode': 169})
    """
    if others := sorted({"alpha", "ar", "ma"} & set(options)):
        raise TypeError(f"spherical_ar takes phi, not {others}. Use spharma for other models.")
    ar = number_by_degree("phi", phi, _degrees(lmin, lmax))[:, None]
    return spharma(n_steps, lmax, lmin=lmin, ar=ar, mean=mean, **options)
