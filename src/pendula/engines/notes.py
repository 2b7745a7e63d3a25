"""Where a run does something else than a reader of the model might expect."""

from collections.abc import Iterator

import numpy as np

from pendula.data import MODELLED
from pendula.engines.setup import Setup
from pendula.engines.values import at_knots
from pendula.model import evaluate, names_in, stage_count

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


def about_commuting(setup: Setup) -> list[str]:
    if setup.commuting is None:
        return []
    notes = [MODELLED] if setup.commuting.is_modelled else []
    if setup.commuting.flows.nnz and not setup.equations.contacts:
        notes.append(f"No flow of {setup.model.name} uses contact(...), so commuters carry no infections.")
    if mobility := setup.commuting.mobility:
        notes.append(f"Mobility scales the commuters, and time 0 is the beginning of {mobility.dates[0]:%Y-%m-%d}.")
    return notes
