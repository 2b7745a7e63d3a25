"""The search for the best plan: a scan and the simplex for one value, differential evolution for a few, and `divided`
for a stock. A step is taken only if all runs bear it out, so the end is never worse than the division by population.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.errors import require_known
from pendula.inference import Box, Objective, StoppingRule, evolution, nelder_mead
from pendula.interventions.best.choices import Choices, moved
from pendula.interventions.best.division import divided
from pendula.interventions.best.optimum import Optimum, Profile
from pendula.interventions.best.trials import JOB, Trials
from pendula.interventions.experiment import Experiment
from pendula.interventions.goal import CASES, COST, as_goal
from pendula.interventions.measure import BEST, BY_POPULATION
from pendula.interventions.plan import Plan
from pendula.interventions.validation import check_plan
from pendula.model import at_key

_FEW = 8
"""Up to this many values are also searched all at once, and over the whole of their ranges."""
_LATTICE, _LATTICE_PARTS = 200, 18
"""Among few parts, the best of so many divisions is a second start: each part left out may be a local optimum."""
_SCAN = np.linspace(0, 1, 11)
_NEAR = 0.05
"""The share of a range by which the neighbours of the best value lie away."""
_STOPPING = StoppingRule(tolerance=1e-4, steps=60)


def optimum_of(experiment: Experiment, plan: Plan) -> Optimum:
    goal, start = as_goal(plan.goal), experiment.start
    for name in goal.names:
        with plan.at(None), at_key(goal.key_of(name)):
            require_known(name, [CASES, start.noun, COST, *start.streams], "the cases, the cost or an observation here")
    _check_lowest_values(experiment, plan)
    choices = Choices.of(plan, experiment)
    trials = Trials(experiment.of_runs(range(start.setup.runs)), goal, choices)
    rough = trials.rough()
    point = simple = _optimised(choices.first, len(choices.ranges), trials, rough)
    is_small = len(point) <= _FEW
    for stock in choices.stocks:
        point = divided(stock, point, trials, rough)
        if len(stock.parts) <= _LATTICE_PARTS:
            lattice = [moved(point, stock.columns, shares) for shares in stock.lattice(_LATTICE)]
            other = divided(stock, (trials if goal.at_most else rough).best_of(lattice), trials, rough)
            point = trials.best_of([point, other])
    if choices.stocks:
        point = _optimised(point, len(point) if is_small else len(choices.ranges), trials, rough)
    while (better := trials.best_of([point, *_neighbours(point, choices)])) is not point:
        point = better
    # A fit that was run again from its first day must be so with the chosen dates too.
    first_day = start.origin + pd.Timedelta(days=1) if start.fit and start.origin == start.fit.origin else plan.start
    return Optimum(
        goal=goal,
        plan=Plan(choices.measures(point, BEST), start=first_day),
        by_population=Plan(choices.measures(simple, BY_POPULATION), start=first_day) if choices.stocks else None,
        score=trials.score(point),
        simple=trials.score(simple),
        doses=_doses(point, choices),
        profiles=_profiles(point, trials),
        time_unit=start.setup.model.time_unit,
        is_occupancy=goal.fewest in start.occupancies,
        unused=sum((plan.measures[stock.position].total_stock or 0) - stock.total for stock in choices.stocks),
    )


def _check_lowest_values(experiment: Experiment, plan: Plan) -> None:
    """Refuse a range whose lower end the model cannot take. Setting up the experiment checked the upper ends."""
    lowest = []
    for trigger in experiment.baseline.triggers:
        values = {key: ends[0] for key, ends in trigger.measure.between.items() if key in ("value", "factor")}
        lowest.append(replace(trigger, measure=replace(trigger.measure, **values)))
    check_plan(plan, replace(experiment.baseline, triggers=lowest), experiment.start.setup)


def _optimised(point: Floats, count: int, trials: Trials, rough: Trials) -> Floats:
    """The `point` with its first `count` coordinates improved.

    The search uses the `rough` trials, unless there are limits: those must hold in a share of all the runs.
    """
    if not count:
        return point
    stocks = [stock for stock in trials.choices.stocks if stock.columns.start < count]

    def whole(other: Floats) -> Floats:
        for stock in stocks:
            other = moved(other, stock.columns, stock.exhausted(other[stock.columns]))
        return other

    box, on = Box(np.zeros(len(point)), np.ones(len(point))), trials if trials.goal.at_most or count == 1 else rough
    box.least_scales[:] = 1
    objective = Objective(
        lambda points: on.losses(list(map(whole, points))), box, is_noisy=True, agreement=1e-4, job=JOB
    )
    if count == 1:
        point = trials.best_of([*(moved(point, 0, share) for share in _SCAN), point])
    search = (nelder_mead if count == 1 else evolution)(objective, point, _STOPPING, np.arange(len(point)) < count)
    return trials.best_of([point, whole(search.point)])


def _lines(point: Floats, choices: Choices) -> list[dict[float, Floats]]:
    """Through the point: along each range, and from each stock's division to that by population."""
    lines = []
    for k in range(len(choices.ranges)):
        shares = np.union1d(_SCAN, np.clip(point[k] + np.array([-_NEAR, 0, _NEAR]), 0, 1))
        lines.append({share: moved(point, k, share) for share in shares.tolist()})
    for stock in choices.stocks:
        own, way = point[stock.columns], stock.by_population - point[stock.columns]
        lines.append({share: moved(point, stock.columns, own + share * way) for share in (0, 0.1, 0.25, 0.5, 0.75, 1)})
    return lines


def _neighbours(point: Floats, choices: Choices) -> list[Floats]:
    return [other for line in _lines(point, choices) for other in line.values()]


def _profiles(point: Floats, trials: Trials) -> list[Profile]:
    choices, profiles = trials.choices, []
    names = [each.name for each in choices.ranges] + [each.name for each in choices.stocks]
    for k, (name, line) in enumerate(zip(names, _lines(point, choices), strict=True)):
        is_range = k < len(choices.ranges)
        value_at = choices.ranges[k].at if is_range else float
        scores = zip(line, trials.scores(list(line.values())), strict=True)
        found = {value_at(share): score for share, score in scores if score}
        shares = np.clip([point[k] - _NEAR, point[k] + _NEAR], 0, 1) if is_range else (0.25, 0.5)
        chosen = value_at(point[k]) if is_range else 0.0
        near = [value for value in map(value_at, shares) if value in found and value != chosen]
        profiles.append(Profile(name, chosen, found, near, is_range))
    return profiles


def _doses(point: Floats, choices: Choices) -> pd.DataFrame | None:
    frames = [
        stock.parts[["region", "name", "group", "people"]].assign(
            doses=stock.doses(point[stock.columns]), by_population=stock.doses(stock.by_population)
        )
        for stock in choices.stocks
    ]
    if not frames:
        return None
    frame = pd.concat(frames, keys=[stock.position + 1 for stock in choices.stocks], names=["measure"])
    return frame.reset_index("measure").reset_index(drop=True)
