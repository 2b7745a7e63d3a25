"""Where a table of cases may have its regions: in a column, in its header, or nowhere."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.io.cases.checks import are_fractions
from pendula.io.cases.proposals.headings import MEASURES, UNQUALIFIED, names_no_subject, plainly_names_cases
from pendula.io.formats.grid import Ints, Mask
from pendula.io.parsing.labels import (
    are_ages,
    are_sexes,
    counts_rows,
    holds_labels,
    is_about_regions,
    names_beside,
    names_diseases,
)
from pendula.io.parsing.loading import given_name
from pendula.io.parsing.table import Kind, Table, group_numbers, spread
from pendula.io.parsing.vocabulary import means, mentions
from pendula.io.questions import answer
from pendula.io.regions.matching import Directory, best_labels

_NO_PLACES = ("age", "sex", "stratum", "measure", "disease", "revised", "coordinate", *MEASURES)
_WIDE = answer("a column for each region", layout="wide")
_LONG = answer("one region, with the cases in one column", layout="long")


def region_column(table: Table, free: list[int], dates: Ints, directory: Directory) -> tuple[int, int | None] | None:
    """The column of the regions and that of their names, if there is one. `dates` numbers each row's date."""
    free = [k for k in free if k != table.named("cases") and table.kinds[k] != Kind.EMPTY]
    if (column := table.named("region")) is not None:
        about = [k for k in free if is_about_regions(table.names[k])]
        return column, names_beside(table, column, about)
    repeat = dates.max() + 1 < 0.7 * len(dates) or not dates.any()
    labelling = [k for k in free if _may_label(table, k, free, repeat, directory)]
    labelling = [k for k in labelling if not (dates.any() and _is_row_id(table, k, directory))]
    about = [k for k in labelling if is_about_regions(table.names[k])]
    called = [k for k in about if mentions(table.names[k], "region")]
    about = [k for k in about if k in called or not _are_no_places(table, k)]
    called.sort(key=lambda k: len(table.distinct(k)))
    about = [k for k in about if k in called or not called or _names_or_divides(table, k, called[-1], dates)]
    if len(directory.spellings) == 1:
        about = [k for k in about if k in called or len(table.distinct(k)) > 1]
    texts = [k for k in labelling if table.kinds[k] == Kind.TEXT and directory.spellings]
    known = [k for k in texts if directory.coverage(table.distinct(k)[:2000]) > _is_other(table, k)]
    found, unsure = sorted({*about, *known}), []
    if not found and repeat and len(free) <= 20:
        unknown = [k for k in labelling if not _is_other(table, k) and not table.is_summable(k)]
        # What only goes with the date, as its weekday does, tells no regions apart.
        unknown = [k for k in unknown if not 6 <= dates.max() == group_numbers(dates, table.codes[:, k]).max()]
        found = [k for k in unknown if table.kinds[k] == Kind.TEXT and len(table.distinct(k)) > 1]
        unsure = [k for k in unknown if table.kinds[k] == Kind.NUMBER and _is_balanced(table, k, dates)]
        if coded := [k for k in unsure if are_codes(table.distinct(k), directory) or (k == 0 and not dates.any())]:
            found, unsure = coded, []
    if not found + unsure:
        return None
    best = best_labels(table, found, directory)
    unsure = [k for k in unsure if not best or len(table.distinct(k)) > len(table.distinct(best[0]))]
    may_cross = not directory.spellings and (table.options.layout == "line-list" or not about)
    if unsure or (may_cross and not all(_are_nested(table, best[0], k) for k in found)):
        ranked = sorted(found, key=lambda k: (names_beside(table, k, found) is None, -len(table.distinct(k))))
        candidates = [table.candidate("region", k) for k in unsure + ranked]
        candidates += [table.rows_with(k, "*", f"added up over '{table.names[k]}'") for k in unsure]
        table.propose("several columns could hold the region.", [], candidates, "region")
    return best[0], names_beside(table, best[0], about)


