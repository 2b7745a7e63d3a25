"""Age groups and who meets whom."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.linalg import eig
from numpy.typing import ArrayLike

from pendula import limits
from pendula.data.regions import Regions
from pendula.data.values import Floats, frozen_floats, unique_labels
from pendula.errors import Argument, InputError, listed, require_known

Band: TypeAlias = tuple[float, float]
"""The first year of age, and the one after the last."""

_BELOW = re.compile(r"<|≤|(?<![a-z])(?:lt|le|u|under|unter|below|less|younger|moins|menor\w*|bis|up to)(?![a-z])")
_ABOVE = re.compile(r"\+|>|≥|(?<![a-z])(?:ge|gt|ab|plus|over|above|older|more|[uü]e?ber|[aä]e?lter|mehr|m[aá]s)\b")
_INCLUSIVE = re.compile(r"≤|≥|=|(?<![a-z])(?:le|ge|ab|bis|up to)(?![a-z])|\d.*(?:under|younger|less)")
_NOT_YEARS = re.compile(r"(?<![a-z])(?:m|mos?|mon\w*|mois|mes\w*|w|wks?|weeks?|wochen?|d|days?|tage?)\b|\d[.,]\d")


@dataclass(frozen=True, eq=False, init=False)
class AgeGroups:
    """Age groups that divide the people of each region.

    `sizes` may be shares or counts: one for each group, or for each group a mapping from region ids. Give at most one
    of:

    - `factors`: how many contacts an infectious member of each group makes, relative to the model's rate.
    - `contacts[person][contact]`: how often a member of the first group meets members of the second. It may also be an
      array in the order of `sizes`, or a frame with a row for each person's group, unless its index is named
      `contact`; or a mapping from names to such `layers`, which add up. Unless `contacts_as_published`, all are divided
      by the `divisor` that gives their sum a leading eigenvalue of 1, so that they say who meets whom and β how often.

    Either way a member of g meets the infectious at `sum over h of mixing[g, h] * I[h] / N[h]`. With `ageing`, people
    move up the groups, whose names must then give their years, like 0-14, 15-64 and 65+.
    """

    names: tuple[str, ...]
    shares: Floats
    mixing: Floats
    layers: Mapping[str, Floats]
    divisor: float
    ageing: bool
    _given: dict[str, Any]
    _ids: tuple[str, ...]
    _people: Floats

    def __init__(
        self,
        sizes: Mapping[str, float] | Mapping[str, Mapping[str, float]],
        *,
        factors: Mapping[str, float] | None = None,
        contacts: Mapping[str, Any] | pd.DataFrame | ArrayLike | None = None,
        contacts_as_published: bool = False,
        ageing: bool = False,
    ) -> None:
        limits.AGE_GROUPS.check(len(sizes))
        names = unique_labels(sizes, "age groups")
        ids, people = _by_region(sizes, names)
        if not (totals := people.sum(axis=1)).all():
            raise InputError(f"Age group {names[int(totals.argmin())]} has no people. Leave it out.")
        shares = totals / totals.sum()
        matrices, divisor = {} if contacts is None else _matrices(contacts, names), 1.0
        if contacts is None:
            activity = 1.0 if factors is None else _by_group(factors, names, "contact factor")
            mixing = np.tile(activity * shares, (len(names), 1))
        elif factors is None:
            mixing = np.sum(list(matrices.values()), axis=0)
            if not (leading := float(np.abs(np.linalg.eigvals(mixing)).max())):
                raise InputError("No chain of infection can pass through this contact matrix. Check for zeros.")
            divisor = 1.0 if contacts_as_published else leading
        else:
            raise InputError("Age groups take contact factors or a contact matrix, not both. Leave one out.")
        if ageing:
            _require_succession(names)
        written = {name: pd.DataFrame(each, names, names).to_dict("index") for name, each in matrices.items()}
        given = {
            "factors": factors and {name: float(factors[name]) for name in names},
            "contacts": written.get("", written) or None,
            "contacts_as_published": bool(contacts_as_published),
            "ageing": bool(ageing),
        }
        vars(self).update(
            names=names,
            shares=frozen_floats(shares, "Shares"),
            mixing=frozen_floats(mixing / divisor, "Contacts"),
            layers={name: frozen_floats(each / divisor, "Contacts") for name, each in matrices.items() if name},
            divisor=divisor,
            ageing=bool(ageing),
            _given=given,
            _ids=ids,
            _people=people,
        )

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"AgeGroups({listed(self.names)})"

    @property
    def local_shares(self) -> Floats:
        """[group, region], with one column if the regions are alike. An empty region has the shares of all."""
        people = np.where(self._people.any(axis=0), self._people, self.shares[:, None])
        return people / people.sum(axis=0)

    def for_regions(self, regions: Regions) -> "AgeGroups":
        """Among these regions, found by id or name, in their order. `Regions.single` stands for all together."""
        if not self._ids:
            return self
        columns = {key: k for k, label in enumerate(self._ids) if self._people[:, k].any() for key in _keys(label)}
        pairs = zip(regions.ids, regions.names, strict=True)
        found = [next((columns[key] for key in (*_keys(own), name) if key in columns), -1) for own, name in pairs]
        if regions.ids == ("all",) and found == [-1]:
            return AgeGroups(dict(zip(self.names, self.shares, strict=True)), **self._given)
        if lacking := [own for own, k, n in zip(regions.ids, found, regions.population, strict=True) if k < 0 < n]:
            raise InputError(
                f"{Argument('ages')} has no people for {listed(lacking, most=5)}, only for "
                f"{listed(self._ids, most=5)}. Give every region its rows, under its id.",
                argument="ages",
            )
        return AgeGroups(self._sizes(regions.ids, self.local_shares[:, found] * regions.population), **self._given)

    def weights(self, factors: Mapping[str, float]) -> dict[str | None, float]:
        """What each layer, and all together (None), amount to in one group: vᵀ·layer·u / vᵀ·u.

        u and v are the leading eigenvectors of the mixing, with some layers multiplied by their `factors`.
        """
        mixing = self.mixing + sum((factor - 1) * self.layers[name] for name, factor in factors.items())
        u, v = (np.abs(vectors[:, values.real.argmax()]) + 1e-100 for values, vectors in map(eig, (mixing, mixing.T)))
        parts = {name: float(v @ layer @ u / (v @ u)) for name, layer in self.layers.items()}
        return {None: sum(parts.values()) if parts else float(eig(mixing)[0].real.max())} | parts

    def as_one_group(self, weights: Mapping[str | None, float]) -> "AgeGroups":
        """All ages together, with these `weights` as contacts."""
        if not self.layers:
            return AgeGroups({"all": 1}, factors={"all": weights[None]})
        return AgeGroups({"all": 1}, contacts={k: [[weights[k]]] for k in self.layers}, contacts_as_published=True)

    def within(self, band: Band) -> tuple[int, ...]:
        """The groups that make up exactly these years, if there are such."""
        inside = {k: own for k, own in enumerate(bands_of(self.names)) if own and band[0] <= own[0] < own[1] <= band[1]}
        edges = [band[0], *(edge for own in sorted(inside.values()) for edge in own), band[1]]
        return tuple(inside) if edges[::2] == edges[1::2] else ()

    def covered_by(self, label: str) -> tuple[int, ...]:
        """The group of this name, or those that make up its years."""
        band = bands_of([label])[0]
        return (self.names.index(label),) if label in self.names else self.within(band) if band else ()

    def label_of(self, groups: Collection[int]) -> str:
        """The reverse of `covered_by`."""
        if len(groups) == 1:
            return self.names[min(groups)]
        edges = [edge for k, band in enumerate(bands_of(self.names)) if k in groups for edge in band or ()]
        return f"{min(edges):g}+" if max(edges) == np.inf else f"{min(edges):g}-{max(edges) - 1:g}"

    def to_dict(self) -> dict[str, Any]:
        """The arguments that give these groups again."""
        return {"sizes": self._sizes(self._ids, self._people), **self._given}

    def _sizes(self, ids: Sequence[str], people: Floats) -> dict[str, Any]:
        rows = zip(self.names, people.tolist(), strict=True)
        return {name: dict(zip(ids, row, strict=True)) if ids else row[0] for name, row in rows}


def bands_of(labels: Sequence[str]) -> list[Band | None]:
    """The years that labels like 0-4, A05-A14, 20s, 37, <5 or 80+ stand for; None where a label does not say.

    Their neighbours show whether 0-5 holds the age 5, and whether >65 holds the age 65.
    """
    texts = [label.casefold().replace("_", " ") for label in labels]
    numbers = [[] if _NOT_YEARS.search(text) else list(map(int, re.findall(r"[0-9]+", text))) for text in texts]
    pairs = [each for each in numbers if len(each) == 2 and each[0] < each[1]]
    ends = {last for _, last in pairs}
    extra = int(ends.isdisjoint(first for first, _ in pairs))
    bands: list[Band | None] = []
    for text, found in zip(texts, numbers, strict=True):
        if not 0 < len(found) <= 2 or found[0] > min(found[-1], 125) or found[-1] > 999 or text.startswith("-"):
            bands.append(None)
        elif len(found) == 2:
            last = found[1] + (found[0] == found[1] or (extra and not re.search(r"<|under|unter", text)))
            bands.append((found[0], last if last < 99 + 2 * (found[0] >= 90) else np.inf))
        elif _BELOW.search(text):
            bands.append((0, found[0] + bool(_INCLUSIVE.search(text))))
        elif _ABOVE.search(re.sub(r"\d", " ", text)):
            is_after = found[0] in ends or (found[0] + 1) % 5 == 0
            bands.append((found[0] + (extra and is_after and not re.search(r"[+≥=]", text)), np.inf))
        else:
            bands.append((found[0], found[0] + (10 if re.search(r"0'?(?:s|er)\b", text) else 1)))
    return bands


def _keys(label: str) -> tuple[str, str]:
    """Spreadsheets drop the leading zeros of ids."""
    return label, label.lstrip("0")


def _by_region(sizes: Mapping[str, Any], names: tuple[str, ...]) -> tuple[tuple[str, ...], Floats]:
    """The regions, if the sizes name any, and the people as [group, region]."""
    if not all(hasattr(each, "items") for each in sizes.values()):
        return (), _by_group(sizes, names, "size")[:, None]
    rows = {name: dict(each.items()) for name, each in sizes.items()}
    ids = dict.fromkeys(region for row in rows.values() for region in row)
    columns = [{name: row[region] for name, row in rows.items() if region in row} for region in ids]
    people = [_by_group(column, names, f"size in {region}") for region, column in zip(ids, columns, strict=True)]
    return tuple(map(str, ids)), np.reshape(people, (-1, len(names))).T


def _require_succession(names: tuple[str, ...]) -> None:
    bands = bands_of(names)
    for name, band, following in zip(names, bands, bands[1:], strict=False):
        if not (band and following and band[1] == following[0]):
            raise InputError(
                f"With {Argument('ageing')} each group's name must give its years, and the next must go on from there, "
                f"but {name} is followed by {names[names.index(name) + 1]}. Name them like 0-14, 15-64 and 65+, "
                "the youngest first.",
                argument="ages",
            )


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


def _matrices(contacts: Any, names: tuple[str, ...]) -> dict[str, Floats]:
    """By layer, or under "" if there is only one matrix."""
    if _depth(contacts) < 3 or not isinstance(contacts, Mapping):
        return {"": _matrix(contacts, names)}
    limits.LAYERS.check(len(contacts))
    for layer in contacts:
        if not (isinstance(layer, str) and re.fullmatch(r"[^\W\d]\w*", layer)):
            raise InputError(f"{layer!r} cannot name a layer of contacts. Use letters, digits and _, a letter first.")
    return {layer: _matrix(each, names) for layer, each in contacts.items()}


def _depth(given: Any) -> int:
    if isinstance(given, Mapping | list | tuple):
        return 1 + _depth(next(iter(given.values() if isinstance(given, Mapping) else given), None))
    return np.ndim(given)


def _matrix(contacts: Any, names: tuple[str, ...]) -> Floats:
    if isinstance(contacts, pd.DataFrame):
        if str(contacts.index.name).casefold().partition("\\")[0].strip() == "contact":
            contacts = contacts.T
        rows, columns = (_matched(labels, names) for labels in (contacts.index, contacts.columns))
        contacts = pd.DataFrame(contacts.to_numpy(), rows, columns).to_dict("index")
    elif not isinstance(contacts, Mapping):
        if (values := frozen_floats(contacts, "Contacts")).shape != (len(names), len(names)):
            raise InputError(
                f"The contact matrix has the shape {values.shape}. Give a row and a column for each of {listed(names)}."
            )
        contacts = pd.DataFrame(values, names, names).to_dict("index")
    _require_groups(contacts, names, "row of contacts")
    return np.array([_by_group(dict(contacts[name]), names, f"number of contacts from {name}") for name in names])


def _matched(labels: pd.Index, names: tuple[str, ...]) -> tuple[str, ...]:
    """The group of each label, by its name or its years."""
    texts, by_years = list(map(str, labels)), dict(zip(bands_of(names), names, strict=True))
    pairs = zip(texts, bands_of(texts), strict=True)
    found = [by_years.get(band, text) if band and text not in names else text for text, band in pairs]
    return unique_labels(found, "age groups of the contact matrix")
