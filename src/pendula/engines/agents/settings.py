"""The settings of the agent engine, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real

import numpy as np

from pendula.engines.agents.lattice import NEIGHBOURHOODS
from pendula.errors import InputError, require_known

STRUCTURES = {
    "mixed": (),
    "places": ("places", "home_size", "class_size", "workplace_size", "pupils", "workers", "community"),
    "lattice": ("neighbourhood", "radius"),
}
"""Each contact structure, with the settings that belong to it."""


@dataclass(frozen=True, kw_only=True)
class AgentSettings:
    structure: str = "mixed"
    places: int | None = None
    home_size: float = 3
    class_size: float = 25
    workplace_size: float = 15
    pupils: float | Mapping[str, float] | None = None
    workers: float | Mapping[str, float] | None = None
    community: float = 0
    neighbourhood: str = "moore"
    radius: int = 1
    step: float | None = None

    def __post_init__(self) -> None:
        require_known(self.structure, STRUCTURES, "a contact structure")
        require_known(self.neighbourhood, NEIGHBOURHOODS, "a neighbourhood")
        changed = {field.name for field in fields(self) if getattr(self, field.name) != field.default}
        for structure, settings in STRUCTURES.items():
            if structure != self.structure and (name := min(changed.intersection(settings), default=None)):
                raise InputError(
                    f"{name} is a setting of the structure '{structure}', not of '{self.structure}'. Choose that "
                    "structure, or leave the setting out."
                )
        for names, kind, lowest, highest, wanted in (
            (("places", "radius"), Integral, 1, np.inf, "a whole number of 1 or more"),
            (("home_size", "class_size", "workplace_size"), Real, 1, 1e12, "a number of people, 1 or more"),
            (("pupils", "workers", "community"), Real, 0, 1, "a share from 0 to 1"),
            (("step",), Real, 1e-6, 1e12, "a time of 0.000001 or more"),
        ):
            for name in changed.intersection(names):
                given = getattr(self, name)
                for value in given.values() if isinstance(given, Mapping) else [given]:
                    if not (isinstance(value, kind) and lowest <= float(value) <= highest):
                        raise InputError(f"{name} cannot be {value!r}. Give {wanted}.")
