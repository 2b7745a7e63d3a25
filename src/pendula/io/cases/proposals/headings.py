"""What a header says of the values under it."""

import re
from collections.abc import Sequence

from pendula.data import Floats
from pendula.io.cases.checks import are_fractions
from pendula.io.parsing.labels import holds_labels, is_about_regions
from pendula.io.parsing.table import Kind, Table
from pendula.io.parsing.vocabulary import means, mentions

UNQUALIFIED = ("amount", "new", "total", "cumulative", "all_strata", "filler")
MEASURES = ("cases", "other_measure", "new", "cumulative", "rate", "rolling", "prevalence", "population")


def kind_named(heading: str) -> str | None:
    """The kind of count that a header or title speaks of."""
    if mentions(heading, "percent") or re.search(r"(?<!\d)(?<!\d )%", heading):
        return "percent"
    if mentions(heading, "rate"):
        return "incidence7"
    if mentions(heading, "rolling") or (mentions(heading, "cases") and re.fullmatch(r"[^\d\s]+_(7|14|28)", heading)):
        return "sum7"
    kinds = ("cumulative", "new") if mentions(heading, "this_period") else ("cumulative", "prevalence", "new")
    return next((kind for kind in kinds if mentions(heading, kind)), None)


def days_named(heading: str) -> int:
    """The days that a sum or a rate is over: 7, unless its header says 14 or 28."""
    found = re.search(r"(?<!\d)(14|28)(?![\d./])", heading)
    return int(found[1]) if found else 7


def plainly_names_cases(header: str) -> bool:
    """As 'Number of new cases' does, and 'imported cases' does not."""
    return mentions(header, "cases") and means(header, "cases", *UNQUALIFIED) and names_all_cases(header)


def names_all_cases(header: str) -> bool:
    """As 'lab-confirmed flu cases by onset' does, and 'Ausbruchsfälle' does not: its words leave nobody out."""
    is_of_part = mentions(header, "part", "activity") and not mentions(header, "of_all_cases")
    return means(header, "cases", "disease_name", "of_all_cases", *UNQUALIFIED) and not is_of_part


def names_no_subject(header: str) -> bool:
    """As 'count' and 'value' do not."""
    return means(header, *UNQUALIFIED)


def heading_of(table: Table, header: str, free: Sequence[int], values: Floats) -> str:
    """What says of which kind the values are: their header, a column that names the one measure, or the title."""
    if kind_named(header):
        return header
    title = table.title if kind_named(table.title) else ""
    if kind_named(title) in ("incidence7", "percent") and not are_fractions(values).any():
        has_other_rate = any(table.kinds[k] == Kind.NUMBER and not holds_labels(table, k) for k in free)
        title = "" if plainly_names_cases(header) or (header and has_other_rate) else title
    if plainly_names_cases(header):
        return title or header
    for k in (k for k in free if table.kinds[k] == Kind.TEXT and not is_about_regions(table.names[k])):
        cell = table.cell(0, k)
        is_kind = kind_named(cell) in ("incidence7", "sum7", "cumulative", "percent") and "://" not in cell
        if is_kind and len(table.distinct(k)) == 1:
            return cell
    return title or header or table.title
