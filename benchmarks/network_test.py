"""How often the network test says that commuting matters: when it does not, and when it does."""

import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import pendula
from benchmarks.timing import print_table, real_data
from tests.support.placebos import alarm_rate, one_wave, simulated, with_relabelled_commuters

Trial = Callable[[np.random.Generator], pendula.Tables]


def settings() -> Iterator[tuple[str, Trial]]:
    yield "No commuting, 40 regions, 30 weeks", simulated
    yield "No commuting, 6 weeks", partial(simulated, weeks=6)
    yield "No commuting, 8 regions", partial(simulated, regions=8)
    yield "No commuting, large regions transmit more", partial(simulated, urban=0.05)
    yield "No commuting, a fifth of cases from anywhere", partial(simulated, imported=0.2)
    yield "No commuting, both of these", partial(simulated, urban=0.1, imported=0.2)
    yield "No commuting, one SEIR wave", partial(one_wave, away=0)
    yield "With commuting, one SEIR wave", one_wave
    yield "With commuting, 40 regions, 30 weeks", partial(simulated, away=1 / 3)
    yield "With commuting, 6 weeks", partial(simulated, away=1 / 3, weeks=6)
    data = real_data()
    for country in ("germany", "sweden") if data else ():
        folder = data / country
        files = {table: folder / f"{table}.csv" for table in ("cases", "regions", "commuters")}
        tables = pendula.read_tables(**files).between("2020-03-14", "2021-06-30")
        name, on_network = country.title(), partial(simulated, commuting=tables.commuting)
        yield f"No commuting, {name}'s regions, both of these", partial(on_network, urban=0.1, imported=0.2)
        yield f"{name}'s cases, relabelled commuters", partial(with_relabelled_commuters, tables=tables)


def main(trials: int = 100) -> None:
    rows = ((name, f"{alarm_rate(trial, trials):.1%}") for name, trial in list(settings()))
    with pendula.computing(workers=1):  # each trial is too small to share
        print_table(["Data", f"Verdict `matters`, of {trials} trials"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
