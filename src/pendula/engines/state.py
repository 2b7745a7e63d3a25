"""Where some runs stand at one moment: all that an engine needs to go on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pendula.data import Floats
from pendula.model import Equations, chains_in, evaluate


class Memory(NamedTuple):
    """An engine's private state of one run, such as its step size. Valid only for the same owner, time and people."""

    owner: object
    time: float
    people: Floats
    content: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """`people[run, stage, group, region]` at `time`, with one run if all are alike.

    `stages` names the second axis as `Equations.states` does. A timed compartment's own name may stand for
    people who have just arrived in it, so `Model.compartments` will do too. A run's random numbers follow from
    the seed and its key, which is the run's number unless `keys` are given.
    """

    time: float
    people: Floats
    stages: tuple[str, ...]
    keys: tuple[int, ...] | None = None
    memory: tuple[Memory, ...] = ()

    def __repr__(self) -> str:
        return f"State(time={self.time:g}, runs={len(self.people)}, stages={self.stages})"

    def key_of(self, run: int) -> int:
        keys = self.keys or (0,)
        return keys[run] if len(keys) > 1 else keys[0] + run

    def of_runs(self, runs: Sequence[int]) -> "State":
        """These runs as they are, even if one is named twice."""
        own = list(runs) if len(self.people) > 1 else [0] * len(runs)
        memory = tuple(self.memory[run] for run in own) if len(self.memory) == len(self.people) else ()
        keys = tuple(map(self.key_of, runs))
        return State(time=self.time, people=self.people.take(own, axis=0), stages=self.stages, keys=keys, memory=memory)

    def select(self, indices: ArrayLike) -> "State":
        """The runs at `indices`, as in resampling. The first copy of a run keeps its key; others get fresh ones."""
        chosen = self.of_runs(np.ravel(indices).tolist())
        keys = np.array(chosen.keys, np.uint64)
        fresh = np.random.SeedSequence([*(self.keys or ()), hash(self.time) % 2**64]).generate_state(
            len(keys), np.uint64
        )
        is_first = np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
        return replace(chosen, keys=tuple(np.where(is_first, keys, fresh >> np.uint64(1)).tolist()))

    def remembering(self, owner: object, contents: Sequence[Any]) -> "State":
        pairs = zip(self.people, contents, strict=True)
        return replace(self, memory=tuple(Memory(owner, self.time, people.copy(), each) for people, each in pairs))

    def recalled(self, owner: object, run: int) -> Any:
        """What `owner` remembered of this run, or None if it did not or the state has been edited since."""
        own = run if len(self.people) > 1 else 0
        if own >= len(self.memory) or self.memory[own][:2] != (owner, self.time):
            return None
        return self.memory[own].content if np.array_equal(self.memory[own].people, self.people[own]) else None

    def by_compartment(self, compartments: Sequence[str]) -> Floats:
        """[run, compartment, group, region]."""
        if self.stages == compartments:
            return self.people
        people = np.zeros((len(self.people), len(compartments), *self.people.shape[2:]))
        for row, stage in enumerate(self.stages):
            people[:, compartments.index(stage.partition(".")[0])] += self.people[:, row]
        return people

    def in_stages(self, equations: Equations, parameters: Mapping[str, Floats]) -> Floats:
        """The people in the stages of `equations`, given `parameters[name][run, group, region]`.

        Stage i of k holds those who are between (i - 1) / k and i / k of the way through their stay, and they
        keep that progress. They keep their branch too if it still exists; newcomers split by its probability.
        """
        if self.stages == equations.states:
            return self.people
        people = np.zeros((len(self.people), len(equations.states), *self.people.shape[2:]))
        given, rows = ({name: row for row, name in enumerate(names)} for names in (self.stages, equations.states))
        for (compartment, *flow), old in ((chain[0].split(".")[:2], chain) for chain in chains_in(self.stages)):
            chains = chains_in(equations.states_of[compartment])
            chains = [new for new in chains if new[0].split(".")[1:2] == flow] or chains
            chains = [old] if old in chains else chains
            chances = [evaluate(equations.entries[compartment][new[0]], parameters) + 1e-300 for new in chains]
            for new, chance in zip(chains, chances, strict=True):
                shares = _overlaps(len(old), len(new)) if flow else np.eye(1, len(new))
                moved = np.einsum("on,rogc->rngc", shares, self.people[:, [given[stage] for stage in old]])
                people[:, [rows[stage] for stage in new]] += moved * np.array(chance / sum(chances), ndmin=3)[:, None]
        return people


def _overlaps(old: int, new: int) -> Floats:
    """[i, j]: the share of the i-th of `old` equal parts of a span that lies in the j-th of `new`."""
    return np.diff(np.clip(np.arange(new + 1) * old / new - np.arange(old)[:, None], 0, 1))


def draws_before(time: float) -> int:
    """The position in its random stream of a run that starts at `time`. It lies past any draw made before then."""
    return int(time * 2**28) % 2**50


def joined(states: Sequence[State]) -> State:
    """The runs of several states of one simulation, in turn."""
    return replace(
        states[0],
        people=np.concatenate([state.people for state in states]),
        keys=tuple(key for state in states for key in state.keys or ()),
        memory=tuple(memory for state in states for memory in state.memory),
    )
