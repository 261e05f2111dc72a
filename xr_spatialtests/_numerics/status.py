"""Why a slice has no result, or one that needs care."""

from enum import IntEnum

import numpy as np

STATUS_DTYPE = np.int8


class Status(IntEnum):
    """Values of the ``status`` flag. Users store them, so a value is never reused or changed."""

    OK = 0
    EMPTY = 1
    CONSTANT = 2
    INFINITE_VALUES = 3
    NON_POSITIVE_VARIANCE = 4
    MOVING_GAPS = 5
    TOO_FEW_CELLS = 6
    TOO_SMOOTH = 7
    COLLINEAR_ON_VALID_CELLS = 8
    PERFECT_FIT = 9
    OUTSIDE_THEORY = 10
    ON_BOUND = 11
    NOT_CONVERGED = 12
    INCONCLUSIVE = 13
    TOO_FEW_STEPS = 14
    POOR_FIT = 30
    NOT_APPLICABLE = 40
