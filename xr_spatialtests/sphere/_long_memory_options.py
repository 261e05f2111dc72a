"""Check the options of the long-memory fit, and turn them into what the numerics take."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice, check_integer
from xr_spatialtests._numerics.memory.families import CandidateList, Family
from xr_spatialtests._numerics.memory.newton import Bounds
from xr_spatialtests._numerics.memory.polynomials import squared_gain
from xr_spatialtests._numerics.memory.spectrum import Mixed
from xr_spatialtests._questions.null_mean import check_null
from xr_spatialtests.sphere._long_memory_parameters import (
    finite_numbers,
    lags_by_degree,
    select_degrees,
)

_MAX_ORDER = 12
_MAX_TREND_DEGREE = 5
_MAX_PARAMETERS = 8


def number_between(name: str, value: Any, low: float, high: float) -> float:
    """Return one number with low < value ≤ high."""
    number = finite_numbers(name, value)
    if number.ndim or not low < number <= high:
        raise ValueError(f"{name}={value!r} is out of range. Use a number in ({low}, {high}].")
    return float(number)


def _intervals(name: str, value: Any, most: int) -> np.ndarray:
    pairs = np.atleast_2d(finite_numbers(name, value))
    if pairs.shape[1:] != (2,) or len(pairs) > most or np.any(pairs[:, 0] >= pairs[:, 1]):
        wanted = "a pair" if most == 1 else f"one to {most} pairs"
        raise ValueError(
            f"{name}={value!r} is no range. Give {wanted} (low, high) with low < high."
        )
    return pairs


def read_order(arma: Any, known: bool) -> tuple[int, int] | None:
    """Return (p, q), or None to average over it. ``known`` says that the short memory was given."""
    if isinstance(arma, str) and arma == "auto":
        return (0, 0) if known else None
    if not isinstance(arma, tuple | list | np.ndarray) or len(arma) != 2:
        raise ValueError(f"arma={arma!r} is not known. Use 'auto' or a pair of orders (p, q).")
    p, q = (check_integer("An order in arma", n, 0, _MAX_ORDER) for n in arma)
    if known and (p or q):
        raise ValueError(
            "The short-memory part cannot be both known and fitted. "
            "Leave out arma=, or else ar=, ma= and short_memory=."
        )
    return p, q


def read_bounds(bounds: Any) -> Bounds:
    """Return the range of α."""
    low, high = _intervals("alpha_bounds", bounds, 1)[0].tolist()
    if not (-4 <= low <= 0 < high <= 4):
        raise ValueError(
            f"alpha_bounds={bounds!r} must hold 0, the value under test. "
            "Use a lower bound from −4 to 0 and a positive upper bound of at most 4."
        )
    return low, high


def read_mean(null: Any, detrend: Any) -> tuple[int, list[xr.DataArray]]:
    """Return the degree of the polynomial to remove, and the covariates."""
    if isinstance(detrend, str):
        check_choice("detrend", detrend, ("constant", "linear"))
        detrend = detrend == "linear"
    if detrend is None or isinstance(detrend, bool | np.bool_):
        detrend = int(bool(detrend))
    degree, null = check_integer("detrend", detrend, 0, _MAX_TREND_DEGREE), check_null(null)
    return (max(degree, null), []) if isinstance(null, int) else (degree, null)


def known_lags(ar: Any, ma: Any, degrees: np.ndarray) -> dict[str, np.ndarray]:
    """Return the known coefficients by name, as (degree, lag); with no lags where not given."""
    given = {"ar": ar, "ma": ma}
    return {k: lags_by_degree(k, () if v is None else v, degrees) for k, v in given.items()}


def known_spectrum(
    short_memory: Any, lags: dict[str, np.ndarray], degrees: np.ndarray, n_steps: int
) -> np.ndarray:
    """Return M(ω) as (degree, frequency): ones, if nothing is known."""
    omega = 2 * np.pi * np.fft.rfftfreq(n_steps)[1:]
    if short_memory is None:
        with np.errstate(divide="ignore", invalid="ignore"):
            known = squared_gain(lags["ma"], omega) / squared_gain(-lags["ar"], omega)
    elif any(array.size for array in lags.values()):
        raise ValueError("The short-memory part is given twice. Use short_memory= or ar= and ma=.")
    elif callable(short_memory):
        rows = [np.asarray(short_memory(int(degree), omega)) for degree in degrees]
        if any(row.shape not in ((), omega.shape) for row in rows):
            raise ValueError("short_memory must return one value for each frequency it is given.")
        known = np.stack([np.broadcast_to(row, omega.shape) for row in rows])
    else:
        raise TypeError("short_memory must be a function of (degree, frequency) that returns M.")
    # An ARMA root on the unit circle leaves a gain of about 1e-32 rather than 0.
    if known.dtype.kind not in "iuf" or not np.all(known > 1e-24 * known.max(axis=1)[:, None]):
        raise ValueError(
            "The known short-memory spectrum must be positive and finite at every frequency. "
            "Check short_memory=, or move the roots of ar= and ma= off the unit circle."
        )
    return known.astype(float)


def _candidate_list(candidates: Any, degrees: np.ndarray, bounds: Bounds) -> CandidateList:
    if isinstance(candidates, xr.DataArray) and "degree" in candidates.dims:
        candidates = select_degrees("candidates", candidates, degrees).T
    if np.asarray(candidates, dtype=object).shape[1:] != degrees.shape or not len(candidates):
        raise ValueError(
            f"candidates must be a list of sequences, each with one α for each of the "
            f"{degrees.size} degrees from {degrees[0]} to {degrees[-1]}. "
            "Change it, or lmin and lmax."
        )
    sequences = finite_numbers("candidates", candidates)
    if sequences.min() < bounds[0] or sequences.max() > bounds[1]:
        raise ValueError(f"Some candidates lie outside alpha_bounds={bounds}. Widen the bounds.")
    return CandidateList(sequences)


def read_sequences(
    family: Callable[..., Any] | None,
    theta_bounds: Any,
    candidates: Any,
    degrees: np.ndarray,
    bounds: Bounds,
) -> CandidateList | Family | None:
    """Return the sequences α(ℓ) to choose among, or None if α is free."""
    if (family is None) != (theta_bounds is None):
        raise ValueError("family= and theta_bounds= go together. Give both or neither.")
    if family is None:
        return None if candidates is None else _candidate_list(candidates, degrees, bounds)
    if candidates is not None:
        raise ValueError("α comes from a family or from a list. Give family= or candidates=.")
    if not callable(family):
        raise TypeError("family must be a function of (degrees, theta) that returns α.")
    sequences = Family(family, degrees, _intervals("theta_bounds", theta_bounds, _MAX_PARAMETERS))
    scanned = sequences.sequences(sequences.scan())
    if not ((scanned >= bounds[0]) & (scanned <= bounds[1])).all(axis=1).any():
        raise ValueError(
            f"No θ in theta_bounds gives an α that is finite and within alpha_bounds={bounds} at "
            "every degree. Change the family (is it defined at degree 0?) or the bounds."
        )
    return sequences


def read_mixed(srd_degrees: Any, window: str, bandwidth: float, degrees: np.ndarray) -> Mixed:
    """Return which degrees have short memory, and how to smooth them."""
    if isinstance(srd_degrees, str):
        check_choice("srd_degrees", srd_degrees, ("test",))
        return Mixed(None, window, bandwidth)
    given = [] if srd_degrees is None else np.ravel(srd_degrees).tolist()
    named = [check_integer("A degree in srd_degrees", n) for n in given]
    if absent := sorted(set(named) - set(degrees.tolist())):
        raise ValueError(
            f"srd_degrees names {absent}, which are not analysed. Change it, or lmin and lmax."
        )
    return Mixed(np.isin(degrees, named), window, bandwidth)
