"""A table `date`, perhaps with `region` and `age`, and a column for each parameter that it sets over time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pendula.data import AgeGroups, Floats, Regions, bands_of
from pendula.errors import Argument, InputError, listed, suggestion
from pendula.io.cases.dating.case_dates import by_first_day
from pendula.io.formats.grid import Ints
from pendula.io.formats.sources import Source
from pendula.io.parsing.loading import plain_table
from pendula.io.parsing.table import Kind, Table, are_repeats, first_rows, group_numbers
from pendula.io.parsing.vocabulary import mentions
from pendula.io.questions import without_flags
from pendula.io.regions.matching import region_rows
from pendula.model import Parameter

_FORM = "Give the column date, perhaps region and age, and one for each parameter."
_STEPS = {"day": (1,), "week": (7,), "month": (28, 29, 30, 31)}


@dataclass(frozen=True, eq=False)
class Covariates:
    """`values[name][date, group, region]` hold from each date to the next, and are known up to the day `last`.

    An axis without a column has length 1, and what the table never names is NaN. A table that `is_regular` has a row
    for each day, week or month; any other lists changes.
    """

    place: str
    dates: pd.DatetimeIndex
    last: pd.Timestamp
    is_regular: bool
    values: Mapping[str, Floats]
    notes: tuple[str, ...]


@without_flags()
def read_covariates(
    source: Source, parameters: Mapping[str, Parameter], regions: Regions, ages: AgeGroups | None
) -> Covariates:
    whole = plain_table(source, "covariates")
    named = _parameter_columns(whole, parameters)
    # A parameter may be called like a unit of time, and must not be taken for the date.
    table, days, period, others = by_first_day(whole.without(list(named)), _FORM)
    whole, table, days = whole.take(~np.isnat(days)), table.take(~np.isnat(days)), days[~np.isnat(days)]
    axes: dict[str, int] = {}
    for k in others:
        name = table.names[k]
        axis = "age" if mentions(name, "age") else "region" if mentions(name, "region", "id") else None
        if axis is None and table.kinds[k] != Kind.NUMBER:
            table.note(f"left out the column '{name}', which holds no numbers.")
        elif axis is None or axes.setdefault(axis, k) != k:
            problem = f"{table.place}: the column '{name}' is not a parameter of the model."
            raise InputError(f"{problem} {suggestion(name, parameters)}", argument="covariates")
    if not named:
        raise InputError(f"{table.place} names no parameter. {_FORM}", argument="covariates")
    given, steps = np.unique(days, return_inverse=True)
    dates, alike = pd.DatetimeIndex(given.astype("datetime64[s]")), np.zeros(len(table), np.intp)
    groups = _groups(table, axes["age"], ages) if "age" in axes else alike
    places = region_rows(table, axes["region"], regions) if "region" in axes else alike
    keys = group_numbers(steps, groups, places)
    if (repeats := are_repeats(keys)).any():
        line = table.lines[first_rows(keys)[keys[repeats.argmax()]]]
        table.refuse(repeats, None, f"it repeats the {' and '.join(['date', *axes])} of line {line}. Keep one of them.")
    labels = ages.names if ages and "age" in axes else ("",), regions.ids if "region" in axes else ("",)
    grid = np.full((len(dates), *map(len, labels), len(named)), np.nan)
    grid[steps, groups, places] = _numbers(whole, named, parameters)
    _require_whole(table, np.isnan(grid[..., 0]), dates, labels)
    length = _regular_length(table, dates, period)
    values = {name: grid[..., position] for position, name in enumerate(named.values())}
    last = dates[-1] + pd.Timedelta(days=(length or 1) - 1)
    return Covariates(table.place, dates, last, bool(length), values, tuple(table.log.notes))


def _parameter_columns(table: Table, parameters: Mapping[str, Parameter]) -> dict[int, str]:
    """Letter case counts only where it tells two parameters apart."""
    found = {}
    for k, header in enumerate(table.names):
        alike = [header] if header in parameters else [name for name in parameters if name.lower() == header.lower()]
        if len(alike) == 1 and (header in parameters or alike[0] not in table.names):
            found[k] = alike[0]
    return found


def _numbers(table: Table, columns: Mapping[int, str], parameters: Mapping[str, Parameter]) -> Floats:
    values = table.numbers(list(columns), "any")
    for (k, name), own in zip(columns.items(), values.T, strict=True):
        table.refuse(~np.isfinite(own), k, "this cell has no number. Fill the gap.")
        if (parameters[name].bounds or (-1,))[0] >= 0:
            table.refuse(own < 0, k, "it cannot be negative. Give 0 or more.")
    return values


def _groups(table: Table, column: int, ages: AgeGroups | None) -> Ints:
    """Values may be rates or numbers, so neither finer nor coarser bands will do."""
    if ages is None:
        raise InputError(
            f"{table.place} has the column '{table.names[column]}', but this run has no age groups. Give "
            f"{Argument('ages')}, or one row for all ages.",
            argument="ages",
        )
    rows, texts = table.levels(column)
    found = []
    for k, (text, band) in enumerate(zip(texts, bands_of(texts), strict=True)):
        groups = (ages.names.index(text),) if text in ages.names else ages.within(band) if band else ()
        if len(groups) != 1:
            table.refuse(rows == k, column, f"'{text}' is not one of the age groups. Give {listed(ages.names)}.")
        found.append(groups[0])
    return np.array(found)[rows]


def _require_whole(
    table: Table, absent: np.ndarray, dates: pd.DatetimeIndex, labels: tuple[tuple[str, ...], tuple[str, ...]]
) -> None:
    def cell(group: int, region: int) -> str:
        return "@".join(filter(None, [labels[1][region], labels[0][group]]))

    if len(gaps := np.argwhere(absent & ~absent.all(axis=0))):
        day, group, region = gaps[0]
        problem = f"{table.place} has a gap: no row for {cell(group, region)} on {dates[day]:%Y-%m-%d}."
        raise InputError(f"{problem} Add one.", argument="covariates")
    if unnamed := [cell(*each) for each in np.argwhere(absent.all(axis=0))]:
        table.note(f"no rows for {listed(unnamed, most=5)}, where the parameters keep their usual values.")


def _regular_length(table: Table, dates: pd.DatetimeIndex, period: str | None) -> int | None:
    """The days that the last row lasts, if most rows are a day, a week or a month apart. Then all must be."""
    steps = np.asarray((dates[1:] - dates[:-1]).days)
    for name, usual in _STEPS.items():
        is_usual = np.isin(steps, usual)
        if name == period or (is_usual.sum() >= 3 and is_usual.mean() > 0.5 and steps.min() >= usual[0]):
            if not is_usual.all():
                before, after = dates[is_usual.argmin() :][:2].date
                problem = (
                    f"{table.place} has a gap: it gives nearly every {name}, but nothing between {before} and {after}."
                )
                raise InputError(f"{problem} Add those rows, with 0 if nothing happened.", argument="covariates")
            return dates[-1].days_in_month if name == "month" else usual[0]
    table.note("its dates are not evenly spaced, so each row holds until the next.")
    return None
