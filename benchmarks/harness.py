"""Time pdqc beside a peer in one run."""

import gc
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class Case:
    """One task. `prepare(scale)` builds the data and returns the calls (ours, the peer's).

    `target` is the required ratio of the peer's time to ours, if there is one. `peer_share` is
    the fraction of the work that the peer's call does, where all of it would take too long.
    `scales` is False where a tenfold size makes no sense or is beyond the peer.
    """

    task: str
    peer: str
    prepare: Callable
    target: float | None = None
    peer_share: float = 1.0
    scales: bool = True


def best_time(call, budget=1.0):
    """The least time of the calls that fit the budget; a slow call is timed once."""
    times = []
    while not times or sum(times) < budget or (len(times) < 3 and min(times) < 3 * budget):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_memory(call):
    """The most bytes that the call holds at once."""
    gc.collect()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measure(case, scale):
    """One row of the Markdown table; a peer of None is not installed."""
    ours, theirs = case.prepare(scale)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        own, memory = best_time(ours), peak_memory(ours)
        peer = best_time(theirs) if theirs else None
        # A shared machine has slow spells, so quick pairs take turns twice more.
        for _ in range(2 if peer and own + peer < 1 else 0):
            own, peer = min(own, best_time(ours)), min(peer, best_time(theirs))
        peer = peer and peer / case.peer_share
    missed = peer and case.target and peer / own < case.target
    cells = [
        case.task,
        case.peer,
        _duration(own),
        _duration(peer) if peer else "not run",
        f"{peer / own:,.{1 if peer < 30 * own else 0}f}x{' (missed)' if missed else ''}"
        if peer
        else "",
        f"{case.target:.3g}x" if case.target else "",
        f"{memory / 1e6:,.1f} MB",
    ]
    return f"| {' | '.join(cells)} |"


def _duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:,.1f} s"
