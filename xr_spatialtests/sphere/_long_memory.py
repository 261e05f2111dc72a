"""Long memory by spatial scale (Ovalle-Muñoz and Ruiz-Medina, 2024)."""

from collections.abc import Callable, Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_spatialtests._fields.harmonics import Missing
from xr_spatialtests._fields.record import FieldRecord, RecordOptions
from xr_spatialtests._labelled.arguments import check_choice, check_probability
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.memory.families import Sequences
from xr_spatialtests._numerics.memory.inference import Estimator
from xr_spatialtests._numerics.memory.periodogram import WINDOWS, cosine_bell, sound_frequencies
from xr_spatialtests._numerics.memory.spectrum import Analysis
from xr_spatialtests._questions.null_mean import NullMean, read_null
from xr_spatialtests._questions.paired import pairing_settings
from xr_spatialtests._questions.spectrum import check_frequencies, checked_span, period_settings
from xr_spatialtests.sphere import _long_memory_options as options
from xr_spatialtests.sphere._long_memory_kernel import spectral_kernel
from xr_spatialtests.sphere._long_memory_parameters import ByDegree, number_by_degree
from xr_spatialtests.sphere._long_memory_result import labelled_analysis

__all__ = ["lrd_spectrum", "spectral_kernel"]

_DEFAULT_LMAX = 30
_MIN_STEPS = 16


def _gapless_design(record: FieldRecord, trend_degree: int) -> Design:
    """Return the mean, cycle and trend at every step that the record spans, present or not."""
    design, span = record.design, checked_span(record.axis)
    if span > record.n_steps:
        design = Design(np.arange(span), design.cycle)
    return design.with_terms(polynomials(design.position, trend_degree))