def _may_label(table: Table, column: int, free: Sequence[int], dates_repeat: bool, directory: Directory) -> bool:
    """Whether its cells could be labels, and not the counts of a region that is called like a header, as ID is."""
    name, is_number = table.names[column], table.kinds[column] == Kind.NUMBER
    if is_number and (len(free) > 60 or not is_about_regions(name)):
        return dates_repeat and len(free) <= 20 and holds_labels(table, column)
    is_header = len(name) > 3 and means(name, "region", "id")
    if not holds_labels(table, column) or (is_number and not is_header and directory.lookup(name)[0]):
        return False
    texts = table.distinct(column)
    if directory.coverage(texts[:200]) > min(200, len(texts)) / 2:
        return True
    others = [table.names[k] for k in free if k != column and len(table.names[k]) > 2]
    others = [other for other in others if is_header or not means(other, "total")]  # which a wide table has too
    has_values = bool(table.options.layout or "cases" in table.options.columns) or any(
        plainly_names_cases(other) or names_no_subject(other) for other in others
    )
    if not is_number or has_values or are_codes(texts, directory):
        return True
    return not _are_abbreviations(table, free) and (dates_repeat or (len(texts) == 1 and texts != ["0"]))


def _is_row_id(table: Table, column: int, directory: Directory) -> bool:
    texts = table.distinct(column)
    is_unique = len(texts) >= max(10, 0.9 * np.count_nonzero(table.codes[:, column]))
    return is_unique and not mentions(table.names[column], "region") and directory.coverage(texts[:200]) < 5


def _is_other(table: Table, column: int) -> bool:
    """Whether its header or its cells show it to hold groups, diseases or measures."""
    name, texts = table.names[column], table.texts[pd.unique(table.codes[:2000, column])][:200].tolist()
    is_called = mentions(name, *_NO_PLACES) or means(name, "amount", "total")
    return is_called or _are_no_places(table, column) or are_ages(texts) or are_sexes(texts)


def _are_no_places(table: Table, column: int) -> bool:
    texts = table.texts[pd.unique(table.codes[:2000, column])][:200].tolist()
    return names_diseases(texts) or 2 * sum(mentions(text, "no_place") for text in texts) > len(texts)


def _are_nested(table: Table, one: int, other: int) -> bool:
    """As districts and states are, and postcodes and districts are not."""
    cells = table.codes[spread(len(table), 50_000)][:, [one, other]]
    cells = cells[cells.all(axis=1)].T
    return bool(group_numbers(*cells).max(initial=0) < 1.1 * max(1, *(len(pd.unique(each)) for each in cells)))


def _names_or_divides(table: Table, column: int, places: int, dates: Ints) -> bool:
    """A mere 'code' or 'number' stands for the `places`, or tells their rows of a date apart. Else it is a count."""
    if len(table.distinct(column)) > 1.1 * len(table.distinct(places)):
        keys = group_numbers(dates, table.codes[:, places])
        if group_numbers(keys, table.codes[:, column]).max() == keys.max():
            return False
    return _are_nested(table, column, places)


def _is_balanced(table: Table, column: int, dates: Ints) -> bool:
    """Numbers that each come equally often on every date are labels, whatever their header."""
    sizes, count = np.bincount(group_numbers(dates, table.codes[:, column])), len(table.distinct(column))
    return count > 1 and np.bincount(sizes).max() >= 0.8 * (dates.max() + 1) * count


def are_codes(texts: list[str], directory: Directory) -> bool:
    return directory.coverage(texts) == len(texts) > 1 or any(re.match(r"0\d", text) for text in texts)


def _are_abbreviations(table: Table, columns: Sequence[int]) -> bool:
    """Whether the headers of the numbers are like AK, DC and ID, and so are no words."""
    numeric = [table.names[k] for k in columns if table.kinds[k] == Kind.NUMBER]
    return sum(bool(re.fullmatch("[A-Z]{2}", name)) for name in numeric) >= max(2, 0.6 * len(numeric))


