"""The rate of each action in each cell, from the model's expressions."""

from typing import Any, TypeAlias

import numpy as np

from pendula.data import Commuting, Floats
from pendula.engines.agents.routes import ContactSampler, make_routes
from pendula.engines.agents.rules import ACTOR, BY_CONTACT, KIND, LAYER, MASS_ACTION, SOURCE, Rules
from pendula.engines.kernels import rate_function as kernel
from pendula.engines.kernels.mixing import make_mixer, mix
from pendula.engines.setup import Conditions, Setup
from pendula.errors import InputError

_DRIFT = 0.005
"""The routes of contacts are worked out again when births and deaths have changed a cell by this share."""

Travel: TypeAlias = tuple[Commuting | None, float]


def is_same_travel(one: Travel, other: Travel) -> bool:
    """By content, since a run that goes on from a state may get its commuters anew."""
    if one[0] is None or other[0] is None or one[0] is other[0]:
        return one == other
    return one[1] == other[1] and not (one[0].flows != other[0].flows).nnz


class Rates:
    def __init__(self, setup: Setup, rules: Rules, is_mixed: bool) -> None:
        self.setup, self.rules, self.is_mixed = setup, rules, is_mixed
        self.address = kernel.kernel_address(rules.equations)
        self.table = rules.table[: len(rules.actions)]
        self.routes: ContactSampler
        self.routed: tuple[Travel, Floats] | None = None

    def at(self, time: float, parameters: Floats, conditions: Conditions, counts: Floats) -> tuple[Any, Floats, Floats]:
        """Each action's kind, and `Ledger.rates` and `Ledger.chances` as [action, cell]."""
        people = counts[: len(self.setup.model.roles.people)].sum(axis=0)
        self._route(conditions, people)
        values = self._evaluated(time, parameters, conditions, counts, people)
        if not (values.min(initial=0) >= 0 and values.max(initial=0) < np.inf):
            self._drop_unsound(values, counts, time)
        rates, weights = values[: len(self.table)], values[len(self.table) :]
        kinds, chances = self.table[:, KIND].copy(), np.ones(rates.shape)
        for row, action in enumerate(self.rules.actions):
            activity = self.routes.activity[self.table[row, LAYER]]
            if action.kind == MASS_ACTION and not self.is_mixed:
                kinds[row], rates[row] = BY_CONTACT, rates[row] * people
            elif action.kind == BY_CONTACT and self.is_mixed and not len(self.routes.starts):
                # Nobody leaves their cell, so the contacts that find nobody to infect need not be drawn.
                kinds[row] = MASS_ACTION
                rates[row] *= weights[row] * activity / np.maximum(people, 1)
            elif action.kind == BY_CONTACT:
                # Contacts are made at the highest rate of any cell, and take effect in proportion to the cell's own.
                highest = rates[row].max()
                chances[row], rates[row] = rates[row] / (highest or 1), highest * weights[row] * activity
        return kinds, rates, chances

    def _route(self, conditions: Conditions, people: Floats) -> None:
        travel = conditions.commuting, conditions.away
        if (
            self.routed
            and is_same_travel(self.routed[0], travel)
            and (abs(people - self.routed[1]) <= _DRIFT * people).all()
        ):
            return
        self.routes = make_routes(*travel, self.setup.mixings(self.rules.layers), people.reshape(self.setup.cells))
        self.routed = travel, people

    def _evaluated(
        self, time: float, parameters: Floats, conditions: Conditions, counts: Floats, people: Floats
    ) -> Floats:
        kinds, cells = len(self.rules.equations.contacts), len(people)
        contact, values = np.empty((kinds, cells)), np.empty((2 * len(self.table), cells))
        if kinds:  # what is left of contact(...) where a rate is not in proportion to it
            met, present = np.empty_like(contact), people.reshape(1, *self.setup.cells)
            kernel.evaluate(self.address, kernel.MET, time, counts, people, contact, parameters, met)
            travel = conditions.commuting, conditions.away
            ages = self.setup.mixings(each.layer for each in self.rules.equations.contacts)
            mixer = make_mixer(*travel, ages, present, steady=False, precise=True)
            mix(mixer, met, contact)
        kernel.evaluate(self.address, kernel.AMOUNTS, time, counts, people, contact, parameters, values)
        return values

    def _drop_unsound(self, values: Floats, counts: Floats, time: float) -> None:
        """A rate that is negative or not finite is harmless only where it applies to nobody."""
        unsound = ~((values >= 0) & (values < np.inf))
        occupied = np.vstack([counts > 0, np.ones((2, counts.shape[1]), bool)])
        applies = np.tile(occupied[self.table[:, SOURCE]] & occupied[self.table[:, ACTOR]], (2, 1))
        if len(faults := np.argwhere(unsound & (applies | self.rules.is_steady))):
            (row, cell), regions = faults[0], self.setup.regions
            raise InputError(
                f"The flow {self.rules.actions[row % len(self.table)].flow} of {self.setup.model.name} has a rate of "
                f"{values[row, cell]:g} at time {time:g} in region {regions.ids[cell % len(regions)]}, but agents "
                "need each of its terms to be a finite number of 0 or more. Check its expression and the parameters."
            )
        values[unsound] = 0
