"""The many spellings of days, weeks and months."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from epiweeks import Week

from pendula.data import Period, as_day
from pendula.errors import InputError
from pendula.io.options import Options
from pendula.io.parsing.vocabulary import mentions, plain_words, unaccented, words_of
from pendula.io.questions import Question, answer

_MONTH = re.compile("|".join(f"({names})" for names in words_of("month_names")))
_CLOCK = re.compile(
    r"(?:t|,? +|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m|uhr)? ?(?:z|utc|gmt|ces?t)? ?(?:[+-][\d:]+)?$"
    r"|(?<=\d{4}-\d\d-\d\d)[t_ ]\d\d([-_.]?\d\d){1,2}$"
)
_WEEKDAY = re.compile(r"^[^\W\d]+\.?,? (?=\d+\D+\d+\D+\d+$|\d\d?\D{3,}\d{4}$|[^\W\d]{3,}\.? \d\d?\D+\d{4}$)")
_WEEK = r"(?:w|wk|kw|cw|week|woche|s|v|u|vecka|uge|uke|viikko|semaine|semana|settimana|тиждень)"
_YEAR_WEEK = re.compile(rf"(?:[^\W\d]+ )*(?P<year>\d{{4}})[-_/, ]*{_WEEK}[-_. ]*(?P<week>\d\d?)")
_WEEK_YEAR = re.compile(rf"{_WEEK}[-_. ]*(?P<week>\d\d?)[-_/., ]+(?P<year>\d{{4}})")
_YEAR_AND_NUMBER = re.compile(r"(\d{4})(?:[-/._ ]|-?mm?)(\d\d?)|(\d\d?)[-/. ](\d{4})|(\d{4})(\d\d)")
_YEAR_FIRST = re.compile(r"x?(\d{4})(?:[-/._m年]|\. )(\d\d?)(?:[-/._d月]|\. )(\d\d?)[.日]?|(\d{4})(\d\d)(\d\d)(?:\.0)?")
_THREE_NUMBERS = re.compile(r"x?(\d\d?)([-/._]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_SPAN = re.compile(r"(\d[\d./-]{5,9}) ?(?:[-–/]|to|bis|au|al) ?(\d[\d./-]{5,9})")
_LIKE_A_CODE = re.compile(r"x?\d+(?:[-/._ ]\d+)?|[^\W\d]+ ?\d+|\d+ ?[^\W\d]+", re.IGNORECASE)
_MARKED = re.compile(r"(?!\d+ ?[(\[])(.+?) ?([*†‡]+|[(\[](?!\d{4})[^()\[\]]*[)\]])")
_BUDDHIST_YEAR, _BUDDHIST_LEAD = re.compile(r"(?<![\d.])25\d\d(?!\d)|(?<=\.)25\d\d$"), 543
_EXCEL_EPOCH, _UNIX_EPOCH = date(1899, 12, 30), date(1970, 1, 1)
_LATER_EPOCH = (date(1904, 1, 1) - _EXCEL_EPOCH).days
_LOCAL_MIDNIGHT = re.compile(r"[T ]2[1-3]:00(:00(\.0+)?)?(Z|\+00(:?00)?)$")
_Read: TypeAlias = tuple[date, Period] | None
_REWRITE = "Or write the dates like 2022-02-15."
_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


@dataclass(frozen=True)
class Dates:
    """A day for each text, NaT where it is none. `period` is set where the texts name weeks or months.

    `choices` are keywords of `read_tables` that the texts needed, and `remark` is a sentence if that took judgement.
    """

    days: np.ndarray
    period: Period | None
    choices: Mapping[str, str]
    remark: str | None


def is_date(text: str) -> bool:
    """Whether `text` could be a date on its own, without a header to say so."""
    text, readings = unmarked(text), (("dmy", False), ("mdy", False), ("dmy", True))
    return any(_read(text, order, weekly, False) for order, weekly in readings) or (
        "53" in text and bool(_read(text, "dmy", True, False, "mmwr"))
    )


def is_year(text: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d(JJ00)?", text))


def as_date_part(text: str) -> str:
    """2019 for 2,019 and 2019.0, as a year may be written that was stored as a number."""
    return re.sub(r"(?<=^[12])[,. ](?=\d{3}$)|\.0$", "", text)


def is_season(text: str) -> bool:
    """Like 2023/24."""
    found = re.fullmatch(r"\D*(\d{4}) ?[-–/] ?(?:\d\d)?(\d\d)", text)
    return found is not None and (int(found[1]) + 1) % 100 == int(found[2])


def month_number(text: str) -> int:
    """From 1, of a text that is one word and begins as a month's name does; else 0."""
    word = unaccented(unmarked(text)).removesuffix(".")
    return (word.isalpha() and (found := _MONTH.match(word)) and found.lastindex) or 0


def week_number(text: str) -> int:
    """Of a text like W7 or 'Semana 07'; else 0."""
    found = re.fullmatch(r"(\D+?)[-_. ]*(\d\d?)", unmarked(text))
    return int(found[2]) if found and (found[1] in ("W", "w", "S", "SE") or mentions(found[1], "week")) else 0