def regions_in_header(table: Table, free: Sequence[int], days: np.ndarray, directory: Directory) -> dict[int, str]:
    """The region of each column of a wide table, or nothing if the table is of one region."""
    names, layout = table.names, table.options.layout
    if layout != "wide" and (layout or "cases" in table.options.columns):
        return {}
    known = {k for k in free if directory.coverage([given_name(names[k])])}
    columns = [k for k in free if k in known or _may_count(table, k, directory)]
    shortest = 3 if _are_abbreviations(table, columns) else 0
    worded = [k for k in columns if len(names[k]) >= shortest and not names[k].isdigit()]
    family = _family(table, worded) or _but_for_shared_word(table, columns, directory, len(known))
    if family and (layout or directory.coverage(family.values()) > 1):
        return dict(sorted(({k: names[k] for k in known if not mentions(names[k], *MEASURES)} | family).items()))
    sure = ("no_place", "other_measure") if known else ("no_place",)
    places = [k for k in columns if k in known or not (k in worded and mentions(names[k], *sure))]
    latest = np.argsort(days, kind="stable")[: (~np.isnat(days)).sum()][-200:]
    if len(known) == len(places) > 0:
        return {k: given_name(names[k]) for k in places}
    values = table.take(latest).loose_numbers(places)
    is_place = ~follow_calendar(values, days[latest])
    is_derived, is_unlike = _unlike_the_others(np.nan_to_num(values[:, is_place]), table.options.counts)
    if are_many := bool(known) or (~is_unlike).sum() > max(2, is_unlike.sum()):
        is_place[is_place], is_unlike = ~is_derived, is_unlike & ~is_derived
    found = {k: given_name(names[k]) for k, is_kept in zip(places, is_place, strict=True) if is_kept or k in known}
    if known or layout:
        return found
    if len(directory.spellings) == 1 or are_ages([names[k] for k in columns]):
        return {}
    if table.options.is_further and directory.spellings and len(found) == 1:
        [name] = found.values()
        if not mentions(name, *MEASURES, "amount", "activity"):
            total = answer("one total for all regions", layout="long")
            table.propose(f"'{name}' is none of the regions.", [], [total, _WIDE], "cases")
        return {}
    plain = [k for k in worded if plainly_names_cases(names[k]) and mentions(names[k], "no_place")]
    is_their_total = any(_adds_up(table.take(latest), k, list(family or found)) for k in plain)
    problem = "the headers may name places, or what is counted."
    if len(family) > 2 and (is_their_total or not plain):
        table.propose(problem, [], [_WIDE, _LONG], "cases")
    measures = [k for k in worded if mentions(names[k], *MEASURES, "amount", "disease_name")]
    if not found or (plain and not is_their_total):
        return {}
    if 2 * len(measures) >= len(columns):
        are_names = all(re.fullmatch(r"([A-ZÀ-Þ][a-zß-ÿ']+[ -]?)+", name) for name in found.values())
        is_plain = any(means(name, *MEASURES, *UNQUALIFIED) for name in found.values())
        if are_names and found.keys() & set(measures) and not is_plain and len(found) > 1:
            table.propose(problem, [], [_WIDE, _LONG], "cases")
        return {}
    if is_unlike.any() or _are_common_words(list(found.values())):
        table.propose(problem, [], [_WIDE, _LONG] if is_unlike.any() and are_many else [_LONG, _WIDE], "cases")
    table.propose(problem, [_WIDE], [_LONG], "cases")
    return found


def _adds_up(table: Table, whole: int, parts: list[int]) -> bool:
    values = np.nan_to_num(table.loose_numbers([whole, *parts]))
    return len(parts) > 1 and np.abs(values[:, 0] - values[:, 1:].sum(axis=1)).sum() < 0.05 * values[:, 0].sum()


def _may_count(table: Table, column: int, directory: Directory) -> bool:
    name, kind = table.names[column], table.kinds[column]
    if kind == Kind.NUMBER:
        return not (means(name, "age", "sex") or (name == "column 1" and counts_rows(table, 0)))
    if kind == Kind.EMPTY:
        return not directory.spellings and not name.startswith("column ")
    return kind == Kind.TEXT and not mentions(name, "age") and any(text.isdigit() for text in table.distinct(column))


