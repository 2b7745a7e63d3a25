"""A forecast as the file that a hubverse hub accepts, by the rules of its `tasks.json`."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pendula.data import Floats, per_head
from pendula.errors import Argument, InputError, listed, require_known
from pendula.forecasting.forecasters import Known
from pendula.io import HubRound
from pendula.nowcasting import quantiles_at
from pendula.observation import MOST_WEEKS, reported_weeks, with_total

_OFFSETS = 0, -10
"""Days from round + 7 · horizon to the end of that week, as at FluSight and at RespiCast."""
_TEAM = re.compile(r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+")


@dataclass(frozen=True, eq=False)
class Submission:
    """What is to be written for one `round`: `week_ends` by horizon, and `locations` by position; 0 is the total."""

    round: HubRound
    team: str
    week_ends: dict[int, pd.Timestamp]
    locations: dict[int, str]
    weeks: int
    notes: tuple[str, ...]

    @property
    def file_name(self) -> str:
        return f"model-output/{self.team}/{self.round.date:%Y-%m-%d}-{self.team}.csv"

    def table(self, known: Known, counts: Floats) -> pd.DataFrame:
        """From the forecast's `counts[run, week, region]`."""
        rules, people = self.round, with_total(known.history.regions.population)
        ids, pieces = list(self.locations), []
        for horizon, end in self.week_ends.items():
            cases = with_total(_week_ending(end, known, counts))[:, ids]
            values = cases * rules.per_people * per_head(people[ids]) if rules.per_people else cases
            for kind, (least, most, is_whole) in rules.output_types.items():
                levels = rules.levels if kind == "quantile" else [np.nan]
                found = quantiles_at(values, rules.levels if kind == "quantile" else [0.5])
                found = values.mean(axis=0)[:, None] if kind == "mean" else found
                cells = {
                    "horizon": horizon,
                    rules.date_column: end,
                    "location": np.repeat(list(self.locations.values()), len(levels)),
                    "output_type": kind,
                    "output_type_id": np.tile(levels, len(ids)),
                    "value": found.round(0 if is_whole or not rules.per_people else 3).clip(least, most).ravel(),
                }
                pieces.append(pd.DataFrame(cells | dict(rules.constants)))
        return pd.concat(pieces, ignore_index=True)[[*rules.columns, "output_type", "output_type_id", "value"]]


def submission_for(
    rules: HubRound, known: Known, team: str | None, total_id: str | None, week_offset: int | None
) -> Submission:
    if not _TEAM.fullmatch(team or ""):
        raise InputError(
            f"A hub's files are named after team and model, in letters, digits and _. Give "
            f"{Argument('team', 'MyTeam-pendula')}.",
            argument="team",
        )
    week_ends, notes = _week_ends(rules, week_offset)
    days = [(end - known.origin).days for end in week_ends.values()]
    if max(days) > 7 * MOST_WEEKS or min(days) < (known.history.dates[0] - known.origin).days:
        raise InputError(
            f"{rules.file}: the round of {rules.date:%Y-%m-%d} asks for the weeks up to "
            f"{max(week_ends.values()):%Y-%m-%d}, but the cases end on {known.origin:%Y-%m-%d}, and a forecast "
            f"reaches {MOST_WEEKS} weeks. Add the latest cases, or get the hub's current tasks.json.",
            argument="hub",
        )
    if (age := (rules.date - known.origin).days) > 13:
        notes.append(
            f"The cases end {age} days before the round of {rules.date:%Y-%m-%d}, so the hub's file looks "
            f"{-(-max(days) // 7)} weeks ahead. Add the latest cases if you have them."
        )
    if days[0] % 7 and known.tables.require_cases().period == "week":
        notes.append(
            f"Your weeks end on {known.origin:%A}s and the hub's on {min(week_ends.values()):%A}s, so its weeks are "
            f"interpolated. If yours are the hub's, check {Argument('weeks')} and the dates of the cases."
        )
    locations = _locations(rules, known.history.regions.ids, total_id, notes)
    return Submission(rules, str(team), week_ends, locations, max(-(-max(days) // 7), 1), tuple(notes))


def _week_ends(rules: HubRound, week_offset: int | None) -> tuple[dict[int, pd.Timestamp], list[str]]:
    for offset in _OFFSETS if week_offset is None else [week_offset]:
        ends = {horizon: rules.date + pd.Timedelta(days=7 * horizon + offset) for horizon in rules.horizons}
        allowed = {h: end for h, end in ends.items() if rules.week_ends is None or end in rules.week_ends}
        if allowed:
            left_out = [horizon for horizon in ends if horizon not in allowed]
            return allowed, [f"The hub lists no week for horizon {listed(left_out)}, so that is left out."] * bool(
                left_out
            )
    raise InputError(
        f"{rules.file}: none of its weeks ends {offset} days after the round of {rules.date:%Y-%m-%d} plus 7 days for "
        f"each horizon. Give the number of days that this hub adds, as {Argument('week_offset', -10)}.",
        argument="week_offset",
    )


def _locations(rules: HubRound, ids: tuple[str, ...], total_id: str | None, notes: list[str]) -> dict[int, str]:
    locations = {k: region for k, region in enumerate(ids, start=1) if region in rules.locations}
    if total_id is not None:
        require_known(total_id, rules.locations, f"a location of {rules.file}, as {Argument('total_id')} must be")
        if total_id in ids and len(ids) > 1:
            raise InputError(
                f"{total_id} is one of your regions, and cannot be their total too. Leave it out of the cases, or "
                f"leave {Argument('total_id')} out.",
                argument="total_id",
            )
        locations = {0: total_id} | {k: region for k, region in locations.items() if region != total_id}
    lacking = [place for place in rules.required_locations if place not in locations.values()]
    if lacking or not locations:
        raise InputError(
            f"{rules.file} "
            f"{'requires ' + listed(lacking) if lacking else 'has the locations ' + listed(rules.locations)}, but "
            f"your regions are {listed(ids)}. Use the hub's ids in the table of regions, or name their sum with "
            f"{Argument('total_id')}.",
            argument="total_id",
        )
    if (unknown := [region for region in ids if region not in rules.locations]) and len(ids) > 1:
        notes.append(
            f"The hub does not know {listed(unknown)}, which its file leaves out, but for their part in the total."
        )
    return locations


def _week_ending(end: pd.Timestamp, known: Known, counts: Floats) -> Floats:
    """`[run, region]`. A past week is the nowcast's. One that ends between two of ours is interpolated."""
    history, nowcast, days = known.history, known.nowcast, (end - known.origin).days
    if days > 0 and days % 7 == 0:
        return counts[:, days // 7 - 1]
    if days > 0:
        before, share = _week_ending(end - pd.Timedelta(days=days % 7), known, counts), days % 7 / 7
        return np.expm1((1 - share) * np.log1p(before) + share * np.log1p(counts[:, days // 7]))
    cases = nowcast.expected if nowcast else known.tables.require_cases()
    reported = pd.DataFrame(reported_weeks(cases, history.regions), cases.dates).reindex([end]).to_numpy()
    week = np.where(reported >= 0, reported, history.repaired[days - 1]).repeat(len(counts), axis=0)
    if nowcast and -days < (ratios := nowcast.weekly_ratios(len(counts))).shape[1]:
        return np.maximum((week + 1) * ratios[:, days - 1, 1:] - 1, 0)
    return week
