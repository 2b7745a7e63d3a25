"""How often the test finds commuting beyond nearness: in epidemics that spread by nearness, and by commuting."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

import pendula
from benchmarks.timing import on_one_core, print_table, real_data, seconds
from pendula.data import DEFAULT_AWAY
from pendula.spatial import network_test
from pendula.spatial.nearness import Nearness
from pendula.spatial.permutation import regression_of
from pendula.spatial.verdicts import LEAST_EVIDENCE
from tests.support.nearness import epidemic, laws_of_nearness, mapped_country

TRIALS = 20


def matters(tables: pendula.Tables, seed: int) -> bool:
    """The test's verdict. Where the gain alone rules it out, no placebo is drawn."""
    plain, commuting = regression_of(tables, DEFAULT_AWAY)
    nearness = Nearness(tables.places, commuting)
    regression = replace(plain, guesses=nearness.guesses(plain, DEFAULT_AWAY))
    score = regression.score_with(regression.met(nearness.residence(nearness.real, DEFAULT_AWAY), by_amount=True))
    if score - regression.base_score() < LEAST_EVIDENCE:
        return False
    return network_test(tables, seed=seed).beyond_nearness.verdict == "matters"


def with_centres_only(tables: pendula.Tables) -> pendula.Tables:
    regions, (east, north) = tables.regions, shapely.get_coordinates(shapely.centroid(tables.places.outlines)).T
    located = pendula.Regions(regions.ids, regions.population, latitude=north, longitude=east)
    return replace(tables, regions=located, shapes=None)


def spreads(tables: pendula.Tables) -> Iterator[tuple[str, dict[str, Any]]]:
    yield from ((name, {"weights": weights}) for name, weights in laws_of_nearness(tables).items())
    yield "None, shared local shocks", {"shocks": 0.0}
    yield "None, shared local shocks that last", {"shocks": 0.7}
    yield "Commuting", {"away": DEFAULT_AWAY}


def column(tables: pendula.Tables, known: pendula.Tables) -> Iterator[str]:
    """The epidemics run on `tables`, and the test knows of the map what `known` does."""
    for kind, (_, spread) in enumerate(spreads(tables)):
        cases = (epidemic(np.random.default_rng([kind, k]), tables, **spread).cases for k in range(TRIALS))
        yield f"{sum(matters(replace(known, cases=each), k) for k, each in enumerate(cases))} of {TRIALS}"


def main() -> None:
    small, large = (mapped_country(np.random.default_rng(0), size) for size in (20, 3000))
    maps, timed = {"20 synthetic regions": (small, small)}, {}
    if data := real_data():
        files = {table: data / "germany" / f"{table}.csv" for table in ("cases", "regions", "commuters")}
        germany = pendula.read_tables(**files, shapes=data / "germany" / "shapes.geojson")
        maps |= {"Germany, outlines": (germany, germany), "Germany, centres": (germany, with_centres_only(germany))}
        timed["Germany"] = germany.between("2020-03-15", "2021-06-26")
    timed["3,000 synthetic regions"] = epidemic(np.random.default_rng(0), large, away=DEFAULT_AWAY)
    with on_one_core():
        names = [name for name, _ in spreads(small)]
        print_table(["Spread", *maps], zip(names, *(column(*each) for each in maps.values()), strict=True))
        rows = (
            (name, network_test(tables).beyond_nearness.verdict, seconds(lambda t=tables: network_test(t), 1))
            for name, tables in timed.items()
        )
        print_table(["Data", "Verdict", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
