"""The many spellings of days, weeks and months."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from pendula.data import Period, as_day
from pendula.errors import Argument, InputError
from pendula.io.options import Options
from pendula.io.parsing.vocabulary import mentions, unaccented

_MONTHS = (
    "jan|jaen|gen|ene|sty|січ|янв",
    "feb|fev|lut|лют|фев",
    "mar|maer|maa|mrt|mrz|бер|мар",
    "apr|avr|abr|kwi|кві|апр",
    "may|mai|maj|mag|mei|тра|ма[ия]",
    "jun|juin|giu|cze|чер|июн",
    "jul|juil|lug|lip|лип|июл",
    "aug|aou|ago|sie|сер|авг",
    "sep|set|wrz|вер|сен",
    "oct|okt|ott|out|paz|жов|окт",
    "nov|lis|лис|ноя",
    "dec|dez|dic|des|gru|гру|дек",
)
_MONTH = re.compile("|".join(f"({names})" for names in _MONTHS))
_CLOCK = re.compile(
    r"(?:t|,? +|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m|uhr)? ?(?:z|utc|gmt|ces?t)? ?(?:[+-][\d:]+)?$"
)
_WEEKDAY = re.compile(r"^[^\W\d]+\.?,? (?=\d+\D+\d+\D+\d+$|\d\d?\D{3,}\d{4}$|[^\W\d]{3,}\.? \d\d?\D+\d{4}$)")
_WEEK = r"(?:w|wk|kw|cw|week|woche|s|v|u|vecka|uge|uke|viikko|semaine|semana|settimana|тиждень)"
_YEAR_WEEK = re.compile(rf"(?:[^\W\d]+ )*(?P<year>\d{{4}})[-_/, ]*{_WEEK}[-_. ]*(?P<week>\d\d?)")
_WEEK_YEAR = re.compile(rf"{_WEEK}[-_. ]*(?P<week>\d\d?)[-_/., ]+(?P<year>\d{{4}})")
_YEAR_AND_NUMBER = re.compile(r"(\d{4})(?:[-/._ ]|-?mm?)(\d\d?)|(\d\d?)[-/. ](\d{4})|(\d{4})(\d\d)")
_YEAR_FIRST = re.compile(r"x?(\d{4})(?:[-/._m年]|\. )(\d\d?)(?:[-/._d月]|\. )(\d\d?)[.日]?|(\d{4})(\d\d)(\d\d)(?:\.0)?")
_THREE_NUMBERS = re.compile(r"x?(\d\d?)([-/._]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_SPAN = re.compile(r"(\d[\d./-]{5,9}) ?(?:[-–/]|to|bis|au|al) ?(\d[\d./-]{5,9})")
_EXCEL_EPOCH, _UNIX_EPOCH = date(1899, 12, 30), date(1970, 1, 1)
_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


@dataclass(frozen=True)
class Dates:
    """A day for each text, NaT where it is none. `period` is set where the texts name weeks or months."""

    days: np.ndarray
    period: Period | None


def is_date(text: str) -> bool:
    """Whether `text` could be a date on its own, without a header to say so."""
    return any(_read(text, order, False, False) for order in ("dmy", "mdy")) or bool(_read(text, "dmy", True, False))


def is_serial(text: str) -> bool:
    """Whether `text` could be a spreadsheet's number for a day from 1982 to 2050."""
    return bool(re.fullmatch(r"[0-9]{5}(\.[0-9]+)?", text)) and 30_000 <= float(text) < 55_000


def parse_dates(texts: Sequence[str], header: str, options: Options, where: Callable[[int], str]) -> Dates:
    """Read all of `texts` in one way. `where(k)` is the place of text k, for a message."""
    numbered = [_YEAR_AND_NUMBER.fullmatch(text) for text in texts]
    beyond_months = {number for found in numbered if found and 12 < (number := _year_and_number(found)[1]) <= 53}
    weekly = mentions(header, "week") or (len(beyond_months) > 1 and not mentions(header, "month"))
    order = options.dates or _order(texts, options.start, where)
    read = [_read(text, order, weekly, True) for text in texts]
    periods = {found[1]: k for k, found in enumerate(read) if found}
    if len(periods) > 1:
        (one, first), (other, second) = list(periods.items())[:2]
        raise InputError(
            f"{where(second)}: '{texts[second]}' is a {other}, but '{texts[first]}' is a {one}. Use one kind of date."
        )

    days = np.array([found[0] if found else None for found in read], "datetime64[D]")
    return Dates(days, next((period for period in periods if period != "day"), None))


