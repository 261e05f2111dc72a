"""What the tallies of its maps say of a whole record."""

from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._numerics.harmonics import blocks
from xr_spatialtests._numerics.status import STATUS_DTYPE, Status


class Findings(NamedTuple):
    """Of each record: its status, a fingerprint of its mask, and the share of the area it covers.

    ``n_suspect`` counts values such as -999, and ``rounding`` bounds what float32 products have
    added to any of its coefficients.
    """

    status: Any
    mask_id: Any
    coverage: Any
    n_suspect: Any
    rounding: Any


DTYPES = (STATUS_DTYPE, np.float64, np.float64, np.float64, np.float64)


def read(tallies: np.ndarray, n_cells: int) -> Findings:
    """Read tallies by (..., step, tally). A map without a cell is an absent step, not a gap."""
    present = tallies[..., blocks.MISSING] < n_cells

    def largest(values: np.ndarray, least: float = 0) -> np.ndarray:
        return np.max(values, axis=-1, where=present, initial=least)

    fingerprint, empty = tallies[..., blocks.FINGERPRINT], ~present.any(axis=-1)
    status = np.select(
        [
            largest(tallies[..., blocks.INFINITE]) > 0,
            empty,
            largest(fingerprint) != -largest(-fingerprint, -np.inf),
        ],
        [Status.INFINITE_VALUES, Status.EMPTY, Status.MOVING_GAPS],
        Status.OK,
    )
    # Rounded, so that the same mask gives the very same coordinate in any chunks.
    coverage = np.clip(1 - largest(tallies[..., blocks.MISSING_AREA]), 0, 1).round(10)
    return Findings(
        status=status.astype(STATUS_DTYPE),
        mask_id=np.where(empty, fingerprint.max(axis=-1, initial=0), largest(fingerprint)),
        # Which cells a test would use is not settled while the gaps move.
        coverage=np.select([empty, status == Status.MOVING_GAPS], [0, np.nan], coverage),
        n_suspect=tallies[..., blocks.SUSPECT].sum(axis=-1),
        rounding=largest(tallies[..., blocks.SINGLE_ROUNDING]),
    )
