"""Multi-start optimisation: where searches begin, and which of them counts."""

from dataclasses import dataclass, replace

import numpy as np

from pendula.data import Floats, per_head
from pendula.engines import Ode
from pendula.errors import Argument, InputError
from pendula.inference.initial_state.earlier_wave import IMMUNE
from pendula.inference.optimize import METHODS, Optimiser, Search, StoppingRule, least_squares
from pendula.inference.problem import Problem
from pendula.inference.search.initial_guess import solve_last_rows
from pendula.inference.search.jacobian import objective_of
from pendula.inference.search.noise import NoiseProfile
from pendula.model import POPULATION
from pendula.observation import Moments, ObservedStream
from pendula.parallel import map_parts

_NOISE_ROUNDS, _SETTLED_NOISE = 6, 0.02
"""Searches are repeated until the best noise gains no more than this in −2 log-likelihood."""
_MOST_WITHOUT_DERIVATIVES = 40
_LONG_DAYS, _POOR, _FEW_REGIONS = 150, 0.1, 40
"""A fit is searched again if its span may hold several waves and it leaves this share of a level line's loss."""


def method_for(problem: Problem, method: str | None) -> str:
    unknowns = problem.unknowns
    if method is None:
        method = "global" if problem.engine.is_random or unknowns.integer.any() else "least-squares"
    count = int((unknowns.asked & ~problem.noise).sum())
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


def search(problem: Problem, method: str, stopping: StoppingRule, starts: int) -> Search:
    """The best of the searches from several points."""
    unknowns = problem.unknowns
    problem.moments(unknowns.first[None])  # a model that cannot run at all says why
    job = _Job(problem, METHODS[method] if (unknowns.asked & ~problem.noise).any() else least_squares, stopping)
    firsts = [unknowns.first] if method == "dichotomy" else _first_points(problem, method, starts)
    if len(firsts) == 1 or problem.engine.is_random:  # here each candidate is a part, and can be resumed
        searches = [job.search_from(first) for first in firsts]
    else:
        searches = list(map_parts(_Job.search_from, job, firsts, "Fitting from several starts", resumable=True))
    least = min(each.loss for each in searches)
    best = next(each for each in searches if each.loss <= least * (1 + 1e-6))
    if not np.isfinite(best.loss):
        problem.moments(best.point[None])
        return best
    for rival_of in () if method == "dichotomy" else (_in_another_valley, _with_many_immune):
        if (rival := rival_of(problem, best)) is not None:
            best = job.search_from(rival)
    return _with_best_noise(job, best) if problem.noise.any() else best


@dataclass(frozen=True, eq=False)
class _Job:
    problem: Problem
    optimiser: Optimiser
    stopping: StoppingRule

    def search_from(self, first: Floats) -> Search:
        return self.optimiser(objective_of(self.problem), first, self.stopping, ~self.problem.noise)


def misfit(problem: Problem, point: Floats) -> float:
    """The deviance at `point` over that of a level line through each region's values."""
    streams, fitted, levels = problem.streams, problem.moments(point[None]), []
    for stream, own in zip(streams.series, fitted, strict=True):
        known = ~np.isnan(stream.values)
        level = np.where(known, stream.values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1) / stream.unit
        levels.append(Moments(np.broadcast_to(level, own.mean.shape), own.spread))
    deviance, flat = (float((streams.residuals(streams.terms(each)) ** 2).sum()) for each in (fitted, levels))
    return deviance / flat if flat > 0 else 0.0


def _in_another_valley(problem: Problem, best: Search) -> Floats | None:
    """A far better point, if a fine scan finds one. Over long spans a wrong value can put one wave on another."""
    dates = problem.streams.dates
    is_long = (dates[-1] - dates[0]).days > _LONG_DAYS and len(problem.setup.regions) <= _FEW_REGIONS
    is_simple = problem.unknowns.asked.any() and _has_few_values(problem) and not problem.engine.is_random
    if not (is_simple and is_long and best.converged and misfit(problem, best.point) > _POOR):
        return None
    found = _roughly(problem, scanned(problem, finely=True), StoppingRule(1e-3, 10))
    return found.point if found.loss < best.loss / 2 else None


