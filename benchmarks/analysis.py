"""R0 on networks, against the dense next-generation matrix in NumPy."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import pendula
from benchmarks.timing import on_one_core, print_table, seconds
from benchmarks.workload import GAMMA, gravity_network

LINKS = 20
MOST_DENSE = 2_000


def dense_r0(commuting: pendula.Commuting, beta: np.ndarray) -> float:
    time, people = commuting.residence().toarray(), commuting.regions.population
    matrix = (beta * people / GAMMA)[:, None] * time @ (time / (people @ time)).T
    return float(np.linalg.eigvals(matrix).real.max())


def rows() -> Iterator[list[object]]:
    for size in (400, 2_000, 10_000):
        commuting, beta = gravity_network(size, LINKS), np.random.default_rng(0).uniform(0.2, 0.6, size)
        by_region = dict(zip(commuting.regions.ids, beta, strict=True))
        analyze = partial(pendula.analyze, "seir", commuting=commuting, parameters={"beta": by_region})
        ours = seconds(analyze, repeats=2)
        if size > MOST_DENSE:
            yield [f"{size:,}", ours, "not run", "", ""]
            continue
        dense = seconds(partial(dense_r0, commuting, beta), repeats=1)
        yield [f"{size:,}", ours, dense, f"{dense / ours:.1f}×", abs(analyze().r0 / dense_r0(commuting, beta) - 1)]


def main() -> None:
    headings = ["Regions", "R0, growth rate and contributions (s)", "Dense R0 alone (s)", "Ratio", "Difference in R0"]
    with on_one_core():
        print_table(headings, rows())


if __name__ == "__main__":
    main()
