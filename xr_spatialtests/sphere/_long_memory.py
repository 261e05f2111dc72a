"""Long memory by spatial scale (Ovalle-Muñoz and Ruiz-Medina, 2024)."""

from collections.abc import Callable, Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._labelled.arguments import check_probability
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.memory.gaps import most_absent
from xr_spatialtests._numerics.memory.periodogram import power_left_by
from xr_spatialtests._numerics.memory.spectrum import Analysis
from xr_spatialtests._records.field import FieldRecord, RecordOptions
from xr_spatialtests._records.harmonics import Missing
from xr_spatialtests.sphere import _long_memory_options as options
from xr_spatialtests.sphere._long_memory_kernel import spectral_kernel
from xr_spatialtests.sphere._long_memory_parameters import ByDegree
from xr_spatialtests.sphere._long_memory_result import labelled_analysis

__all__ = ["lrd_spectrum", "spectral_kernel"]

_DEFAULT_LMAX = 30
_MIN_STEPS = 16
_SHORTEST_MONTH = 28
# A frequency that keeps less of its power than this holds mostly leakage from others.
_LEAST_RETAINED = 0.5


def _gapless_design(record: FieldRecord, trend_degree: int) -> Design:
    """Return the mean, cycle and trend at every step that the record spans, present or not."""
    design, span = record.design, int(record.axis.position[-1]) + 1
    if span - record.n_steps > most_absent(span):
        raise ValueError(
            f"{span - record.n_steps} of the {span} time steps that the record spans are absent, "
            f"and a spectrum can allow for at most {most_absent(span)}. Select a stretch with "
            "fewer gaps or, for one season of each year, pass the seasonal means."
        )
    if span > record.n_steps:
        design = Design(np.arange(span), design.cycle)
    return design.with_terms(polynomials(design.position, trend_degree))


