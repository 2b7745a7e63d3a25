"""The course of an infection behind a forecast's R(t): that of `seir`, with the user's parameters."""

from collections.abc import Mapping

import numpy as np

from pendula.analysis import INFECTIOUSNESS, Progression, progression_of
from pendula.data import Regions
from pendula.engines import Value, prepare
from pendula.errors import Argument, InputError
from pendula.model import DEFAULT_MODEL, ModelLike, load_model


def progression_for(regions: Regions, parameters: Mapping[str, Value] | None) -> Progression:
    refuse_transmission_rate(parameters)
    model = load_model(DEFAULT_MODEL)
    setup = prepare(model, regions, days=0, parameters=parameters, initial=dict.fromkeys(model.carriers, 0.0))
    found = progression_of(
        setup.equations, {name: each.at(0.0, range(1))[0] for name, each in setup.parameters.items()}
    )
    total, delay = found.moments(INFECTIOUSNESS)
    if not np.all((total > 0) & (delay < 1e6)):
        raise InputError(
            f"With these {Argument('parameters')} an infection never ends, or infects nobody. Give rates above 0.",
            argument="parameters",
        )
    return found


def refuse_transmission_rate(parameters: Mapping[str, object] | None, model: ModelLike = DEFAULT_MODEL) -> None:
    roles = load_model(model).roles
    for name in sorted({*roles.scaling, roles.transmission}.intersection(parameters or ()), key=str):
        raise InputError(
            f"A forecast takes {name} from the cases, so it cannot be set. To see what a change would do, give "
            f'scenarios a plan with a measure of kind = "parameter".',
            argument="parameters",
        )