def _but_for_shared_word(table: Table, columns: Sequence[int], directory: Directory, known: int) -> dict[int, str]:
    """The headers without a first or last word that all have, if they then name more than `known` regions."""
    words = {k: re.split(r"[\s_]+", table.names[k]) for k in columns}
    for shared, rest in ((-1, slice(-1)), (0, slice(1, None))):
        places = {k: " ".join(own[rest]) for k, own in words.items()}
        if len({own[shared] for own in words.values()}) == 1 and directory.coverage(places.values()) > max(1, known):
            return places
    return {}


def _family(table: Table, columns: Sequence[int]) -> dict[int, str]:
    """The X of the most headers that are alike but for it, as 'X cases' and 'Y cases' are."""
    families: dict[str, dict[int, str]] = defaultdict(dict)
    for k in columns:
        if mentions(name := table.names[k], "cases") and not mentions(name, "other_measure", "rate", "rolling"):
            words = re.split(r"[\s_]+", name)
            shared = [word for word in words if means(word, "cases", "amount", "new", "cumulative", "total")]
            place = " ".join(word for word in words if word not in shared)
            if place and shared and not mentions(place, "one_sex", "age", "prevalence", "disease_name", "part"):
                families[" ".join(shared)][k] = place
    wants_totals = table.options.counts == "cumulative"
    best = min(
        families,
        key=lambda words: (-len(families[words]), mentions(words, "cumulative", "total") != wants_totals),
        default="",
    )
    return families[best] if len(families[best]) > max(1, len(columns) / 30) else {}


def follow_calendar(values: Floats, days: np.ndarray) -> Mask:
    """The columns that number the years, months, weeks or days of the sorted `days`, or the rows."""
    dates, steps = pd.DatetimeIndex(days), np.diff(values, axis=0)
    years, weeks = dates.isocalendar()[["year", "week"]].to_numpy(float).T[:, :, None]
    is_year = np.any([np.abs(values // unit - years) <= 1 for unit in (1, 100, 10_000)], axis=0).all(axis=0)
    is_week = ((values - weeks + 1) % 52 <= 2).all(axis=0) & (np.ptp(values, axis=0) > 0)
    is_month = (values == dates.month.to_numpy()[:, None]).all(axis=0)
    starts_anew = (steps < 0) & (values[:-1] >= 6) & (values[1:] <= 7)
    goes_on = ((steps == 1) | (steps == np.diff(days).astype(int)[:, None]) | starts_anew).all(axis=0)
    return (is_year | is_week | is_month | goes_on) & (len(days) > 5)


def _unlike_the_others(values: Floats, counts: str | None) -> tuple[Mask, Mask]:
    """Beside counts: the rates and running totals of them, and those with the columns that are fixed or never fall."""
    steps, is_rate = np.diff(values, axis=0), are_fractions(values)
    is_count = ((steps < 0).sum(axis=0) >= max(3, len(steps) / 4)) & ~is_rate
    if len(steps) < 5 or counts not in (None, "new") or not is_count.any():
        return np.zeros_like(is_rate), np.zeros_like(is_rate)
    is_rising = (steps >= 0).all(axis=0) & ((steps > 0).sum(axis=0) >= max(11, 0.7 * len(steps)))
    is_fixed = ~steps.any(axis=0) & (values[0] > 100)
    added = {each.tobytes() for each in (*values[1:, is_count].T, values[1:, is_count].sum(axis=1))}
    is_derived = is_rate | np.array([each.tobytes() in added for each in steps.T])
    return is_derived, is_derived | is_rising | is_fixed


def _are_common_words(names: list[str]) -> bool:
    """Places end in a capitalised word, or are numbered, or end alike, as 'east side' and 'west side' do."""
    endings = [name.replace("_", " ").rpartition(" ")[2] for name in names]
    if len(set(endings)) == 1 or all(len(ending) < 2 or re.search(r"\d", ending) for ending in endings):
        return False
    are_phrases = all(name[1:].islower() for name in names) and any(" " in name for name in names)
    are_words = all(name.islower() for name in names) and any(len(name) > 5 for name in names)
    return len(names) <= 8 and (are_phrases or are_words) and not any(mentions(name, "region") for name in names)
