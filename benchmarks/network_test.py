"""How often the network test says that commuting matters: when it does not, and when it does."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import pendula
from benchmarks.timing import print_table, real_data
from tests.support.placebos import alarm_rate, one_wave, simulated, with_relabelled_commuters

Trial = Callable[[np.random.Generator], pendula.Tables]


def settings() -> Iterator[tuple[str, Trial, int]]:
    yield "No commuting, 40 regions, 30 weeks", simulated, 100
    yield "No commuting, 6 weeks", partial(simulated, weeks=6), 100
    yield "No commuting, 8 regions", partial(simulated, regions=8), 100
    yield "No commuting, large regions transmit more", partial(simulated, urban=0.05), 100
    yield "No commuting, a fifth of cases from anywhere", partial(simulated, imported=0.2), 100
    yield "No commuting, one SEIR wave", partial(one_wave, away=0), 60
    data = real_data()
    for country, trials in (("germany", 40), ("sweden", 60)) if data else ():
        files = {table: data / country / f"{table}.csv" for table in ("cases", "regions", "commuters")}
        tables, name = pendula.read_tables(**files).between("2020-03-14", "2021-06-30"), country.title()
        by_size = partial(simulated, commuting=tables.commuting, urban=0.1, imported=0.2)
        yield f"No commuting, {name}'s regions, large ones transmit more", by_size, trials
        yield f"{name}'s cases, relabelled commuters", partial(with_relabelled_commuters, tables=tables), trials
    yield "With commuting, 40 regions, 30 weeks", partial(simulated, away=1 / 3), 20
    yield "With commuting, 6 weeks", partial(simulated, away=1 / 3, weeks=6), 20
    yield "With commuting, one SEIR wave", one_wave, 20


def main() -> None:
    rows = ((name, trials, f"{alarm_rate(trial, trials):.1%}") for name, trial, trials in list(settings()))
    with pendula.computing(workers=1):  # each trial is too small to share
        print_table(["Data", "Trials", "Verdict `matters`"], rows)


if __name__ == "__main__":
    main()