def _frequencies(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of power left at each Fourier frequency, and the indices of those to fit."""
    # The trend is orthogonal to the cycles, so their losses add.
    retained = design.cycle.retained_power(len(design)) + power_left_by(design.term_basis) - 1
    return retained, 1 + np.flatnonzero(retained[1:] > _LEAST_RETAINED)


def _time_step(axis: TimeAxis) -> dict[str, Any]:
    """Return the length of a step, in the unit in which periods are best given."""
    if axis.step_days is None:
        return {"time_step": 1, "time_step_unit": "step"}
    if axis.step_days < _SHORTEST_MONTH:
        return {"time_step": axis.step_days, "time_step_unit": "day"}
    return {"time_step": axis.step_days / axis.year_days, "time_step_unit": "year"}


def lrd_spectrum(
    obj: xr.DataArray | xr.Dataset,
    lmin: int = 0,
    lmax: int | None = None,
    *,
    contrast: Literal["whittle", "ibragimov"] = "whittle",
    arma: Literal["auto"] | tuple[int, int] = "auto",
    ar: ByDegree | None = None,
    ma: ByDegree | None = None,
    short_memory: Callable[[int, np.ndarray], ArrayLike] | None = None,
    family: Callable[[np.ndarray, Any], ArrayLike] | None = None,
    theta_bounds: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    srd_degrees: ArrayLike | Literal["test"] | None = None,
    level: float = 0.05,
    bandwidth: float = 0.2,
    gamma: float = 1.5,
    alpha_bounds: tuple[float, float] = (-1.0, 1.5),
    detrend: bool | int | Literal["constant", "linear"] | None = False,
    dim: Hashable | None = None,
    healpix_order: Literal["ring", "nested"] | None = None,
    weights: Any = None,
    missing: Missing = "strict",
    cycle: Literal["auto"] | int | None = "auto",
) -> xr.Dataset:
    """Estimate and test long memory, for a whole field and at each spatial scale.

    The spectral density of degree ℓ is modelled as ``B·M(ω)·|2 sin(ω/2)|^(−α)``, where M is the
    short-memory part and α = 2d. A record of 60 to 150 steps says little about one degree, so read
    ``pvalue_overall`` and ``alpha_smooth``, which join them. Breaks and trends imitate long memory.

    Parameters
    ----------
    obj : xarray.DataArray or xarray.Dataset
        A global or regional field over at least 16 time steps, or any coefficients with a
        ``degree`` coordinate. Up to 15% of the steps, and at most 500, may be absent.
    lmin, lmax : int
        The degrees to analyse. ``lmax`` is 30 by default, or the most that the grid resolves.
    contrast : {"whittle", "ibragimov"}
        What the estimate minimises. The paper's is ``"ibragimov"``. The test is Whittle's
        likelihood ratio in either case.
    arma : "auto" or (int, int)
        The order (p, q) of M. ``"auto"`` chooses it for each degree by BIC, up to (4, 4), and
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
        For the whole field: ``alpha_overall`` (the mean α of the degrees), ``alpha_overall_se``,
        ``pvalue_overall`` (α = 0 against α > 0), ``alpha_apparent`` (the slope of the fitted
        spectrum at the longest periods, short memory included), ``statistic_spurious`` and
        ``pvalue_spurious`` (Qu's test; a small value doubts that the memory is true), ``coverage``
        and ``n_absent``.

        On ``degree``: ``alpha_smooth`` and ``alpha_smooth_se``, which borrow from neighbouring
        degrees. From each degree alone: ``alpha``, ``alpha_se``, ``d``, ``statistic``, ``pvalue``,
        ``ar_order``, ``ma_order``, ``scale``, ``n_effective``, ``pvalue_fit`` (a check of the
        model; below 1e-4 the ``status`` is ``poor_fit``), ``smoothed`` and ``status``. On
        ``(degree, lag)``: ``ar`` and ``ma``. On ``(degree, frequency)``: ``spectral_density`` and
        ``periodogram``.

        A family adds ``theta`` and ``loss``; candidates add ``best_candidate`` and ``loss``. These
        and ``srd_degrees`` constrain ``alpha`` and the fitted spectrum only: ``alpha_se`` and
        ``pvalue`` belong to ``alpha_free``, the unconstrained estimate.

    Raises
    ------
    ValueError
        If an option is out of range or contradicts another, if the record is too short for the
        model, or if too many steps are absent from its time coordinate. A slice with too many
        wholly missing maps is NaN, with the ``status`` ``too_few_steps``.
    TypeError
        If ``short_memory`` or ``family`` is not a function, or the values are not real numbers.

    References
    ----------
    Ovalle-Muñoz, D. P. and Ruiz-Medina, M. D. (2024). LRD spectral analysis of multifractional
    functional time series on manifolds. *TEST*. doi:10.1007/s11749-023-00913-7

    Qu, Z. (2011). A test against spurious long memory. *Journal of Business & Economic
    Statistics*, 29, 423–438.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spharma(73, 12, alpha=0.3, ar=0.3)
    >>> result = field.sphere.lrd_spectrum(0, 12)
    >>> round(float(result.alpha_overall), 1), bool(result.pvalue_overall < 0.01)
    (0.3, True)
    >>> result.alpha_smooth.dims
    ('degree',)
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
        degrees, counts = np.unique(record.degree, return_counts=True)
        design = _gapless_design(record, settings["detrend"])
        omega = 2 * np.pi * np.fft.rfftfreq(len(design))[1:]
        retained, fitted = _frequencies(design)
        options.check_enough_frequencies(estimator.order, fitted.size)
        lags = options.known_lags(ar, ma, degrees)
        analysis = Analysis(
            degrees=degrees,
            counts=counts,
            position=record.axis.position.astype(int),
            design=design,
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
        return labelled_analysis(analysis, record, lags, settings | _time_step(record.axis))

    return RecordOptions(
        lmin, lmax, dim, healpix_order, weights, missing, cycle, _DEFAULT_LMAX, _MIN_STEPS
    ).apply(run, obj)
