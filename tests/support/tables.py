"""Small synthetic tables, and ways to write and compare them."""

from itertools import count

import numpy as np
import pandas as pd
import pytest

import pendula
from pendula.io import Question, ReadingLog, read_request, request_of

DAYS = pd.date_range("2021-03-10", periods=6)
VALUES = np.array([[1204, 31, 7], [980, 44, 0], [1530, 12, 9], [1111, 58, 3], [875, 20, 14], [1342, 37, 5]], float)
IDS = ("09001", "09002", "10041")
NAMES = ("Mühlau", "Åsele", "Saint-Véran")
PEOPLE = (912_345, 46_243, 16_277)
REGIONS = "id,name,population\n" + "".join(f"{i},{n},{p}\n" for i, n, p in zip(IDS, NAMES, PEOPLE, strict=True))
FLOWS = np.array([[0, 1650, 90], [2160, 0, 17], [35, 431, 0]], float)

_numbers = count()


def lines(header, row, labels=IDS, values=VALUES, days=DAYS):
    """A long table. `row` is formatted with the day d, its number k, the region's label r and name n, and v."""
    rows = [
        row.format(d=day, k=k, r=label, n=NAMES[j], v=int(values[k, j]))
        for k, day in enumerate(days)
        for j, label in enumerate(labels)
    ]
    return "\n".join([header, *rows]) + "\n"


def pairs(header, row):
    """The flows, from the origin o (named on) to the destination d (named dn)."""
    cells = [(i, j, int(v)) for (i, j), v in np.ndenumerate(FLOWS) if i != j]
    return "\n".join([header, *(row.format(o=IDS[i], on=NAMES[i], d=IDS[j], dn=NAMES[j], v=v) for i, j, v in cells)])


LONG = lines("date,region,cases", "{d:%Y-%m-%d},{r},{v}")
PAIRS = pairs("origin,destination,commuters", "{o},{d},{v}")


def wide(values=VALUES, days=DAYS, ids=IDS):
    return pd.DataFrame(values, pd.Index(days, name="date"), ids).to_csv(float_format="%g")


@pytest.fixture
def read(tmp_path):
    """`read_tables` with text or bytes for its files. The regions are REGIONS unless given."""

    def run(**arguments):
        arguments.setdefault("regions", REGIONS)
        folder = tmp_path / str(next(_numbers))
        folder.mkdir()
        for role in ("cases", "regions", "commuters", "shapes", "aliases", "merge"):
            if isinstance(content := arguments.get(role), str | bytes):
                arguments[role] = folder / f"{role}.csv"
                arguments[role].write_bytes(content.encode() if isinstance(content, str) else content)
        return pendula.read_tables(**arguments)

    return run


def assert_cases(tables, values=VALUES, days=DAYS, ids=IDS):
    assert tables.cases.ids == tuple(ids)
    assert list(tables.cases.dates) == list(days)
    np.testing.assert_allclose(tables.cases.values, values)


def assert_flows(tables, flows=FLOWS):
    np.testing.assert_allclose(tables.commuting.flows.toarray(), flows)


def noted(tables, *phrases):
    return any(all(phrase in note for phrase in phrases) for note in tables.notes)


def refused(*phrases):
    """Expect an InputError whose message has all of `phrases`."""
    return pytest.raises(pendula.InputError, check=lambda error: all(phrase in str(error) for phrase in phrases))


def answered(choose, **arguments):
    """The tables, after each question got the candidate that `choose` picks, and the questions."""
    questions = []
    while len(questions) < 8:
        try:
            return pendula.read_tables(**with_answers(arguments, questions, choose)), questions
        except Question as question:
            questions.append(question)
    raise AssertionError(f"The questions go on: {questions[-1]}")


def with_answers(arguments, questions, choose):
    """`arguments`, with the candidate that `choose` picks for each of the questions."""
    arguments = dict(arguments)
    for argument in (argument for question in questions for argument in choose(question).arguments):
        arguments[argument.name] = _added(arguments.get(argument.name), argument)
    return arguments


def assert_repeatable(tables, **arguments):
    """The choices that reading with `arguments` records, added to them, give the same `tables`."""
    log = ReadingLog()
    read_request(request_of(arguments), log)
    chosen = log.arguments()
    chosen["columns"] = chosen.get("columns", {}) | arguments.get("columns", {})
    again = pendula.read_tables(**arguments | chosen)
    for part in ("cases", "regions", "commuting"):
        if getattr(tables, part) is not None:
            pd.testing.assert_frame_equal(getattr(again, part).to_frame(), getattr(tables, part).to_frame())


def _added(before, argument):
    if argument.name == "where":
        before = {name: np.atleast_1d(values).tolist() for name, values in (before or {}).items()}
        return before | {name: [*before.get(name, ()), value] for name, value in argument.value.items()}
    return (before or {}) | argument.value if argument.name in ("columns", "aliases") else argument.value


def first_advice(question):
    return question.candidates[0]


def knowing(answers):
    """A user who picks the first candidate that says only what is in `answers`."""

    def is_true(argument):
        known = answers.get(argument.name)
        return (
            argument.value.items() <= (known or {}).items()
            if isinstance(argument.value, dict)
            else argument.value == known
        )

    def choose(question):
        fitting = [candidate for candidate in question.candidates if all(map(is_true, candidate.arguments))]
        assert fitting, f"No candidate is true: {question}"
        return fitting[0]

    return choose
