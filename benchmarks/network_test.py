"""How often the network test says that commuting matters: when it does not, and when it does."""

import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pendula
from pendula.forecasting.network_test import network_test, relabelled

Trial = Callable[[np.random.Generator], pendula.Tables]


def gravity_country(random: np.random.Generator, size: int) -> pendula.Commuting:
    """Synthetic regions of very different sizes, where small ones send many commuters to large ones nearby."""
    people, places = np.round(np.exp(random.normal(11, 1.1, size))), random.random((size, 2))
    pull = people / (0.02 + np.linalg.norm(places[:, None] - places, axis=2)) ** 3
    np.fill_diagonal(pull, 0)
    sent = people * 0.4 / (1 + people / np.median(people))
    regions = pendula.Regions([f"r{number}" for number in range(size)], people)
    return pendula.Commuting(regions, sent[:, None] * pull / pull.sum(axis=1, keepdims=True))


def simulated(
    random: np.random.Generator,
    *,
    commuting: pendula.Commuting | None = None,
    regions: int = 40,
    weeks: int = 30,
    away: float = 0.0,
    urban: float = 0.0,
    imported: float = 0.02,
) -> pendula.Tables:
    """Weekly generations of cases under one trend. `urban` raises transmission with a region's size."""
    commuting = commuting or gravity_country(random, regions)
    people, residence = commuting.regions.population, commuting.residence(away)
    advantage = (people / np.median(people)) ** urban
    cases, phase = [random.poisson(3e-4 * people)], random.uniform(0, 2 * np.pi)
    for week in range(1, weeks):
        met = residence @ ((residence.T @ cases[-1]) / (residence.T @ people))
        pressure = ((1 - imported) * met + imported * (cases[-1].sum() + 1) / people.sum()) * people * advantage
        total = 3e-4 * people.sum() * np.exp(1.2 * (np.sin(week / 4 + phase) - np.sin(phase)))
        cases.append(random.poisson(total * pressure / pressure.sum() * random.gamma(30, 1 / 30, len(people))))
    dates = pd.date_range("2024-01-07", periods=weeks, freq="7D")
    observed = pendula.Cases(dates, commuting.regions.ids, random.binomial(cases, 0.6), period="week")
    return pendula.Tables(regions=commuting.regions, cases=observed, commuting=commuting, synthetic=True)


def with_relabelled_commuters(random: np.random.Generator, tables: pendula.Tables) -> pendula.Tables:
    commuting = tables.require_commuting()
    return replace(tables, commuting=relabelled(commuting, random.permutation(len(commuting.regions))))


def settings() -> Iterator[tuple[str, Trial]]:
    yield "No commuting, 40 regions, 30 weeks", simulated
    yield "No commuting, 6 weeks", partial(simulated, weeks=6)
    yield "No commuting, 8 regions", partial(simulated, regions=8)
    yield "No commuting, large regions transmit more", partial(simulated, urban=0.05)
    yield "No commuting, a fifth of cases from anywhere", partial(simulated, imported=0.2)
    yield "No commuting, both of these", partial(simulated, urban=0.1, imported=0.2)
    yield "With commuting, 40 regions, 30 weeks", partial(simulated, away=1 / 3)
    yield "With commuting, 6 weeks", partial(simulated, away=1 / 3, weeks=6)
    for country in ("germany", "sweden") if "PENDULA_DATA" in os.environ else ():
        folder = Path(os.environ["PENDULA_DATA"], country)
        files = {table: folder / f"{table}.csv" for table in ("cases", "regions", "commuters")}
        tables = pendula.read_tables(**files).between("2020-03-14", "2021-06-30")
        name, on_network = country.title(), partial(simulated, commuting=tables.commuting)
        yield f"No commuting, {name}'s regions, both of these", partial(on_network, urban=0.1, imported=0.2)
        yield f"{name}'s cases, relabelled commuters", partial(with_relabelled_commuters, tables=tables)


def main(trials: int = 200) -> None:
    print(f"| Data | Verdict `matters`, of {trials} trials |\n|---|---|")
    for name, trial in settings():
        verdicts = [network_test(trial(np.random.default_rng([1, k])), seed=k).verdict for k in range(trials)]
        print(f"| {name} | {verdicts.count('matters') / trials:.1%} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
