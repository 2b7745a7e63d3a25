"""Whole commands as a user waits for them: wall-clock time and peak memory, on all cores."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.timing import print_table, real_data


def _measured(arguments: list[str], scratch: str) -> tuple[float, str]:
    """With a compile cache of its own, empty at first."""
    environment = os.environ | {"PENDULA_CACHE": scratch}
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "pendula", *arguments],
        cwd=scratch,
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"pendula {' '.join(arguments)} failed")
    return time.perf_counter() - start, f"{usage.ru_maxrss / (1e6 if sys.platform == 'darwin' else 1e3):,.0f}"


def _commands() -> Iterator[tuple[str, list[str], str]]:
    yield "The first `demo`, compiling included", ["demo"], "about 60"
    yield "`demo` again", ["demo"], ""
    yield "`--help`", ["--help"], "0.5"
    yield "`simulate`, one region", ["simulate", "seir", "--population", "1000000", "--days", "365"], "about 2"
    if (data := real_data()) is None:
        return
    germany = data.resolve() / "germany"
    tables = [f"--{name}={germany / name}.csv" for name in ("cases", "regions", "commuters")]
    span = ["--from=2022-01-01", "--until=2022-02-15"]
    yield "`report`, 400 districts", ["report", *tables, *span, f"--shapes={germany / 'shapes.geojson'}"], "about 60"
    yield "`forecast`, 400 districts", ["forecast", *tables, span[1]], "a few"
    yield "`backtest`, 104 weeks", ["backtest", *tables, "--from=2021-03-06", "--until=2023-02-25"], "about 240"


def main() -> None:
    commands = list(_commands())
    with tempfile.TemporaryDirectory() as scratch:
        rows = ([name, *_measured(arguments, scratch), target] for name, arguments, target in commands)
        print_table(["Command", "Seconds", "Memory, MB", "Target, s"], rows)


if __name__ == "__main__":
    main()
