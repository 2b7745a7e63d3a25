"""Drawing from a posterior without tuning values: tempering from the prior, then Metropolis-Hastings.

Four populations find the posterior independently by sequential Monte Carlo with adaptive tempering (Del Moral, Doucet
and Jasra 2006). Their members then walk on in rounds, with proposals learned from the rounds before, until R-hat and
the effective sample sizes pass (Vehtari and others 2021, Bayesian Analysis 16, 667-718). A chain is one population's
walks laid end to end. With a filter's estimate for the likelihood, this is particle MCMC (Andrieu, Doucet and
Holenstein 2010), and the particles are raised until that estimate has a variance near 1.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pendula.data import Floats
from pendula.engines import resample
from pendula.errors import Argument, InputError
from pendula.inference.filtering.surface import Surface
from pendula.inference.posterior.priors import Priors
from pendula.inference.posterior.proposals import Proposal
from pendula.parallel import map_parts, report_progress

CHAINS = 4
HIGHEST_RHAT, LEAST_EFFECTIVE = 1.01, 400
"""As Vehtari and others advise."""
_LEAST_MOVES = 8
"""For the average walker: a population that merely stood where tempering left it could pass the other tests."""
_MOST_STAGES, _MOST_KEPT = 150, 2500


class _Effort(NamedTuple):
    """Members of a population, at least; those that walk on; the effective draws to aim at; the steps allowed."""

    members: int
    walkers: int
    goal: int
    steps: int


_EXACT, _FILTERED = _Effort(96, 128, 2000, 2000), _Effort(32, 16, LEAST_EFFECTIVE, 1000)


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior over z, in which the priors are standard normal."""

    surface: Surface
    priors: Priors

    def points(self, z: Floats) -> Floats:
        return self.priors.points(z)


class _Population(NamedTuple):
    """The members' `log_likelihoods` count to a `power`, the inverse temperature.

    `fresh` is the share of steps that are independent of the present point. `seed` differs by population and round.
    """

    z: Floats
    log_likelihoods: Floats
    power: float
    particles: int
    fresh: float
    seed: tuple[int, ...]


class _Walk(NamedTuple):
    """`z` is [step, walker, coordinate]. `importance` holds the log weights of the independent proposals."""

    end: _Population
    z: Floats
    moves: float
    importance: Floats


class Chains(NamedTuple):
    """`points[chain, draw, coordinate]`, and for each coordinate its R-hat and effective sample sizes."""

    points: Floats
    rhat: Floats
    bulk: Floats
    tail: Floats
    moves: float
    surface: Surface
    log_evidence: float

    @property
    def converged(self) -> bool:
        is_enough = np.minimum(self.bulk, self.tail).min() >= LEAST_EFFECTIVE and self.moves >= _LEAST_MOVES
        return bool(is_enough and self.rhat.max() <= HIGHEST_RHAT)


