"""Time our public call beside a peer's, in one process with one thread on each side."""

import time

from threadpoolctl import threadpool_limits


def best_times(*calls, repeats=5):
    """Return each call's least processor time. The calls take turns, so all meet the same noise."""
    times = [[] for _ in calls]
    with threadpool_limits(1):
        for _ in range(repeats):
            for call, record in zip(calls, times, strict=True):
                start = time.process_time()
                call()
                record.append(time.process_time() - start)
    return [min(record) for record in times]


def compare(work, ours, peer_name, peer, data, target, repeats=5):
    """Return one row of the comparison. `target` is the least speed-up that is asked for."""
    our_time, peer_time, sum_time = best_times(ours, peer, data.sum, repeats=repeats)
    ratio = peer_time / our_time
    return {
        "Work": work,
        "Ours (s)": f"{our_time:.3f}",
        "Ours / `sum()`": f"{our_time / sum_time:.1f}",
        "Peer": peer_name,
        "Peer (s)": f"{peer_time:.3f}",
        "Peer / `sum()`": f"{peer_time / sum_time:.1f}",
        "Speed-up": f"{ratio:.2f}×",
        "Target": f"{target:.2f}×, {'met' if ratio >= target else 'missed'}",
    }
