"""The forecast's paths as a simulation, to which scenarios add measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pendula import limits
from pendula.data import DEFAULT_AWAY, Clock, Floats, Mixing, Tables
from pendula.engines import Ode, Schedule, Setting, Setup, TimeVarying, Value, on_calendar, prepare
from pendula.errors import Argument, InputError
from pendula.forecasting.back_calculation import IMMUNITY_HALF_LIFE, MOST_IMMUNE, back_calculated
from pendula.forecasting.known import WEEKS, Known
from pendula.forecasting.natural_history import timings_for
from pendula.forecasting.network.weights import LONGEST, WeightsFile, read_weights
from pendula.model import DEFAULT_MODEL, ModelLike, load_model
from pendula.nowcasting import Completed
from pendula.observation import weeks_of
from pendula.parallel import one_blas_thread

ENGINE = Ode(tolerance=1e-3)
_PRIOR_CASES, _FEWEST_CASES = 10, 0.1


@dataclass(frozen=True, eq=False)
class Outlook:
    """One run of `setup` is one possible future; time t is the end of the date `origin` + t.

    `recent[day, region]` holds the cases of the week up to the origin, and `scale[run, day]` turns the model's case
    flow into reported cases. `totals[run, week]` are the cases of each run's path.
    """

    setup: Setup
    origin: pd.Timestamp
    recent: Floats
    scale: Floats
    assumptions: tuple[str, ...]
    nowcast: Completed | None
    totals: Floats

    def up_to(self, days: int) -> "Outlook":
        setup = replace(self.setup, times=self.setup.times[: days + 1])
        return replace(self, setup=setup, scale=self.scale[:, :days], totals=self.totals[:, : ceil(days / 7)])

    def thinned(self, runs: int) -> "Outlook":
        """A systematic sample: the runs at evenly spaced ranks of their totals, which keeps the total's quantiles."""
        setup = self.setup
        kept = self.totals.sum(axis=1).argsort()[np.linspace(0, setup.runs - 1, runs).round().astype(int)].tolist()
        return replace(self, setup=setup.of_runs(kept), totals=self.totals[kept], scale=self.scale[kept])


def outlook_of(
    tables: Tables | Known,
    *,
    days: int = 7 * WEEKS,
    model: ModelLike = DEFAULT_MODEL,
    weights: WeightsFile = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    away: float = DEFAULT_AWAY,
    runs: int | None = None,
    seed: int = 0,
) -> Outlook:
    """Continue the cases from their last date. The transmission rate follows from them, whatever `parameters` say.

    What is `Known` already has its own seed and weights, and must have been made with this `away`.
    """
    known = tables if isinstance(tables, Known) else Known.of(tables, read_weights(weights), away, seed)
    history, regions, model, origin = known.present.history, known.regions, load_model(model), known.origin
    runs, horizon = known.usual_runs if runs is None else runs, int(np.clip(np.ceil(days / 7), WEEKS, LONGEST))
    if not known.present.subject.is_of_people:
        raise InputError(
            f"Scenarios count people, and the {known.present.subject.noun} are no counts. Give cases or admissions "
            f"with {Argument('cases')}.",
            argument="cases",
        )
    setup = prepare(
        model,
        Setting(regions, history.commuting, away),
        days=days,
        parameters=on_calendar(parameters or {}, Clock(origin, "day")),
        initial=dict.fromkeys(model.roles.infected, 0.0),
        runs=runs,
        seed=known.seed,
    )
    timings, about_timing = timings_for(model, parameters or {}, known.tables.disease)
    limits.RESULT_VALUES.check(runs * len(setup.times) * len(regions))
    # Holidays change the reports, and not the infections.
    holidays = known.holiday_factors(horizon)
    counts, weeks = known.paths(horizon, runs) / holidays[:, None], weeks_of(history.dated).clip(0)
    paths = _steadied(counts, counts.mean(axis=0))
    last = _steadied(weeks[-2:], weeks[-4:].mean(axis=0) + paths[:, 0].mean(axis=0))
    past = np.vstack([known.past.to_numpy()[: len(known.earlier), 1:], weeks[:-2], last])
    with one_blas_thread():
        setup, scale = _following(setup, timings, history.mixing, past, paths)
    transmission, ahead = str(model.roles.transmission), np.arange(days) // 7
    assert setup.model.case_flow is not None
    return Outlook(
        setup=replace(
            setup,
            record=(setup.model.case_flow,),
            notes=tuple(known.notes(horizon)),
        ),
        origin=origin,
        nowcast=known.present.nowcast,
        totals=paths[:, : ahead[-1] + 1].sum(axis=2),
        recent=np.tile(weeks[-1] / 7, (7, 1)) if history.daily is None else history.daily[-7:],
        scale=(scale * holidays)[:, ahead.clip(max=horizon - 1)],
        assumptions=(
            f"The model is {setup.model.name}. In each run, {transmission} follows one possible continuation of "
            "the cases in each region, as the forecast has it, so measures that already act are in it.",
            about_timing,
            f"The forecast reaches {LONGEST} weeks. After them growth fades, and cases fall as susceptibles run short.",
            f"Only reported cases are modelled. They start immune, fading by half in {IMMUNITY_HALF_LIFE} weeks, "
            f"and never more than {MOST_IMMUNE:.0%} of a region.",
        ),
    )


def _steadied(counts: Floats, usual: Floats) -> Floats:
    """Rates behind `counts[..., region]`, with the same total. A few cases say less than a region's `usual` share."""
    total = np.maximum(counts.sum(axis=-1, keepdims=True), _FEWEST_CASES)
    prior = (usual + 1e-9) / (usual + 1e-9).sum(axis=-1, keepdims=True) * total
    rates = prior * (counts + _PRIOR_CASES) / (prior + _PRIOR_CASES)
    return rates / rates.sum(axis=-1, keepdims=True) * total


def _following(
    setup: Setup, timings: Sequence[Mapping[str, float]], mixing: Mixing, past: Floats, paths: Floats
) -> tuple[Setup, Floats]:
    """The runs that follow the `paths`, taking turns at the `timings`, and their `scale[run, week]`."""
    turns, days = np.arange(len(paths)) % len(timings), int(setup.times[-1])

    def steady(values: ArrayLike) -> TimeVarying:
        return TimeVarying(np.zeros(1), np.reshape(values, (1, -1, 1, 1)))

    parts = []
    for turn, rates in enumerate(timings[: len(paths)]):
        own = replace(setup, parameters={**setup.parameters, **{name: steady(rate) for name, rate in rates.items()}})
        parts.append(back_calculated(own, mixing, past, paths[turns == turn], days))
    order = turns.argsort(kind="stable").argsort()
    state = replace(parts[0].state, people=np.concatenate([part.state.people for part in parts]).take(order, 0))
    found = {
        name: steady([timings[turn][name] for turn in turns[: len(turns) if len(timings) > 1 else 1]])
        for name in timings[0]
    }
    transmission = np.concatenate([part.rates.values for part in parts], axis=1)[:, order]
    found[str(setup.model.roles.transmission)] = replace(parts[0].rates, values=transmission)
    scale = np.array([part.scale for part in parts])[turns]
    return replace(setup, parameters={**setup.parameters, **found}, state=state), scale
