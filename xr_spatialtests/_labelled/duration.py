"""Warn at the call when a valid call would run for hours."""

from xr_spatialtests._decoding.warning import warn

_HOUR = 3600


def warn_if_slow(seconds: float, remedy: str) -> None:
    """Warn if the whole call is expected to take over an hour of one core.

    ``seconds`` is a rough count of operations times their cost, and ``remedy`` a sentence.
    """
    if seconds > _HOUR:
        hours = seconds / _HOUR
        warn(f"This call needs roughly {hours:,.0f} hour(s) of one processor core. {remedy}")
