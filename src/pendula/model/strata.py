"""Strata, such as variants or vaccination, written out into a flat model before it is checked.

A name with a stratum in its brackets stands once for each level. A flat model expands to itself.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any, TypeAlias, TypeVar

from pendula import limits
from pendula.errors import InputError, listed, require_known
from pendula.model.distributions import parse_duration
from pendula.model.names import NAME, WORD, base_of, indexed, indices_of, members_of, summands
from pendula.model.parsing import parse
from pendula.model.structure import Flow, Observation, Parameter
from pendula.model.validation import at_key

T = TypeVar("T")
Binding: TypeAlias = Mapping[str, str]
"""The level that each of some strata stands for."""

_VARIABLE = re.compile(rf"(?<![\w.]){NAME.pattern}(?![\w\[]|\s*\()")
_LONGEST_CHAIN = 8
"""Longer sums are halved, to stay within the limit on nesting."""

_LIMITS = {"parameters": limits.PARAMETERS, "derived": limits.DERIVED}


class Expansion:
    """The flat `compartments`, `parameters`, `derived`, `flows` and `observations` of those that are given."""

    def __init__(
        self,
        strata: Mapping[str, Sequence[str]],
        compartments: Sequence[str],
        parameters: Mapping[str, Any],
        derived: Mapping[str, str | float],
        flows: Mapping[str, Flow],
        observations: Mapping[str, Observation],
    ) -> None:
        self.strata, self.stratum_of = strata, _strata_by_level(strata)
        with at_key("compartments"):
            self.compartments = tuple(flat for name in compartments for flat, _ in self._copies(name))
        self.parameters: dict[str, Parameter] = {}
        entries = list(self._each("parameters", parameters))
        for name, flat, binding, entry in entries:
            with at_key(f"parameters.{name}"):
                self.parameters[flat] = self._parameter(entry, binding)
        copies = list(self._each("derived", derived))
        self.variables = [*self.compartments, *self.parameters, *(flat for _, flat, _, _ in copies)]
        self.derived: dict[str, str | float] = {}
        self.flows: dict[str, Flow] = {}
        self.observations: dict[str, Observation] = {}
        for name, flat, binding, _ in entries:
            if self.strata and isinstance(prior := self.parameters[flat].prior, str):
                with at_key(f"parameters.{name}"):
                    self.parameters[flat] = replace(self.parameters[flat], prior=self._bound(prior, binding))
        for name, flat, binding, text in copies:
            with at_key(f"derived.{name}"):
                self.derived[flat] = self._text(text, binding)
        for name, flat, binding, flow in self._each("flows", flows):
            with at_key(f"flows.{name}"):
                self.flows[flat] = self._flow(_with_shared_noise(flow, name, binding, self.parameters), binding)
        for name, flat, binding, observation in self._each("observations", observations):
            with at_key(f"observations.{name}"):
                self.observations[flat] = self._observation(observation, binding)

    def counted(self, text: str, binding: Binding | None = None) -> str:
        """A sum of flows or of compartments, with the strata that it leaves out added up."""
        if not self.strata:
            return text
        known = [*self.flows, *self.compartments]
        return " + ".join(flat for name in summands(text) for flat in self._members(name, binding or {}, known))

    def named(self, key: str, names: Any) -> Any:
        """A list of names with all their levels, or one name as it is spelled in results."""
        known = [*self.variables, *self.flows]
        with at_key(key):
            if isinstance(names, str):
                return self._one(names, {}, known)
            if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
                return names
            return tuple(flat for name in names for flat in self._members(name, {}, known))

    def _each(self, table: str, entries: Mapping[str, T]) -> Iterator[tuple[str, str, Binding, T]]:
        """The name as written, the flat one, the levels that it has, and the entry."""
        seen: set[str] = set()
        for name, entry in entries.items():
            with at_key(f"{table}.{name}"):
                ends = (entry.source, entry.target) if isinstance(entry, Flow) else ()
                copies = self._copies(name, [index for end in ends if end for index in indices_of(str(end))])
                if twice := [flat for flat, _ in copies if flat in seen]:
                    raise InputError(f"{twice[0]} is given twice. Keep one.")
                seen.update(flat for flat, _ in copies)
                _LIMITS.get(table, limits.FLOWS).check(len(seen))
            yield from ((name, flat, binding, entry) for flat, binding in copies)

    def _copies(self, name: str, at_ends: Collection[str] = ()) -> list[tuple[str, Binding]]:
        if not (isinstance(name, str) and NAME.fullmatch(name)):
            return [(name, {})]  # refused when the model is checked
        own = indices_of(name)
        for index in own:
            require_known(index, [*self.strata, *self.stratum_of], "a stratum or a level under [strata]")
        if len({self.stratum_of.get(index, index) for index in own}) < len(own):
            raise InputError(f"{name} has one stratum twice. Name each once.")
        indices = (*own, *(stratum for stratum in self.strata if stratum in at_ends and stratum not in own))
        free = [index for index in indices if index in self.strata]
        limits.STRATA.check(prod(len(self.strata[stratum]) for stratum in free))
        bindings = (dict(zip(free, levels, strict=True)) for levels in product(*map(self.strata.__getitem__, free)))
        return [(indexed(base_of(name), tuple(each.get(k, k) for k in indices)), each) for each in bindings]

    def _parameter(self, entry: Any, binding: Binding) -> Parameter:
        """A table by level, one within the other for several strata, or one entry for all."""
        for stratum, level in binding.items():
            if isinstance(entry, Mapping):
                for given in entry:
                    require_known(given, self.strata[stratum], f"a level of {stratum}")
                if level not in entry:
                    raise InputError(f"it has no value for {level}. Give one for every level of {stratum}.")
                entry = entry[level]
        return entry if isinstance(entry, Parameter) else Parameter(entry)

    def _flow(self, flow: Flow, binding: Binding) -> Flow:
        if not self.strata:
            return flow
        ends = {"source": flow.source, "target": flow.target}
        sizes = {key: getattr(flow, key) for key in ("rate", "total", "probability", "noise")}
        changes: dict[str, Any] = {key: end and self._one(end, binding, self.compartments) for key, end in ends.items()}
        changes |= {key: self._text(text, binding) for key, text in sizes.items()}
        return replace(flow, **changes, duration=self._duration(flow.duration, binding))

    def _observation(self, observation: Observation, binding: Binding) -> Observation:
        texts = {key: self._text(getattr(observation, key), binding) for key in ("share", "dispersion", "sd")}
        delay = self._duration(observation.delay, binding)
        out_of = observation.out_of and self._quantity(observation.out_of, binding)
        return replace(observation, of=self._quantity(observation.of, binding), out_of=out_of, delay=delay, **texts)

    def _quantity(self, text: str, binding: Binding) -> str:
        """An expression in which flows may stand too."""
        counts = [*self.flows, *self.compartments]
        bases = set(map(base_of, counts))
        if not self.strata or all(NAME.fullmatch(name) and base_of(name) in bases for name in summands(text)):
            return self.counted(text, binding)

        def flat(name: str) -> str:
            is_count = base_of(name) in bases
            return _sum_of(self._members(name, binding, counts)) if is_count else self._variable(name, binding)

        parse(text)
        return _VARIABLE.sub(lambda match: flat(match.group()), text)

    def _duration(self, text: str | None, binding: Binding) -> str | None:
        if text is None or not self.strata:
            return text
        parse_duration(text)
        return self._bound(text, binding)

    def _text(self, text: Any, binding: Binding) -> Any:
        if not (isinstance(text, str) and self.strata):
            return text
        parse(text)  # so that an error quotes what the user wrote
        return self._bound(text, binding)

    def _bound(self, text: str, binding: Binding) -> str:
        return _VARIABLE.sub(lambda match: self._variable(match.group(), binding), text)

    def _variable(self, name: str, binding: Binding) -> str:
        members = self._members(name, binding, self.variables)
        return self._one(name, binding, self.variables) if members[0] in self.parameters else _sum_of(members)

    def _one(self, name: str, binding: Binding, known: Collection[str]) -> str:
        first, *others = self._members(name, binding, known)
        if others:
            strata = ", ".join(self.stratum_of[level] for level in indices_of(first))
            raise InputError(
                f"{name} could be {listed([first, *others])}. Give a stratum or a level for each place in "
                f"{base_of(name)}[{strata}]."
            )
        return first

    def _members(self, name: str, binding: Binding, known: Collection[str]) -> list[str]:
        """An unknown name stays, to be refused when the model is checked."""
        levels = tuple(binding.get(index, index) for index in indices_of(name))
        for level in levels:
            if level in self.strata:
                raise InputError(
                    f"nothing says which {level} is meant in {name}. Name a level, leave it out to add up all, or put "
                    f"{level} in this entry's name, 'from' or 'to'."
                )
            require_known(level, self.stratum_of, "a level under [strata]")
        flat = indexed(base_of(name), levels) if NAME.fullmatch(name) else name
        if not (found := members_of(flat, known)) and (family := members_of(base_of(name), known)):
            raise InputError(f"there is no {flat}, only {listed(family)}. Correct the brackets, or divide it so.")
        return found or [flat]


def _strata_by_level(strata: Mapping[str, Sequence[str]]) -> dict[str, str]:
    found: dict[str, str] = {}
    for stratum, levels in strata.items():
        with at_key(f"strata.{stratum}"):
            is_list = isinstance(levels, list | tuple) and len(levels) > 0
            if not (is_list and all(isinstance(k, str) and WORD.fullmatch(k) for k in (stratum, *levels))):
                raise InputError('give a list of names, each with a letter first, like variant = ["old", "new"].')
            for level in levels:
                if level in found or level in strata:
                    raise InputError(f"'{level}' already names a level or a stratum. Choose another name.")
                found[level] = stratum
    return found


def _with_shared_noise(flow: Flow, name: str, binding: Binding, parameters: dict[str, Parameter]) -> Flow:
    """Only flows with the same noise parameter share its draw, so a plain number becomes one."""
    if not binding or not isinstance(flow.noise, int | float):
        return flow
    shared = f"noise_of_{base_of(name)}"
    if parameters.setdefault(shared, Parameter(flow.noise)).value != flow.noise:
        raise InputError(f"its noise would be the parameter {shared}, which exists. Name a parameter as the noise.")
    return replace(flow, noise=shared)


def _sum_of(names: Iterable[str]) -> str:
    terms = list(names)
    if len(terms) > _LONGEST_CHAIN:
        terms = [_sum_of(terms[: len(terms) // 2]), _sum_of(terms[len(terms) // 2 :])]
    return f"({' + '.join(terms)})" if len(terms) > 1 else terms[0]
