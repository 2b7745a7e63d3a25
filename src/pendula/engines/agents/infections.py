"""Who infected whom, when and where."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula.engines.agents.crowd import indexed
from pendula.engines.agents.events import NOBODY
from pendula.engines.agents.lattice import width_for
from pendula.engines.agents.settings import AgentSettings
from pendula.engines.agents.stepping import AgentRun
from pendula.engines.agents.town import KINDS
from pendula.engines.running import run_part
from pendula.engines.setup import Setup
from pendula.errors import InputError
from pendula.io import Result

START, UNKNOWN = "start", "unknown"
SETTINGS = (START, *KINDS, "community", "neighbour", UNKNOWN)


@dataclass(frozen=True, eq=False, repr=False)
class Infections(Result):
    """The infections of one run.

    `events` has a row for each, in order of time, beginning with those infected at the start. On a lattice,
    `lattice[row, column]` is the time at which each site was first infected, or NaN.
    """

    events: pd.DataFrame
    lattice: xr.DataArray | None
    time_unit: str

    def findings(self) -> list[str]:
        facts = self.summary()
        sentences = [f"{facts['infections']:,} infections followed from {facts['at_start']:,} at the start."]
        if len(facts["by_setting"]) > 1:
            shares = (f"{name} {count / facts['infections']:.0%}" for name, count in facts["by_setting"].items())
            sentences.append(f"Where they happened: {', '.join(shares)}.")
        if facts["mean_generation_time"] is not None:
            sentences.append(
                f"From one infection to the next took {facts['mean_generation_time']:.3g} {self.time_unit}s on average."
            )
        return sentences

    def summary(self) -> dict[str, Any]:
        counts, waits = self.events["setting"].value_counts(), self.events["generation_time"].dropna()
        later = {str(name): int(count) for name, count in counts.items() if count and name != START}
        return {
            "infections": sum(later.values()),
            "at_start": int(counts[START]),
            "by_setting": later,
            "mean_generation_time": float(waits.mean()) if len(waits) else None,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"infections.csv": self.events}


class _Logging:
    """An engine that keeps the run it started, with its log."""

    is_random = True

    def __init__(self, engine: Any) -> None:
        self.engine = engine

    def runs_per_part(self, setup: Setup) -> int:
        return 1

    def start(self, setup: Setup, runs: range) -> AgentRun:
        self.run = self.engine.start(setup, runs)
        self.run.start_log()
        return self.run


def traced(engine: AgentSettings, setup: Setup, run: int) -> Infections:
    """Run number `run` once more, and keep its infections."""
    in_batch = max(len(setup.initial), *(each.values.shape[1] for each in setup.parameters.values()), 1)
    if not isinstance(run, Integral) or run < 0 or 1 < in_batch <= run:
        raise InputError(f"There is no run {run!r}. Runs count from 0.")
    logging = _Logging(engine)
    run_part(setup if setup.policy else replace(setup, record=()), logging, range(run, run + 1))
    events = _events(logging.run)
    if engine.structure != "lattice":
        return Infections(events, None, setup.model.time_unit)
    people = len(logging.run.crowd.order)
    width = width_for(people)
    events["row"], events["column"] = np.divmod(events["infected"], width)
    first, times = events.drop_duplicates("infected"), np.full((-(-people // width), width), np.nan)
    times[first["row"], first["column"]] = first["time"]
    return Infections(events, xr.DataArray(times, dims=("row", "column")), setup.model.time_unit)


def _events(run: AgentRun) -> pd.DataFrame:
    setup, size = run.setup, int(run.log.size[0])
    infector, infected, flow, where = run.log.entries[:size].T
    group, home = np.divmod(indexed(run.crowd).cells[infected].astype(int), len(setup.regions))
    region = (-1 - where) % len(setup.regions)
    setting = np.full(size, SETTINGS.index("neighbour" if len(run.neighbours) else "community"))
    if run.town:
        kinds, region[where >= 0] = run.town.describe(where[where >= 0])
        setting[where >= 0] = SETTINGS.index(KINDS[0]) + kinds
    setting[infector == NOBODY] = SETTINGS.index(UNKNOWN)
    setting[flow < 0], region[flow < 0] = SETTINGS.index(START), home[flow < 0]
    events = pd.DataFrame(
        {
            "time": run.log.times[:size],
            "infector": pd.arrays.IntegerArray(infector.copy(), infector == NOBODY),
            "infected": infected,
            "flow": pd.Categorical.from_codes(flow, list(setup.model.flows)),
            "setting": pd.Categorical.from_codes(setting, SETTINGS),
            "place": pd.arrays.IntegerArray(where.copy(), where < 0),
            "region": pd.Categorical.from_codes(region, setup.regions.ids),
            "home_region": pd.Categorical.from_codes(home, setup.regions.ids),
        }
    )
    if setup.ages:
        events["group"] = pd.Categorical.from_codes(group, setup.ages.names)
    # Where immunity wanes, the infector's latest infection is the one that counts.
    own = pd.DataFrame({"time": events["time"], "person": infected, "since": events["time"]})
    since = pd.merge_asof(own[["time"]].assign(person=infector), own, on="time", by="person")["since"]
    return events.assign(generation_time=events["time"] - since)
