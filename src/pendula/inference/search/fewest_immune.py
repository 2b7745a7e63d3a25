"""Whether cases that begin after a wave speak for its immune, or as well for weak transmission.

Between the two lies a flat valley, along which noise or a model's misfit would carry the estimate to a bound. So few
count as immune unless the cases tell how many are, and the intervals cover the rest.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pendula.data import Floats, per_head
from pendula.errors import Argument
from pendula.inference.initial_state.earlier_wave import IMMUNE
from pendula.inference.optimize import Search, StoppingRule
from pendula.inference.parameters.vector import START, Unknowns
from pendula.inference.problem import Problem
from pendula.inference.search.jacobian import jacobian_at
from pendula.inference.search.multistart import search
from pendula.io import Question

_SLIGHT = 0.07
"""Of the position among the plausible immune: a step that changes the susceptible by a third."""
_CLEAR = 3
"""In sds."""
_SPARSE = 6
"""Before a rise from few cases, the immune share is an even draw to this power: under 2% as likely as not."""
_VISIBLE = 0.07
"""The share by which the immune must bend the total's curve, where a slightly better fit does not suffice."""


def with_fewest_immune(
    problem: Problem, searched: Callable[[Problem], Search], *, follows_valley: bool = True
) -> tuple[Problem, Search]:
    """The problem with the immune held at few, or with those free, and its best point.

    Immune that the cases only hint at stay free for a method whose interval `follows_valley`, as a profile does.
    """
    if not problem.doubts_immune:
        return problem, searched(problem)
    held, free = problem.with_immune_held(), problem.with_immune_free()
    few, many = searched(held), searched(free)
    position, sd = (each[free.unknowns.of_name(IMMUNE)].max() for each in (many.point, _sds(free, many)))
    is_shown, immune = _shows_immune(free, many, sd, held, few.point, follows_valley), free.start.immune_range
    if not (immune and immune.rises_from_few):
        return (free, many) if is_shown else (held, few)
    # Such a rise is most often the first, and then free immune would only let noise raise the estimates.
    if is_shown and position > _CLEAR * sd:
        return free, many
    return held.with_immune_range(reach=min(position + 2 * sd, 1.0)), few


def decided_on_ode(problem: Problem) -> Problem:
    """The same choice by a rough search, for methods that take long. A free share then begins where that ended."""
    if not problem.doubts_immune:
        return problem
    blocks = [replace(block, integer=False) for block in problem.unknowns.blocks if block.role != "setting"]
    plain = replace(problem, unknowns=Unknowns(blocks)).without_chance()
    roughly = partial(search, method="least-squares", stopping=StoppingRule(1e-6, 30), starts=1)
    chosen, best = with_fewest_immune(plain, roughly, follows_valley=False)
    if chosen.unknowns.held.any():
        return replace(problem, start=chosen.start).with_immune_held()
    return problem.with_immune_free(best.point[chosen.unknowns.of_name(IMMUNE)][None])


def for_drawing(problem: Problem) -> Problem:
    """Samplers and filters would spread along the valley, and tell little but its shape. So they ask."""
    problem = decided_on_ode(problem)
    immune, roles = problem.start.immune_range, problem.setup.model.roles
    if problem.leaves_immune_open:
        name = next((name for name in roles.people if name not in (*roles.infected, *roles.susceptible)), "R")
        raise Question(
            f"The {problem.subject.noun} do not tell how many were immune by their first row, so transmission may be "
            "weak, or strong among few who were left.",
            otherwise=f"Give all who are immune at the start, as in {Argument('initial', {name: 0})} for nobody, "
            f"or add the earlier {problem.subject.noun}.",
            argument="initial",
        )
    if immune is None:
        return problem
    power, first = _SPARSE if immune.rises_from_few else 1, problem.unknowns.first[problem.unknowns.of_name(IMMUNE)]
    first = np.full(1, immune.reach / 4) if problem.unknowns.held.any() else first
    share = first if immune.is_first_rise else 1 - (1 - immune.highest.max()) ** first
    return problem.with_immune_range(prior_power=power).with_immune_free(share[None] ** (1 / power))


def _shows_immune(free: Problem, many: Search, sd: float, held: Problem, few: Floats, follows_valley: bool) -> bool:
    """`sd` is that of the position of the `many` immune."""
    immune = free.start.immune_range
    assert immune
    unknowns, is_immune, few = free.unknowns, free.unknowns.of_name(IMMUNE), few.copy()
    few[held.noise] = many.point[free.noise]
    with_few = held.losses(few[None])[0]
    has_many, is_no_worse = many.point[is_immune].max() > _SLIGHT, many.loss < 1.001 * with_few
    # On exact counts a deviance may shrink to a fraction, and still be next to nothing.
    is_gain = follows_valley or free.is_least_squares or with_few - many.loss > 4
    is_far_better = is_gain and many.loss < with_few / 2
    if not has_many:  # a mere fall does not rule out more
        return (is_far_better or (immune.ever_rises and is_no_worse)) and sd < _SLIGHT
    # Only the contacts divide the immune among ages, and a fall by age would blame any error on their number.
    if not immune.ever_rises and (free.start.is_by_age or not follows_valley):
        return is_gain and many.loss < with_few / 100
    is_at_top = many.point >= unknowns.high - 0.01 * (unknowns.high - unknowns.low)
    if is_at_top[is_immune].all() or is_at_top[unknowns.asked & ~free.noise].any():
        return immune.is_large and is_far_better
    # Many immune also damp the errors in starts that share one factor, and so always fit those a little better.
    has_own_starts = len(free.setup.regions) == 1 or (unknowns.of_role(START) & ~unknowns.single).any()
    if not (follows_valley and has_own_starts):
        return is_far_better or _mends_total(free, many.point, held, few)
    return is_no_worse and (immune.is_large or sd < _SLIGHT)


def _mends_total(free: Problem, many: Floats, held: Problem, few: Floats) -> bool:
    """Whether the immune bend the total's curve visibly, and halve its distance from the reports."""
    reports = free.streams.main.values / free.streams.main.unit
    reported, with_many, with_few = (
        np.sum(each, axis=1, where=reports >= 0)
        for each in (reports, free.moments(many[None])[0].mean[0], held.moments(few[None])[0].mean[0])
    )
    is_closer = _distance(with_many, reported) < _distance(with_few, reported) / 2
    return is_closer and _distance(with_many, with_few) > _VISIBLE


def _distance(one: Floats, other: Floats) -> float:
    """The root mean square of their relative difference, weighted by their size."""
    return float(2 * np.sqrt(((one - other) ** 2) @ per_head(one + other) / (one + other).sum()))


def _sds(problem: Problem, best: Search) -> Floats:
    """Wald's, or the sandwich by date where the reports scatter unequally."""
    (scores, information), count = problem.scores(best.point), len(best.point)
    dispersion = max(best.loss, 1e-300) / max(len(information) - count, 1)
    jacobian = jacobian_at(Problem.means, problem, best.point, np.ones(count, dtype=bool))
    covariance = jacobian.covariance(np.sqrt(information / dispersion), problem.unknowns.widest_sds)
    moves = covariance / dispersion @ jacobian.clustered(scores, problem.streams.cells[1])
    return np.sqrt(np.maximum(np.diag(covariance), (moves**2).sum(axis=1)))
