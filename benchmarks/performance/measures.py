"""Read this process's memory, and write down a figure that varies from run to run."""

import ctypes
from pathlib import Path

from benchmarks.performance.calls import processor_time


def _status_mib(name):
    return int(Path("/proc/self/status").read_text().split(f"{name}:")[1].split()[0]) / 2**10


def peak_mib():
    # Not getrusage, whose peak a child inherits from its parent.
    return _status_mib("VmHWM")


def time_and_memory(function):
    """Return a call's processor time, and the most MiB that it adds to the process.

    The kernel's count sees what compiled code allocates and, unlike tracing, costs no time.
    """
    ctypes.CDLL(None).malloc_trim(0)  # Or the call would reuse freed memory, unseen.
    Path("/proc/self/clear_refs").write_text("5")  # Lowers the recorded peak to the present size.
    before = _status_mib("VmRSS")
    return processor_time(function), peak_mib() - before


def rounded(value):
    """Keep two significant digits, or all of a whole number."""
    return f"{value:.0f}" if value >= 9.95 else f"{value:#.2g}"


def span(values):
    """Return the range of some repeats, or one number if they agree."""
    low, high = rounded(min(values)), rounded(max(values))
    return low if low == high else f"{low}–{high}"
