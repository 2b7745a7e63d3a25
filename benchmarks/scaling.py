"""Time and memory at ten times the regions, days and runs, on one core. `agents` does the same for people."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import cache, partial

import pendula
from benchmarks.timing import on_one_core, print_table, race, within
from benchmarks.workload import DAYS, SEEDS, gravity_network

network = cache(gravity_network)


def _on_network(regions: int, links: int | None = None) -> dict:
    commuting = network(regions, links)
    return {"commuting": commuting, "initial": {"I": dict.fromkeys(commuting.regions.ids[::400], SEEDS)}}


REGIONS, REGIONS_TARGET = "ODE: regions, 30 links each", 15
WORK: dict[str, tuple[int, Callable[[int], object]]] = {
    REGIONS: (2_000, lambda size: pendula.simulate("seir", days=DAYS, **_on_network(size, 30))),
    "ODE: days, SEIRS, 400 regions": (DAYS, lambda size: pendula.simulate("seirs", days=size, **_on_network(400))),
    "ODE: runs, 400 regions": (24, lambda size: pendula.simulate("seir", days=DAYS, runs=size, **_on_network(400))),
    "Stochastic: regions, 30 links each": (
        400,
        lambda size: pendula.simulate("seir", days=DAYS, engine="stochastic", **_on_network(size, 30)),
    ),
    "Stochastic: runs, quantiles only, 40 regions": (
        100,
        lambda size: pendula.ensemble("seir", days=DAYS, runs=size, **_on_network(40)),
    ),
}


def _megabytes(work: Callable[[], object]) -> float:
    """The most held at once."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _rows() -> Iterator[list[object]]:
    for name, (size, work) in WORK.items():
        small, large = partial(work, size), partial(work, 10 * size)
        # The best of several, since a virtual machine takes a second for each gigabyte that is touched anew.
        taken, more = race([small, large], rounds=5 if name == REGIONS else 2)
        memory, more_memory = _megabytes(small), _megabytes(large)
        growth = within(more / taken, REGIONS_TARGET) if name == REGIONS else f"{more / taken:.1f}×"
        yield [
            name,
            f"{size:,} → {10 * size:,}",
            f"{taken:.3g} → {more:.3g}: {growth}",
            f"{memory:,.0f} → {more_memory:,.0f} ({more_memory / memory:.1f}×)",
        ]


def main() -> None:
    with on_one_core():
        print_table(["Ten times the", "Size", "Seconds", "Memory, MB"], _rows())


if __name__ == "__main__":
    main()
