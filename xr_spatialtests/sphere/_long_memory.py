"""Long memory by spatial scale (Ovalle-Muñoz and Ruiz-Medina, 2024)."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_spatialtests._labelled.arguments import check_probability
from xr_spatialtests._numerics.memory.periodogram import power_left_by
from xr_spatialtests._numerics.memory.spectrum import Analysis
from xr_spatialtests._records.field import FieldRecord, RecordOptions
from xr_spatialtests.sphere import _long_memory_options as options
from xr_spatialtests.sphere._long_memory_kernel import spectral_kernel
from xr_spatialtests.sphere._long_memory_parameters import ByDegree
from xr_spatialtests.sphere._long_memory_result import labelled_analysis

__all__ = ["lrd_spectrum", "spectral_kernel"]

_DEFAULT_LMAX = 30
_MIN_STEPS = 16
# A frequency that keeps less of its power than this holds mostly leakage from others.
_LEAST_RETAINED = 0.5


def _trend_basis(record: FieldRecord, degree: int) -> np.ndarray:
    """Return orthonormal columns that span what the removal of cycles leaves of polynomials."""
    steps = np.linspace(-1, 1, record.n_steps)
    if degree == 0:
        return np.empty((steps.size, 0))
    return np.linalg.qr(record.cycle.remove(steps ** np.arange(1, degree + 1)[:, None]).T)[0]


def _frequencies(record: FieldRecord, trend: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of power left at each Fourier frequency, and the indices of those to fit."""
    # The trend is orthogonal to the cycles, so their losses add.
    retained = record.retained_power + power_left_by(trend) - 1
    return retained, 1 + np.flatnonzero(retained[1:] > _LEAST_RETAINED)


