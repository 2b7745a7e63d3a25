"""The weeks ahead as a simulation. Forecasts run it as it is, and scenarios add measures to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pendula import limits
from pendula.analysis import Progression
from pendula.data import DEFAULT_AWAY, Clock, Floats, Tables
from pendula.engines import Schedule, Setup, Value, on_calendar, prepare
from pendula.errors import listed
from pendula.forecasting.back_calculation import IMMUNITY_HALF_LIFE, MOST_IMMUNE, back_calculated
from pendula.forecasting.trend.errors import sample_paths
from pendula.forecasting.trend.regression import WEEKS, expect_growth
from pendula.model import DEFAULT_MODEL, ModelLike, load_model
from pendula.nowcasting import Completed, completed_history
from pendula.observation import History, reported_cases, weeks_of
from pendula.parallel import one_blas_thread

_RUNS, _FEWEST_RUNS, _MOST_RUNS = 100_000, 100, 1000
"""Runs × regions, within these bounds on the runs."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """One run of `setup` is one possible future; time t is the end of the date `origin` + t.

    `transmission` names the parameter that follows the forecast. `recent[day, region]` holds the cases of the
    week up to the origin, and `scale[day]` turns the model's case flow into reported cases. With a
    `nowcast`, `history` holds the final counts that it expects.
    """

    setup: Setup
    origin: pd.Timestamp
    transmission: str
    progression: Progression
    history: History
    recent: Floats
    scale: Floats
    assumptions: tuple[str, ...]
    nowcast: Completed | None

    def daily_cases(self, flow: Floats) -> Floats:
        """Expected cases `[run, day, region]` from the recorded case flow, `[run, time, region]`."""
        return reported_cases(flow, self.scale[: flow.shape[1] - 1, None])

    def weekly_counts(self, flow: Floats) -> Floats:
        """Cases as they might be counted, `[run, week, region]`."""
        daily, weeks = self.daily_cases(flow), (flow.shape[1] - 1) // 7
        expected = daily[:, : 7 * weeks].reshape(len(flow), weeks, 7, -1).sum(axis=2)
        # Week by week, so that a week's counts do not depend on how many weeks follow.
        counts = _random(self.setup.seed, self.origin, 1).poisson(expected.swapaxes(0, 1))
        return counts.swapaxes(0, 1).astype(float)


def outlook_of(
    tables: Tables,
    *,
    days: int = 7 * WEEKS,
    model: ModelLike = DEFAULT_MODEL,
    parameters: Mapping[str, Value | Schedule] | None = None,
    away: float = DEFAULT_AWAY,
    runs: int | None = None,
    seed: int = 0,
) -> Outlook:
    """Continue the cases from their last date. The transmission rate follows from them, whatever `parameters` say."""
    regions = tables.require_regions()
    runs = int(np.clip(_RUNS // len(regions), _FEWEST_RUNS, _MOST_RUNS)) if runs is None else runs
    (history, nowcast), people = completed_history(tables, away, seed), regions.population
    model, origin, weeks = load_model(model), history.dates[-1], weeks_of(history.repaired)
    setup = prepare(
        model,
        regions,
        days=days,
        commuting=history.commuting,
        away=away,
        parameters=on_calendar(parameters or {}, Clock(origin, "day")),
        initial=dict.fromkeys(model.carriers, 0.0),
        runs=runs,
        seed=seed,
    )
    limits.RESULT_VALUES.check(runs * len(setup.times) * len(regions))
    trend = expect_growth(history)
    paths = sample_paths(trend, runs, _random(seed, origin, 0))
    if nowcast is not None:
        paths = paths * nowcast.carried_forward(runs, WEEKS)
    # The trend's shares are steadier than a small region's own last weeks.
    latest = trend.shares[-1, 0] * np.maximum(weeks[-2:].sum(axis=1, keepdims=True), 0.1)
    with one_blas_thread():
        found = back_calculated(setup, history.mixing, np.vstack([weeks[:-2], latest]), paths, days)
    transmission = str(model.roles.transmission)

    notes = list(history.notes)
    if crowded := [regions.ids[k] for k in np.flatnonzero(weeks[-1] > 0.1 * people + 0.5)]:
        notes.append(
            f"Last week's cases are more than a tenth of the population in {listed(crowded)}, which limits the "
            "forecast there. Check the populations, and that the counts are new cases."
        )
    assert setup.model.case_flow is not None
    return Outlook(
        setup=replace(
            setup,
            parameters={**setup.parameters, transmission: found.rates},
            state=found.state,
            record=(setup.model.case_flow,),
            notes=tuple(notes),
        ),
        origin=origin,
        transmission=transmission,
        progression=found.progression,
        history=history,
        nowcast=nowcast,
        recent=np.tile(weeks[-1] / 7, (7, 1)) if history.daily is None else history.daily[-7:],
        scale=np.interp(np.arange(days) // 7, np.arange(WEEKS), found.scale),
        assumptions=(
            f"The model is {setup.model.name}. In each run, {transmission} follows one possible continuation of "
            "the recent trend in each region, so measures that already act are in it.",
            "Skill is known for four weeks only. After them growth fades, and cases fall as susceptibles run short.",
            f"Only reported cases are modelled. They start immune, fading by half in {IMMUNITY_HALF_LIFE} weeks, "
            f"and never more than {MOST_IMMUNE:.0%} of a region.",
        ),
    )


def _random(seed: int, origin: pd.Timestamp, purpose: int) -> np.random.Generator:
    return np.random.default_rng([seed, origin.toordinal(), purpose])
