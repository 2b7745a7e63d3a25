"""The roles of compartments and flows: as a model declares them, or else as its flows show them.

The infected are those on a way from a new infection to someone who infects, as in van den Driessche and Watmough
(2002, Mathematical Biosciences 180, 29-48). Tuples follow the model's order, but the order decides no role.
"""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

from pendula.errors import InputError, listed
from pendula.model.expressions import (
    POPULATION,
    Call,
    Expression,
    Name,
    Number,
    contacts_in,
    factors_of,
    names_in,
    walk,
)
from pendula.model.incidence import divisors, drivers_of, goes_on_without, is_scaled_by, multipliers
from pendula.model.names import base_of, indices_of, summands
from pendula.model.structure import FrozenDict, Structure

Links = list[tuple[str, str]]
Drivers = dict[str, set[str]]

DECLARE_INFECTED = (
    'Name the compartments that carry the disease at the top of the model\'s file, like infected = ["E", "I"].'
)
CUSTOMARY_START = "S"
"""Model files may leave the start to this name, where the flows offer no single answer."""


def reached(starts: Iterable[str], links: Links) -> set[str]:
    found = set(starts)
    while further := {end for start, end in links if start in found} - found:
        found |= further
    return found


def _backwards(links: Links) -> Links:
    return [(end, start) for start, end in links]


