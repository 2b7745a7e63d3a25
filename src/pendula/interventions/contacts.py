"""Fewer contacts for some regions or age groups. A contact has two ends, and the more careful one decides.

With k the share of their contacts that each keeps, those between i and j fall to min(kᵢ, kⱼ). The cells are sorted into
levels of equal k, so that `contact(x)` becomes a sum over the levels, each with a weight for the cell that meets it.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from pendula.data import Floats, per_head
from pendula.interventions.triggers import Trigger
from pendula.model import Call, Expression, Name, call, contact_in, is_contact, names_in, total_of

_MOST_LEVELS = 12
"""Each costs a pass through the commuter network. Beyond this, neighbouring values of k share a level."""


def count_levels(triggers: Sequence[Trigger], layer: str | None) -> int:
    """How many different shares of their contacts the cells may keep at one time, in a scenario and a layer."""
    own = [trigger for trigger in triggers if trigger.measure.kind == "fewer-contacts"]
    own = [trigger for trigger in own if not trigger.measure.layers or layer in trigger.measure.layers]
    if not own:
        return 1
    kinds = np.unique([np.outer(each.groups, each.regions).ravel() for each in own], axis=1).shape[1]
    regional = sum(bool(each.reviews) and each.measure.watch != "total" for each in own)
    return min(kinds * 2**regional, own[0].groups.size * own[0].regions.size, _MOST_LEVELS)


def among_contacts(node: Expression, met: Collection[str], changed: Callable[[Call], Expression]) -> Expression:
    """With each contact with one of `met` changed. Denominators stay."""
    if not isinstance(node, Call) or names_in(node).isdisjoint(met):
        return node
    if is_contact(node.function):
        return changed(node)
    first, *others = node.arguments
    others = others if node.function == "/" else [among_contacts(part, met, changed) for part in others]
    return call(node.function, among_contacts(first, met, changed), *others)


@dataclass(frozen=True)
class ContactEnds:
    """Names of parameters: k is the product of `kept`. Each level has one for its `members`, and one of `weights`."""

    kept: Sequence[str]
    members: Sequence[str]
    weights: Sequence[str]

    def by_level(self, contact: Call) -> Expression:
        levels = (contact_in(contact.layer, call("*", Name(name), contact.arguments[0])) for name in self.members)
        return total_of([call("*", Name(name), met) for name, met in zip(self.weights, levels, strict=True)])

    def values(self, kept: Floats) -> dict[str, Floats]:
        """For `kept[run, group, region]`. A cell's own k is a factor of the whole force, so weights are beside it."""
        flat = kept.reshape(len(kept), -1)
        order, levels = flat.argsort(axis=1), np.empty(flat.shape, int)
        rising = np.take_along_axis(flat, order, axis=1)
        ranks = (np.diff(rising, axis=1, prepend=rising[:, :1]) > 1e-12).cumsum(axis=1)
        np.put_along_axis(levels, order, np.minimum(ranks, ranks * len(self.members) // (ranks[:, -1:] + 1)), axis=1)
        values = {}
        for level, (member, weight) in enumerate(zip(self.members, self.weights, strict=True)):
            values[member] = 1.0 * (levels == level)
            theirs = (flat * values[member]).sum(axis=1) * per_head(values[member].sum(axis=1))
            values[weight] = np.where(levels > level, theirs[:, None] * per_head(flat), 1.0)
        return {name: value.reshape(kept.shape) for name, value in values.items()}