def lrd_spectrum(
    obj: xr.DataArray | xr.Dataset,
    lmin: int = 0,
    lmax: int | None = None,
    *,
    null: NullMean = 0,
    contrast: Literal["whittle", "ibragimov"] = "whittle",
    arma: Literal["auto"] | tuple[int, int] = "auto",
    ar: ByDegree | None = None,
    ma: ByDegree | None = None,
    short_memory: Callable[[int, np.ndarray], ArrayLike] | None = None,
    family: Callable[[np.ndarray, Any], ArrayLike] | None = None,
    theta_bounds: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    criterion: Literal["relative", "published"] = "relative",
    degree_weights: ByDegree | None = None,
    srd_degrees: ArrayLike | Literal["test"] | None = None,
    level: float = 0.05,
    window: Literal["gaussian", "uniform", "triangular", "epanechnikov"] = "gaussian",
    bandwidth: float = 0.2,
    taper: float = 0.0,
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
    short-memory part and α = 2d. A change in the mean imitates long memory, so it is claimed only
    if both ``pvalue_overall`` and ``pvalue_beyond_change`` are at most ``level``.

    Parameters
    ----------
    obj : xarray.DataArray or xarray.Dataset
        A field, a single series, or any coefficients with a ``degree`` coordinate, over at least
        16 time steps. Up to 15% of the steps, and at most 500, may be absent.
    lmin, lmax : int
        The degrees to analyse. ``lmax`` is 30 by default, or the most that the grid resolves.
    null : int or list of DataArray
        The mean that is taken for granted, as in :func:`breaks`.
    contrast : {"whittle", "ibragimov"}
        What the estimate minimises. The paper's is ``"ibragimov"``. The test rests on
        Whittle's likelihood in either case.
    arma : "auto" or (int, int)
        The order (p, q) of M. With ``"auto"``, M is averaged out over thousands of models. α is
        then the median of its posterior, ``pvalue`` is the posterior probability of α ≤ 0, and
        ``ar`` and ``ma`` are the best fit at that α in the likeliest order.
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
    criterion : {"relative", "published"}
        A family or list is judged by how far each degree's contrast lies above its own minimum
        or, with ``contrast="ibragimov"``, by the contrast itself: the paper's (3.16).
    degree_weights : float, sequence or callable, optional
        The weight of each degree in that judgement: the paper's W̃(n).
    srd_degrees : sequence of int or "test", optional
        For the mixed estimate, the degrees with short memory: there α is 0 and the density is the
        smoothed periodogram. ``"test"`` takes those whose p-value is above ``level``.
    level : float
        The level of that test, and of the verdict in ``status``.
    window, bandwidth : str, float
        The weights that smooth, and their half-width in radians per step. That of the Gaussian
        is its standard deviation.
    taper : float
        The share of the record, half at each end, under a cosine bell. 1 is Hann's taper.
    gamma : float
        The Ibragimov contrast weights frequencies by ``|ω|**gamma``. It must exceed 1.
    alpha_bounds : (float, float)
        The range in which α is sought.
    detrend : bool, "linear" or int
        A line, or a polynomial of this degree, that is added to ``null``.
    dim, healpix_order, weights, missing
        As in :func:`harmonics`.
    cycle : "auto", int or None
        Remove the mean annual and daily cycles, a cycle of this many steps, or none.

    Returns
    -------
    xarray.Dataset
        For the whole field: ``alpha_overall`` (the mean α of the degrees) with its ``_se``, the
        ``_lower`` and ``_upper`` ends of its 95% interval, and ``pvalue_overall`` (α = 0 against
        α > 0); ``alpha_beyond_change`` with the same three and ``pvalue_beyond_change``, for the
        field less ``best_change`` (0 a line, 1 a curve, 2 a step, 3 several); ``steps_needed`` to
        find α = 0.3; ``alpha_apparent`` (the slope at the longest periods); and Qu's
        ``statistic_spurious`` and ``pvalue_spurious``.

        On ``degree``: ``alpha_smooth`` and ``alpha_smooth_se``, which borrow from neighbouring
        degrees. From each degree alone: ``alpha``, ``alpha_se``, ``d``, ``statistic``, ``pvalue``,
        ``ar``, ``ma``, ``ar_order``, ``ma_order``, ``scale``, ``n_effective``, ``pvalue_fit``,
        ``smoothed``, ``spectral_density`` and ``periodogram``. ``status`` is ``inconclusive`` if
        the field's verdict is, unless that degree's fit failed.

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
    >>> field = xst.simulate.spharma(200, 12, alpha=0.3, ar=0.3)
    >>> result = field.sphere.lrd_spectrum(0, 12)
    >>> round(float(result.alpha_overall), 1), bool(result.pvalue_beyond_change < 0.01)
    (0.3, True)
    >>> result.alpha_smooth.dims
    ('degree',)
    """
    check_choice("contrast", contrast, ("whittle", "ibragimov"))
    check_choice("criterion", criterion, ("relative", "published"))
    check_choice("window", window, WINDOWS)
    if criterion == "published" and contrast == "whittle":
        raise ValueError(
            "criterion='published' is that of the paper's contrast. Add contrast='ibragimov'."
        )
    if (
        family is None
        and candidates is None
        and (criterion == "published" or degree_weights is not None)
    ):
        raise ValueError(
            "criterion= and degree_weights= choose a sequence. Give family= or candidates=."
        )
    known = any(part is not None for part in (ar, ma, short_memory))
    order, bounds = options.read_order(arma, known), options.read_bounds(alpha_bounds)
    trend_degree, covariates = options.read_mean(null, detrend)
    gamma = options.number_between("gamma", gamma, 1, 10)
    settings: dict[str, Any] = {
        "contrast": contrast,
        "gamma": None if contrast == "whittle" else gamma,
        "arma": "known" if known else order or "auto",
        "alpha_bounds": bounds,
        "alpha_model": "family" if family else "free" if candidates is None else "candidates",
        "theta_bounds": None if theta_bounds is None else np.ravel(theta_bounds),
        "criterion": None if family is None and candidates is None else criterion,
        "degree_weights": None if degree_weights is None else "given",
        "srd_degrees": srd_degrees if np.ndim(srd_degrees) == 0 else np.ravel(srd_degrees),  # type: ignore[arg-type]
        "level": check_probability("level", level),
        "window": None if srd_degrees is None else window,
        "bandwidth": options.number_between("bandwidth", bandwidth, 0, 3),
        "taper": options.number_between("taper", taper, 0, 1) if taper else None,
        "detrend": trend_degree,
    }

    def run(record: FieldRecord) -> xr.Dataset:
        degrees, counts = np.unique(record.degree, return_counts=True)
        design = _gapless_design(record, trend_degree)
        bell = cosine_bell(len(design), taper)
        beside = read_null(covariates or 0, record.source, record.dim, record.axis)
        # Each covariate empties one frequency at most.
        n_frequencies = sound_frequencies(design, bell).size - len(covariates)
        check_frequencies(order, n_frequencies)
        lags = options.known_lags(ar, ma, degrees)
        among = options.read_sequences(family, theta_bounds, candidates, degrees, bounds)
        by_degree = number_by_degree(
            "degree_weights", 1 if degree_weights is None else degree_weights, degrees
        )
        if by_degree.min() <= 0:
            raise ValueError(
                "degree_weights must be positive. Leave degrees out with lmin and lmax."
            )
        analysis = Analysis(
            degrees=degrees,
            counts=counts,
            position=record.axis.position.astype(int),
            design=design,
            taper=bell,
            known=options.known_spectrum(short_memory, lags, degrees, len(design)),
            estimator=Estimator(order, bounds, settings["gamma"]),
            sequences=among and Sequences(among, by_degree, criterion == "published"),
            mixed=options.read_mixed(srd_degrees, window, bandwidth, degrees),
            level=level,
        )
        notes = {"null": beside.name or trend_degree} | period_settings(record.axis)
        notes |= record.axis.settings | pairing_settings(beside.covariates)
        return labelled_analysis(analysis, record, beside, lags, settings | notes)

    return RecordOptions(
        lmin, lmax, dim, healpix_order, weights, missing, cycle, _DEFAULT_LMAX, _MIN_STEPS
    ).apply(run, obj)