class Roles:
    """`declared` is the model's `[roles]` table. The rest is worked out when it is first needed."""

    def __init__(self, model: Structure, declared: Mapping[str, Any]) -> None:
        self._model, self._flows = model, model.flows
        self.declared: Mapping[str, Any] = FrozenDict(
            {key: tuple(value) if isinstance(value, list) else value for key, value in declared.items()}
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Roles) and self.declared == other.declared

    def __hash__(self) -> int:
        return hash(frozenset(self.declared.items()))

    def __repr__(self) -> str:
        return repr(self.declared)

    @cached_property
    def split_by_age(self) -> tuple[str, ...]:
        """The parameters that give a region's total: as declared, and any that alone scales fixed totals."""
        declared, model = tuple(self.declared.get("split_by_age", ())), self._model
        counts, own = {*model.compartments, POPULATION, *declared}, self.declared.get("per_age_group", ())

        def scale_of(name: str) -> list[str]:
            if name in own or not counts.isdisjoint(self._flows[name].names):
                return []
            above = factors_of(self._amount(name))[0]
            return [part.name for part in above if isinstance(part, Name) and part.name in model.parameters]

        plain = [key for key, parameter in model.parameters.items() if not parameter.by_age]
        using = {key: [name for name, flow in self._flows.items() if key in flow.names] for key in plain}
        return declared + tuple(
            key for key, flows in using.items() if flows and all(scale_of(k) == [key] for k in flows)
        )

    @cached_property
    def people(self) -> tuple[str, ...]:
        """The compartments that add up to N. Only a declaration takes one out."""
        others = {*self.declared.get("not_people", ()), *self.declared.get("vectors", ())}
        return self._ordered(set(self._model.compartments) - others)

    @cached_property
    def infected(self) -> tuple[str, ...]:
        """With the reservoirs and vectors that hand the disease on."""
        return self._ordered(self._chain[1])

    @property
    def drivers(self) -> Drivers:
        """For each flow of infection, the compartments that raise it."""
        return self._chain[0]

    @cached_property
    def infectious(self) -> tuple[str, ...]:
        return self._ordered(set().union(*self.drivers.values()))

    @cached_property
    def susceptible(self) -> tuple[str, ...]:
        """Every class of the uninfected that can be infected, of any species."""
        return self._ordered({self._flows[name].source for name in self.drivers} - set(self.infected))

    @cached_property
    def incidence(self) -> tuple[str, ...]:
        """The flows by which the uninfected become infected: infections, imports and infected births."""
        hosts = set(self.infected) - set(self.reservoirs)
        entering = (name for name, flow in self._flows.items() if flow.target in hosts)
        return tuple(name for name in entering if self._flows[name].source not in self.infected)

    @cached_property
    def imports(self) -> tuple[str, ...]:
        """The flows of `incidence` that, at least in part, go on while nobody is infected."""
        return tuple(name for name in self.incidence if goes_on_without(self._model, self._flows[name], self.infected))

    @cached_property
    def detached(self) -> tuple[str, ...]:
        """Filled from nowhere, and never by anyone who can be infected: water, a queue of reports, a tally."""
        filled = self._kin(str(flow.target) for flow in self._flows.values() if not flow.source)
        return self._ordered(filled - self._kin(self.susceptible) if self.drivers else ())

    @cached_property
    def reservoirs(self) -> tuple[str, ...]:
        return self._ordered(set(self.infected) - self._kin(self.susceptible))

    @cached_property
    def vectors(self) -> tuple[str, ...]:
        """As declared, or else a species that only others infect, and that stays infectious for life as they do not.

        Where its dead return as susceptibles, it shows by the bites: all infections are divided by the hosts' numbers.
        """
        if "vectors" in self.declared:
            return self._ordered(self.declared["vectors"])
        recovering = self._kin(start for start, _ in self._moves if start in self.infectious)
        bitten = [
            self._kin(divisors(self._amount(name)).intersection(self._model.compartments)) for name in self.drivers
        ]
        recovering &= bitten[0] if bitten and all(each and each == bitten[0] for each in bitten) else recovering
        recovering &= self._kin(self.susceptible)
        found: set[str] = set()
        for kin in (self._kin([name]) for name in self.susceptible if name not in recovering):
            infecting = set().union(*(by for name, by in self.drivers.items() if self._flows[name].source in kin))
            found |= kin if infecting <= recovering else set()
        return self._ordered(found)

    @cached_property
    def spreaders(self) -> tuple[str, ...]:
        """The people who pass the disease on, themselves or by shedding into a reservoir."""
        found = {*self.infectious, *(start for start, end in self._shedding if end in self.reservoirs)}
        return self._ordered(found.intersection(self.infected, self.people) - {*self.reservoirs, *self.vectors})

    @property
    def prevalent(self) -> tuple[str, ...]:
        """Whom results count as the infectious: neither water nor vectors, if there are others."""
        return self.spreaders or self.infectious

    @cached_property
    def first_infectious(self) -> tuple[str, ...]:
        """The `spreaders` that someone newly infected can reach before any other."""
        latent = [move for move in self._moves if move[0] in self.infected and move[0] not in self.spreaders]
        entered = reached((str(self._flows[name].target) for name in self.incidence), latent)
        return self._ordered(entered.intersection(self.spreaders))

    @cached_property
    def cases(self) -> tuple[str, ...]:
        """`observed`, or else every flow into the `spreaders` from outside them, but for later stages of one case."""
        if self._model.observed:
            return summands(self._model.observed)
        if not self.spreaders:
            return tuple(name for name in self.drivers if self._flows[name].source in self.people)
        arrivals = (name for name, flow in self._flows.items() if flow.target in self.first_infectious)
        return tuple(name for name in arrivals if self._flows[name].source not in self.spreaders)

    @cached_property
    def mirrors(self) -> Drivers:
        """Like `drivers`, for other flows that follow the force of infection: into a queue, a tally or quarantine."""
        feeds = (name for name, flow in self._flows.items() if not flow.source and flow.target in self.detached)
        found = {name: drivers_of(self._model, self._flows[name]) for name in feeds}
        return self._exposures(self.drivers) | {
            name: by.intersection(self.infectious) for name, by in found.items() if by.intersection(self.susceptible)
        }

    @cached_property
    def forced(self) -> tuple[str, ...]:
        """The `host_infections`, and the `mirrors` that keep their proportion to them whatever the transmission."""
        scale, flows = self.transmission, self._flows
        alike = (k for k, by in self.mirrors.items() if not scale or is_scaled_by(self._model, flows[k], by, scale))
        return (*self.host_infections, *alike)

    @cached_property
    def strains(self) -> dict[str, tuple[str, ...]]:
        """The infected of each infection that keeps itself going, if some never lead to the others.

        A strain is called after its level of a stratum, or else after the compartment that it enters.
        """
        moves = [(str(f.source), str(f.target)) for name, f in self._flows.items() if name not in self.drivers]
        links = [move for move in moves + self._shedding if set(move) <= set(self.infected)]
        links += [(start, str(self._flows[name].target)) for name, by in self.drivers.items() for start in by]
        entries = self._ordered({self._flows[name].target for name in self.incidence})
        onward = {name: reached((end for start, end in links if start == name), links) for name in entries}
        lasting = [name for name in entries if name in onward[name]]
        if any(each.issuperset(lasting) for each in onward.values()):
            return {}
        found = {}
        for first, *others in dict.fromkeys(tuple(k for k in lasting if onward[k] == onward[one]) for one in lasting):
            apart = {level for name in lasting if name not in (first, *others) for level in indices_of(name)}
            own = (k for k in indices_of(first) if k not in apart and all(k in indices_of(name) for name in others))
            found[next(own, first)] = self._ordered(onward[first])
        return found

    @cached_property
    def buried(self) -> tuple[str, ...]:
        """Whom safe burial reaches. No flow shows who is dead."""
        return self._ordered(set(self.declared.get("dead", ())).intersection(self.spreaders))

    @cached_property
    def isolated(self) -> tuple[str, ...]:
        """Whom quarantine reaches: the living, once they are cases. Nobody, if some may be dead or never found."""
        living = set(self.spreaders) - set(self.buried)
        entered = {str(self._flows[name].target) for name in self.cases}
        found = living & reached(entered, [move for move in self._moves if move[0] in self.infected]) or living
        is_plain = len(set(map(base_of, found))) == 1 or (
            "dead" in self.declared and (self._model.observed or len(set(map(base_of, entered))) == 1)
        )
        return self._ordered(self.declared.get("isolated", found if is_plain else ()))

    @cached_property
    def scaling(self) -> tuple[str, ...]:
        """The parameters that scale all infections; if some do nothing else, only those."""
        found = [name for name, count in self._scaled.items() if count == len(self.drivers)]
        others = [flow for name, flow in self._flows.items() if name not in self.drivers | self.mirrors]
        return tuple([name for name in found if not any(name in flow.names for flow in others)] or found)

    @cached_property
    def transmission(self) -> str | None:
        """As declared, or else one of `scaling`."""
        return self.declared.get("transmission") or next(iter(self.scaling), None)

    @cached_property
    def fitted_by_default(self) -> str | None:
        """`transmission`, or else a parameter of the infections, above all one that scales some of them."""
        return self.transmission or max(self._scaled, key=lambda name: self._scaled[name] > 0, default=None)

    @cached_property
    def starts(self) -> tuple[str, ...]:
        """Where those may start who are not placed elsewhere. Several, if the flows treat them alike."""
        if "susceptible" in self.declared:
            return (self.declared["susceptible"],)
        found = self._naive(self.drivers).intersection(self.people) - set(self.vectors)
        if not found and CUSTOMARY_START in self.people:
            return (CUSTOMARY_START,)
        return self._ordered(found or set(self.people) - {end for _, end in self._moves} or self.people)

    def rest(self, placed: Collection[str]) -> tuple[str, ...]:
        """Where the rest start beside the `placed` compartments: nowhere if these are everyone, several if in doubt.

        Between classes that the flows treat alike, the name S decides. Among the levels of one class, the first does.
        """
        left = [name for name in self.starts if name not in placed]
        left = [name for name in left if base_of(name) == CUSTOMARY_START] or left
        return tuple(left[:1] if len(set(map(base_of, left))) == 1 else left)

    @cached_property
    def populations(self) -> list[tuple[str, ...]]:
        """The compartments of each group that can be infected and that nobody joins from another, such as a species."""
        return list(dict.fromkeys(self._ordered(self._kin([name])) for name in (*self.starts, *self.susceptible)))

    @cached_property
    def host_infections(self) -> tuple[str, ...]:
        """The infections of the susceptible, other than vectors."""
        hosts = set(self.susceptible) - set(self.vectors)
        return tuple(name for name in self.drivers if self._flows[name].source in hosts)

    @cached_property
    def origins(self) -> dict[str, tuple[str, ...]]:
        """For each compartment that the disease fills, those where its people were before; none for a reservoir."""
        healthy, naive = {*self.susceptible, *self.starts}, self._naive(self.drivers)
        filled = reached(self.infected, [move for move in self._moves if move[1] not in healthy])
        back = _backwards([move for move in self._moves if move[1] in filled])
        before = {name: reached([name], back) - filled for name in self._ordered(filled)}
        return {name: self._ordered(found & naive or found) for name, found in before.items()}

    def require_infections(self) -> None:
        """Refuse a model in which the infected cannot be told from the others."""
        model = self._model.name
        if not (self.drivers and self.incidence):
            raise InputError(
                f"No flow of {model} is a new infection, so it has no R0. An infection leads into the infected "
                f'compartments at a rate that grows with them, like "beta * contact(I)". {DECLARE_INFECTED}'
            )
        for name in self.incidence:
            if (source := self._flows[name].source) not in (None, *self.susceptible, *self.starts):
                raise InputError(
                    f"In {model}, people in {source} become infected by the flow {name} without meeting anyone, "
                    f"so {source} seems to carry the disease. {DECLARE_INFECTED}"
                )
        importing = {self._flows[name].source for name in self.imports}
        for source in self._ordered(importing & reached(self.infected, self._moves)):
            if self._model.infected is None and (others := self._kin([source]).intersection(self.starts) - importing):
                raise InputError(
                    f"In {model}, people in {source} fall ill without meeting anyone, unlike those in "
                    f"{listed(self._ordered(others))}. That may be a relapse or an import. {DECLARE_INFECTED}"
                )

    @cached_property
    def _chain(self) -> tuple[Drivers, set[str]]:
        """The infections and the infected, which depend on each other: flows are dropped until the two agree."""
        model, flows = self._model, self._flows
        moving = {name: flow for name, flow in flows.items() if flow.source and flow.target}
        driven = {name: found for name, flow in moving.items() if (found := drivers_of(model, flow))}
        if model.infected is not None:
            infected = set(model.infected)
            entering = [name for name, flow in moving.items() if flow.target in infected]
            drivers = {name: found for name in entering if (found := driven.get(name, set()) & infected)}
            # The infected may be written as N - S.
            return drivers or {name: infected for name in entering if POPULATION in self._flows[name].names}, infected
        partly = {name for name in driven if goes_on_without(model, flows[name], driven[name])}
        raising = set().union(*driven.values())
        fresh = {name: found for name, found in driven.items() if flows[name].source not in raising}
        # A flow out of the infectious is a superinfection, unless it is a recovery that others merely hasten.
        strains = set().union(*fresh.values()) or raising
        drivers = {k: found for k, found in driven.items() if k in fresh or (k not in partly and found & strains)}
        while True:
            naive, healthy = self._naive(drivers), self._healthy(drivers)
            links = [
                (str(f.source), str(f.target)) for name, f in moving.items() if name in partly or name not in drivers
            ]
            links += [link for link in self._shedding if link[1] not in healthy]
            links = [link for link in links if naive.isdisjoint(link)]
            downstream = reached((str(flows[name].target) for name in drivers), links) - naive
            upstream = reached(downstream & set().union(*drivers.values()), _backwards(links))
            kept = {name: found for name, found in drivers.items() if found & downstream}
            if kept == drivers:
                # A flow that responds to the disease without spreading it, such as vaccination, leads elsewhere.
                kept = {name: found for name, found in drivers.items() if flows[name].target in upstream}
            if kept == drivers:
                break
            drivers = kept
        infected = upstream & downstream
        drivers = {name: found & (infected | self.met_in(name)) for name, found in drivers.items()}
        # The traced infect nobody. But the same parameters send them on a course of their own, and not straight back.
        for name, found in self._exposures(drivers).items():
            onward = {end for start, end in self._moves if start == flows[name].target}
            if onward and healthy.isdisjoint({flows[name].target, *onward}) and self._shares_parameter(name, drivers):
                drivers[name] = found
                infected.add(str(flows[name].target))
        # Where no chain of infections closes, as when all cases come from animals, the rates alone must tell.
        return drivers or driven, infected

    def _exposures(self, infections: Drivers) -> Drivers:
        """The other flows out of the susceptible that meeting the infectious drives, unlike mere news of them."""
        healthy, infectious = self._healthy(infections), set().union(*infections.values())
        others = {name: flow for name, flow in self._flows.items() if flow.source in healthy and name not in infections}
        found = {name: drivers_of(self._model, flow) & infectious for name, flow in others.items()}
        return {
            k: by for k, by in found.items() if by & self.met_in(k) or (by and self._shares_parameter(k, infections))
        }

    def _shares_parameter(self, flow: str, others: Iterable[str]) -> bool:
        own = self._flows[flow].names.intersection(self._model.parameters)
        return any(own & self._flows[name].names for name in others)

    def met_in(self, flow: str) -> set[str]:
        """The names inside the flow's `contact(...)`."""
        return set().union(*map(names_in, contacts_in(self._amount(flow))))

    def _healthy(self, drivers: Drivers) -> set[str]:
        """The sources of these flows, but for those that infect or that an infection has just filled."""
        sources = {str(self._flows[name].source) for name in drivers}
        harmless = sources - set(self._model.infected or set().union(*drivers.values()))
        return harmless - {self._flows[name].target for name in drivers} or harmless or sources

    def _naive(self, drivers: Drivers) -> set[str]:
        """The fully susceptible of each population.

        A class that flows fill is protected, as the vaccinated are, if each of its infections is like one of another
        class with a factor more. Of those left, births decide.
        """
        factors: dict[str, list[set[Expression]]] = {name: [] for name in self._healthy(drivers)}
        counts = {Name(name) for name in (*self._model.compartments, POPULATION)}
        for name in drivers:
            leaves: set[Expression] = {node for node in walk(self._amount(name)) if not isinstance(node, Call)}
            factors.get(str(self._flows[name].source), []).append(leaves - counts)

        def is_protected(name: str, kin: Collection[str]) -> bool:
            others = [each for other in kin if other != name for each in factors[other]]
            return all(any(each < own for each in others) for own in factors[name])

        filled = {flow.target for flow in self._flows.values()}
        born = [str(flow.target) for flow in self._flows.values() if not flow.source]
        born_into = reached(born, [move for move in self._moves if move[0] not in factors])
        naive: set[str] = set()
        for kin in {frozenset(self._kin([name]).intersection(factors)) for name in factors}:
            bare = {name for name in kin if name not in filled or not is_protected(name, kin)} or set(kin)
            declared = {name for name in kin if name == self.declared.get("susceptible")}
            naive |= declared or bare & born_into or born_into & kin or bare
        return naive

    @cached_property
    def _scaled(self) -> dict[str, int]:
        """How many infections each of their parameters scales."""
        scaled: dict[str, int] = {}
        for parameter in self._model.parameters:
            if using := [(self._flows[k], by) for k, by in self.drivers.items() if parameter in self._flows[k].names]:
                scaled[parameter] = sum(is_scaled_by(self._model, flow, by, parameter) for flow, by in using)
        return scaled

    @cached_property
    def _moves(self) -> Links:
        return [(flow.source, flow.target) for flow in self._flows.values() if flow.source and flow.target]

    @cached_property
    def _shedding(self) -> Links:
        """From each compartment to those that it fills without moving there, as by shedding or by birth."""
        return [
            (name, str(flow.target))
            for key, flow in self._flows.items()
            if not flow.source
            for name in multipliers(self._amount(key)).intersection(self._model.compartments)
        ]

    def _kin(self, compartments: Iterable[str]) -> set[str]:
        """All that moves link with these: one population."""
        return reached(compartments, self._moves + _backwards(self._moves))

    def _amount(self, flow: str) -> Expression:
        return self._flows[flow].amount or Number(0)

    def _ordered(self, compartments: Collection[str | None]) -> tuple[str, ...]:
        return tuple(name for name in self._model.compartments if name in compartments)
