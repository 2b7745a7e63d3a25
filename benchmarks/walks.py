"""Whether walks with pooling hold a changing β, and whether the manual's example holds a variant's advantage."""

import io
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout

import numpy as np

import pendula
from benchmarks.timing import on_one_core, print_table
from tests.support.variant_example import ADVANTAGE, intervals_of_advantage
from tests.support.walks import changing_epidemic, judged

EPIDEMICS, SEEDS = 4, 40


def walks() -> Iterator[tuple[object, ...]]:
    """Against a free value for each region and week, on the first epidemic."""
    for shape in ("walk", "wave", "lockdown"):
        epidemics, start = [changing_epidemic(seed, shape=shape) for seed in range(EPIDEMICS)], time.process_time()
        held, errors = np.transpose(
            [judged(pendula.fit("seir", tables, walk="beta", pool="beta"), beta) for beta, tables in epidemics]
        )
        took, (beta, tables) = (time.process_time() - start) / EPIDEMICS, epidemics[0]
        free = pendula.fit("seir", tables, free=pendula.Free("beta", by_region=True, changes=7), loss="negbin")
        values = np.array([value for label, value in free.parameters.items() if label.startswith("beta@")])
        ratio = errors[0] / np.sqrt(np.mean((values - beta.ravel()) ** 2))
        yield shape, f"{held.mean():.1%} ({held.min():.1%} to {held.max():.1%})", f"{ratio:.2f}", took


def main() -> None:
    with on_one_core():
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
            low, high = np.transpose(intervals_of_advantage(folder, range(SEEDS)))
        held = int(((low <= ADVANTAGE) & (high >= ADVANTAGE)).sum())
        print_table(
            ["Two variants", "Mean width"], [(f"Holds the advantage in {held} of {SEEDS}", np.mean(high - low))]
        )
        print_table(["True β, 20 regions, 26 weeks", "Cells held", "Error against free values", "CPU seconds"], walks())


if __name__ == "__main__":
    main()
