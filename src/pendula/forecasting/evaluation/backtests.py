"""Rolling-origin evaluation: forecasts from past origins, scored on what came after."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula import limits
from pendula.analysis import Progression
from pendula.data import DEFAULT_AWAY, DateLike, Floats, Mixing, Regions, Tables, as_day
from pendula.engines import Value
from pendula.errors import Argument, InputError
from pendula.forecasting.baseline import flat_baseline
from pendula.forecasting.ensemble import ForecastEnsemble
from pendula.forecasting.evaluation.real_time import RealTime, as_known, given_origins, settled_weeks
from pendula.forecasting.evaluation.scores import score, summarise, weighted_interval_score
from pendula.forecasting.forecasters import Known, check_horizon
from pendula.forecasting.hindcasts import WEEKS
from pendula.forecasting.hub import LEVELS, hub_table, quantiles_of
from pendula.forecasting.natural_history import progression_for
from pendula.io import Result, Source
from pendula.observation import SHORTEST_HISTORY, first_origin
from pendula.parallel import map_parts

REVISIONS = (
    "A backtest sees the counts as they stand today. If they were revised since, real forecasts had less to go on."
)
_DEFAULT_ORIGINS, _RECENT_ORIGINS = 52, 10
_BASELINE_WALKS = 500


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """`quantiles[origin, horizon, region, level]`, with what was `observed` and `scores`. `total` comes first.

    With releases, `real_time` holds each origin's nowcast and the trends that were called. With commuters,
    `commuting_gain` is the share by which they lower the regions' WIS at each horizon, against a forecast in which no
    region learns from its neighbours; it is NaN where nothing could be scored.
    """

    quantiles: xr.DataArray
    observed: xr.DataArray
    scores: xr.Dataset
    regions: Regions
    notes: tuple[str, ...]
    real_time: tuple[RealTime, ...] = ()
    commuting_gain: list[float] | None = None

    def skill(self) -> pd.DataFrame:
        """Mean scores by horizon, for the `regions` together and for the `total`. Below 1 beats the baseline."""
        scopes = {"regions": slice(1, None), "total": slice(1)}
        frames = {
            scope: summarise(self.scores.isel(region=kept), ["origin", "region"]).to_dataframe()
            for scope, kept in scopes.items()
        }
        return pd.concat(frames, names=["scope"]).reset_index()

    def headline(self) -> str:
        """The result in one sentence without jargon."""
        local, weeks = self._local_skill(), self.quantiles.sizes["origin"]
        if local.empty:
            return "No forecast could be scored: no later week is complete, or no count ever changed."
        unit = "day" if (self.quantiles.indexes["origin"].diff() < pd.Timedelta(weeks=1)).any() else "week"
        first, last = local.iloc[0], local.iloc[-1]
        later = f", and {_margin(last)} it {_ahead(last)}" if len(local) > 1 else ""
        inside = np.average(local["coverage_95"], weights=local["forecasts"])
        return (
            f"Tried on {weeks:,} past {unit}{'s' * (weeks > 1)}, the forecast's error was {_margin(first)} that of "
            f"assuming no change {_ahead(first)}{later}; its 95% intervals held {inside:.0%} of the counts."
        )

    def findings(self) -> list[str]:
        local, origins = self._local_skill(), self.quantiles.indexes["origin"]
        if local.empty:
            return [self.headline()]

        def each(column: str, spec: str) -> str:
            return ", ".join(format(value, spec) for value in local[column])

        sentences = [
            self.headline(),
            f"Origins {origins[0]:%Y-%m-%d} to {origins[-1]:%Y-%m-%d}, weeks {each('horizon', 'd')}: the regions' "
            f"weighted interval score over the flat baseline's was {each('relative_wis', '.2f')} (log scale "
            f"{each('relative_log_wis', '.2f')}), and the 50% intervals held {each('coverage_50', '.0%')}.",
        ]
        if gains := [f"{-gain:+.1%}" for gain in self.commuting_gain or () if not np.isnan(gain)]:
            sentences.append(f"The commuter flows changed the forecast's error by {', '.join(gains)} in those weeks.")
        if (local["relative_wis"] >= 1).any():
            sentences.append("At some horizons the forecast did not beat the baseline here. Use it with care.")
        return sentences

    def _local_skill(self) -> pd.DataFrame:
        return self.skill().query("scope == 'regions'").dropna(subset="relative_wis")

    def summary(self) -> dict[str, Any]:
        origins = self.quantiles.indexes["origin"]
        span = {"count": len(origins), "first": origins[0], "last": origins[-1]}
        skill = self.skill().to_dict("records")
        return {"origins": span, "skill": skill, "commuting_gain": self.commuting_gain, "notes": list(self.notes)}

    def tables(self) -> dict[str, pd.DataFrame]:
        scores = summarise(self.scores, ["origin"]).to_dataframe(["region", "horizon"]).reset_index()
        return {
            "forecasts.parquet": hub_table(self.quantiles),
            "scores.csv": scores.rename(columns={"region": "location"}).round(4),
            "skill.csv": self.skill().round(4),
            **RealTime.tables(self.real_time),
        }


def backtest(
    tables: Tables,
    *,
    since: DateLike | None = None,
    until: DateLike | None = None,
    origins: Source | None = None,
    horizon: int = WEEKS,
    forecasters: str | Sequence[str] | None = None,
    parameters: Mapping[str, Value] | None = None,
    away: float = DEFAULT_AWAY,
    seed: int = 0,
) -> Backtest:
    """`forecast` at every seventh day from `since` to `until`, each from the cases up to that day alone.

    `until` is by default the last origin with `horizon` weeks to score, and `since` a year before it. With releases,
    an origin sees the first one that reaches it. Or `origins` is a table `origin,as_of`: each origin sees the counts up
    to it as they were known on its `as_of`.
    """
    progression = progression_for(tables.require_regions(), parameters)
    job = _Job(tables, ForecastEnsemble.of(forecasters), check_horizon(horizon), progression, away, seed)
    if origins is None:
        return _backtest(job, *_origins(tables, since, until, _DEFAULT_ORIGINS, job.weeks))
    as_of = given_origins(origins, since, until)
    return _backtest(replace(job, as_of=as_of), pd.DatetimeIndex(as_of.index), [])


def recent_skill(
    tables: Tables,
    *,
    horizon: int = WEEKS,
    forecasters: str | Sequence[str] | None = None,
    away: float = DEFAULT_AWAY,
    seed: int = 0,
) -> Backtest:
    """A backtest of the latest origins that have at least a week to be scored on."""
    until = tables.require_cases().dates[-1] - pd.Timedelta(weeks=1)
    job = _Job(
        tables, ForecastEnsemble.of(forecasters), horizon, progression_for(tables.require_regions(), None), away, seed
    )
    return _backtest(job, *_origins(tables, None, until, _RECENT_ORIGINS + max(horizon - WEEKS, 0), horizon))


@dataclass(frozen=True, eq=False)
class _Job:
    tables: Tables
    forecaster: ForecastEnsemble
    weeks: int
    progression: Progression
    away: float
    seed: int
    as_of: pd.Series | None = None


def _backtest(job: _Job, origins: pd.DatetimeIndex, notes: list[str]) -> Backtest:
    regions = job.tables.require_regions()
    limits.RESULT_VALUES.check(len(origins) * job.weeks * len(regions) * len(LEVELS), "Backtest")
    weekly, caveats = settled_weeks(job.tables, origins)
    results = map_parts(_forecast_at, job, list(origins), "Backtesting", resumable=True)
    quantiles, baselines, unlinked, real_time = zip(*results, strict=True)
    stacked = xr.concat(quantiles, pd.Index(origins, name="origin"))
    ahead = pd.to_timedelta(7 * stacked["horizon"].values, "D")
    truth = np.array([weekly.reindex(origin + ahead).to_numpy() for origin in origins])
    observed = stacked.isel(level=0, drop=True).copy(data=truth)
    scores = [score(*each) for each in zip(stacked.values, baselines, truth, strict=True)]
    scored = xr.Dataset({name: observed.copy(data=np.array([each[name] for each in scores])) for name in scores[0]})
    gain = None
    if unlinked[0] is not None:
        alone = np.array([weighted_interval_score(*each) for each in zip(unlinked, truth, strict=True)])
        ours, theirs = (np.nansum(each[..., 1:], axis=(0, 2)) for each in (scored["wis"].values, alone))
        gain = (1 - ours / np.where(theirs > 0, theirs, np.nan)).round(4).tolist()
    notes = [*notes, *caveats, *[REVISIONS] * (job.tables.releases is None)]
    return Backtest(stacked, observed, scored, regions, tuple(notes), tuple(filter(None, real_time)), gain)


def _forecast_at(job: _Job, origin: pd.Timestamp) -> tuple[xr.DataArray, Floats, Floats | None, RealTime | None]:
    """The quantiles of the forecaster, of the baseline, and of the forecaster without commuters."""
    known = Known.of(as_known(job.tables, origin, None if job.as_of is None else job.as_of[origin]), job.away, job.seed)
    regions, runs, unlinked = known.history.regions, known.usual_runs, None
    if job.tables.commuting is not None and len(regions) > 1:
        alone = replace(known.history, neighbours=Mixing.of(regions.population, None, job.away))
        paths, without = job.forecaster.with_and_without(known, alone, job.weeks, runs)
        unlinked = quantiles_of(without.counts, regions).values
    else:
        paths = job.forecaster(known, job.weeks, runs)
    ours, baseline = (
        quantiles_of(each.counts, regions) for each in (paths, flat_baseline(known, job.weeks, _BASELINE_WALKS))
    )
    return ours, baseline.values, unlinked, RealTime.of(known, job.progression)


def _origins(
    tables: Tables, since: DateLike | None, until: DateLike | None, most: int, weeks: int
) -> tuple[pd.DatetimeIndex, list[str]]:
    cases, week = tables.require_cases(), pd.Timedelta(weeks=1)
    earliest, end = first_origin(cases, SHORTEST_HISTORY), cases.dates[-1]
    if until is not None:
        last = as_day(until)
    else:
        start = earliest if since is None else max(earliest, as_day(since))
        last = end - weeks * week if start <= end - weeks * week else end - week
    first = last - (most - 1) * week if since is None else as_day(since)
    if since is not None and until is not None and first > last:
        raise InputError(
            f"The first origin, {first:%Y-%m-%d}, is after the last, {last:%Y-%m-%d}. Swap {Argument('since')} and "
            f"{Argument('until')}.",
            argument="since",
        )
    asked, notes = pd.date_range(first, last, freq="7D"), []
    if cases.period == "week" and (late := (first - end).days % 7):
        asked -= pd.Timedelta(days=late)
        notes.append(f"The cases are weekly, so each origin is the {end:%A} that ends the last whole week.")
    origins = asked[(asked >= earliest) & (asked <= end)]
    if origins.empty:
        raise InputError(
            f"A backtest needs {SHORTEST_HISTORY} weeks of cases before an origin, and a week after it to score. "
            f"Here the first origin could be {earliest:%Y-%m-%d}, and the cases end on {end:%Y-%m-%d}. "
            + (
                f"Choose {Argument('since')} and {Argument('until')} between these dates."
                if earliest + week <= end
                else "Add more weeks."
            ),
            argument="since",
        )
    if (left_out := len(asked) - len(origins)) and (since is not None or asked[-1] > end):
        notes.append(
            f"{left_out:,} origins were left out: a forecast can start from {earliest:%Y-%m-%d} to {end:%Y-%m-%d}."
        )
    return origins, notes


def _margin(skill: pd.Series) -> str:
    return f"{abs(skill['relative_wis'] - 1):.0%} {'below' if skill['relative_wis'] < 1 else 'above'}"


def _ahead(skill: pd.Series) -> str:
    return f"{skill['horizon']} week{'s' * int(skill['horizon'] > 1)} ahead"
