"""What a plan is to achieve."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pendula.errors import InputError, require_known
from pendula.interventions.measure import is_number
from pendula.model import ModelError, at_key

CASES, COST = "cases", "cost"


@dataclass(frozen=True)
class Goal:
    """The lowest sum of `fewest`, while no day's value passes `at_most`. For the cost, that limits the sum."""

    fewest: str
    at_most: Mapping[str, float]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([self.fewest, *self.at_most]))

    def key_of(self, name: str) -> str:
        return "goal.fewest" if name == self.fewest else "goal.at_most"

    def given(self) -> dict[str, Any]:
        return {"fewest": self.fewest} | ({"at_most": self.at_most} if self.at_most else {})


def as_goal(given: object) -> Goal:
    """From the table of a plan file."""
    if isinstance(given, Goal):
        return given
    if not isinstance(given, Mapping):
        raise ModelError("goal", 'it is a table. Write a line [goal], and below it fewest = "cases".')
    for key in given:
        with at_key(f"goal.{key}"):
            require_known(key, ("fewest", "at_most"), "a key of a goal")
    fewest, at_most = given.get("fewest"), given.get("at_most", {})
    if not isinstance(fewest, str):
        raise ModelError("goal.fewest", f'say what to keep low, in quotes: "{CASES}", "{COST}" or an observation.')
    with at_key("goal.at_most"):
        if not (isinstance(at_most, Mapping) and all(is_number(most) and most > 0 for most in at_most.values())):
            raise InputError("it takes names, each with a number above 0. Write it like { beds = 2000 }.")
    return Goal(fewest, {str(name): float(most) for name, most in at_most.items()})
