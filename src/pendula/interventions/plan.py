"""Plans of measures, and the plan file, formats 1 and 2."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import KW_ONLY, dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from pendula.data import DateLike
from pendula.errors import Argument, InputError, listed, require_known
from pendula.interventions.goal import COST, Goal, as_goal
from pendula.interventions.measure import KINDS, Measure, checked_date
from pendula.interventions.wording import described, file_key, named
from pendula.limits import Limit
from pendula.model import ModelError, at_key, check_format, line_of, read_definition
from pendula.texts import parsed_toml

FORMAT = 2
"""Format 2 added goals, stocks, costs, layers, and more keys of vaccinations and triggers."""

_MEASURES = Limit(2_000, "measures", "Give one measure a list of regions.")
_SCENARIOS = Limit(50, "scenarios", "Split the plan.")
_UNNAMED = "The plan"
_FILE_KEYS = {each.name: file_key(each.name) for each in fields(Measure) if each.init}
_HEADER = re.compile(r"(?m)^[ \t]*\[\[[ \t]*measures[ \t]*\]\]")
_TO_COPY = "Without {}, `pendula scenarios` writes a plan to copy from."


@dataclass(frozen=True)
class _File:
    name: str
    text: str

    @contextmanager
    def at(self, position: int | None, kind: object = None, as_in_python: bool = True) -> Iterator[None]:
        """Give errors about a key their place: in the measure at `position`, or at the top."""
        try:
            yield
        except ModelError as error:
            key = _FILE_KEYS.get(error.key, error.key) if self.name and as_in_python else error.key
            line = self._line_of(key, position)
            measure = "" if position is None else named(position, kind)
            place = self.name, f"line {line}" if line else "", measure, key
            raise InputError(f"{', '.join(filter(None, place))}: {error.args[1]}") from None

    def _line_of(self, key: str, position: int | None) -> int | None:
        if key.startswith("goal"):  # it may stand below the measures
            return line_of(key.split(".")[:2], self.text) or line_of(["goal"], self.text)
        bounds = [0, *(match.start() for match in _HEADER.finditer(self.text)), len(self.text)]
        part = 0 if position is None else position + 1
        if part >= len(bounds) - 1:
            return None
        header = self.text.count("\n", 0, bounds[part]) + 1 if part else None
        return line_of([key], self.text, bounds[part], bounds[part + 1]) or header


@dataclass(frozen=True)
class Plan:
    """Measures to set against no measures. Each `scenario` that they name is run by itself.

    Measures that name no scenario apply in all of them. `start` is the date of day 1, for runs of a model that
    have no dates of their own. With a `goal`, like `{"fewest": "cost", "at_most": {"beds": 2000}}`, the measures are
    one scenario, in which each `between` is chosen and each `stock` divided.
    """

    measures: Sequence[Measure]
    _: KW_ONLY
    start: DateLike | None = None
    goal: Goal | Mapping[str, Any] | None = field(default=None, hash=False)
    _file: _File = field(default=_File("", ""), repr=False, compare=False)

    def __post_init__(self) -> None:
        measures = (self.measures,) if isinstance(self.measures, Measure) else tuple(self.measures)
        object.__setattr__(self, "measures", measures)
        with self.at(None), at_key("measures"):
            if not measures or not all(isinstance(measure, Measure) for measure in measures):
                raise InputError('give at least one, like Measure("fewer-contacts", share=0.2).')
            _MEASURES.check(len(measures))
            _SCENARIOS.check(len(self.scenarios))
            _require_unlike(list(self.scenarios))
        if self.start is not None:
            with self.at(None), at_key("start"):
                object.__setattr__(self, "start", checked_date(self.start))
        if self.goal is not None:
            with self.at(None):
                object.__setattr__(self, "goal", goal := as_goal(self.goal))
                _check_choices(goal, measures)
        for position, measure in enumerate(measures):
            with self.at(position):
                _check_role(measure, has_goal=self.goal is not None)

    @property
    def scenarios(self) -> dict[str, list[int]]:
        """The positions of each scenario's measures."""
        names = dict.fromkeys(measure.scenario for measure in self.measures if measure.scenario) or [_UNNAMED]
        return {
            name: [position for position, measure in enumerate(self.measures) if measure.scenario in (name, None)]
            for name in names
        }

    @property
    def origin(self) -> pd.Timestamp | None:
        """The day before its `start`."""
        return None if self.start is None else pd.Timestamp(self.start) - pd.Timedelta(days=1)

    def description(self, scenario: str, names: Mapping[str, str], unit: str = "day") -> str:
        """The scenario's measures in words, with the `names` of the regions."""
        texts = [described(self.measures[position], unit, names) for position in self.scenarios[scenario]]
        return "; ".join(texts if len(texts) <= 6 else [*texts[:5], f"and {len(texts) - 5} more measures"])

    def at(self, position: int | None) -> AbstractContextManager[None]:
        """A context in which errors about a key name the file, the line and the measure at `position`."""
        return self._file.at(position, None if position is None else self.measures[position].kind)

    def to_toml(self) -> str:
        """The text of a plan file that `load_plan` turns back into an equal plan."""
        top = {"format": FORMAT} | ({} if self.start is None else {"start": self.start})
        goal = {} if self.goal is None else {"goal": as_goal(self.goal).given()}
        tables = ({_FILE_KEYS[key]: value for key, value in measure.given().items()} for measure in self.measures)
        # Short tables in a list would be written on one line, so each is written alone and its header doubled.
        blocks = (tomli_w.dumps({"measures": table}).replace("[measures]", "[[measures]]", 1) for table in tables)
        return "\n".join([tomli_w.dumps(top | goal), *blocks])


