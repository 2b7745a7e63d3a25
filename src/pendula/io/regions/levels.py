"""Regions that lie within others, where the table lacks some parts and so no sum shows it."""

import re
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pendula.data import Floats, Regions
from pendula.errors import Argument, listed
from pendula.io.parsing.table import Table
from pendula.io.parsing.vocabulary import means, mentions
from pendula.io.questions import Candidate, Question

_MOST_LEVELS, _MOST_LABELS = 12, 5000


def require_apart(table: Table, id_column: int, ids: Sequence[str], regions: Regions, had_sums: bool) -> None:
    """Ask about 'of which' rows, and far larger areas, among the `regions`. The table has a row per id."""
    rows = pd.Index(ids).get_indexer(pd.Index(regions.ids))
    table, people = table.take(rows[rows >= 0]), pd.Series(regions.population[rows >= 0])
    for column, name in enumerate(table.names):
        if table.is_summable(column) or not 1 < len(texts := table.distinct(column)) <= _MOST_LABELS:
            continue
        if parts := [text for text in texts if " " in text and mentions(text, "of_which")]:
            raise _which(table, column, parts, "may lie within other regions")
        is_called = mentions(name, "level")
        if len(texts) <= _MOST_LEVELS and (is_called or any(means(text, "region") for text in texts)):
            sizes = people.groupby(table.texts[table.codes[:, column]]).agg(["size", "mean", "sum"])
            finest = sizes.sort_values(["size", "mean"], ascending=[False, True]).iloc[0]
            is_larger = (sizes["mean"] > 3 * finest["mean"]) & (is_called | (sizes["sum"] >= finest["sum"]))
            if finest["size"] > 1 and is_larger.any():
                raise _which(table, column, np.compress(is_larger, sizes.index).tolist(), "may hold the other regions")
    wholes = _wholes(np.compress(rows >= 0, regions.ids).tolist(), people.to_numpy(), had_sums)
    if wholes and not table.is_summable(id_column):
        raise _which(table, id_column, [table.cell(k, id_column) for k in wholes], "may hold other regions")


def _wholes(codes: list[str], people: Floats, had_sums: bool) -> list[int]:
    """Those with at least the residents of the codes that extend theirs, or of all others.

    A city may have that too. So most such codes must, or the table had other sums, or it is all but the sum.
    """
    order, longest = np.argsort(codes), max(map(len, codes), default=0)
    in_order, running, holds = sorted(codes), np.append(0, people[order].cumsum()), {}
    for k, code in enumerate(codes):
        if code[-1:].isdigit() and ((stem := re.sub("0{2,}$", "", code)) != code or len(code) < longest - 1):
            first, end = bisect_left(in_order, stem), bisect_left(in_order, f"{stem}~")
            if end - first > 2:
                holds[k] = 2 * people[k] >= running[end] - running[first] > 0
    if 2 * sum(holds.values()) > len(holds):
        return [k for k in holds if holds[k]]
    if len(people) < 5:
        return []
    ratio = people.max() / max(1, people.sum() - people.max())
    return [int(people.argmax())] if ratio > 0.995 and (had_sums or ratio < 1.03) else []


def _which(table: Table, column: int, texts: list[str], doubt: str) -> Question:
    name = table.names[column]
    without = tuple(Argument("where", {f"regions:{name}!": text}) for text in texts)
    problem = f"the rows whose '{name}' is {listed(map(repr, texts), 4)} {doubt}, so that people would count twice."
    apart = table.rows_with(column, "*", "no region lies within another")
    return table.ask(problem, Candidate("leave them out", without), apart)
