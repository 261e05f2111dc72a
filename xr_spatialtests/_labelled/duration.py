"""Warn at the call when a valid call would run for hours."""

import inspect
import warnings

from xr_spatialtests._labelled.results import SpatialTestWarning

_HOUR = 3600


def _frames_to_caller() -> int:
    """Return the ``stacklevel`` of the first frame outside this package."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("xr_spatialtests"):
        frame, level = frame.f_back, level + 1
    return level


def warn_if_slow(seconds: float, remedy: str) -> None:
    """Warn if the whole call is expected to take over an hour of one core.

    ``seconds`` is a rough count of operations times their cost, and ``remedy`` a sentence.
    """
    if seconds > _HOUR:
        warnings.warn(
            f"This call needs roughly {seconds / _HOUR:,.0f} hour(s) of one processor core. "
            f"{remedy}",
            SpatialTestWarning,
            stacklevel=_frames_to_caller(),
        )
