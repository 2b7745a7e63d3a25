"""One measure: what it does, when, where and on what condition."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from datetime import date
from numbers import Integral, Real
from typing import Any, TypeAlias

from pendula.data import as_day
from pendula.errors import InputError, listed, require_known
from pendula.model import ModelError, at_key

When: TypeAlias = date | str | int
"""A date, or the number of a day, where the first day ahead is 1."""

BASELINE = "No measures"
BEST, BY_POPULATION = "Best", "By population"
ON_COMMUTING = ("home-working", "close-link")

_COMMON = ("kind", "scenario", "since", "until", "regions", "above", "below", "watch", "every", "of", "cost")
KINDS = {
    "home-working": ("share", "contacts_lost"),
    "close-link": ("share",),
    "fewer-contacts": ("share", "groups", "layers"),
    "vaccination": ("doses", "share", "stock", "divide", "efficacy", "coverage", "delay", "waning", "leaky", "groups"),
    "quarantine": ("share", "compartments", "groups"),
    "safe-burial": ("share", "compartments", "groups"),
    "parameter": ("parameter", "value", "factor", "groups"),
}
"""The keys that each kind takes beside the common ones."""
_ONE_OF = {
    "close-link": (),
    "vaccination": ("doses", "share"),
    "parameter": ("value", "factor"),
}
_RANGES = {
    **dict.fromkeys(
        ("share", "contacts_lost", "efficacy", "coverage"), (0, 1, "a share from 0 to 1, like 0.3 for 30%")
    ),
    **dict.fromkeys(
        ("doses", "stock", "waning", "factor", "above", "below", "cost"),
        (0, math.inf, "a number of 0 or more, without quotes"),
    ),
    "value": (-math.inf, math.inf, "a finite number, without quotes"),
}
_TO_CHOOSE = ("share", "contacts_lost", "doses", "coverage", "value", "factor", "since", "until", "above", "below")


@dataclass(frozen=True, repr=False)
class Measure:
    """An intervention of one `kind`. Those with the same `scenario` act together. Defaults stand in brackets.

    - `home-working`: `share` of the commuters who live or work in `regions` stay at home, and lose
      `contacts_lost` (0) of their contacts in working hours.
    - `close-link`: commuting between `regions` stops, or falls by `share`.
    - `fewer-contacts`: every contact with a resident at one end or both falls by `share`; with `layers`, only in those.
    - `vaccination`: `doses` a day in all, or `share` of the residents a day, until `coverage` (1) of them are
      vaccinated or the `stock` is used up. After a `delay` (0), `efficacy` (1) of those are protected, or if it is
      `leaky` all of them by that share. Protection is lost at the rate `waning` (0).
    - `quarantine`, `safe-burial`: `share` of the cases, or of the dead, infect nobody. `compartments` says where
      they are if the model does not show it.
    - `parameter`: `parameter` takes `value`, or is multiplied by `factor`.

    It holds from `since` to `until`, both included, in `regions` and age `groups`; by default always and for all.
    With `above` it starts only once the 7-day incidence per 100,000 is above that, and is lifted once it is
    `below` (by default the same). The incidence is looked at `every` (1) days, in each region by itself or, with
    `watch="total"`, in all of `regions` together. `of` names an observation to watch in place of the cases.

    It has a `cost` for each day and unit of share, or for each dose. A plan's goal chooses each value that is given
    like `{"between": [0, 0.8]}`, and how to `divide` a stock among "region" and "age". Until then such a key holds
    the end of its range at which the measure reaches furthest, and `between` has the ranges.
    """

    kind: str
    _: KW_ONLY
    scenario: str | None = None
    share: float | None = None
    contacts_lost: float | None = None
    doses: float | None = None
    efficacy: float | None = None
    coverage: float | None = None
    stock: float | Mapping[str, float] | None = field(default=None, hash=False)
    divide: Sequence[str] | None = None
    delay: int | None = None
    waning: float | None = None
    leaky: bool | None = None
    parameter: str | None = None
    value: float | None = None
    factor: float | None = None
    compartments: Sequence[str] | None = None
    layers: Sequence[str] | None = None
    since: When | None = None
    until: When | None = None
    regions: Sequence[str] | None = None
    groups: Sequence[str] | None = None
    above: float | None = None
    below: float | None = None
    watch: str | None = None
    every: int | None = None
    of: str | None = None
    cost: float | None = None
    between: Mapping[str, tuple[Any, Any]] = field(default_factory=dict, init=False, hash=False)

    def __post_init__(self) -> None:
        with at_key("kind"):
            require_known(self.kind, KINDS, "a kind of measure")
        for key, value in self.given().items():
            with at_key(key):
                if key not in (*_COMMON, *KINDS[self.kind]):
                    raise InputError(
                        f"{self.kind} does not take it. Leave it out; its own keys are {listed(KINDS[self.kind])}."
                    )
                if isinstance(value, Mapping) and (key in _TO_CHOOSE or "between" in value):
                    low, high = _checked_range(key, value)
                    object.__setattr__(self, "between", {**self.between, key: (low, high)})
                    value = low if key in ("since", "below") else high
                object.__setattr__(self, key, _checked(key, value))
        self._check_size()
        self._check_timing()

    def given(self) -> dict[str, Any]:
        values = {
            each.name: value for each in fields(self) if each.init and (value := getattr(self, each.name)) is not None
        }
        return values | {key: {"between": list(ends)} for key, ends in self.between.items()}

    @property
    def total_stock(self) -> float | None:
        return sum(self.stock.values()) if isinstance(self.stock, Mapping) else self.stock

    def __repr__(self) -> str:
        return f"Measure({', '.join(f'{key}={value!r}' for key, value in self.given().items())})"

    def _check_size(self) -> None:
        sizes = _ONE_OF.get(self.kind, ("share",))
        count = sum(getattr(self, key) is not None for key in sizes)
        if count > 1 or (sizes and not count and self.stock is None):
            wanted = f"either {' or '.join(sizes)}" if len(sizes) > 1 else "a share, like share = 0.3"
            raise ModelError(sizes[0], f"the size of this measure is unclear. Give {wanted}.")
        if self.divide and not isinstance(self.stock, int | float):
            raise ModelError("divide", "it needs one number of doses to divide. Add one, like stock = 200000.")
        if self.kind == "parameter" and self.parameter is None:
            raise ModelError("parameter", 'it is missing. Name the one to change, like parameter = "gamma".')
        if self.kind == "close-link" and len(self.regions or ()) < 2:
            raise ModelError(
                "regions",
                'a link has two ends. Name both, like regions = ["A", "B"]. To cut one region off from all '
                "others, use home-working with share = 1.",
            )

    def _check_timing(self) -> None:
        if self.until is not None and type(self.since) is type(self.until) and self.since > self.until:  # type: ignore[operator]
            raise ModelError(
                "until", f"the measure would end ({self.until}) before it starts ({self.since}). Swap them."
            )
        for key in ("below", "watch", "every", "of"):
            if self.above is None and getattr(self, key) is not None:
                raise ModelError(key, "it belongs to a trigger. Add the incidence that starts it, like above = 100.")
        if self.above is not None and self.below is not None and self.below > self.above:
            raise ModelError(
                "below", f"the measure would be lifted as soon as it starts. Give {self.above:g} (above) or less."
            )


def _checked_range(key: str, given: Mapping[str, Any]) -> tuple[Any, Any]:
    if key not in _TO_CHOOSE:
        raise InputError("a goal cannot choose it. Give one value, and compare others in further scenarios.")
    ends = given.get("between")
    if len(given) != 1 or not (isinstance(ends, list | tuple) and len(ends) == 2):
        raise InputError("a range to choose from has two ends. Write it like { between = [0, 0.8] }.")
    low, high = (_checked(key, end) for end in ends)
    if isinstance(low, date) != isinstance(high, date) or low >= high:
        raise InputError(f"nothing lies between {low} and {high}. Give two values of one kind, the lower first.")
    return low, high


def _checked(key: str, value: Any) -> Any:
    """`value` in the one form that measures keep, so that equal plans compare equal."""
    if key == "stock" and isinstance(value, Mapping) and value:
        return {str(part): _checked("doses", doses) for part, doses in value.items()}
    if key in _RANGES:
        lowest, highest, wanted = _RANGES[key]
        if not (is_number(value) and lowest <= value <= highest):
            raise InputError(f"it cannot be {value!r}. Give {wanted}.")
        return int(value) if isinstance(value, Integral) else float(value)
    if key in ("regions", "groups", "compartments", "layers"):
        return _names(value)
    if key in ("since", "until"):
        return checked_date(value) if isinstance(value, str | date) else _whole(value, 0, "a date or a day's number")
    if key in ("every", "delay"):
        return _whole(value, 1 if key == "every" else 0, "a whole number of days")
    if key == "divide":
        for name in _names(value):
            require_known(name, ("region", "age"), "something to divide by")
        return _names(value)
    if key == "leaky":
        if not isinstance(value, bool):
            raise InputError(f"it cannot be {value!r}. Give true or false, without quotes.")
        return value
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"it cannot be {value!r}. Give text in quotes.")
    if key == "watch":
        require_known(value, ("region", "total"), "something to watch")
    if key == "scenario" and value == BASELINE:
        raise InputError(f"every scenario is compared with '{BASELINE}'. Choose another name.")
    return value


def checked_date(value: Any) -> date:
    if not isinstance(value, str | date):
        raise InputError(f"{value!r} is not a date. Write it as year-month-day, like 2022-02-15.")
    return as_day(value).date()


def is_number(value: Any) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and abs(value) < 1e300


def _whole(value: Any, lowest: int, wanted: str) -> int:
    if not (is_number(value) and lowest <= value <= 1e9 and value % 1 == 0):
        raise InputError(f"it cannot be {value!r}. Give {wanted}, {lowest} or more.")
    return int(value)


def _names(value: Any) -> tuple[str, ...]:
    names = list(value) if hasattr(value, "__iter__") and not isinstance(value, str | dict) else [value]
    if not names:
        raise InputError("the list is empty. Name at least one, or leave the key out.")
    for name in names:
        if not isinstance(name, str):
            raise InputError(f'{name!r} is not text. Put each name in quotes, like ["07132", "07111"].')
    return tuple(dict.fromkeys(map(str, names)))
