"""The columns of a table that are each the cases of a region."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.errors import Argument, InputError, listed
from pendula.io.cases.evidence import are_fractions
from pendula.io.cases.number_columns import UNQUALIFIED, plainly_names_cases
from pendula.io.formats.grid import Mask
from pendula.io.options import ReadingLog
from pendula.io.parsing.labels import are_ages, counts_rows
from pendula.io.parsing.loading import given_name
from pendula.io.parsing.table import Kind, Table
from pendula.io.parsing.vocabulary import is_total, means, mentions
from pendula.io.questions import Candidate, Question
from pendula.io.regions.matching import Directory

MEASURES = ("cases", "other_measure", "new", "cumulative", "rate", "rolling", "prevalence", "population")
_PROPER_NAME = re.compile(r"(?:[A-ZÀ-Þ][a-zß-ÿ']+[ -]?)+")
_MOST_MEASURES = 30


def are_abbreviations(table: Table, columns: Sequence[int]) -> bool:
    """Whether the headers of the numbers are like AK, DC and ID, and so are no words."""
    numeric = [table.names[k] for k in columns if table.kinds[k] == Kind.NUMBER]
    return sum(bool(re.fullmatch("[A-Z]{2}", name)) for name in numeric) >= max(2, 0.6 * len(numeric))


def region_columns(table: Table, free: list[int], directory: Directory, dates_repeat: bool) -> dict[int, str]:
    """The region of each column of a wide table, or nothing if the headers name measures."""
    names, layout = table.names, table.options.layout
    if layout != "wide" and (layout or "cases" in table.options.columns):
        return {}
    known = {k for k in free if directory.coverage([given_name(names[k])])}
    columns = [
        k
        for k in free
        if k in known
        or (table.kinds[k] == Kind.NUMBER and not (dates_repeat and means(names[k], "age", "sex")))
        or (table.kinds[k] == Kind.EMPTY and not directory.spellings and not names[k].startswith("column "))
        or (table.kinds[k] == Kind.TEXT and any(text.isdigit() for text in table.distinct(k)) and not dates_repeat)
    ]
    columns = [
        k for k in columns if not (k == 0 and k not in known and names[0] == "column 1" and counts_rows(table, 0))
    ]
    worded = [k for k in columns if re.search(r"[^\W\d]", names[k])]
    if are_abbreviations(table, columns):
        worded = [k for k in worded if len(names[k]) > 2]
    family = _family(table, worded)
    if family and (layout == "wide" or directory.coverage(family.values()) > 1):
        found = {k: family.get(k, names[k]) for k in columns if k in family or (k in known and k not in worded)}
        found |= {k: names[k] for k in known - set(found) if not mentions(names[k], *MEASURES)}
    elif not known and layout is None and (len(directory.spellings) == 1 or are_ages([names[k] for k in columns])):
        return {}
    elif not known and layout is None and _name_measures(table, columns, worded):
        _require_one_region(table, columns, family)
        return {}
    else:
        strange = [k for k in worded if k not in known]
        measures = {k for k in strange if mentions(names[k], "no_place", *(["other_measure"] if known else []))}
        if sum(names[k][:1].isupper() for k in worded) > max(2, len(worded) / 2):
            measures |= {k for k in strange if names[k].islower() and mentions(names[k], *MEASURES, "effort")}
        found = {k: given_name(names[k]) for k in columns if k not in measures}
    if not table.has_header and len(found) == 1:
        return {}
    if not table.has_header and found:
        raise InputError(
            f"{table.place} has no header. Add a first row that names each column, like date,region,cases."
        )
    return dict(sorted(found.items()))


def _name_measures(table: Table, columns: list[int], worded: list[int]) -> bool:
    names = table.names
    measures = [k for k in worded if mentions(names[k], *MEASURES, "amount", "disease_name")]
    if 2 * len(measures) >= len(columns):
        are_sure = any(mentions(names[k], "no_place") for k in measures)
        are_sure = are_sure or all(means(names[k], *MEASURES, *UNQUALIFIED) for k in measures)
        if not are_sure and len(columns) > 2 and all(_PROPER_NAME.fullmatch(names[k]) for k in columns):
            raise _regions_or_measures(table, "the headers may name places, or what is counted.", are_regions=True)
        return True
    plain = [k for k in worded if plainly_names_cases(names[k]) and mentions(names[k], "no_place")]
    places = [k for k in columns if not mentions(names[k], "no_place") and not is_total(names[k])]
    return bool(plain) and not any(_adds_up(table, k, places) or is_total(names[k]) for k in plain)


def _family(table: Table, columns: Sequence[int]) -> dict[int, str]:
    """The X of the most headers that are alike but for it, as 'X cases' and 'Y cases' are."""
    families: dict[tuple[str, ...], dict[int, str]] = defaultdict(dict)
    for k in columns:
        if mentions(name := table.names[k], "cases") and not mentions(name, "other_measure", "rate", "rolling"):
            words = re.split(r"[\s_]+", name)
            own = [not means(word, "cases", "amount", "new", "cumulative", "total") for word in words]
            place = " ".join(word for word, is_own in zip(words, own, strict=True) if is_own)
            if place and not all(own) and not mentions(place, "one_sex", "age", "prevalence", "disease_name"):
                families[tuple(word for word, is_own in zip(words, own, strict=True) if not is_own)][k] = place
    wants_totals = table.options.counts == "cumulative"
    fitting = sorted(
        families,
        key=lambda words: (-len(families[words]), mentions(" ".join(words), "cumulative", "total") != wants_totals),
    )
    return families[fitting[0]] if fitting and len(families[fitting[0]]) > max(1, len(columns) / 30) else {}


def _adds_up(table: Table, whole: int, parts: Sequence[int]) -> bool:
    with suppress(InputError):
        values = np.nan_to_num(replace(table, log=ReadingLog()).numbers([whole, *parts], "people"))
        return len(parts) > 1 and np.abs(values[:, 0] - values[:, 1:].sum(axis=1)).sum() < 0.05 * values[:, 0].sum()
    return False


def _require_one_region(table: Table, columns: Sequence[int], family: dict[int, str]) -> None:
    if len(family) < 3 or any(re.search(r"\d", place) for place in family.values()):
        return
    for whole in (k for k in columns if plainly_names_cases(table.names[k]) and _adds_up(table, k, list(family))):
        problem = f"'{table.names[whole]}' is the sum of columns for {listed(family.values())}, which may be regions."
        raise _regions_or_measures(table, problem, are_regions=True)


def _regions_or_measures(table: Table, problem: str, *, are_regions: bool) -> Question:
    candidates = [
        Candidate("a column for each region", (Argument("layout", "wide"),)),
        Candidate("one region, with the cases in one column", (Argument("layout", "long"),)),
    ]
    return Question(f"{table.place}: {problem}", candidates if are_regions else candidates[::-1])


def require_regions(table: Table, columns: list[int], values: Floats, days: np.ndarray) -> None:
    """Regions' columns are alike in kind. One that is fixed, or follows from one other, shows a table of measures."""
    values = np.nan_to_num(_latest(values, days))
    if not 1 < len(columns) <= _MOST_MEASURES or len(values) < 6:
        return
    names, steps, are_rates = [table.names[k] for k in columns], np.diff(values, axis=0), are_fractions(values)
    are_rising = (steps >= 0).all(axis=0) & ((steps > 0).mean(axis=0) > 0.7) & (np.ptp(steps, axis=0) > 0)
    counts = np.flatnonzero(((steps < 0).sum(axis=0) >= max(3, len(steps) / 4)) & ~are_rates).tolist()
    whole = values[:, ~are_rates & ~are_rising].sum(axis=1)
    for k, j in product(range(len(names)), counts):
        if np.count_nonzero(values[1:, j]) > 4 and np.array_equal(steps[:, k], values[1:, j]):
            raise _regions_or_measures(table, f"'{names[k]}' is the running total of '{names[j]}'.", are_regions=False)
        if are_rates[k] and _misfit(values[:, k], values[:, j]) <= min(0.01, _misfit(values[:, k], whole)):
            raise _regions_or_measures(table, f"'{names[k]}' is a rate of '{names[j]}'.", are_regions=False)
    are_fixed = ~steps.any(axis=0) & (values[0] > 100) & ((values[0] < 1900) | (values[0] > 2100))
    are_rising &= (steps != whole[1:, None]).any(axis=0) & (len(steps) >= 14 and table.options.counts is None)
    for odd, habit in ((are_fixed, "never changes"), (are_rising, "never falls")):
        if odd.any() and counts:
            problem = f"'{names[odd.argmax()]}' {habit}, unlike '{names[counts[0]]}', so not all columns are regions."
            raise _regions_or_measures(table, problem, are_regions=len(names) > 5)
    sizes = values.sum(axis=0)
    if len(names) <= 8 and 0 < 10 * sizes.min() < sizes.max() and _are_common_words(names):
        problem = f"'{names[sizes.argmin()]}' and '{names[sizes.argmax()]}' may be regions, or what is counted."
        raise _regions_or_measures(table, problem, are_regions=False)


