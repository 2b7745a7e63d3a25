"""What a file does not settle, put to the user as a choice."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, cast

from pendula.errors import Argument, InputError, listed

MOST_SHOWN, MOST_TRIED = 12, 24


@dataclass(frozen=True)
class Candidate:
    """One answer. Its `arguments` are keywords of `read_tables`, to be added to those already given.

    `sample` holds a few of its cells, and `total` what its values add up to, where that is known. One that
    `is_tried` has led to a sound reading, or to another question.
    """

    label: str
    arguments: tuple[Argument, ...]
    sample: tuple[str, ...] = ()
    total: float | None = None
    is_tried: bool = field(default=False, compare=False)

    @property
    def keywords(self) -> dict[str, Any]:
        """Several values for one column of `where` make a list."""
        keywords: dict[str, Any] = {each.name: each.value for each in self.arguments if each.name != "where"}
        for each in self.arguments:
            for column, cell in cast(Any, each.value).items() if each.name == "where" else ():
                keywords.setdefault("where", {}).setdefault(column, []).append(cell)
        return keywords

    def __str__(self) -> str:
        facts = [f"{listed(text[:40] for text in self.sample)}, ..."] if self.sample else []
        facts += [] if self.total is None else [f"{self.total:,.0f} in all"]
        about = f" ({'; '.join(facts)})" if facts else ""
        return f"{self.label}{about}: {' '.join(map(str, self.arguments))}"


def answer(label: str, **keywords: object) -> Candidate:
    return Candidate(label, tuple(Argument(name, value) for name, value in keywords.items()))


class Question(InputError):
    """Several readings of a file are possible. The likeliest of the `candidates` comes first.

    `problem` names the place and the cause, `table` is the file's role, and `otherwise` is a way out that is no
    candidate.
    """

    def __init__(
        self,
        problem: str,
        candidates: Sequence[Candidate] = (),
        *,
        table: str = "cases",
        otherwise: str = "",
        argument: str | None = None,
    ) -> None:
        lines = [f"{problem} Choose one:" if candidates else problem]
        lines += [f"  {candidate}" for candidate in candidates[:MOST_SHOWN]]
        if rest := candidates[MOST_SHOWN:]:
            lines.append(f"  or likewise {listed(candidate.label for candidate in rest)}")
        argument = candidates[0].arguments[0].name if candidates else argument
        super().__init__("\n".join(filter(None, [*lines, otherwise])), argument=argument)
        self.problem, self.candidates, self.table, self.otherwise = problem, tuple(candidates), table, otherwise

    @property
    def unanswered(self) -> str:
        """The problem and the other way out, for when no candidate can be offered."""
        way_out = self.otherwise.removeprefix("Or ")
        return f"{self.problem} {way_out[:1].upper()}{way_out[1:]}".strip()

    def follows(self, earlier: "Question") -> bool:
        """Whether it is a way on from an answer to the `earlier` one."""
        return bool(self.candidates) and self.problem != earlier.problem


class Proposals(Question):
    """Ways to read a table that nobody has tried yet. Headers vouch for those that are `named`."""

    def __init__(
        self, problem: str, named: Sequence[Candidate], others: Sequence[Candidate], otherwise: str = ""
    ) -> None:
        super().__init__(problem, [*named, *others], otherwise=otherwise, argument="columns")
        self.named = named


class Unsound(InputError):
    """A reading has failed a check. Unlike a damaged cell, that speaks against the reading, not against the file."""


@contextmanager
def without_flags() -> Iterator[None]:
    """For a table that no flag for reading applies to. The way out is then to change the file."""
    try:
        yield
    except Question as question:
        raise InputError(question.unanswered) from None
