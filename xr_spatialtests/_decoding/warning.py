"""The package's one warning."""

import inspect
import warnings


class SpatialTestWarning(UserWarning):
    """The call is valid, but unlikely to answer the question that was meant."""


def warn(message: str) -> None:
    """Warn at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("xr_spatialtests"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpatialTestWarning, stacklevel=level)