def _are_common_words(names: list[str]) -> bool:
    """Places end in a capitalised word, or are numbered, or end alike, as 'east side' and 'west side' do."""
    endings = [name.replace("_", " ").rpartition(" ")[2] for name in names]
    if len(set(endings)) == 1 or all(len(ending) < 2 or re.search(r"\d", ending) for ending in endings):
        return False
    if any(mentions(name, "region") for name in names):
        return False
    are_phrases = all(name[1:].islower() for name in names) and any(" " in name for name in names)
    return are_phrases or all(name.islower() and len(name) > 5 for name in names)


def _misfit(one: Floats, other: Floats) -> float:
    """How far two series are from being proportional."""
    return float(np.abs(one / (one.sum() or 1) - other / max(1, other.sum())).sum())


def _latest(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    return values[np.argsort(days, kind="stable")[: (~np.isnat(days)).sum()][-200:]]


def is_calendar(values: Floats, days: np.ndarray) -> bool:
    """Whether the values go with the dates as the numbers of years, weeks or days do."""
    dated = ~np.isnat(days) & ~np.isnan(values)
    days, first = np.unique(days[dated], return_index=True)
    values = values[dated][first]
    steps = np.diff(values)
    starts_anew = (steps < 0) & (values[:-1] >= 6) & (values[1:] <= 7)
    is_regular = np.isin(steps, (0, 1, 7)) | (steps == np.diff(days).astype(int)) | starts_anew
    return not len(steps) or values.min() > 190_000 or (is_regular.mean() >= 0.9 and (values > 0).mean() > 0.7)


def are_no_counts(values: Floats, days: np.ndarray) -> Mask:
    """The columns that differ in kind from most others: rates, running totals, and numbers of rows or of times."""
    values, dates = _latest(values, days), pd.DatetimeIndex(_latest(days, days))
    steps = np.diff(values, axis=0)
    if len(steps) < 5:
        return np.zeros(values.shape[1], bool)
    is_year = ((values >= 1900) & (values <= 2100)).all(axis=0) & np.isin(steps, (0, 1)).all(axis=0)
    odd = are_fractions(values) | is_year | (np.abs(steps) == 1).all(axis=0) & (np.ptp(steps, axis=0) == 0)
    weekdays = [(dates.day_of_week + shift) % 7 + first for shift, first in product((0, 1), repeat=2)]
    year, week = dates.isocalendar()[["year", "week"]].to_numpy(float).T
    coded = (100 * year + week, 10_000 * dates.year + 100 * dates.month + dates.day)
    for numbers in (week, dates.day, dates.day_of_year, *weekdays, *coded):
        if len(set(numbers)) > 2:
            odd |= (values == np.asarray(numbers)[:, None]).all(axis=0)
    rising = ~odd & (steps >= 0).all(axis=0) & ((steps > 0).sum(axis=0) >= 5)
    if 2 * rising.sum() <= len(rising):
        parts = np.nan_to_num(values[1:, ~rising & ~odd])
        parts = np.column_stack([parts, parts.sum(axis=1)])
        for k in np.flatnonzero(rising)[:100]:
            odd[k] = (parts == steps[:, [k]]).all(axis=0).any()
    return odd & (2 * odd.sum() <= len(odd))
