"""Regions that lie within others, where the table lacks some parts and so no sum shows it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pendula.data import Regions
from pendula.errors import Argument, listed
from pendula.io.parsing.table import Table
from pendula.io.parsing.vocabulary import means, mentions
from pendula.io.questions import Candidate, Question

_MOST_LEVELS, _MOST_LABELS = 12, 5000


def require_apart(table: Table, ids: Sequence[str], regions: Regions) -> None:
    """Ask about 'of which' rows, and levels of far larger areas, among the `regions`. The table has a row per id."""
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


def _which(table: Table, column: int, texts: list[str], doubt: str) -> Question:
    name = table.names[column]
    without = tuple(Argument("where", {f"regions:{name}!": text}) for text in texts)
    problem = f"the rows whose '{name}' is {listed(map(repr, texts), 4)} {doubt}, so that people would count twice."
    apart = table.rows_with(column, "*", "no region lies within another")
    return table.ask(problem, Candidate("leave them out", without), apart)
