"""Warm calls of `simulate` beside an earlier version, in CPU time on one core."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.earlier import ROOT, earlier_checkout, environment_for
from benchmarks.timing import print_table, within

# For each call that it is sent, it prints the best time of those that fit in 0.1 s. No two have the same β.
_TIMER = """
import random, sys, time
import pendula
from benchmarks.workload import gravity_network

def timed(call):
    parameters, start = {"beta": random.uniform(0.39, 0.41)}, time.process_time()
    pendula.simulate("seir", days=365, parameters=parameters, **CALLS[int(call)])
    return time.process_time() - start

CALLS = [
    {"population": 1_000_000, "initial": {"I": 10}},
    {"commuting": gravity_network(400), "initial": {"I": {"r0": 10}}, "engine": "stochastic", "runs": 32},
]
with pendula.computing(workers=1):
    for call in sys.stdin:
        times = [timed(call)]
        while sum(times) < 0.1:
            times.append(timed(call))
        print(min(times), flush=True)
"""
CALLS = [("SEIR in one region for a year", None), ("32 stochastic runs of 400 regions", 1.5)]
ROUNDS = 6


def _timed(process: subprocess.Popen, call: int) -> float:
    print(call, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def _row(processes: list[subprocess.Popen], call: int) -> list[object]:
    """The versions take turns, as in `race`."""
    turns = [[_timed(process, call) for process in processes] for _ in range(ROUNDS)]
    (now, earlier), (name, target) = map(min, zip(*turns, strict=True)), CALLS[call]
    return [name, now, earlier, within(now / earlier, target)]


def main() -> None:
    pipes = {"cwd": ROOT, "stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        if earlier := earlier_checkout(scratch := Path(name)):
            environments = [environment_for(each, scratch / f"cache-{k}") for k, each in enumerate([ROOT, earlier])]
            processes = [subprocess.Popen([sys.executable, "-c", _TIMER], env=each, **pipes) for each in environments]
            processes = list(map(stack.enter_context, processes))
            print_table(["Call", "CPU seconds", "Earlier", "Share"], (_row(processes, k) for k in range(len(CALLS))))


if __name__ == "__main__":
    main()
