"""Whole rings at high degree, or of few maps, where ducc0 (optional) beats matrix products."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from xr_spatialtests._numerics.harmonics.basis import complex_layout, lmax_of, to_complex

_FROM_DEGREE = 48
_FEW_MAPS = 6
_INSTALLED = find_spec("ducc0") is not None


def is_faster(lmax: int, n_maps: int | None = None) -> bool:
    """Tell whether ducc0 is installed and the better choice for this degree.

    On rings of many lengths, ``n_maps`` says how many maps would share the cost of their waves.
    """
    return (lmax >= _FROM_DEGREE or (n_maps is not None and n_maps <= _FEW_MAPS)) and _INSTALLED


def _geometry(colatitude: np.ndarray, counts: np.ndarray, first: np.ndarray) -> dict[str, Any]:
    return {
        "theta": colatitude,
        "nphi": counts.astype(np.uintp),
        "phi0": first,
        "ringstart": (np.cumsum(counts) - counts).astype(np.uintp),
        "spin": 0,
    }


def weighted_sums(
    maps: np.ndarray, rings: tuple[np.ndarray, ...], weights: np.ndarray, lmax: int
) -> np.ndarray:
    """Return sums by (map, mode); ``rings`` holds colatitudes, counts and first longitudes."""
    from ducc0.sht import adjoint_synthesis

    values = np.ascontiguousarray(maps, dtype=np.float64)[:, None]
    alm = adjoint_synthesis(map=values, lmax=lmax, ringfactor=weights, **_geometry(*rings))
    index, factor = complex_layout(lmax)
    return np.ascontiguousarray(alm[:, 0]).view(np.float64).take(index, axis=1) * factor


def synthesize(coefficients: np.ndarray, rings: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return the maps of coefficients by (map, mode), ring after ring."""
    from ducc0.sht import synthesis

    alm = to_complex(coefficients[:, None])
    return synthesis(alm=alm, lmax=lmax_of(coefficients), **_geometry(*rings))[:, 0]