def _with_many_immune(problem: Problem, best: Search) -> Floats | None:
    """A clearly better point, if there is one. After a peak, weak transmission and few immune make a valley too."""
    is_immune = problem.unknowns.of_name(IMMUNE) & ~problem.unknowns.held
    immune, has_few = problem.start.immune_range, (best.point[is_immune] <= 0.05).any()
    if not (immune and immune.is_large and has_few) or problem.engine.is_random:
        return None
    half = immune.position_of(immune.highest / 2).mean()
    found = _roughly(problem, np.where(is_immune, half, problem.unknowns.first), StoppingRule(1e-3, 20))
    point = np.where(problem.noise, best.point, found.point)
    is_better = problem.losses(point[None])[0] < best.loss * (1 - 2 / len(problem.streams.is_exact))
    return point if is_better else None


def _with_best_noise(job: _Job, best: Search) -> Search:
    """The noise and the other unknowns in turn. All losses on the path are those with the last noise."""
    problem, paths = job.problem, [best.path]
    for rounds_left in reversed(range(2 if problem.engine.is_random else _NOISE_ROUNDS)):
        point, gain = NoiseProfile(problem, best.point).tuned()
        if gain < _SETTLED_NOISE or not rounds_left:
            break
        best = job.search_from(point)
        paths.append(best.path[1:])
    path = np.vstack([*paths, point[None]])
    return replace(best, path=path, losses=problem.losses(np.where(problem.noise, point, path)))


def best_first_point(problem: Problem, starts: int) -> Floats:
    """Of several, the one that a short search takes furthest."""
    firsts = _first_points(problem, "least-squares", starts)
    searches = (_roughly(problem, first, StoppingRule(1e-2, 20)) for first in firsts)
    return firsts[0] if len(firsts) == 1 else min(searches, key=lambda each: each.loss).point


def _first_points(problem: Problem, method: str, starts: int) -> list[Floats]:
    unknowns = problem.unknowns
    points = [point for point in (_by_algebra(problem),) if point is not None]
    points.append(unknowns.first if method == "global" else _rough(problem))
    if starts > len(points):
        from scipy.stats import qmc

        shares = qmc.LatinHypercube(len(unknowns.blocks) or 1, rng=problem.setup.seed).random(starts - len(points))
        spread = unknowns.low + shares[:, unknowns.owners] * (unknowns.high - unknowns.low)
        points += list(np.where(unknowns.asked & ~problem.noise, spread, unknowns.first))
    return points


def _has_few_values(problem: Problem) -> bool:
    return bool(problem.unknowns.single[problem.unknowns.asked & ~problem.noise].all())


def _roughly(problem: Problem, first: Floats, stopping: StoppingRule, chosen: np.ndarray | bool = True) -> Search:
    return least_squares(objective_of(problem), first, stopping, chosen & ~problem.unknowns.integer & ~problem.noise)


def _rough(problem: Problem) -> Floats:
    """Many values are first fitted by relative errors, in which growth is nearly linear and small counts matter."""
    if _has_few_values(problem) or problem.engine.is_random:
        return scanned(problem)

    def relative(stream: ObservedStream) -> ObservedStream:
        is_count = stream.tested is None and stream.observation.distribution != "lognormal"
        return replace(stream, observation=stream.observation.with_errors("negbin", 1)) if is_count else stream

    rough = problem
    if problem.setup.regions.population.max() > 1 and all(each.cases.is_of_people for each in problem.streams.series):
        rough = replace(problem, streams=problem.streams.changed(relative))
    first = _grown(rough) if problem.unknowns.since.any() else scanned(rough)
    return np.where(problem.noise, problem.unknowns.first, _roughly(rough, first, StoppingRule(1e-2, 20)).point)


