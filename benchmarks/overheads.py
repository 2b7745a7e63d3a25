"""What is spent before and around the work, beside an earlier version: the first start, and one small run."""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.commands import measured
from benchmarks.earlier import ROOT, earlier_source
from benchmarks.timing import print_table, within

# For each line that it is sent, it prints the best CPU time of 100 runs. No two have the same β.
_SMALL_RUNS = """
import random, sys, time
import pendula

def timed():
    beta, start = random.uniform(0.39, 0.41), time.process_time()
    pendula.simulate("seir", 1_000_000, days=365, initial={"I": 10}, parameters={"beta": beta})
    return time.process_time() - start

for _ in sys.stdin:
    print(min(timed() for _ in range(100)), flush=True)
"""


def _small_runs(environments: list[dict[str, str]], rounds: int = 20) -> list[float]:
    """Each version's best time. They take turns, as in `race`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def turn(process: subprocess.Popen) -> float:
        print(file=process.stdin, flush=True)
        return float(process.stdout.readline())

    with ExitStack() as stack:
        processes = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", _SMALL_RUNS], env=os.environ | each, **pipes))
            for each in environments
        ]
        turns = [[turn(process) for process in processes] for _ in range(rounds)]
    return [min(times) for times in zip(*turns, strict=True)]


def _rows(sources: list[Path], scratch: Path) -> Iterator[list[object]]:
    environments = []
    for number, source in enumerate(sources):
        compileall.compile_dir(source, quiet=1)  # as installing does
        environments.append({"PYTHONPATH": str(source), "PENDULA_CACHE": str(scratch / f"cache-{number}")})
    before, now = (measured(["demo"], scratch, environment) for environment in environments)
    yield [
        "The first `demo`, with an empty cache: by the clock",
        before.clock,
        now.clock,
        within(now.clock / before.clock, 1 / 2),
    ]
    yield ["The same in CPU time", before.cpu, now.cpu, f"{now.cpu / before.cpu:.2f}×"]
    before, now = _small_runs(environments)
    yield ["SEIR in one region for a year, through `simulate`", before, now, within(now / before, 1 / 3)]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        if earlier := earlier_source(Path(scratch)):
            print_table(["Overheads", "Earlier, s", "Now, s", "Share"], _rows([earlier, ROOT / "src"], Path(scratch)))


if __name__ == "__main__":
    main()
