"""Stand-in positions for cells that have none, as on the land of some ocean models.

Such cells are masked. Masked cells count as zero in the fit, so they need only cover the land.
"""

import numpy as np
from scipy import spatial

from xr_spatialtests._numerics.harmonics.quadrature import unit_vectors

# Land may be coarser in the mesh than the sea, but a region's surroundings are not land.
_MAX_AREA_PER_SHARE = 2
_MAX_LAND = 0.75


def _axis_of(angles: np.ndarray) -> np.ndarray | None:
    """Return the angle of each row if it is the same along the row, extending an even axis."""
    axis = np.fmax.reduce(angles, axis=1)
    known = np.flatnonzero(np.isfinite(axis))
    if len(known) < 2 or (np.fmin.reduce(angles, axis=1)[known] != axis[known]).any():
        return None
    if len(known) == len(axis):
        return axis
    step, start = np.polyfit(known, axis[known], 1)
    even = start + step * np.arange(len(axis))
    is_even = np.abs(even - axis)[known].max() < 0.01 * abs(step)
    return np.where(np.isnan(axis), even, axis) if is_even else None


def _from_axes(
    colatitude: np.ndarray, longitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    rows, columns = _axis_of(colatitude), _axis_of(longitude.T)
    if rows is None or columns is None or np.abs(rows - np.pi / 2).max() > np.pi / 2 + 1e-5:
        return None
    colatitude, longitude = np.meshgrid(np.clip(rows, 0, np.pi), columns, indexing="ij")
    return colatitude, longitude


def _points_in_holes(points: np.ndarray, count: int) -> np.ndarray:
    """Return the angles of those of ``count`` even points that lie away from all ``points``."""
    k = np.arange(count) + 0.5
    angles = np.stack([np.arccos(1 - 2 * k / count), np.pi * (1 + np.sqrt(5)) * k % (2 * np.pi)])
    tree = spatial.KDTree(points, balanced_tree=False, compact_nodes=False)
    # Near a pole of the mesh, a cell's four nearest neighbours all lie along its short side.
    spacing = np.maximum(tree.query(points, k=[5])[0][:, 0], np.sqrt(4 * np.pi / count))
    distance, nearest = tree.query(unit_vectors(*angles), distance_upper_bound=spacing.max())
    # No point of a square mesh is further than 0.71 spacings from a cell.
    return angles[:, distance > 0.75 * np.append(spacing, 0)[nearest]]


def with_stand_ins(colatitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the angles with positions in place of NaN, which must be in both alike."""
    if colatitude.ndim == 2:
        if (angles := _from_axes(colatitude, longitude)) is not None:
            return angles
        if (angles := _from_axes(colatitude.T, longitude.T)) is not None:
            return angles[0].T, angles[1].T
    unplaced = np.isnan(colatitude)
    known = np.stack([colatitude[~unplaced], longitude[~unplaced]])
    points, wanted = unit_vectors(*known), np.count_nonzero(unplaced)
    stand_ins = _points_in_holes(points, unplaced.size)
    land = stand_ins.shape[1] / unplaced.size
    if not 0 < land <= min(_MAX_AREA_PER_SHARE * unplaced.mean(), _MAX_LAND):
        # Nothing is to be covered, or the mesh is a region's.
        stand_ins = known
    elif stand_ins.shape[1] > wanted:
        stand_ins = _points_in_holes(points, int(0.98 * wanted / land))
    colatitude, longitude = colatitude.copy(), longitude.copy()
    chosen = np.arange(wanted) % max(stand_ins.shape[1], 1)
    colatitude[unplaced], longitude[unplaced] = (stand_ins if stand_ins.size else known)[:, chosen]
    return colatitude, longitude
