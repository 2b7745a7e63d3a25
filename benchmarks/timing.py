"""How every benchmark measures and reports."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

import pendula


def seconds(work: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.process_time) -> float:
    """The best of `repeats` warm calls. CPU time by default, so that a peer's hidden threads count."""
    work()
    best = float("inf")
    for _ in range(repeats):
        start = clock()
        work()
        best = min(best, clock() - start)
    return best


def race(
    works: Sequence[Callable[[], object]], rounds: int, repeats: int = 1, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Each one's best time. They take turns, so that a slow spell of the machine does not fall on one alone."""
    turns = [[seconds(work, repeats, clock) for work in works] for _ in range(rounds)]
    return [min(times) for times in zip(*turns, strict=True)]


@contextmanager
def on_one_core() -> Iterator[None]:
    """One worker and one BLAS thread. On Linux, threads that a peer starts in here share one core too."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if cores:
        os.sched_setaffinity(0, {max(cores)})
    try:
        with threadpool_limits(1), pendula.computing(workers=1):
            yield
    finally:
        if cores:
            os.sched_setaffinity(0, cores)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, printed row by row as the rows are measured."""
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)


def against(ratio: float, target: float) -> str:
    return f"{ratio:.1f}× (target {target:g}×, {'met' if ratio >= target else 'missed'})"


def within(ratio: float, target: float | None) -> str:
    """For a ratio that should be at most the target."""
    if target is None:
        return f"{ratio:.3g}×"
    return f"{ratio:.3g}× (target at most {target:.3g}×, {'met' if ratio <= target else 'missed'})"


def real_data() -> Path | None:
    """The folder of publishers' data, or None after saying why a benchmark is skipped."""
    if folder := os.environ.get("PENDULA_DATA"):
        return Path(folder)
    print("\nSkipped: this needs real data. Set PENDULA_DATA to its folder.")
    return None
