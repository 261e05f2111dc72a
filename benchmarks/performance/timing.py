"""Time our public call beside a peer's, in one process with one thread on each side."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

PEERS = "The best of two to five runs, with one thread on each side."


def wall_times(*calls, repeats=3):
    """Return each call's least time. The calls take turns, so all meet the same noise."""
    times = [[] for _ in calls]
    for _ in range(repeats):
        for call, record in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            record.append(time.perf_counter() - start)
    return [min(record) for record in times]


def best_times(*calls, repeats=5):
    """Return each call's least time on one thread."""
    with threadpool_limits(1):
        return wall_times(*calls, repeats=repeats)


def _with_peak(function, *arguments):
    value = function(*arguments)
    # Not getrusage, whose peak a child inherits from its parent.
    kibibytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return value, int(kibibytes) / 2**20


def in_fresh_process(function, *arguments):
    """Return a call's value and the peak resident memory of its process in GiB. Linux only."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def compare(work, ours, peer_name, peer, data, *, repeats=5):
    """Return one row of the comparison with a peer."""
    our_time, peer_time, sum_time = best_times(ours, peer, data.sum, repeats=repeats)
    return {
        "Work": work,
        "Ours (s)": f"{our_time:.3f}",
        "Ours / `sum()`": f"{our_time / sum_time:.1f}",
        "Peer": peer_name,
        "Peer (s)": f"{peer_time:.3f}",
        "Peer / `sum()`": f"{peer_time / sum_time:.1f}",
        "Speed-up": f"{peer_time / our_time:.2f}×",
    }
