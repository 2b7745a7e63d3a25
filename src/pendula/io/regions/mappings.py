"""Tables that lead from one label to another: aliases, and regions to merge."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from pendula.errors import InputError
from pendula.io.formats.sources import Source
from pendula.io.options import Options, ReadingLog
from pendula.io.parsing.labels import Label, as_code
from pendula.io.parsing.loading import load_table
from pendula.io.parsing.vocabulary import folded, mentions

Link: TypeAlias = tuple[Label, str, float]
"""A label, what it leads to, and the share of it that does."""


def read_links(source: Source | Mapping[str, str] | None, role: str, options: Options, log: ReadingLog) -> list[Link]:
    """The first column leads to the second, unless the header says otherwise."""
    if source is None:
        return []
    if isinstance(source, Mapping):
        return [(Label(str(old), "", role), str(new or ""), 1.0) for old, new in source.items()]
    table = load_table(source, role, options, log, may_be_bare=True)
    shares = [k for k, name in enumerate(table.names) if mentions(name, "share")][:1]
    labelling = [k for k in range(len(table.names)) if k not in shares]
    if len(labelling) < 2:
        raise InputError(f"{table.place} needs two columns, headed {'alias,id' if role == 'aliases' else 'id,into'}.")
    words = {k: folded(table.names[k]) for k in labelling}
    first, second = ("alias", "id") if role == "aliases" else ("id", "into")
    old = next((k for k in labelling if words[k] == first or mentions(table.names[k], "alias")), None)
    new = next((k for k in labelling if k != old and words[k] == second), None)
    old = next(k for k in labelling if k != new) if old is None else old
    new = next(k for k in labelling if k != old) if new is None else new
    table = table.take((table.codes[:, [old, new]] != 0).any(axis=1))
    table.refuse(table.codes[:, old] == 0, old, "this cell is empty. Fill it in, or remove the row.")
    weights = np.nan_to_num(table.numbers(shares, "any")[:, 0], nan=1) if shares else np.ones(len(table))
    if shares:
        table.refuse((weights < 0) | (weights > 1), shares[0], "{cell} is not a share. Give one from 0 to 1.")
    rows = pd.DataFrame({"old": table.codes[:, old], "new": table.codes[:, new]}).drop_duplicates().index
    return [
        (Label(as_code(table.cell(row, old)), "", table.at(row)), as_code(table.cell(row, new)), weights[row])
        for row in rows
    ]


def as_aliases(links: list[Link]) -> dict[str, str]:
    aliases: dict[str, str] = {}
    for label, target, _ in links:
        if aliases.setdefault(label.text, target) != target:
            raise InputError(f"{label.place}: {label} is both '{aliases[label.text]}' and '{target}'. Keep one.")
    return aliases