def sampled(target: Target, most_steps: int | None) -> Chains:
    seed, effort = target.surface.problem.setup.seed, _FILTERED if target.surface.filter else _EXACT
    populations, random = _tempered(target, effort), np.random.default_rng(seed)
    draws = np.vstack([each.z for each in populations])
    surface = replace(target.surface, particles=min(each.particles for each in populations))
    target = replace(target, surface=surface.steadied(target.points(np.median(draws, axis=0)), (seed, CHAINS), 1.0)[0])
    every = -(-len(populations[0].z) // effort.walkers)
    populations = [each._replace(z=each.z[::every], log_likelihoods=np.empty(0)) for each in populations]
    rounds: list[list[_Walk]] = []
    taken, most_steps = 0, most_steps or effort.steps
    while True:
        # A round of filters costs far more than judging it, so it is short and does not overshoot.
        steps = max(min(max(12, taken // (10 if target.surface.filter else 4)), most_steps - taken), 4)
        job = target, Proposal.learned(draws, random, may_mix=True), steps
        rounds.append(list(map_parts(_walked_on, job, populations, resumable=True)))
        populations, taken = [walk.end for walk in rounds[-1]], taken + steps
        # The first round, and about the first quarter of all steps, are warm-up.
        lengths = np.cumsum([len(walks[0].z) for walks in rounds])
        kept = rounds[min(max(int((lengths <= taken / 4).sum()), 1), len(rounds) - 1) :]
        z = np.array([np.vstack([walks[chain].z for walks in kept]).swapaxes(0, 1) for chain in range(CHAINS)])
        draws = z.reshape(-1, z.shape[-1])
        if len(rounds) == 1 and taken < most_steps:
            continue
        chains = _judged(target, z, kept)
        effective = float(np.minimum(chains.bulk, chains.tail).min())
        is_done = taken >= most_steps or (chains.converged and (effective >= effort.goal or taken >= most_steps / 10))
        report_progress("Drawing", 100 if is_done else int(99 * min(np.nan_to_num(effective) / effort.goal, 1)), 100)
        if is_done:
            return chains


def _judged(target: Target, z: Floats, rounds: list[list[_Walk]]) -> Chains:
    """From `z[chain, walker, step, coordinate]`, thinned as it will be stored."""
    from arviz_stats.base import array_stats  # slow to import

    every = -(-z.shape[1] * z.shape[2] // _MOST_KEPT)
    points = target.points(z[:, :, ::-every][:, :, ::-1].reshape(CHAINS, -1, z.shape[-1]))
    by_coordinate = np.moveaxis(points, -1, 0)
    with np.errstate(all="ignore"):
        rhat, bulk = array_stats.rhat(by_coordinate), array_stats.ess(by_coordinate)
        tail = array_stats.ess(by_coordinate, method="tail", prob=(0.05, 0.95))
    importance = np.concatenate([walk.importance for walks in rounds for walk in walks])
    evidence = float(special.logsumexp(importance) - np.log(len(importance))) if len(importance) else np.nan
    moves = sum(min(walk.moves for walk in walks) for walks in rounds)
    return Chains(points, rhat, bulk, tail, moves, target.surface, evidence)


def _tempered(target: Target, effort: _Effort) -> list[_Population]:
    problem = target.surface.problem
    shape = max(effort.members, 10 * len(problem.unknowns)), len(problem.unknowns)
    populations = [
        _Population(np.empty(shape), np.empty(0), 0.0, target.surface.particles, 0.5, (problem.setup.seed, chain, 0))
        for chain in range(CHAINS)
    ]
    for chain, population in enumerate(populations):
        population.z[:] = np.random.default_rng((*population.seed, chain, 1)).standard_normal(shape)
    for _ in range(_MOST_STAGES):
        populations = list(map_parts(_next_stage, target, populations, resumable=True))
        least = min(each.power for each in populations)
        report_progress("Finding the posterior", int(100 * least**0.2), 100)
        if least == 1:
            break
    return [each._replace(power=1.0) for each in populations]


def _next_stage(target: Target, population: _Population) -> _Population:
    """One stage: raise the power of the likelihood until half the members count, resample them, and move them."""
    if population.power == 1:
        return population
    random, surface = np.random.default_rng(population.seed), replace(target.surface, particles=population.particles)
    z, log_likelihoods, power = population[:3]
    # The solver's error need only be small beside the population's narrowest width. That saves a quarter of the time.
    surface = surface.loosened(
        min(0.01 * np.linalg.svd(z - z.mean(axis=0), compute_uv=False)[-1] / len(z) ** 0.5, 1e-4)
    )
    if surface.filter and power > 0.05:
        surface = surface.steadied(target.points(z[log_likelihoods.argmax()]), population.seed, 1.5 / power**2)[0]
    if surface.particles != population.particles or not len(log_likelihoods):
        log_likelihoods = surface.at(target.points(z), random)
    if not len(population.log_likelihoods):
        z, log_likelihoods = _possible(replace(target, surface=surface), z, log_likelihoods, random)
    rises = (1 - power) * np.geomspace(1, 1e-18, 400)
    weights = special.softmax(rises[:, None] * log_likelihoods[np.isfinite(log_likelihoods)], axis=1)
    rise = rises[np.argmax((weights**2).sum(axis=1) * weights.shape[1] <= 2)]
    chosen = resample(rise * log_likelihoods[None, :, None], random)[0][:, 0]
    power = 1.0 if rise == rises[0] else power + rise
    population = population._replace(
        z=z[chosen], log_likelihoods=log_likelihoods[chosen], power=power, particles=surface.particles
    )
    # The draws from before resampling widen the proposal where few members are left.
    archive = population.z if len(np.unique(chosen)) > 2 * z.shape[1] else z
    proposal, moves = Proposal.learned(archive, random), 0.0
    for step in range(3 + z.shape[1]):
        walk = _walk(replace(target, surface=surface), proposal, population, np.array([step % 2 == 0]), random)
        population, moves = walk.end, moves + walk.moves
        if moves >= (0.7 if surface.filter else 1.2):
            break
    return population


def _possible(target: Target, z: Floats, log_likelihoods: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw again from the prior for members that cannot give the data."""
    z, log_likelihoods = z.copy(), log_likelihoods.copy()
    for _ in range(20):
        if (lost := ~np.isfinite(log_likelihoods)).mean() < 0.5:
            break
        z[lost] = random.standard_normal(z[lost].shape)
        log_likelihoods[lost] = target.surface.at(target.points(z[lost]), random)
    if np.isfinite(log_likelihoods).sum() < 3:
        raise InputError(
            "Hardly any values from the priors can give these data. Narrow the priors or "
            f"{Argument('bounds')}; `likelihood` names the first report that is impossible at given values."
        )
    return z, log_likelihoods


def _walked_on(job: tuple[Target, Proposal, int], population: _Population) -> _Walk:
    target, proposal, steps = job
    random = np.random.default_rng(population.seed)
    if not len(population.log_likelihoods):  # tempering had other particles, or a looser solver
        population = population._replace(log_likelihoods=target.surface.at(target.points(population.z), random))
    is_fresh = np.diff(np.ceil(population.fresh * np.arange(steps + 1))) > 0
    return _walk(target, proposal, population, is_fresh, random)


def _walk(
    target: Target, proposal: Proposal, start: _Population, is_fresh: np.ndarray, random: np.random.Generator
) -> _Walk:
    """A step for each of `is_fresh`. Independent proposals need not wait their turn, so they form one large batch."""

    def log_weights(z: Floats, log_likelihoods: Floats, fresh: bool) -> Floats:
        posterior = start.power * log_likelihoods - (z**2 + np.log(2 * np.pi)).sum(axis=1) / 2
        return posterior - proposal.log_density(z) if fresh else posterior

    z, log_likelihoods, path, rates = start.z, start.log_likelihoods, [], []
    ahead = proposal.fresh(len(z) * int(is_fresh.sum()), random)
    known = target.surface.at(target.points(ahead), random) if len(ahead) else np.empty(0)
    waiting = zip(ahead.reshape(-1, *z.shape), known.reshape(-1, len(z)), strict=True)
    for fresh in is_fresh:
        if fresh:
            tried, found = next(waiting)
        else:
            tried = proposal.near(z, random)
            found = target.surface.at(target.points(tried), random)
        is_taken = log_weights(tried, found, fresh) > log_weights(z, log_likelihoods, fresh) - random.exponential(
            size=len(z)
        )
        z, log_likelihoods = np.where(is_taken[:, None], tried, z), np.where(is_taken, found, log_likelihoods)
        path.append(z)
        rates.append(is_taken.mean())
    # An accepted independent proposal is worth several steps of a random walk.
    share = float(np.clip(6 * np.mean(rates, where=is_fresh), 0.2, 0.9)) if len(ahead) else start.fresh
    end = start._replace(z=z, log_likelihoods=log_likelihoods, fresh=share, seed=(*start.seed[:2], start.seed[2] + 1))
    return _Walk(end, np.array(path), float(np.sum(rates)), log_weights(ahead, known, True))
