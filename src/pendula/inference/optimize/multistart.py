"""Multi-start optimisation: where searches begin, and which of them counts."""

from dataclasses import replace

import numpy as np

from pendula.data import Floats
from pendula.errors import Argument, InputError, require_known
from pendula.inference.objective import Objective
from pendula.inference.optimize.derivative_free import METHODS, Optimiser
from pendula.inference.optimize.initial_guess import solve_last_rows
from pendula.inference.optimize.levenberg_marquardt import least_squares
from pendula.inference.optimize.result import Search, StoppingRule
from pendula.model import POPULATION
from pendula.observation import Loss
from pendula.parallel import map_parts

_MOST_WITHOUT_DERIVATIVES = 40
_LONG_DAYS, _POOR, _FEW_REGIONS = 150, 0.1, 40
"""A fit is searched again if its span may hold several waves and it leaves this share of a level line's loss."""


def method_for(objective: Objective, method: str | None) -> str:
    unknowns = objective.unknowns
    if method is None:
        method = "global" if objective.engine.is_random or unknowns.integer.any() else "least-squares"
    require_known(method, METHODS, "a method")
    count = int(unknowns.asked.sum())
    if method == "dichotomy" and count > 1:
        raise InputError(
            f"Dichotomy finds one value, and {count} are free. Use {Argument('method', 'least-squares')}, or free one.",
            argument="method",
        )
    if method == "least-squares" and unknowns.integer.any():
        raise InputError(
            f"Least squares cannot find whole numbers. Use {Argument('method', 'global')} or nelder-mead.",
            argument="method",
        )
    if method != "least-squares" and count > _MOST_WITHOUT_DERIVATIVES:
        raise InputError(
            f"The method {method} cannot find {count} values. Use {Argument('method', 'least-squares')}, or free "
            "fewer.",
            argument="method",
        )
    return method


def search(objective: Objective, method: str, stopping: StoppingRule, starts: int) -> tuple[Objective, Search]:
    """The best search, and the objective with the overdispersion that goes with it."""
    unknowns = objective.unknowns
    objective.expected(unknowns.first[None])  # a model that cannot run at all says why
    optimiser = METHODS[method] if unknowns.asked.any() else least_squares
    firsts = [unknowns.first] if method == "dichotomy" else _first_points(objective, method, starts)
    if len(firsts) == 1 or objective.engine.is_random:  # here each candidate is a part, and can be resumed
        searches = [optimiser(objective, first, stopping) for first in firsts]
    else:
        job = (objective, optimiser, stopping)
        searches = list(map_parts(_search_from, job, firsts, "Fitting from several starts", resumable=True))
    least = min(each.loss for each in searches)
    best = next(each for each in searches if each.loss <= least * (1 + 1e-6))
    if not np.isfinite(best.loss):
        objective.expected(best.point[None])
    if method != "dichotomy" and (rival := _in_another_valley(objective, best)) is not None:
        best = optimiser(objective, rival, stopping)
    if objective.loss.name == "negbin":
        objective, best = _with_best_size(objective, best, optimiser, stopping)
    return objective, best


def level_loss(objective: Objective) -> float:
    """That of a level line through each region's values."""
    targets = objective.targets
    sums = np.where(targets, objective.observations.values, 0).sum(axis=1, keepdims=True)
    flat = np.broadcast_to(sums / np.maximum(targets.sum(axis=1, keepdims=True), 1), targets.shape)
    return float((objective.loss.residuals(objective.observed, objective.at_targets(flat[None])) ** 2).sum())


def _in_another_valley(objective: Objective, best: Search) -> Floats | None:
    """A far better point, if a fine scan finds one. Over long spans a wrong value can put one wave on another."""
    unknowns, dates = objective.unknowns, objective.observations.dates
    is_simple = unknowns.asked.any() and unknowns.single[unknowns.asked].all() and not objective.engine.is_random
    is_long = (dates[-1] - dates[0]).days > _LONG_DAYS and len(objective.setup.regions) <= _FEW_REGIONS
    if not (is_simple and is_long and best.converged and best.loss > _POOR * level_loss(objective)):
        return None
    found = least_squares(objective, scanned(objective, finely=True), StoppingRule(1e-3, 10), ~unknowns.integer)
    return found.point if found.loss < best.loss / 2 else None


