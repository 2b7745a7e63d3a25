"""Check the result, not the path: proposed readings are carried out, and only sound ones are taken or offered.

A reading is a set of keywords of `read_tables`. Carrying it out gives a result, a further question, or `Unsound`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from pendula.errors import InputError
from pendula.io.parsing.loading import with_answer
from pendula.io.parsing.table import Table
from pendula.io.questions import MOST_SHOWN, Candidate, Proposals, Question, Unsound

_Result = TypeVar("_Result")
_MOST_QUESTIONS = 5
"""Answers that lead to more questions than this in a row are taken to lead in a circle."""


@dataclass(frozen=True)
class Reader(Generic[_Result]):
    """`doubt_about` says why a result is hardly what was meant. Trials are made on a `sample` of the table."""

    carry_out: Callable[[Table], _Result]
    total_of: Callable[[_Result], float | None]
    doubt_about: Callable[[_Result], str | None] = lambda _: None
    sample: Callable[[Table], Table] = lambda table: table

    def read(self, table: Table, depth: int = 0) -> _Result:
        """The one sound reading that the headers vouch for, or else a question whose every answer has been tried."""
        notes, result, passed_over = len(table.log.notes), None, table.log.passed_over
        passed_over.clear()
        try:
            result = self.carry_out(table)
            if not passed_over or (doubt := self.doubt_about(result)) is None:
                return result
            insisting = f"Or, all the same, {table.log.proposed}"
            question: Question = Proposals(f"{table.place}: {doubt}", [], passed_over, insisting)
        except Unsound as fault:
            if not passed_over:
                raise
            question = Proposals(str(fault), [], passed_over)
        except Question as asked:
            question = asked
        if not question.candidates:
            raise question
        sample, named = self.sample(table), question.named if isinstance(question, Proposals) else ()

        def tried(candidates: Sequence[Candidate]) -> Iterator[Candidate]:
            for candidate in candidates[: 2 * MOST_SHOWN] if depth < _MOST_QUESTIONS else ():
                is_sound, total = self._trial(sample, candidate, isinstance(question, Proposals), depth)
                if is_sound:
                    yield replace(candidate, total=total if sample is table else None)
            yield from candidates[2 * MOST_SHOWN :]

        sound, others = list(tried(named)), tried(question.candidates[len(named) :])
        if len(sound) == 1 and (answered := with_answer(table, sound[0].arguments)) is not None:
            del table.log.notes[notes:]
            return self.read(answered, depth)
        # Within a trial, it is enough to know that there is a way on.
        sound += others if not depth else () if sound else filter(None, [next(others, None)])
        if sound:
            role = table.role if question.table == "cases" else question.table
            raise Question(question.problem, sound, table=role, otherwise=question.otherwise)
        if result is not None:
            return result  # odd, but the only reading that there is
        raise Unsound(f"{question.problem} {question.otherwise}".strip(), argument=question.argument)

    def _trial(self, table: Table, candidate: Candidate, has_rivals: bool, depth: int) -> tuple[bool, float | None]:
        """Whether the answer leads to a sound reading, and its total if it leads there at once."""
        if (answered := with_answer(table.quiet(), candidate.arguments)) is None:
            return True, None
        try:
            result = self.read(answered, depth + 1)
        except InputError as fault:
            # Of a further question, or of a cell to correct, the user hears next.
            return not isinstance(fault, Unsound), None
        return not (has_rivals and self.doubt_about(result)), self.total_of(result)
