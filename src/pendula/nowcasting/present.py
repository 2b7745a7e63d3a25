"""How things stand on the last date: what was reported, the final count to expect, and which way it is going."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pendula.data import TOTAL, Floats, Subject, Tables, per_head
from pendula.errors import Argument, InputError, listed
from pendula.io import counted
from pendula.nowcasting.companions import Companion
from pendula.nowcasting.completion import Completed, completed
from pendula.nowcasting.growth import WeeklyGrowth, growth_of, total_variance
from pendula.nowcasting.nowcasts import Nowcast, nowcast_of
from pendula.observation import (
    LONGEST_SILENCE,
    SHORTEST_HISTORY,
    History,
    LateMarks,
    blank_weeks,
    doubts_on_mergers,
    first_origin,
    history_of,
    require_completeness,
    with_total,
)

_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Present:
    """`tables` lack the regions that have `stopped` reporting, whose names these are. With a `nowcast`, `history` holds
    the final counts that it expects. `late` says that reports may be late, although nothing tells how late.
    `mergers` are sentences on regions that may have become one.
    """

    tables: Tables
    history: History
    nowcast: Completed | None
    late: LateMarks | None
    stopped: tuple[str, ...]
    mergers: tuple[str, ...]

    @classmethod
    def of(cls, tables: Tables, away: float, seed: int = 0) -> "Present":
        first_origin(tables.require_cases(), SHORTEST_HISTORY)  # refuses counts that no history can be made of
        reporting, stopped = still_reporting(tables)
        mergers = doubts_on_mergers(tables)
        late, nowcast = require_completeness(reporting.first, reporting.regions), completed(reporting, seed)
        history = history_of(reporting, away, SHORTEST_HISTORY, nowcast.expected if nowcast else None)
        notes = [*(nowcast.notes if nowcast else ()), *history.notes]
        if stopped:
            notes.append(
                f"Nothing has been reported for {LONGEST_SILENCE} weeks or more from {listed(stopped)}. There is no "
                "estimate or forecast for them, and the total lacks them in every week."
            )
        return cls(reporting, replace(history, notes=tuple(notes)), nowcast, late, stopped, mergers)

    @property
    def subject(self) -> Subject:
        return self.tables.subject

    @property
    def origin(self) -> pd.Timestamp:
        return self.history.dates[-1]

    @cached_property
    def late_reports(self) -> Nowcast | None:
        return nowcast_of(self.nowcast, self.tables) if self.nowcast else None

    @cached_property
    def companions(self) -> list[Companion]:
        return [Companion.of(series, self.history.regions) for series in self.tables.further]

    @cached_property
    def growth(self) -> WeeklyGrowth:
        ratios = np.log(self.nowcast.weekly_ratios(_DRAWS)) if self.nowcast else np.zeros((1, 8, 1))
        return growth_of(self.history, (ratios[:, -1] - ratios[:, -8]).var(axis=0), self.shortfall)

    @property
    def shortfall(self) -> float:
        """The factor by which late reports that nothing tells of may raise the last week."""
        return self.late.shortfall if self.late else 1.0

    @cached_property
    def trends(self) -> pd.DataFrame:
        """A row for the total and for each region. `cases` is the final count to expect, within its 95% interval."""
        history, regions, growth = self.history, self.history.regions, self.growth
        low, final, high = self._last_week() * per_head(history.per_unit)
        digits, cases = 0 if self.subject.is_of_people else 4, self.tables.require_cases()
        is_blank = blank_weeks(cases.between(cases.dates[-7:][0]), history.so_far[-1:], np.array([-1]))[0]
        reported = np.where(is_blank, np.nan, history.so_far[-1])
        rates = final.round() * 1e5 * per_head(with_total(regions.population))
        columns = {
            "region": [TOTAL, *regions.ids],
            "name": ["All regions", *regions.names],
            "trend": growth.trend,
            "reported": reported.round(digits),
            "cases": final.round(digits),
            "cases_low": low.round(digits),
            "cases_high": high.round(digits),
            "incidence": rates.round(1) if self.subject.is_of_people else np.nan,
            "growth": growth.ratio.round(3),
            "growth_low": growth.low.round(3),
            "growth_high": growth.high.round(3),
        }
        return pd.DataFrame(columns)

    def _last_week(self) -> Floats:
        """The lower limit, the median and the upper limit of the final count, by region."""
        history = self.history
        final = with_total(history.final[-1])
        margin = 1.96 * np.sqrt(total_variance(history.variance[-1], history.scatter[-1]))
        below, above = margin, margin
        if self.nowcast:
            ratios = np.quantile(self.nowcast.weekly_ratios(len(self.nowcast.paths))[:, -1], [0.025, 0.975], axis=0)
            below, above = np.hypot(margin, (ratios - 1) * (final + 1))
        allotted = np.append(0, history.allotted[-1])
        below, above = np.hypot(below, allotted), np.hypot(above, allotted)
        # Only releases can show that counts fall.
        is_revised = self.tables.releases is not None or not self.subject.is_of_people
        least = np.minimum(final, 0 if is_revised else np.nan_to_num(history.so_far[-1]))
        return np.array([np.maximum(final - below, least), final, final + above])

    @property
    def is_estimated(self) -> bool:
        """Whether the total to expect for the last week differs from the reported one."""
        total = self.trends.iloc[0]
        return not total["cases_low"] == total["cases_high"] == total["reported"]

    def last_week(self) -> str:
        """A sentence on the total: what was reported, with any estimate beside it."""
        total, subject = self.trends.iloc[0], self.subject
        week = f"the week up to {self.origin:%Y-%m-%d}"
        lacking = f" That lacks {listed(self.stopped, 3)}, where reports have stopped." if self.stopped else ""
        if (unassigned := self.history.allotted[-1].sum()) > max(0.05 * total["cases"], 0.5):
            lacking += f" Of these, {subject.roughly(unassigned)} have no known region."
        lacking += "".join(f" {sentence}" for sentence in (*self.mergers[:2], *self._lapses()))
        if np.isnan(total["reported"]):
            return f"Nothing is reported for {week}; expect {self.estimate()}.{lacking}"
        amount = subject.amount(subject.exactly(total["reported"]))
        if not self.is_estimated:
            return f"{week.capitalize()} had {amount}.{lacking}"
        why = "late reports and corrections" if self.nowcast else "what is missing"
        return f"So far {amount} are reported for {week}. With {why}, expect {self.estimate()}.{lacking}"

    def _lapses(self) -> list[str]:
        """A sentence on the regions whose last week is far too low, if the total depends on them."""
        usual, dated = self.history.usual[-1], self.history.dated[-1]
        has_lapsed = dated < usual / 2
        if (usual - dated) @ has_lapsed <= 0.05 * usual.sum():
            return []
        names = listed(np.compress(has_lapsed, self.history.regions.names), 3)
        return [f"Counts in {names} have dropped at once to far below the usual, so reports may have lapsed."]

    def estimate(self) -> str:
        total = self.trends.iloc[0]
        low, middle, high = (
            self.subject.roughly(total[k], total["reported"]) for k in ("cases_low", "cases", "cases_high")
        )
        return f"{middle} (95% interval {low} to {high})"

    def course(self) -> str:
        """A sentence on which way the total is going."""
        total = self.trends.iloc[0]
        verdict = "show no clear trend" if total["trend"] == "unclear" else f"are {total['trend']}"
        if np.isnan(total["growth"]):
            return f"{self.subject.heading} {verdict}, after a week without any."
        if total["trend"] != "unclear" and total["growth_low"] < 1 < total["growth_high"]:
            verdict = f"are probably {total['trend']}"
        low, middle, high = (f"{total[name] - 1:+z.0%}" for name in ("growth_low", "growth", "growth_high"))
        before, now = self.history.final[[-8, -1]].sum(axis=1)
        is_redated = before > 0 and abs(now / before - total["growth"]) > 0.1 * max(total["growth"], 1)
        week = "the week before, allowing for backlogs and holidays" if is_redated else "the week before"
        return f"{self.subject.heading} {verdict}: {middle} on {week} (95% interval {low} to {high})."

    def rising(self) -> list[str]:
        """The names of the regions, the clearest first."""
        local = self.trends.iloc[1:]
        return local[local["trend"] == "rising"].sort_values("growth_low", ascending=False)["name"].tolist()

    def regional_course(self) -> list[str]:
        """Sentences on where it rises and falls, and on a fall that cannot be told yet."""
        sentences, count = [], len(self.history.regions)
        if count > 1:
            rising, falling = self.rising(), (self.trends["trend"][1:] == "falling").sum()
            where = f"{len(rising):,} of {counted(count, 'region')} (most clearly: {listed(rising[:3])})"
            sentences.append(
                f"They are rising in {where if rising else 'no region'}, and falling in "
                f"{format(falling, ',') if falling else 'none'}."
            )
        return [*sentences, *self.doubts()]

    def doubts(self) -> list[str]:
        if self.late is None:
            return []
        effect = "nothing is called falling" if self.growth.withholds_falls else "the upper limits allow for more"
        return [
            f"The last counts lie below the trend before them, perhaps only because reports are late, so {effect}. "
            f"If they are complete, give {Argument('incomplete', 0)}; if not, {Argument('incomplete', self.late.days)}."
        ]


def still_reporting(tables: Tables) -> tuple[Tables, tuple[str, ...]]:
    """The tables without the regions that have told nothing for weeks, and the names of those."""
    cases, regions = tables.require_cases(), tables.require_regions()
    weeks = LONGEST_SILENCE * (3 if cases.period == "month" else 1)
    is_heard = cases.is_told[cases.dates > cases.dates[-1] - pd.Timedelta(weeks=weeks)].any(axis=0)
    if is_heard.all():
        return tables, ()
    if not is_heard.any():
        raise InputError(
            f"Nothing is reported for the {weeks} weeks up to {cases.dates[-1]:%Y-%m-%d}. Choose an earlier date with "
            f"{Argument('until')}.",
            argument="until",
        )
    stopped = tuple(name for name, heard in zip(regions.names, is_heard, strict=True) if not heard)
    return tables.in_regions([region for region, heard in zip(regions.ids, is_heard, strict=True) if heard]), stopped
