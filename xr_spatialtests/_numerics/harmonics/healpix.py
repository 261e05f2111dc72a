"""HEALPix geometry. The only module that uses healpy, which has no wheel for Windows."""

from types import ModuleType

import numpy as np


def _healpy() -> ModuleType:
    try:
        import healpy
    except ImportError as error:
        raise ImportError(
            "HEALPix grids in nested order or known by latitude and longitude need healpy. "
            "Install it with pip or conda; on Windows, under WSL."
        ) from error
    return healpy


def ring_geometry(nside: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the colatitude, cell count and first longitude of each ring, from north to south."""
    ring = np.arange(1, 4 * nside)
    from_pole = np.minimum(ring, 4 * nside - ring)
    polar = from_pole < nside
    north = np.where(
        polar,
        2 * np.arcsin(from_pole / (np.sqrt(6) * nside)),
        np.arccos(np.minimum(1, (4 - 2 * from_pole / nside) / 3)),
    )
    counts = 4 * np.minimum(from_pole, nside)
    shifted = polar | ((from_pole - nside) % 2 == 0)
    return np.where(ring > 2 * nside, np.pi - north, north), counts, shifted * np.pi / counts


def nested_to_ring(nside: int, cells: np.ndarray) -> np.ndarray:
    """Return the ring-order indices of nested cells."""
    return _healpy().nest2ring(nside, cells)


def cells_at(nside: int, colatitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Return the ring-order indices of the cells that hold these points."""
    return _healpy().ang2pix(nside, colatitude, longitude)


def centres(nside: int, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the colatitudes and longitudes of ring-order cells."""
    return _healpy().pix2ang(nside, cells)
