"""Where a run does something else than a reader of the model might expect."""

from collections.abc import Iterator

import numpy as np

from pendula.engines.setup import Setup
from pendula.engines.values import at_knots
from pendula.model import POPULATION, TIME, evaluate, names_in, stage_count

_NEAR_ENOUGH = 0.1
"""The share by which the stages' sd may miss the duration's. From three stages on, rounding stays within it."""


def unmatched_spreads(setup: Setup) -> Iterator[str]:
    for name, flow in setup.model.flows.items():
        if not flow.timing or not (flow.timing.distribution in ("gamma", "lognormal") or names_in(flow.timing.sd)):
            continue
        values = at_knots({key: setup.parameters[key] for key in flow.timing.parameters})
        used = evaluate(flow.timing.mean, values) / np.sqrt(stage_count(flow, values))
        used, wanted = map(np.ravel, np.broadcast_arrays(used, evaluate(flow.timing.sd, values)))
        worst = np.abs(wanted / used - 1).argmax()
        if abs(wanted[worst] / used[worst] - 1) > _NEAR_ENOUGH:
            yield (
                f"The duration of {name} has an sd of {wanted[worst]:.3g}, but its Erlang stages have "
                f"{used[worst]:.3g}. They give mean / √stages; only the agent engine draws any sd exactly."
            )


def totals_for_each_group(setup: Setup) -> Iterator[str]:
    """A `total` that does not grow with the people is multiplied by the number of age groups."""
    model, groups = setup.model, setup.cells[0]
    if groups == 1:
        return
    by_group = {name for name, each in setup.parameters.items() if each.values.shape[2] > 1}
    by_group.update(model.roles.declared.get("split_by_age", ()))
    counts = dict(
        zip((*model.compartments, POPULATION), np.linspace(1e6, 3e6, len(model.compartments) + 1), strict=True)
    )
    values = {name: each.values.max() for name, each in setup.parameters.items()} | {TIME: np.arange(0.1, 1000, 0.5)}
    for name, flow in model.flows.items():
        if flow.total is None or flow.amount is None or flow.names & by_group:
            continue
        single, double = (evaluate(flow.amount, values | {k: n * v for k, v in counts.items()}) for n in (1, 2))
        if flow.names.isdisjoint(counts) or np.any(double < 1.5 * single):
            yield (
                f"The total of {name} holds in each of the {groups} age groups, so a region gets {groups} times as "
                'many. To divide it among them, list its parameter under [roles], like split_by_age = ["doses"].'
            )