def unmarked(text: str) -> str:
    """Without a footnote's mark or a remark in brackets, unless that speaks of another measure."""
    found = _MARKED.fullmatch(text[:100])
    is_mark = found and not mentions(found[2], "other_measure", "rate", "cumulative", "rolling", "total")
    return found[1] if found and is_mark else text


def year_in(text: str) -> str:
    found = re.search(r"(?<!\d)(19|20)\d\d(?!\d)", text)
    return found[0] if found else ""


def period_year(title: str) -> int | None:
    """The only year that a title names, other than in a full date or as that of an update."""
    title = re.sub(r"\b\d\d?\.? (de )?[^\W\d]+\.?,? (de )?\d{4}|\b\d\d?, \d{4}", "", title)
    years = set(re.findall(r"(?<!\d)(?<!\d[-/.–])(?:19|20)\d\d(?![-/.–]?\d)", title))
    return int(years.pop()) if len(years) == 1 and not mentions(title, "revised") else None


def is_serial(text: str) -> bool:
    """Whether `text` could be a spreadsheet's number for a day from 1982 to 2050."""
    return bool(re.fullmatch(r"[0-9]{5}(\.[0-9]+)?", text)) and 30_000 <= float(text) < 55_000


def parse_dates(
    texts: Sequence[str],
    header: str,
    options: Options,
    where: Callable[[int], str],
    context: str = "",
    *,
    presumes_iso: bool = True,
) -> Dates:
    """Read all of `texts` in one way. `where(k)` is the place of text k, and `context` the other headers and titles."""
    choices, remark, texts = {}, None, list(map(unmarked, texts))
    if 2 * sum(bool(_BUDDHIST_YEAR.search(text)) for text in texts) > len(texts):
        texts = [_BUDDHIST_YEAR.sub(lambda year: str(int(year[0]) - _BUDDHIST_LEAD), text) for text in texts]
        remark = (
            f"the years lie centuries ahead unless they are of the Buddhist era, so {_BUDDHIST_LEAD} was taken off."
        )
    numbered = [_YEAR_AND_NUMBER.fullmatch(text) for text in texts]
    beyond_months = {number for found in numbered if found and 12 < (number := _year_and_number(found)[1]) <= 53}
    weekly = mentions(header, "week") or (len(beyond_months) > 1 and not mentions(header, "month"))
    order = _order(texts, options, where)
    read = [_read(text, order, weekly, True) for text in texts]
    if any(_THREE_NUMBERS.fullmatch(_bare(text)) and "." not in text for text in texts[:3]):
        choices["dates"] = order
    if not all(found and found[1] != "week" for found in read):
        systems = {"iso": read, "mmwr": [_read(text, order, weekly, True, "mmwr") for text in texts]}
        if systems["iso"] != systems["mmwr"]:
            # Elsewhere than in the dates' own header, ISO more likely speaks of countries' codes.
            is_iso = re.search(r"\biso ?(week|year)", plain_words(header))
            named = "iso" if is_iso else "mmwr" if "mmwr" in f"{header} {context}".lower() else None
            given = options.weeks if options.weeks in systems else None
            choices["weeks"], on_weeks = _week_system(texts, systems, given or named, where, presumes_iso)
            remark = on_weeks or remark
            read = systems[choices["weeks"]]
            for k in (k for k, found in enumerate(read) if not found and any(each[k] for each in systems.values())):
                last = _read(re.sub(r"53(?!.*53)", "52", texts[k]), order, weekly, True, choices["weeks"])
                read[k] = last and (last[0] + timedelta(7), "week")
    periods = {found[1]: k for k, found in enumerate(read) if found}
    if len(periods) > 1:
        (one, first), (other, second) = list(periods.items())[:2]
        raise InputError(
            f"{where(second)}: '{texts[second]}' is a {other}, but '{texts[first]}' is a {one}. Use one kind of date."
        )

    days = np.array([found[0] if found else None for found in read], "datetime64[D]")
    if options.counts_from_1904:
        days += _LATER_EPOCH * np.array(list(map(is_serial, texts)))
    if all(_LOCAL_MIDNIGHT.search(text) for text in texts if text):
        days, remark = days + 1, "the times are full hours late in the evening in UTC, and so are local midnights."
    return Dates(days, next((period for period in periods if period != "day"), None), choices, remark)