def scanned(problem: Problem, finely: bool = False) -> Floats:
    """The best of a coarse scan along the first parameter that the user gave no value for, or of a fine one."""
    unknowns = problem.unknowns
    for position, block in enumerate(unknowns.blocks):
        is_noise = problem.noise[unknowns.owners == position].any()
        if block.role == "parameter" and not is_noise and (finely or not block.is_given):
            (low, high), factors = block.bounds, np.geomspace(0.1, 4, 201 if finely else 21)
            values = np.concatenate([np.linspace(low, high, 11)[1:-1], block.first.mean() * factors])
            tried = block.encode(values[(values > low) & (values < high), None])
            points = np.where(unknowns.owners == position, tried, unknowns.first)
            points = np.vstack([unknowns.first, points])
            if isinstance(engine := problem.engine, Ode):  # the points lie too far apart for more digits to matter
                problem = replace(problem, engine=replace(engine, tolerance=max(engine.tolerance, 1e-4)))
            points = np.vstack([points, *_levelled(problem, points)])
            return points[problem.losses(points).argmin()]
    return unknowns.first


def _levelled(problem: Problem, points: Floats) -> list[Floats]:
    """The points with each scale of reports set so that those add up. A first guess of it is often powers of 10 off."""
    if not problem.report_scales:
        return []
    try:
        moments, points = problem.moments(points), points.copy()
    except InputError:
        return []
    for column, position in problem.report_scales.items():
        stream = problem.streams.series[position]
        expected = (moments[position].mean * ~np.isnan(stream.values)).sum(axis=(1, 2))
        points[:, column] *= np.nansum(stream.values / stream.unit) * per_head(expected)
    return [problem.unknowns.clip(points)]


def _grown(problem: Problem) -> Floats:
    """Values over time, found on a span that grows knot by knot: an early error would swamp all that follows."""
    unknowns, times = problem.unknowns, problem.streams.clock.times(problem.streams.dates)
    edges = np.append(np.unique(unknowns.since), times[-1])
    point = None
    for earlier, edge in zip([0, 0, *edges], edges[1:], strict=False):
        last = problem.streams.dates[max(int(times.searchsorted(edge, side="right")) - 1, 0)]
        part = replace(problem, streams=problem.streams.through(last))
        begun = unknowns.since < edge
        point = scanned(part) if point is None else point
        point = _roughly(part, point, StoppingRule(1e-3, 10), begun & (unknowns.since >= earlier)).point.copy()
        for position, block in enumerate(unknowns.blocks):
            own = np.flatnonzero(unknowns.owners == position).reshape(block.first.shape)
            known = int(begun[own[:, 0]].sum())
            point[own[known:]] = point[own[known - 1]]
    assert point is not None
    return point


def _by_algebra(problem: Problem) -> Floats | None:
    unknowns, streams, setup = problem.unknowns, problem.streams, problem.setup
    wanted = [block.name for block in unknowns.blocks if block.name in setup.parameters and not block.is_given]
    if len(streams.dates) < 2 or not _has_few_values(problem):
        return None
    times = streams.clock.times(streams.dates[-2:])
    rows = {
        stream.observation.of: values[-2:, : len(setup.regions)] / stream.share(setup.tracks, times)[0, :, 0]
        for stream, values in zip(streams.series, streams.values, strict=True)
        if stream.observation.of in setup.model.compartments and stream.cases.is_of_people and not stream.groups
    }
    known = {name: track.at(times[1], range(1))[0][0].mean(axis=0) for name, track in setup.parameters.items()}
    solved = rows and solve_last_rows(setup.model, rows, times, known | {POPULATION: setup.regions.population}, wanted)
    if not solved:
        return None
    return unknowns.clip(np.array([solved.get(*pair) for pair in zip(unknowns.labels, unknowns.first, strict=True)]))
