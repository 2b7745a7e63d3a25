"""How every benchmark measures and reports."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def seconds(work: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.process_time) -> float:
    """The best of `repeats` warm calls. CPU time by default, so that a peer's hidden threads count."""
    work()
    best = float("inf")
    for _ in range(repeats):
        start = clock()
        work()
        best = min(best, clock() - start)
    return best


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, printed row by row as the rows are measured."""
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)


def against(ratio: float, target: float) -> str:
    return f"{ratio:.1f}× (target {target:g}×{'' if ratio >= target else ', missed'})"


def real_data() -> Path | None:
    """The folder of publishers' data, or None after saying why a benchmark is skipped."""
    if folder := os.environ.get("PENDULA_DATA"):
        return Path(folder)
    print("\nSkipped: this needs real data. Set PENDULA_DATA to its folder.")
    return None
