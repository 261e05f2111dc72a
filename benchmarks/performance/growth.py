"""Every default call at the usual size, and at ten times the steps and the cells."""

from functools import partial
from statistics import median

from benchmarks.performance.calls import CALLS, warm_up
from benchmarks.performance.measures import span, time_and_memory

TITLE = "Every default call"
COLUMNS = ("Seconds", "MiB", "10 × steps", "10 × cells")
REPEATS = 3


def growth(name, repeats):
    warm_up(name)
    ready = CALLS[name]()
    times, peaks = zip(*(time_and_memory(ready) for _ in range(repeats)), strict=True)
    row = {"Seconds": span(times), "MiB": f"{max(peaks):.0f}"}
    for axis in ("cells",) if "one map" in name else ("steps", "cells"):
        seconds, peak = time_and_memory(CALLS[name](**{axis: 10}))
        row[f"10 × {axis}"] = f"{seconds / median(times):.1f} ×, {peak:.0f} MiB"
    return row


def _label(name):
    method, comma, form = name.partition(",")
    return f"`{method}`{comma}{form}"


ROWS = {_label(name): partial(growth, name) for name in CALLS}
