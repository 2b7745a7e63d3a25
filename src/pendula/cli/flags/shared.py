"""Flags that several commands share, and the reading of NAME=VALUE."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pendula.errors import InputError

if TYPE_CHECKING:
    from pendula.data import Regions


def option(metavar: str, about: str, least: int | None = None) -> Any:
    """A flag with a value, for `Annotated`."""
    return typer.Option(metavar=metavar, help=about, min=least)


def _share(text: object) -> float:
    return number(str(text), "the share")


ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A TOML file or a built-in name; see `pendula models`.")
]
_AWAY = "The share of the day a commuter spends at work."
Away = Annotated[float, typer.Option(metavar="SHARE", show_default="1/3", parser=_share, help=_AWAY)]
SavedAway = Annotated[
    float | None, typer.Option(metavar="SHARE", parser=_share, help=f"{_AWAY} Default: 1/3, or that of a saved fit.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="A parameter; NAME@REGION=VALUE or NAME@AGE=VALUE for one region or age group. Repeatable.",
    ),
]
Initial = Annotated[
    list[str] | None,
    option(
        "NAME=PEOPLE",
        "I=10 in each region, or I@REGION=10, I@AGE=10, I@REGION@AGE=10; the rest start in S. Repeatable.",
    ),
]
Covariates = Annotated[
    Path | None, option("FILE", "A table date, perhaps region and age, and a column for each parameter it sets.")
]
Until = Annotated[str | None, option("DATE", "The last day of data to use. Default: the last date.")]
LossFlag = Annotated[str, option("NAME", "squares, poisson or negbin (negative binomial).")]
Population = Annotated[float | None, option("N", "The people of one closed region.")]


@dataclass(frozen=True)
class SpanFlags:
    since: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first date to use.")] = None
    until: Annotated[str | None, option("DATE", "The last date to use.")] = None


@dataclass(frozen=True)
class DateFlags:
    covariates: Covariates = None
    time_zero: Annotated[str | None, option("DATE", "The day at whose end t is 0 and --initial holds.")] = None


def pairs(texts: Sequence[str] | None, flag: str, example: str) -> list[tuple[str, str]]:
    """Split each NAME=VALUE at its last =, since a region's id may hold one."""
    split = []
    for text in texts or ():
        name, sign, value = text.rpartition("=")
        if not (sign and name.strip()):
            raise InputError(f"{flag} {text}: this is not NAME=VALUE. Write it like {flag} {example}.")
        split.append((name.strip(), value.strip()))
    return split


def number(text: str, place: str) -> float:
    """A decimal number, or a fraction such as 1/3."""
    top, slash, bottom = text.partition("/")
    try:
        value = float(top) / (float(bottom) if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: '{text}' is not a number. Write it with a decimal point, like 0.25.")
    return value


def named_range(text: str, flag: str) -> tuple[str, tuple[float, float]]:
    [(name, ends)] = pairs([text], flag, "beta=0.1:0.5")
    if ends.count(":") != 1:
        raise InputError(f"{flag} {text}: this is not a range NAME=LOW:HIGH. Write it like {flag} {name}=0.1:0.5.")
    low, high = (number(end, f"{flag} {name}") for end in ends.split(":"))
    return name, (low, high)


def names_in_list(text: str | None) -> list[str]:
    """A comma within brackets, as in I[new,none], divides nothing."""
    return [name.strip() for name in re.split(r",(?![^\[\]]*\])", text or "") if name.strip()]


def values_by_name(texts: Sequence[str] | None, flag: str, regions: "Regions") -> dict[str, Any]:
    """NAME=VALUE, and with @REGION, @AGE or both, as `simulate` takes them. The order does not matter."""
    common: dict[str, float] = {}
    local: dict[str, dict[str, float]] = {}
    for target, text in pairs(texts, flag, "beta=0.3" if flag == "--set" else "I=10"):
        name, at, region = target.partition("@")
        values, key = (local.setdefault(name, {}), region) if at else (common, name)
        value = number(text, f"{flag} {target}")
        if values.setdefault(key, value) != value:
            raise InputError(f"{flag} gives {target} two values. Keep one.")
    return common | {
        name: (dict.fromkeys(regions.ids, common[name]) if name in common else {}) | values
        for name, values in local.items()
    }
