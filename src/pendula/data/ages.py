"""Age groups and who meets whom."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pendula.data.values import Floats, frozen_floats, unique_labels
from pendula.errors import InputError, require_known


@dataclass(frozen=True, eq=False, init=False)
class AgeGroups:
    """Groups that divide every region alike.

    `sizes` may be shares or counts. Give at most one of:

    - `factors`: how many contacts an infectious member of each group makes, relative to the model's rate.
    - `contacts[person][contact]`: how often a member of the first group meets members of the second. The
      matrix is scaled to a leading eigenvalue of 1, so that it says who meets whom and β says how often.

    Either way a member of g meets the infectious at `sum over h of mixing[g, h] * I[h] / N[h]`.
    """

    names: tuple[str, ...]
    shares: Floats
    mixing: Floats

    def __init__(
        self,
        sizes: Mapping[str, float],
        *,
        factors: Mapping[str, float] | None = None,
        contacts: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        names = unique_labels(sizes, "age groups")
        people = _by_group(sizes, names, "size")
        if not people.all():
            raise InputError(f"Age group {names[int(people.argmin())]} has no people. Leave it out.")
        shares = people / people.sum()
        if contacts is None:
            activity = 1.0 if factors is None else _by_group(factors, names, "contact factor")
            mixing = np.tile(activity * shares, (len(names), 1))
        elif factors is None:
            mixing = _scaled_contacts(contacts, names)
        else:
            raise InputError("Age groups take contact factors or a contact matrix, not both. Leave one out.")
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "shares", frozen_floats(shares, "Shares"))
        object.__setattr__(self, "mixing", frozen_floats(mixing, "Contacts"))

    def __len__(self) -> int:
        return len(self.names)


def _require_groups(given: Mapping[str, object], names: tuple[str, ...], what: str) -> None:
    for name in given:
        require_known(name, names, "an age group")
    for name in names:
        if name not in given:
            raise InputError(f"Age group {name} has no {what}. Give one for every group.")


def _by_group(given: Mapping[str, float], names: tuple[str, ...], what: str) -> Floats:
    _require_groups(given, names, what)
    values = frozen_floats([given[name] for name in names], f"Each {what}")
    for position in np.flatnonzero(~(np.isfinite(values) & (values >= 0))):
        raise InputError(f"The {what} of {names[position]} is {values[position]:g}. Give 0 or more.")
    return values


def _scaled_contacts(contacts: Mapping[str, Mapping[str, float]], names: tuple[str, ...]) -> Floats:
    _require_groups(contacts, names, "row of contacts")
    matrix = np.array([_by_group(contacts[name], names, f"number of contacts from {name}") for name in names])
    leading = np.abs(np.linalg.eigvals(matrix)).max()
    if leading == 0:
        raise InputError("No chain of infection can pass through this contact matrix. Check for zeros.")
    return matrix / leading
