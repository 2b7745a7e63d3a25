"""What a forecast's sample paths say beyond the counts: the levels to expect, arrivals, beds, and an outbreak's end."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import TOTAL, Floats, Tables, about
from pendula.errors import Argument, InputError
from pendula.io import counted
from pendula.nowcasting import LEVELS, Present, quantiles_at
from pendula.observation import weeks_of, with_total
from pendula.surveillance.age_groups import by_age
from pendula.surveillance.alerting import Alerts, alerts
from pendula.surveillance.arrival import Arrival, arrival_of
from pendula.surveillance.beds import beds_of
from pendula.surveillance.detection import FEWEST_WEEKS
from pendula.surveillance.ending import chance_of_end
from pendula.surveillance.levels import LEVEL_NAMES, Levels, levels_of


@dataclass(frozen=True, eq=False)
class Prospects:
    """`paths[run, week, region]` have the total first. `known` holds all the years up to the `present`."""

    present: Present
    known: Tables
    paths: Floats
    seed: int = 0

    @cached_property
    def levels(self) -> Levels:
        return levels_of(self.present, self.known)

    @cached_property
    def alerts(self) -> Alerts | None:
        """None in the first weeks."""
        return alerts(self.known) if len(weeks_of(self.present.history.dates)) > FEWEST_WEEKS else None

    @cached_property
    def ages(self) -> pd.DataFrame | None:
        return by_age(self.present, self.known)

    @cached_property
    def exceedance(self) -> pd.DataFrame | None:
        return self.levels.exceedance(self.paths) if self.levels.are_known else None

    @cached_property
    def arrival(self) -> Arrival | None:
        return arrival_of(self.present, self.paths[..., 1:], self.seed)

    @cached_property
    def chance_of_end(self) -> float | None:
        return chance_of_end(self.present) if self.present.subject.is_of_people else None

    @cached_property
    def beds(self) -> xr.DataArray | None:
        """`[horizon, region, level]`: quantiles of the beds in use at each week's end, if the tables have a stay."""
        history, nowcast = self.present.history, self.present.nowcast
        if (stay := self.present.tables.disease.stay) is None:
            return None
        if not self.present.subject.is_of_people:
            raise InputError(
                f"{Argument('stay')} needs admissions as counts, not as a share or level.", argument="stay"
            )
        past = weeks_of(history.final)[None, -52:].repeat(len(self.paths), axis=0)
        if nowcast:
            ratios = nowcast.weekly_ratios(len(past))[:, ::-7, 1:][:, : past.shape[1]]
            past[:, : -ratios.shape[1] - 1 : -1] *= ratios
        beds = beds_of(past, self.paths[..., 1:], stay, np.random.default_rng([self.seed, 7]))
        regions = np.array([TOTAL, *history.regions.ids], object)
        labels = {"horizon": np.arange(1, beds.shape[1] + 1), "region": regions, "level": LEVELS}
        return xr.DataArray(quantiles_at(with_total(beds)).round(), labels)

    def of_levels(self) -> list[str]:
        """A sentence on the total's chance of the next higher level."""
        now = self.levels.table["level"].iloc[0]
        if self.exceedance is None or now not in LEVEL_NAMES[:-1]:
            return []
        higher, weeks = LEVEL_NAMES[LEVEL_NAMES.index(now) + 1], self.paths.shape[1]
        chance = self.exceedance.set_index(["region", "horizon", "level"])["chance"][TOTAL, weeks, higher]
        reached = "passing the epidemic threshold" if higher == "low" else f"a {higher} level"
        return [f"The chance of {reached} within {counted(weeks, 'week')} is {_percent(chance)}."]

    def of_beds(self) -> list[str]:
        if self.beds is None:
            return []
        total = self.beds[:, 0].sel(level=[0.025, 0.5, 0.975]).values
        low, middle, high = map(about, total[week := int(total[:, 1].argmax())])
        if np.ptp(total[:, 1]) <= 0.05 * total[week, 1]:
            return [f"Beds in use stay at about {middle} (95% interval {low} to {high} in week {week + 1})."]
        return [
            f"Beds in use are highest at the end of week {week + 1}, at about {middle} (95% interval {low} to {high})."
        ]

    def of_spread(self) -> list[str]:
        sentences = [self.arrival.headline()] if self.arrival else []
        if self.chance_of_end is not None:
            sentences.append(
                f"Unless a case is brought in, the chance that the outbreak is over is {_percent(self.chance_of_end)}."
            )
        return sentences

    def summary(self) -> dict[str, Any]:
        return self.levels.summary() | {"chance_that_it_is_over": self.chance_of_end}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Without the beds, which have the form of a forecast."""
        tables = {
            "exceedance.csv": self.exceedance,
            "arrival.csv": self.arrival and self.arrival.to_frame(),
            "ages.csv": self.ages,
        }
        return self.levels.tables() | {name: table for name, table in tables.items() if table is not None}


def _percent(chance: float) -> str:
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
