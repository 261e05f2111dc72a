"""The one rule that turns a test's numbers into its answer."""

from enum import IntEnum
from typing import Any

import numpy as np


class Verdict(IntEnum):
    """What a test says at a level."""

    NOT_TESTED = 0
    FOUND = 1
    NOT_FOUND = 2
    INCONCLUSIVE = 3


def verdict(pvalue: Any, level: float, weak: Any) -> np.ndarray:
    """Return each test's :class:`Verdict`.

    ``weak`` tells where the test could have missed a large departure: where ``detectable`` is past
    ``detectable_limit``. Neither depends on ``level``, so a result can be read at any level.
    """
    return np.select(
        [np.isnan(pvalue), pvalue <= level, weak],
        [Verdict.NOT_TESTED, Verdict.FOUND, Verdict.INCONCLUSIVE],
        Verdict.NOT_FOUND,
    )