def _order(texts: Sequence[str], start: str | None, where: Callable[[int], str]) -> str:
    unsure = {k: found for k, text in enumerate(texts) if (found := _THREE_NUMBERS.fullmatch(_bare(text)))}
    if not unsure:
        return "dmy"
    orders = ["dmy", "mdy"]
    if all(re.fullmatch(r"\d\d-\d\d-\d\d", found[0]) for found in unsure.values()):
        orders.append("ymd")
    read = {order: [_read(texts[k], order, False, False) for k in unsure] for order in orders}
    fewest = min(days.count(None) for days in read.values())
    fitting = {order: [day[0] for day in days if day] for order, days in read.items() if days.count(None) == fewest}
    first = next(iter(fitting))
    if all(days == fitting[first] for days in fitting.values()) or all(found[2] == "." for found in unsure.values()):
        return first
    by_start = [order for order, days in fitting.items() if start and min(days) == as_day(start).date()]
    regular = [order for order, days in fitting.items() if _evenly_spaced(days)]
    for settled in (by_start, regular):
        if len(settled) == 1:
            return settled[0]
    k = next(k for k in unsure if len({_read(texts[k], order, False, False) for order in fitting}) > 1)
    raise InputError(
        f"{where(k)}: the date '{texts[k]}' is ambiguous: it may be "
        f"{' or '.join(_ORDERS[order] for order in fitting)}, and no other date settles it. "
        f"Give {' or '.join(str(Argument('dates', order)) for order in fitting)}.",
        argument="dates",
    )


def _evenly_spaced(days: list[date]) -> bool:
    steps = np.diff(sorted({day.toordinal() for day in days}))
    return len(steps) > 1 and (set(steps) in ({1}, {7}) or set(steps) <= {28, 29, 30, 31})


def _bare(text: str) -> str:
    return _WEEKDAY.sub("", _CLOCK.sub("", unaccented(text[:60])))


def _year_and_number(found: re.Match[str]) -> tuple[int, int]:
    year, number = sorted((part for part in found.groups() if part), key=len, reverse=True)
    return int(year), int(number)


def _full_year(text: str) -> int:
    return int(text) if len(text) > 2 else int(text) + (2000 if int(text) < 69 else 1900)


@lru_cache(maxsize=2**16)
def _read(text: str, order: str, weekly: bool, serials: bool) -> tuple[date, Period] | None:
    try:
        found = _spelled(_bare(text), order, weekly) or (_counted_days(text) if serials else None)
    except ValueError:
        return None
    return found if found and 1700 <= found[0].year <= 2200 else None


def _spelled(text: str, order: str, weekly: bool) -> tuple[date, Period] | None:
    if found := _YEAR_FIRST.fullmatch(text):
        return date(*(int(part) for part in found.groups() if part)), "day"
    if found := _THREE_NUMBERS.fullmatch(text):
        parts = dict(zip(order, found.group(1, 3, 4), strict=True))
        return date(_full_year(parts["y"]), int(parts["m"]), int(parts["d"])), "day"
    if found := _YEAR_WEEK.fullmatch(text) or _WEEK_YEAR.fullmatch(text):
        return date.fromisocalendar(int(found["year"]), int(found["week"]), 7), "week"
    if found := _YEAR_AND_NUMBER.fullmatch(text):
        year, number = _year_and_number(found)
        return (date.fromisocalendar(year, number, 7), "week") if weekly else (date(year, number, 1), "month")
    if found := _SPAN.fullmatch(text):
        for tried in (order, "mdy"):
            first, last = (_read(end, tried, False, False) for end in found.groups())
            if first and last and (last[0] - first[0]).days == 6:
                return last[0], "week"
    return _with_month_name(text)


def _with_month_name(text: str) -> tuple[date, Period] | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of|р|року|г)\b", " ", text)
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or not (name := _MONTH.match(words[0])) or not name.lastindex:
        return None
    if [len(number) for number in numbers] == [4]:
        return date(int(numbers[0]), name.lastindex, 1), "month"
    if len(numbers) != 2 or max(map(len, numbers)) > 4:
        return None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return date(_full_year(year), name.lastindex, int(day)), "day"


def _counted_days(text: str) -> tuple[date, Period] | None:
    if is_serial(text):
        return _EXCEL_EPOCH + timedelta(int(float(text))), "day"
    if re.fullmatch(r"1[0-9]{9}([0-9]{3})?", text):
        return _UNIX_EPOCH + timedelta(seconds=int(text[:10])), "day"
    return None
