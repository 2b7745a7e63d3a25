"""Vaccination as a further stratum: the protected live and recover like the others, but are infected less or never."""

from collections.abc import Mapping
from dataclasses import replace

from pendula.model import (
    Call,
    Expression,
    Flow,
    Model,
    Name,
    Number,
    Roles,
    base_of,
    call,
    indexed,
    indices_of,
    reached,
    substitute,
    summands,
)


class Protection:
    """Each compartment from which people can still be infected, now or after waning, gets a protected twin.

    People move there at the rate `parameter`, and back at the rate `waning`, if any. They keep the share `leak` of
    their risk, or none. `roles` are those of the model before any measure was written into it.
    """

    def __init__(self, model: Model, roles: Roles, parameter: str, leak: str | None, waning: str | None) -> None:
        self.model, self.roles, self.parameter = model, roles, parameter
        self.leak, self.waning, self.level = leak, waning, "protected"
        while any({self.level, f"is_{self.level}"}.intersection([k, *levels]) for k, levels in model.strata.items()):
            self.level += "_"
        classes = [name for name in roles.susceptible if name not in roles.vectors] or roles.starts
        at_risk = reached(classes, [(f.target, f.source) for f in model.flows.values() if f.source and f.target])
        self.twins = {name: self._twin(name) for name in model.compartments if name in at_risk}
        self.sums = {name: call("+", Name(name), Name(twin)) for name, twin in self.twins.items()}
        self.infections = (*roles.drivers, *roles.incidence, *roles.mirrors)
        blocked = [name for name in self.infections if not (leak and model.flows[name].amount)]
        self.shared = {k: self._twin(k) for k, f in model.flows.items() if f.source in at_risk and k not in blocked}

    def _twin(self, name: str) -> str:
        return indexed(base_of(name), (*indices_of(name), self.level))

    def with_twins(self, recorded: str) -> str:
        """A sum of flows or of compartments, with the protected counted in."""
        twins, parts = self.twins | self.shared, summands(recorded)
        return " + ".join([*parts, *(twins[name] for name in parts if name in twins)])

    def extended(self) -> Model:
        model, flows = self.model, {}
        for name, flow in model.flows.items():
            flows[name] = self._sized(name, flow.source)
            if name in self.shared:
                source, target = self.twins[str(flow.source)], self.twins.get(str(flow.target), flow.target)
                twin = self._sized(name, source)
                if name in self.infections and (size := twin.per_person or twin.amount):
                    twin = twin.resized(call("*", Name(str(self.leak)), size))
                flows[self.shared[name]] = replace(twin, source=source, target=target)
        for number, ends in enumerate(self.twins.items()):
            flows[self._twin(f"{self.parameter}_{number}")] = Flow(*ends, self.parameter)
            if self.waning:
                flows[self._twin(f"{self.waning}_{number}")] = Flow(ends[1], ends[0], self.waning)
        infected = summands(self.with_twins(" + ".join(self.roles.infected))) if self.roles.infected else None
        declared = {**self.roles.declared, "split_by_age": self.roles.split_by_age}
        return replace(
            model,
            compartments=(*model.compartments, *self.twins.values()),
            flows=flows,
            strata={**model.strata, f"is_{self.level}": (self.level,)},
            infected=infected,
            observed=model.observed and self.with_twins(model.observed),
            roles=declared,  # type: ignore[arg-type]
        )

    def _sized(self, name: str, source: str | None) -> Flow:
        """The flow out of `source`, which is its own or that one's twin. A total is divided between the two."""
        flow = self.model.flows[name]
        if (size := flow.per_person or flow.amount) is None:
            return flow
        if not source and name in self.roles.mirrors:
            # A tally of infections, to which the protected add only their leak.
            others = {key: both for key, both in self.sums.items() if key not in self.roles.susceptible}
            for key in self.twins.keys() - others.keys() if self.leak else ():
                others[key] = call("+", Name(key), call("*", Name(str(self.leak)), Name(self.twins[key])))
            return flow.resized(_substituted(size, others, self.sums))
        size = substitute(size, self.sums)
        if flow.per_person or flow.source not in self.twins:
            return flow.resized(size)
        if flow.source in flow.names:
            return flow.resized(call("*", Name(str(source)), call("/", size, self.sums[flow.source])))
        share = call("/", Name(self.twins[flow.source]), self.sums[flow.source])
        return flow.resized(call("*", size, call("-", Number(1.0), share) if source == flow.source else share))


def _substituted(node: Expression, above: Mapping[str, Expression], below: Mapping[str, Expression]) -> Expression:
    """With one set of replacements in denominators, and another elsewhere."""
    if not isinstance(node, Call):
        return substitute(node, above)
    if node.function == "/":
        return call("/", _substituted(node.arguments[0], above, below), substitute(node.arguments[1], below))
    return call(node.function, *(_substituted(part, above, below) for part in node.arguments))