def _week_system(
    texts: Sequence[str],
    systems: Mapping[str, Sequence[_Read]],
    given: str | None,
    where: Callable[[int], str],
    presumes_iso: bool,
) -> tuple[str, str | None]:
    """The `given` one, or the one that a week 53 shows. Where the two differ by only a day, ISO may be presumed."""
    pairs = list(zip(*systems.values(), strict=True))
    lacking = {name: [k for k, pair in enumerate(pairs) if any(pair) and not own[k]] for name, own in systems.items()}
    fitting = [name for name in systems if not lacking[name]]
    if given and lacking[given]:
        problem = f"'{texts[(k := lacking[given][0])]}' is no {given.upper()} week"
        if fitting:
            answers = [answer(f"all are {name.upper()} weeks", weeks=name) for name in fitting]
            raise Question(f"{where(k)}: {problem}, as that year has only 52.", answers, otherwise="Or correct it.")
        return given, f"{problem}, and was added to the next."
    if given or fitting == ["iso"]:
        return given or "iso", None
    if fitting == ["mmwr"]:
        return "mmwr", f"the weeks were read as MMWR weeks, since '{texts[lacking['iso'][0]]}' is no ISO week."
    for k, (iso, mmwr) in enumerate(pairs):
        if iso and mmwr and abs((iso[0] - mmwr[0]).days) > (1 if presumes_iso else 0):
            problem = f"{where(k)}: nothing shows how the weeks are numbered, and so when '{texts[k]}' ends."
            as_mmwr = answer(f"on {mmwr[0]}, as an MMWR week, which the US and others use", weeks="mmwr")
            raise Question(problem, [answer(f"on {iso[0]}, as an ISO week", weeks="iso"), as_mmwr], otherwise=_REWRITE)
    return "iso", None


def _end_of_week(year: int, week: int, system: str) -> date:
    return Week(year, week, "iso" if system == "iso" else "cdc").enddate()


def _order(texts: Sequence[str], options: Options, where: Callable[[int], str]) -> str:
    """Of day, month and year: the given one, unless only another fits, or else the only one that fits."""
    given, start = options.dates, options.start
    unsure = {k: found for k, text in enumerate(texts) if (found := _THREE_NUMBERS.fullmatch(_bare(text)))}
    if not unsure:
        return given or "dmy"
    may_begin_with_year = given or all(re.fullmatch(r"\d\d-\d\d-\d\d", found[0]) for found in unsure.values())
    orders = [order for order in _ORDERS if order != "ymd" or may_begin_with_year]
    read = {order: [_read(texts[k], order, False, False) for k in unsure] for order in orders}
    fewest = min(days.count(None) for days in read.values())
    fitting = {order: [day[0] for day in days if day] for order, days in read.items() if days.count(None) == fewest}
    first = next(iter(fitting))
    if given:
        if fewest or given in fitting:
            return given
        k = list(unsure)[read[given].index(None)]
        problem = f"'{texts[k]}' is not a date as {_ORDERS[given]}, but all fit another order."
    else:
        if all(days == fitting[first] for days in fitting.values()) or all(each[2] == "." for each in unsure.values()):
            return first
        by_start = [order for order, days in fitting.items() if start and min(days) == as_day(start).date()]
        for settled in (by_start, [order for order, days in fitting.items() if _evenly_spaced(days)]):
            if len(settled) == 1:
                return settled[0]
        k = next(k for k in unsure if len({_read(texts[k], order, False, False) for order in fitting}) > 1)
        problem = f"the date '{texts[k]}' is ambiguous, and no other date settles it."
    by_span = sorted(fitting.items(), key=lambda item: max(item[1]) - min(item[1]))
    answers = [answer(f"{_ORDERS[order]}, {min(days)} to {max(days)}", dates=order) for order, days in by_span]
    raise Question(f"{where(k)}: {problem}", answers, otherwise=_REWRITE)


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
def _read(text: str, order: str, weekly: bool, serials: bool, weeks: str = "iso") -> _Read:
    try:
        found = _spelled(_bare(text), order, weekly, weeks) or (_counted_days(text) if serials else None)
    except (ValueError, OverflowError):
        return None
    # Many a region's code would pass for an early date, like 16061001 or 1401-02.
    is_like_a_code = _LIKE_A_CODE.fullmatch(text)
    earliest, latest = 1700 if is_like_a_code and not serials else 1000, 2200 if is_like_a_code else 2999
    return found if found and earliest <= found[0].year <= latest else None


def _spelled(text: str, order: str, weekly: bool, weeks: str) -> _Read:
    if found := _YEAR_FIRST.fullmatch(text):
        return date(*(int(part) for part in found.groups() if part)), "day"
    if found := _THREE_NUMBERS.fullmatch(text):
        parts = dict(zip(order, found.group(1, 3, 4), strict=True))
        return date(_full_year(parts["y"]), int(parts["m"]), int(parts["d"])), "day"
    if found := _YEAR_WEEK.fullmatch(text) or _WEEK_YEAR.fullmatch(text):
        return _end_of_week(int(found["year"]), int(found["week"]), weeks), "week"
    if found := _YEAR_AND_NUMBER.fullmatch(text):
        year, number = _year_and_number(found)
        return (_end_of_week(year, number, weeks), "week") if weekly else (date(year, number, 1), "month")
    if found := _SPAN.fullmatch(text):
        for tried in (order, "mdy"):
            first, last = (_read(end, tried, False, False) for end in found.groups())
            if first and last and (last[0] - first[0]).days == 6:
                return last[0], "week"
    return _with_month_name(text)


def _with_month_name(text: str) -> _Read:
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


def _counted_days(text: str) -> _Read:
    if is_serial(text):
        return _EXCEL_EPOCH + timedelta(int(float(text))), "day"
    if re.fullmatch(r"1[0-9]{9}([0-9]{3})?", text):
        return _UNIX_EPOCH + timedelta(seconds=int(text[:10])), "day"
    return None
