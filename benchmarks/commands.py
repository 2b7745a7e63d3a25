"""Whole commands as a user waits for them: wall-clock time and peak memory, on all cores."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import print_table, real_data


class Cost(NamedTuple):
    clock: float
    cpu: float
    megabytes: float


def measured(arguments: list[str], folder: Path, environment: dict[str, str]) -> Cost:
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "pendula", *arguments],
        cwd=folder,
        env=os.environ | environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"pendula {' '.join(arguments)} failed")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes)


def german_tables() -> list[str]:
    """The flags that name them, or none without the real data."""
    data = real_data()
    return [f"--{name}={data.resolve() / 'germany' / name}.csv" for name in ("cases", "regions", "commuters") if data]


def _commands() -> Iterator[tuple[str, list[str], str]]:
    yield "The first `demo`, compiling included", ["demo"], "see `overheads`"
    yield "`demo` again", ["demo"], ""
    yield "`--help`", ["--help"], "0.5"
    yield "`simulate`, one region", ["simulate", "seir", "--population", "1000000", "--days", "365"], "about 2"
    if not (tables := german_tables()):
        return
    span, shapes = ["--from=2022-01-01", "--until=2022-02-15"], real_data().resolve() / "germany" / "shapes.geojson"
    yield "`report`, 400 districts", ["report", *tables, *span, f"--shapes={shapes}"], "about 60"
    yield "`forecast`, 400 districts", ["forecast", *tables, span[1]], "a few"


def print_commands(commands: Iterable[tuple[str, list[str], str]]) -> None:
    """Each one's name, arguments and target. They share a compile cache, which is empty at first."""
    with tempfile.TemporaryDirectory() as scratch:

        def row(name: str, arguments: list[str], target: str) -> list[object]:
            cost = measured(arguments, Path(scratch), {"PENDULA_CACHE": scratch})
            return [name, cost.clock, f"{cost.megabytes:,.0f}", target]

        print_table(["Command", "Seconds", "Memory, MB", "Target, s"], (row(*command) for command in commands))


def main() -> None:
    print_commands(list(_commands()))


if __name__ == "__main__":
    main()