def lrd_spectrum(
    obj: xr.DataArray | xr.Dataset,
    lmin: int = 0,
    lmax: int | None = None,
    *,
    contrast: str = "whittle",
    arma: str | tuple[int, int] = "auto",
    ar: ByDegree | None = None,
    ma: ByDegree | None = None,
    short_memory: Callable[[int, np.ndarray], ArrayLike] | None = None,
    family: Callable[[np.ndarray, Any], ArrayLike] | None = None,
    theta_bounds: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    srd_degrees: ArrayLike | str | None = None,
    level: float = 0.05,
    bandwidth: float = 0.2,
    gamma: float = 1.5,
    alpha_bounds: tuple[float, float] = (-1.0, 1.5),
    detrend: bool | int | str | None = False,
    dim: Hashable | None = None,
    healpix_order: str | None = None,
    weights: Any = None,
    missing: str = "strict",
    cycle: str | int | None = "auto",
) -> xr.Dataset:
    """Estimate and test long memory at each spherical harmonic degree.

    The spectral density of degree ℓ is modelled as ``B·M(ω)·|2 sin(ω/2)|^(−α)``, where M is the
    short-memory part and α = 2d. Breaks and trends imitate long memory, and a mask mixes degrees.

    Parameters
    ----------
    obj : xarray.DataArray or xarray.Dataset
        A global field over at least 16 time steps, or any coefficients with a ``degree``
        coordinate.
    lmin, lmax : int
        The degrees to analyse. ``lmax`` is 30 by default, or the most that the grid resolves.
    contrast : {"whittle", "ibragimov"}
        What the estimate minimises. The paper's is ``"ibragimov"``. The test is Whittle's
        likelihood ratio in either case.
    arma : "auto" or (int, int)
        The order (p, q) of M. ``"auto"`` chooses it for each degree by BIC, with p + q ≤ 5, and
        allows for that choice in ``pvalue`` and ``alpha_se``.
    ar, ma : float, sequence or callable, optional
        A known M, by its ARMA coefficients: a list of lags that all degrees share, an array of
        (degree, lag), or a function of the degree.
    short_memory : callable, optional
        A known M of any form, as ``short_memory(degree, frequencies)``.
    family : callable, optional
        Tie the degrees together by ``α = family(degrees, theta)``. ``theta`` is a number if there
        is one parameter, else an array.
    theta_bounds : (float, float) or list of them, optional
        The range of each parameter of ``family``.
    candidates : array_like, optional
        Choose α among these sequences, given as (candidate, degree).
    srd_degrees : sequence of int or "test", optional
        For the mixed estimate, the degrees with short memory: there α is 0 and the density is the
        smoothed periodogram. ``"test"`` takes those whose p-value is above ``level``.
    level : float
        The level of that test.
    bandwidth : float
        Standard deviation, in radians per step, of the Gaussian weights that smooth.
    gamma : float
        The Ibragimov contrast weights frequencies by ``|ω|**gamma``. It must exceed 1.
    alpha_bounds : (float, float)
        The range in which α is sought.
    detrend : bool, "linear" or int
        Remove a line, or a polynomial of this degree, from every coefficient.
    dim, healpix_order, weights, missing
        As in :func:`harmonics`.
    cycle : "auto", int or None
        Remove the mean annual and daily cycles, a cycle of this many steps, or none.

    Returns
    -------
    xarray.Dataset
        On ``degree``: ``alpha``, ``alpha_se``, ``d``, ``statistic``, ``pvalue`` (α = 0 against
        α > 0), ``ar_order``, ``ma_order``, ``scale``, ``n_effective``, ``pvalue_fit`` (a
        check of the model; below 1e-4 the ``status`` is ``poor_fit``), ``smoothed`` and ``status``.
        On ``(degree, lag)``: ``ar`` and ``ma``. On ``(degree, frequency)``: ``spectral_density``
        and ``periodogram``. A family adds ``theta`` and ``loss``; candidates add
        ``best_candidate`` and ``loss``. The standard error and the test belong to ``alpha_free``,
        the estimate from one degree alone, which is ``alpha`` unless that is constrained.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spharma(1000, 10, alpha=0.3, ar=0.5)
    >>> result = field.sphere.lrd_spectrum(8, 10)
    >>> result.alpha.round(2).values
    array([0.3 , 0.3 , 0.24])
    >>> bool((result.pvalue < 0.01).all())
    True
    """
    known = any(part is not None for part in (ar, ma, short_memory))
    estimator = options.read_estimator(contrast, gamma, arma, alpha_bounds, known)
    settings: dict[str, Any] = {
        "contrast": contrast,
        "gamma": estimator.gamma,
        "arma": "known" if known else estimator.order or "auto",
        "alpha_bounds": estimator.bounds,
        "alpha_model": "family" if family else "free" if candidates is None else "candidates",
        "theta_bounds": None if theta_bounds is None else np.ravel(theta_bounds),
        "srd_degrees": srd_degrees if np.ndim(srd_degrees) == 0 else np.ravel(srd_degrees),  # type: ignore[arg-type]
        "level": check_probability("level", level),
        "bandwidth": options.number_between("bandwidth", bandwidth, 0, 3),
        "detrend": options.trend_degree(detrend),
    }

    def run(record: FieldRecord) -> xr.Dataset:
        if np.any(np.diff(record.axis.position) != 1):
            raise ValueError("Some time steps are absent. Select a stretch that has no gaps.")
        degrees, counts = np.unique(record.degree, return_counts=True)
        omega = 2 * np.pi * np.fft.rfftfreq(record.n_steps)[1:]
        trend = _trend_basis(record, settings["detrend"])
        retained, fitted = _frequencies(record, trend)
        options.check_enough_frequencies(estimator.order, fitted.size)
        lags = options.known_lags(ar, ma, degrees)
        analysis = Analysis(
            counts=counts,
            trend=trend,
            retained=retained,
            fitted=fitted,
            known=options.known_spectrum(short_memory, lags, degrees, omega),
            estimator=estimator,
            sequences=options.read_sequences(
                family, theta_bounds, candidates, degrees, estimator.bounds
            ),
            short=options.named_short_degrees(srd_degrees, degrees),
            level=level if isinstance(srd_degrees, str) else 1.0,
            bandwidth=bandwidth,
        )
        return labelled_analysis(analysis, record, lags, settings)

    return RecordOptions(
        lmin, lmax, dim, healpix_order, weights, missing, cycle, _DEFAULT_LMAX, _MIN_STEPS
    ).apply(run, obj)
