"""Whole commands as a user waits for them, beside an earlier version: wall-clock time and peak memory, on all cores.

`python -m benchmarks.commands WORD` runs only those whose name has that word.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.earlier import ROOT, earlier_checkout, environment_for
from benchmarks.timing import print_table, real_data, within


class Command(NamedTuple):
    """The best of its `turns` counts. `target` is a share of the earlier time. If `is_first`, nothing is compiled."""

    name: str
    arguments: list[str]
    target: float | None = None
    turns: int = 1
    is_first: bool = False


class Cost(NamedTuple):
    """`clock` is NaN if the command failed. `messages` are the lines of its standard error."""

    clock: float
    megabytes: float
    messages: list[str]


def measured(arguments: list[str], out: Path, environment: dict[str, str]) -> Cost:
    shutil.rmtree(out, ignore_errors=True)
    command, start = [sys.executable, "-m", "pendula", *arguments, f"--out={out}"], time.perf_counter()
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=out.parent, env=environment, **pipes) as process:
        messages = process.stderr.read().splitlines()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        print(f"pendula {' '.join(arguments)} failed:", *messages[-3:], sep="\n", file=sys.stderr)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(float("nan") if status else time.perf_counter() - start, megabytes, messages)


def german_tables() -> list[str]:
    """The flags that name them, or none without the real data."""
    data = real_data()
    return [f"--{name}={data.resolve() / 'germany' / name}.csv" for name in ("cases", "regions", "commuters") if data]


def _commands(folder: Path) -> Iterator[Command]:
    yield Command("The first `demo`, compiling included", ["demo"], 0.5, is_first=True)
    yield Command("`demo` again", ["demo"], 0.5)
    # In a process of its own, since a command's peak memory is never less than its parent's.
    script = "import sys, benchmarks.workload as w; print(*w.as_flags(w.outbreak(12, 64), sys.argv[1]), sep='\\n')"
    towns = subprocess.check_output([sys.executable, "-c", script, folder], cwd=ROOT, text=True).splitlines()
    yield Command("`simulate`, one region", ["simulate", "seir", "--population=1000000", "--days=365"], 0.6, 5)
    yield Command("`check`, 12 regions", ["check", *towns], 0.6, 5)
    posterior = ["fit", "seir", *towns, "--from=2024-01-22", "--method=bayes"]
    yield Command("`fit --method bayes`, 12 regions, 43 days", posterior, 0.33, 2)
    if not (tables := german_tables()):
        return
    span, shapes = ["--from=2022-01-01", "--until=2022-02-15"], real_data().resolve() / "germany" / "shapes.geojson"
    report = ["report", *tables, *span, f"--shapes={shapes}"]
    yield Command("The first `report`, 400 districts", report, 0.5, is_first=True)
    yield Command("`report` again", report, 0.5)
    yield Command("`forecast`, 400 districts", ["forecast", *tables, span[1]])


def print_commands(commands: Iterable[Command]) -> None:
    """The versions take turns, each with a compile cache of its own."""
    with tempfile.TemporaryDirectory() as name:
        scratch, failed = Path(name), []
        checkouts = [ROOT, *filter(None, [earlier_checkout(scratch)])]
        environments = [environment_for(each, scratch / f"cache-{k}") for k, each in enumerate(checkouts)]

        def row(command: Command) -> list[object]:
            for environment in environments if command.is_first else ():
                shutil.rmtree(environment["PENDULA_CACHE"], ignore_errors=True)
            turns = [
                [measured(command.arguments, scratch / "out", each) for each in environments]
                for _ in range(command.turns)
            ]
            now, *earlier = (min(costs) for costs in zip(*turns, strict=True))
            failed.extend(command.name for cost in (now, *earlier) if not cost.clock > 0)
            shares = [(each.clock, within(now.clock / each.clock, command.target)) for each in earlier]
            return [command.name, now.clock, f"{now.megabytes:,.0f}", *(shares[0] if shares else ("", ""))]

        print_table(["Command", "Seconds", "Memory, MB", "Earlier, s", "Share"], map(row, commands))
    if failed:
        sys.exit(1)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_commands([each for each in _commands(Path(folder)) if "".join(sys.argv[1:2]) in each.name])


if __name__ == "__main__":
    main()