def _with_best_size(
    objective: Objective, best: Search, optimiser: Optimiser, stopping: StoppingRule
) -> tuple[Objective, Search]:
    """The negative binomial's size and the point in turn, until the size settles."""
    paths = [best.path]
    for _ in range(1 if objective.engine.is_random else 5):
        size = objective.loss.size
        objective = replace(
            objective, loss=objective.loss.tuned(objective.observed, objective.expected(best.point[None])[0])
        )
        best = optimiser(objective, best.point, stopping)
        paths.append(best.path[1:])
        if abs(np.log(objective.loss.size / size)) < 0.05:
            break
    path = np.vstack(paths)
    return objective, replace(best, path=path, losses=objective.losses(path))


def _search_from(job: tuple[Objective, Optimiser, StoppingRule], first: Floats) -> Search:
    objective, optimiser, stopping = job
    return optimiser(objective, first, stopping)


def _first_points(objective: Objective, method: str, starts: int) -> list[Floats]:
    unknowns = objective.unknowns
    points = [point for point in (_by_algebra(objective),) if point is not None]
    points.append(unknowns.first if method == "global" else _rough(objective))
    if starts > len(points):
        from scipy.stats import qmc

        shares = qmc.LatinHypercube(len(unknowns.blocks) or 1, rng=objective.setup.seed).random(starts - len(points))
        spread = unknowns.low + shares[:, unknowns.owners] * (unknowns.high - unknowns.low)
        points += list(np.where(unknowns.asked, spread, unknowns.first))
    return points


def _rough(objective: Objective) -> Floats:
    """Many values are first fitted by relative errors, in which growth is nearly linear and small counts matter."""
    unknowns = objective.unknowns
    if unknowns.single[unknowns.asked].all() or objective.engine.is_random:
        return scanned(objective)
    if objective.setup.regions.population.max() > 1:
        objective = replace(
            objective, loss=Loss("negbin", 1.0), targets=objective.targets & (objective.observations.values >= 0)
        )
    first = _grown(objective) if unknowns.since.any() else scanned(objective)
    return least_squares(objective, first, StoppingRule(1e-2, 20), ~unknowns.integer).point


def scanned(objective: Objective, finely: bool = False) -> Floats:
    """The best of a coarse scan along the first parameter that the user gave no value for, or of a fine one."""
    unknowns = objective.unknowns
    for position, block in enumerate(unknowns.blocks):
        if block.role == "parameter" and (finely or not block.is_given):
            (low, high), factors = block.bounds, np.geomspace(0.1, 4, 201 if finely else 21)
            values = np.concatenate([np.linspace(low, high, 11)[1:-1], block.first.mean() * factors])
            points = np.where(
                unknowns.owners == position, values[(values > low) & (values < high), None], unknowns.first
            )
            points = np.vstack([unknowns.first, points])
            return points[objective.losses(points).argmin()]
    return unknowns.first


def _grown(objective: Objective) -> Floats:
    """Values over time, found on a span that grows knot by knot: an early error would swamp all that follows."""
    unknowns, times = objective.unknowns, objective.observations.row_times
    edges = np.append(np.unique(unknowns.since), times[-1])
    point = None
    for earlier, edge in zip([0, 0, *edges], edges[1:], strict=False):
        part = objective.through(max(int(times.searchsorted(edge, side="right")), 1))
        begun = unknowns.since < edge
        point = scanned(part) if point is None else point
        recent = begun & (unknowns.since >= earlier) & ~unknowns.integer
        point = least_squares(part, point, StoppingRule(1e-3, 10), recent).point.copy()
        for position, block in enumerate(unknowns.blocks):
            own = np.flatnonzero(unknowns.owners == position).reshape(block.first.shape)
            known = int(begun[own[:, 0]].sum())
            point[own[known:]] = point[own[known - 1]]
    assert point is not None
    return point


def _by_algebra(objective: Objective) -> Floats | None:
    unknowns, observations, setup = objective.unknowns, objective.observations, objective.setup
    wanted = [block.name for block in unknowns.blocks if block.role == "parameter" and not block.is_given]
    if len(observations.dates) < 2 or not unknowns.single[unknowns.asked].all():
        return None
    times = observations.row_times[-2:]
    rows = {
        series.name: values[-2:] / (objective.reporting if series is observations.main else 1)
        for series, values in zip(observations.series, observations.values, strict=True)
        if not series.is_flow
    }
    known = {name: track.at(times[1], range(1))[0][0].mean(axis=0) for name, track in setup.parameters.items()}
    solved = rows and solve_last_rows(setup.model, rows, times, known | {POPULATION: setup.regions.population}, wanted)
    if not solved:
        return None
    return unknowns.clip(np.array([solved.get(*pair) for pair in zip(unknowns.labels, unknowns.first, strict=True)]))
