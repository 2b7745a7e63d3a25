"""The weeks ahead as a simulation. Forecasts run it as it is, and scenarios add measures to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pendula import limits
from pendula.analysis import InfectionProfile, infection_profile
from pendula.data import DEFAULT_AWAY, Floats, Tables
from pendula.engines import Schedule, Setup, State, Value, prepare
from pendula.errors import listed
from pendula.forecasting.back_calculation import steer
from pendula.forecasting.trend.errors import sample_paths
from pendula.forecasting.trend.regression import WEEKS, expect_growth
from pendula.model import DEFAULT_MODEL, ModelLike
from pendula.observation import SHORTEST_HISTORY, History, history_of, reported_cases, weeks_of

_IMMUNITY_HALF_LIFE = 26
_MOST_IMMUNE = 0.4
_RUNS, _FEWEST_RUNS, _MOST_RUNS = 100_000, 100, 1000
"""Runs × regions, within these bounds on the runs."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """One run of `setup` is one possible future; time t is the end of the date `origin` + t.

    `transmission` names the parameter that follows the forecast. `recent[day, region]` holds the cases of the
    week up to the origin, and `scale[day]` turns the model's case flow into reported cases.
    """

    setup: Setup
    origin: pd.Timestamp
    transmission: str
    course: InfectionProfile
    history: History
    recent: Floats
    scale: Floats
    assumptions: tuple[str, ...]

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
    setup = prepare(
        model, regions, days=days, commuting=tables.commuting, away=away, parameters=parameters, runs=runs, seed=seed
    )
    limits.RESULT_VALUES.check(runs * len(setup.times) * len(regions))
    history, people = history_of(tables, away, SHORTEST_HISTORY), regions.population
    typical = setup.conditions_at(0.0, range(1)).parameters[:, 0, 0] @ (people + 1e-9) / (people + 1e-9).sum()
    course = infection_profile(
        setup.model, dict(zip(setup.model.parameters, typical, strict=True)), max(people.mean(), 1)
    )

    origin, weeks, growth = history.dates[-1], weeks_of(history.repaired), expect_growth(history)
    paths = sample_paths(growth, runs, _random(seed, origin, 0))
    past = growth.shares[-1, 0] * np.maximum(weeks[-2:].sum(axis=1, keepdims=True), 0.1)
    fading = 0.5 ** (np.arange(len(weeks))[::-1] / _IMMUNITY_HALF_LIFE)
    steering = steer(
        course, history.contacts, past, paths, np.minimum(fading[:-1] @ weeks[:-1], _MOST_IMMUNE * people), days
    )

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
            parameters={**setup.parameters, course.transmission: steering.rates},
            state=State(time=0.0, people=steering.initial, stages=setup.model.compartments),
            record=(setup.model.case_flow,),
            notes=tuple(notes),
        ),
        origin=origin,
        transmission=course.transmission,
        course=course,
        history=history,
        recent=np.tile(weeks[-1] / 7, (7, 1)) if history.daily is None else history.daily[-7:],
        scale=np.interp(np.arange(days) // 7, np.arange(WEEKS), steering.scale),
        assumptions=(
            f"The model is {setup.model.name}. In each run, {course.transmission} follows one possible continuation of "
            "the recent trend in each region, so measures that already act are in it.",
            "Skill is known for four weeks only. After them growth fades, and cases fall as susceptibles run short.",
            "Only reported cases are modelled. They are immune at the start, fading by half in half a year, and "
            f"never more than {_MOST_IMMUNE:.0%} of a region.",
        ),
    )


def _random(seed: int, origin: pd.Timestamp, purpose: int) -> np.random.Generator:
    return np.random.default_rng([seed, origin.toordinal(), purpose])
