"""A batch: some runs or particles side by side, with all the room that their steps need. It stays in the cache."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pendula.data import Commuting, Floats, Mixing
from pendula.engines.breakpoints import NO_BREAKPOINTS
from pendula.engines.kernels.amounts import unsound_flow
from pendula.engines.kernels.layout import NOWHERE, layout_of
from pendula.engines.kernels.mixing import make_mixer
from pendula.engines.kernels.random import scrambled
from pendula.engines.kernels.vectors import aligned
from pendula.engines.setup import Setup
from pendula.engines.stochastic.cells import Cells, make_cells
from pendula.engines.stochastic.records import Record
from pendula.engines.stochastic.routes import routes_of
from pendula.errors import Argument, InputError

WAITS, LEAPS, BY_REGION, AS_A_WHOLE = 0.0, 1.0, 2.0, 3.0
"""How a cell takes the present step. The last two go event by event."""
DONE, TOO_MANY_EVENTS, PAUSED = NOWHERE, -2, -3
"""The outcomes of going on, other than the number of a faulty transition."""


@dataclass(eq=False, repr=False)
class Pace(Record):
    """Steps in a unit of time, at least and at most, and who takes a step event by event.

    That is a run, or a region, which expects at most so many events in it; and a region with at most `few_infected`,
    unless its neighbours would bring the disease back. -1 stands for never.
    """

    fewest_steps: float
    most_steps: float
    few_in_run: float = -1.0
    few_in_region: float = -1.0
    few_infected: float = -1.0


@dataclass(eq=False, repr=False, kw_only=True)
class Batch(Record):
    """A team is the runs that share their steps: each run alone, or all the particles of a batch."""

    cells: Cells
    lanes: Cells
    """Room for the regions that go event by event."""
    at_home: Cells
    """The same cells with all their contacts in their region, and `outside` what commuting changed in the last step."""
    width: int
    """The cells of a run."""
    keys: Any
    """[cell]. A leap's random numbers follow from these, the `salt` and the time."""
    salt: int = 0
    pace: Pace
    is_exact: Floats
    reached: Floats
    """[team]: 1 if it never leaps, and its time."""
    remembers: bool
    """Whether `at_home.outside` is from the same runs' last step."""

    table: Any
    order: Any
    backward: Any
    is_infectious: Any
    infected: Any

    since: float = 0.0
    planned: Floats
    slopes: Floats
    """The parameters at `since`, and their slopes, which have no rows while they stand still."""
    stops: Floats
    """No step crosses any of these times, from -inf to inf."""

    ways: Floats
    now: float = 0.0
    middle: float = 0.0
    is_amid_events: bool = False
    work: float = 0.0
    budget: float = np.inf
    """The amounts computed so far, and those after which to pause."""
    allowance: float = 0.0
    most_allowance: float
    """The amounts that a lane's events may yet compute: in one step, or in all if it never leaps."""

    midpoint: Floats
    change: Floats
    local: Floats
    zeros: Floats
    by_team: Floats
    places: Any
    kept: Any


def make_batch(setup: Setup, keys: Any, pace: Pace, is_exact: Any, allowance: float, remembers: bool) -> Batch:
    """For a run for each of `keys`, and a team for each of `is_exact`."""
    layout, width, teams = layout_of(setup.equations, setup.record), prod(setup.cells), len(is_exact)
    count = len(keys) * width
    cells = make_cells(setup, count, len(setup.regions))
    return Batch(
        cells=cells,
        at_home=replace(cells, own_share=np.ones(count), outside=np.zeros_like(cells.outside)),
        lanes=make_cells(setup, count, 1),
        width=width,
        keys=scrambled(keys[:, None], np.arange(width)).ravel(),
        pace=pace,
        is_exact=np.array(is_exact, float),
        reached=np.full(teams, float(setup.state.time)),
        remembers=remembers,
        **routes_of(setup.equations, setup.record)._asdict(),
        planned=aligned((len(setup.parameters), count)),
        slopes=aligned((0, count)),
        stops=NO_BREAKPOINTS,
        ways=aligned((count,)),
        allowance=allowance,
        most_allowance=allowance,
        midpoint=aligned((layout.states, count)),
        change=aligned((layout.rows, count)),
        local=aligned((len(setup.equations.contacts), count)),
        zeros=aligned((max(len(setup.equations.contacts), 1), count)),
        by_team=aligned((layout.states + 5, teams)),
        places=np.zeros(count + 1, np.uint32),
        kept=np.zeros(count + 1, np.uint32),
    )


def connect(batch: Batch, setup: Setup, commuting: Commuting | None, away: float, steady: bool, precise: bool) -> Any:
    """The mixer for the batch's runs, or None where nobody commutes. `steady` and `precise` are as in `make_mixer`."""
    if commuting is None or not commuting.flows.nnz or away == 0:
        batch.cells.own_share[:], batch.cells.outside[:], batch.at_home.outside[:] = 1, 0, 0
        return None
    own_share = batch.cells.own_share.reshape(-1, *setup.cells)
    own_share[:] = _own_shares(commuting, away)
    kinds, anyone = len(setup.equations.contacts), np.ones(own_share.shape)
    return make_mixer(commuting, away, setup.age_mixing, anyone, kinds, steady, precise=precise)


_OWN_SHARES: WeakKeyDictionary[Commuting, tuple[float, Floats]] = WeakKeyDictionary()


def _own_shares(commuting: Commuting, away: float) -> Floats:
    if (known := _OWN_SHARES.get(commuting)) and known[0] == away:
        return known[1]
    shares = Mixing.of(commuting.regions.population, commuting, away).own
    _OWN_SHARES[commuting] = away, shares
    return shares


def failure(setup: Setup, batch: Batch, outcome: int) -> InputError:
    now = batch.latest("now")
    if outcome != TOO_MANY_EVENTS:
        amounts = np.where(batch.ways == WAITS, 0, batch.cells.amounts[outcome])
        return unsound_flow(setup, outcome, amounts, now)
    leaps = Argument("solver", "leaps", python='engine=Stochastic(solver="leaps")')
    return InputError(
        f"By time {now:g}, {setup.model.name} has had too many events to take them one by one. Use {leaps}.",
        argument="solver",
    )
