"""Synthetic epidemics: daily infections in regions that commute, with every constant drawn from a wide range.

Each kind gives `[day, epidemic, region]` in any unit. A batch of epidemics, each with its own network, steps together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from pendula.data import Floats

_NEW_YEAR = 362


@dataclass(frozen=True, eq=False)
class World:
    """`sizes[epidemic, region]` have a mean of 1, and the rows of `links[epidemic, region, region]` add up to 1."""

    rng: np.random.Generator
    day_of_year: np.ndarray
    sizes: Floats
    links: Floats

    @classmethod
    def drawn(cls, rng: np.random.Generator, day_of_year: np.ndarray, epidemics: int, regions: int) -> "World":
        """Regions lie in a square, and commute by a gravity model."""
        sizes = np.exp(rng.normal(size=(epidemics, regions)) * rng.uniform(0.3, 1.1, (epidemics, 1)))
        places = rng.random((epidemics, regions, 2)) * np.sqrt(regions)
        distances = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1)
        links = sizes[:, None] / (distances + 0.3) ** 4 * (1 - np.eye(regions)) + 1e-12
        links /= links.sum(axis=2, keepdims=True)
        return cls(rng, day_of_year, sizes / sizes.mean(axis=1, keepdims=True), links.astype(np.float32))

    def uniform(self, low: float, high: float) -> Floats:
        return self.rng.uniform(low, high, (len(self.sizes), 1)).astype(np.float32)

    def log_uniform(self, low: float, high: float) -> Floats:
        return np.exp(self.uniform(np.log(low), np.log(high)))

    def sometimes(self, chance: float) -> np.ndarray:
        return self.uniform(0, 1) < chance

    def met(self, values: Floats) -> Floats:
        return (self.links @ values[..., None])[..., 0]

    def wandering(self, days: float, is_local: bool = False) -> Floats:
        """An Ornstein–Uhlenbeck process of variance about 1 and a memory of `days`. Neighbours wander alike."""
        epidemics, regions = self.sizes.shape
        shocks = self.rng.standard_normal((epidemics, regions if is_local else 1, len(self.day_of_year)), np.float32)
        if is_local:
            shocks = 0.7 * shocks + self.links @ shocks
        memory = np.exp(-1 / days)
        return np.ascontiguousarray(lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks).transpose(2, 0, 1), "f4")

    def season(self) -> Floats:
        """From −1 to 1, highest in the northern winter, in the southern one, or at any time."""
        kind = self.uniform(0, 1)
        peak = np.select([kind < 0.6, kind < 0.75], [0, 182], self.uniform(0, 365)) + self.uniform(-35, 30)
        peak = peak + self.rng.normal(size=self.sizes.shape) * self.log_uniform(2, 30)
        angle = (2 * np.pi / 365 * (np.arange(367)[:, None, None] - peak)).astype(np.float32)
        twice = self.uniform(0, 1) ** 3
        return ((1 - twice / 2) * np.cos(angle) + twice * np.cos(2 * angle + self.uniform(0, 6.3)))[self.day_of_year]

    def school_break(self) -> Floats:
        from_new_year = (self.day_of_year - _NEW_YEAR + 182) % 365 - 182
        return np.exp(-(((from_new_year[:, None, None] - 2) / 8) ** 2)).astype(np.float32)


def recurring(world: World) -> Floats:
    """SIRS with seasons, variants that escape immunity, and caution while many are ill."""
    recovery, waning = 1 / world.log_uniform(2.5, 12), 1 / world.log_uniform(100, 1800)
    r0 = world.log_uniform(1.25, 3.5) * np.exp(world.rng.normal(0, 0.03, world.sizes.shape)).astype(np.float32)
    wander = world.log_uniform(0.025, 0.14)
    forcing = (
        world.uniform(0.03, 0.35) * world.sometimes(0.85) * world.season()
        + wander * (world.wandering(world.rng.uniform(15, 90)) + world.uniform(0.2, 0.9) * world.wandering(25, True))
        - world.uniform(0, 0.25) * world.school_break()
    )
    variants = world.rng.random((len(forcing), len(r0), 1)) < world.uniform(0, 1) ** 2 / 150
    escapes = lfilter([1], [1, -1.9, 0.9025], variants * world.log_uniform(1e-4, 1e-3), axis=0).astype(np.float32)
    caution, away = world.log_uniform(2, 80) * world.sometimes(0.6), world.log_uniform(0.003, 0.2)
    imported = world.log_uniform(3e-7, 1e-4)
    susceptible, infectious = world.uniform(0.9, 1.15) / r0, np.full_like(r0, 1e-4)
    infections = recovery * r0 * np.exp(forcing)
    for day, rate in enumerate(infections):
        met = (1 - away) * infectious + away * world.met(infectious) + imported
        new = infections[day] = susceptible * -np.expm1(-rate * met / (1 + caution * infectious))
        susceptible = susceptible - new + (waning + escapes[day]) * (1 - susceptible - infectious)
        infectious = infectious + new - recovery * infectious
    return infections


def two_strains(world: World) -> Floats:
    """Two diseases that are reported as one."""
    first, second = recurring(world), recurring(world)
    return first / first.mean(axis=(0, 2))[:, None] + world.uniform(0.1, 1) * second / second.mean(axis=(0, 2))[:, None]


def steered(world: World) -> Floats:
    """Growth that wanders and jumps, as with variants and measures, and is pushed back when incidence is high.

    What counts as high is what people have grown used to, so a wave may dwarf all before it.
    """
    rng, pace = world.rng, world.log_uniform(0.012, 0.07)
    jumps = (rng.random((len(world.day_of_year), len(pace), 1)) < 1 / 90) * rng.normal(
        size=(len(world.day_of_year), len(pace), 1)
    )
    drive = pace * (
        world.uniform(0.3, 1) * world.wandering(rng.uniform(20, 70))
        + world.uniform(0, 1.2) * lfilter([0.15], [1, -1.835, 0.83725], jumps, axis=0).astype(np.float32)
        + world.uniform(0.1, 0.45) * world.wandering(rng.uniform(5, 25), True)
        + world.uniform(0, 1) * world.sometimes(0.6) * world.season()
    )
    push, memory = pace * world.log_uniform(0.1, 1), 1 / world.log_uniform(10, 90)
    away, local = world.log_uniform(0.002, 0.04), world.uniform(0.2, 1)
    incidence, felt = np.ones(world.sizes.shape, np.float32), np.ones(world.sizes.shape, np.float32)
    usual, habituation = np.zeros_like(pace), 1 / world.log_uniform(40, 1500)
    for day, growth in enumerate(drive):
        felt += memory * (local * incidence + (1 - local) * incidence.mean(axis=1, keepdims=True) - felt)
        excess = np.log(felt) - usual
        usual += habituation * (excess.mean(axis=1, keepdims=True) - 0.15 * usual)
        incidence = incidence * np.exp(growth - push * excess) + away * (world.met(incidence) - incidence)
        incidence = drive[day] = incidence.clip(1e-4, 1e4)
    return drive


def phases(world: World) -> Floats:
    """Steady exponential growth or decline for months on end, as in a new epidemic and under measures."""
    rng, pace, ending = world.rng, world.log_uniform(0.015, 0.07), 1 / world.log_uniform(60, 250)
    wander = world.log_uniform(0.005, 0.3) * pace * (world.wandering(30) + world.wandering(20, True))
    growth, away = np.zeros_like(pace), world.log_uniform(0.005, 0.04)
    aim, incidence = pace * world.uniform(-1, 1), np.ones(world.sizes.shape, np.float32)
    for day, noise in enumerate(wander):
        height = np.log(incidence.mean(axis=1, keepdims=True))
        is_over = rng.random(pace.shape) < ending * (1 + (np.sign(aim) * height / 3).clip(0) ** 4)
        aim = np.where(is_over, pace * (world.uniform(-1.3, 1.3) - height / 4), aim)
        growth += (aim - growth) / 8
        incidence = incidence * np.exp(growth + noise) + away * (world.met(incidence) - incidence)
        incidence = wander[day] = incidence.clip(1e-5, 1e5)
    return wander


def endemic(world: World) -> Floats:
    """A steady level with seasons and slow changes, as of infections from food or of common colds."""
    slow = lfilter([0.1], [1, -0.9], world.wandering(world.rng.uniform(30, 300)), axis=0).astype(np.float32)
    return np.exp(
        world.log_uniform(0.1, 1.5) * world.sometimes(0.75) * world.season()
        + world.log_uniform(0.015, 0.7) * slow
        + world.log_uniform(0.01, 0.4) * world.wandering(world.rng.uniform(15, 120), True)
    )


def outbreaks(world: World) -> Floats:
    """A branching process with introductions, brought under control as its cases add up."""
    recovery, r0 = 1 / world.log_uniform(4, 18), world.log_uniform(0.8, 3)
    introductions, control = world.log_uniform(2e-4, 2e-2) * world.sizes, 1 / world.log_uniform(10, 10_000)
    away, forgetting = world.log_uniform(0.003, 0.1), 1 / world.log_uniform(100, 1000)
    infectious, seen = np.zeros(world.sizes.shape), np.zeros(world.sizes.shape)
    infections = recovery * r0 * np.exp(0.2 * world.wandering(30) + 0.2 * world.wandering(15, True))
    for day, rate in enumerate(infections):
        met = (1 - away) * infectious + away * world.met(infectious)
        new = infections[day] = world.rng.poisson(rate * met / (1 + control * seen) + introductions)
        infectious += new - recovery * infectious
        seen += 0.7 * new + 0.3 * new.mean(axis=1, keepdims=True) - forgetting * seen
    return infections


def emerging(world: World) -> Floats:
    """A new disease in a few places. It smoulders, or grows until measures set in or it runs out of people."""
    rng, recovery = world.rng, 1 / world.log_uniform(3, 14)
    r0 = np.where(world.sometimes(0.3), world.uniform(0.6, 1.2), 1 + world.log_uniform(0.02, 0.2) / recovery)
    checked_at, checked_r = world.log_uniform(100, 1e10), world.uniform(0.55, 1.15)
    away, abruptness = world.log_uniform(1e-4, 0.3), 1 / world.log_uniform(5, 30)
    is_gateway = rng.random(world.sizes.shape) < world.log_uniform(0.003, 1.5)
    is_gateway[:, 0] = True
    introductions, start = is_gateway * world.log_uniform(0.003, 1), world.uniform(-60, 30)
    infectious = is_gateway * world.log_uniform(0.5, 50) * (start < 0)
    people = world.log_uniform(1e5, 1e8) * world.sizes
    infected, caution = np.zeros(people.shape), np.zeros(r0.shape)
    infections = recovery * np.exp(world.log_uniform(0.005, 0.15) * (world.wandering(40) + world.wandering(15, True)))
    for day, rate in enumerate(infections):
        met = (1 - away) * infectious + away * world.sizes * world.met(infectious / world.sizes)
        caution += abruptness * ((infected.sum(axis=1, keepdims=True) > checked_at) - caution)
        expected = rate * (r0 + caution * (np.minimum(checked_r, r0) - r0)) * met + introductions * (day > start)
        new = infections[day] = rng.poisson(expected * (1 - infected / people).clip(0))
        infectious = infectious + new - recovery * infectious
        infected += new
    return infections * world.log_uniform(0.05, 1)


class Kind(NamedTuple):
    """The first `settling` of the `weeks` are not reported. Where `is_counted`, the infections are single people."""

    infections: Callable[[World], Floats]
    weeks: int = 7 * 52
    settling: int = 52
    regions: tuple[int, ...] = (2, 3, 5, 6, 8, 12, 30)
    is_counted: bool = False


KINDS = (
    *map(Kind, (recurring, steered, two_strains, recurring, endemic, steered, two_strains, recurring, steered, phases)),
    Kind(outbreaks, is_counted=True),
)
"""Batches take these in turn."""
NEW_DISEASES = (
    Kind(emerging, weeks=45, settling=0, regions=(2, 4, 8, 16), is_counted=True),
    *4 * [Kind(emerging, weeks=20, settling=0, regions=(30, 60, 120, 240), is_counted=True)],
)