def _check_choices(goal: Goal, measures: Sequence[Measure]) -> None:
    if not any(measure.between or isinstance(measure.stock, int | float) for measure in measures):
        raise ModelError(
            "goal",
            "there is nothing to choose. Give a measure a range, like share = { between = [0, 0.8] }, or a "
            "vaccination a stock to divide, like stock = 200000.",
        )
    if COST in goal.names and not any(measure.cost for measure in measures):
        raise ModelError(goal.key_of(COST), "no measure has a cost. Give one its price, like cost = 1.")


def _require_unlike(names: Sequence[str]) -> None:
    """A no-break space or a capital letter would quietly turn one scenario into two."""
    first: dict[str, str] = {}
    for name in names:
        other = first.setdefault(" ".join(unicodedata.normalize("NFKC", name).casefold().split()), name)
        if other != name:
            raise InputError(f"the scenarios {other!a} and {name!a} differ only in their typing. Spell them alike.")


def _check_role(measure: Measure, has_goal: bool) -> None:
    if has_goal and measure.scenario:
        raise ModelError("scenario", "in a plan with a [goal] all measures act together. Leave it out.")
    if not has_goal and (measure.between or measure.divide):
        raise ModelError(
            next(iter(measure.between), "divide"),
            'only a goal can choose it. Add a table [goal], with fewest = "cases".',
        )


def default_plan(has_commuters: bool, unit: str = "day") -> Plan:
    """Two scenarios that make sense for any disease, from the first day ahead and everywhere."""
    contacts = Measure("fewer-contacts", scenario="A fifth fewer contacts", share=0.2, since=1)
    if has_commuters:
        at_home = Measure("home-working", scenario="Half of commuters at home", share=0.5, contacts_lost=1, since=1)
        return Plan([contacts, at_home])
    delay, since = ("two weeks", 15) if unit == "day" else (f"two {unit}s", 3)
    return Plan([contacts, Measure("fewer-contacts", scenario=f"The same, {delay} later", share=0.2, since=since)])


def load_plan(source: Plan | str | PathLike[str]) -> Plan:
    """The plan in a TOML file."""
    return source if isinstance(source, Plan) else plan_from_toml(read_definition(Path(source)), str(source))


def plan_from_toml(text: str, file_name: str) -> Plan:
    advice = "Put text and region ids in quotes, and write numbers like 0.25 and dates like 2022-02-15."
    content = parsed_toml(text, file_name, f"{advice} {_TO_COPY.format(Argument('plan'))}")
    file, measures = _File(file_name, text), []
    with file.at(None):
        tables = _measure_tables(content)
    for position, table in enumerate(tables):
        with file.at(position, table.get("kind"), as_in_python=False):
            _check_keys(table)
        with file.at(position, table["kind"]):
            measures.append(Measure(**{name: table[key] for name, key in _FILE_KEYS.items() if key in table}))
    return Plan(measures, start=content.get("start"), goal=content.get("goal"), _file=file)


def _measure_tables(content: Mapping[str, Any]) -> list[dict[str, Any]]:
    check_format(content, FORMAT, {"goal": 2})
    for key in content:
        with at_key(key):
            if key in _FILE_KEYS.values():
                raise InputError("this key belongs to a measure. Put it below a line [[measures]].")
            if key in ("fewest", "at_most"):
                raise InputError("this key belongs to the goal. Put it below a line [goal].")
            require_known(key, ("format", "start", "goal", "measures"), "a key of a plan")
    tables = content.get("measures")
    if not (tables and isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise ModelError(
            "measures",
            f"start each measure with a line [[measures]], in double brackets. {_TO_COPY.format(Argument('plan'))}",
        )
    return tables


def _check_keys(table: Mapping[str, Any]) -> None:
    for key in table:
        with at_key(key):
            if key in ("since", "start", "to", "end"):
                raise InputError(f"'{key}' is not a key of a measure. Its span is given by 'from' and 'until'.")
            require_known(key, _FILE_KEYS.values(), "a key of a measure")
    if not isinstance(table.get("kind"), str):
        raise ModelError("kind", f"the measure needs one, in quotes. Choose from: {listed(KINDS)}.")
