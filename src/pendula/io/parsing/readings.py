"""Check the result, not the path: proposed readings are carried out, and only sound ones are taken or offered.

A reading is a set of keywords of `read_tables`. Carrying it out gives a result, a further question, or `Unsound`.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from pendula.errors import InputError
from pendula.io.parsing.loading import with_answer
from pendula.io.parsing.table import Table
from pendula.io.questions import MOST_TRIED, Candidate, Proposals, Question, Unsound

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
            for candidate in candidates[:MOST_TRIED] if depth < _MOST_QUESTIONS else ():
                if found := self._trial(sample, candidate, question, depth):
                    yield found if sample is table else replace(found, total=None)
            yield from candidates[MOST_TRIED:]

        sound, others = list(tried(named)), tried(question.candidates[len(named) :])
        if len(sound) == 1 and (answered := with_answer(table, sound[0])) is not None:
            del table.log.notes[notes:]
            return self.read(answered, depth)
        # Within a trial, it is enough to know that there is a way on.
        sound += others if not depth else () if sound else filter(None, [next(others, None)])
        if sound:
            role = table.role if question.table == "cases" else question.table
            raise Question(question.problem, sound, table=role, otherwise=question.otherwise)
        if result is not None:
            return result  # odd, but the only reading that there is
        raise Unsound(question.unanswered, argument=question.argument)

    def _trial(self, table: Table, candidate: Candidate, question: Question, depth: int) -> Candidate | None:
        """None if the answer is unsound. With its total, if it leads to a reading at once."""
        if (answered := with_answer(table.quiet(), candidate)) is None:
            return candidate
        try:
            result = self.read(answered, depth + 1)
        except Unsound:
            return None
        except InputError as fault:
            # A damaged cell does not make a rival the right reading, so the answer stays for `with_tried_answers`.
            return replace(candidate, total=None, is_tried=isinstance(fault, Question) and fault.follows(question))
        if isinstance(question, Proposals) and self.doubt_about(result):
            return None
        return replace(candidate, total=self.total_of(result), is_tried=True)


def with_tried_answers(question: Question, fault_of: Callable[[Candidate], InputError | None]) -> InputError:
    """Without the answers that fail when the files are read anew. One of them may be the true one, so it says why."""
    sound, failed = [], []
    for candidate in question.candidates[:MOST_TRIED]:
        fault = None if candidate.is_tried else fault_of(candidate)
        if fault is None or (isinstance(fault, Question) and fault.follows(question)):
            sound.append(candidate)
        elif not (isinstance(fault, Question) and fault.candidates):
            failed.append((candidate, fault))
    if sound := [*sound, *question.candidates[MOST_TRIED:]]:
        reasons = [f"Not offered: {each.label}. {_first_sentence(str(fault))}" for each, fault in failed]
        otherwise = "\n".join(filter(None, [question.otherwise, *reasons]))
        return Question(question.problem, sound, table=question.table, otherwise=otherwise)
    if len(failed) > 1 and len({str(fault) for _, fault in failed}) == 1:
        return failed[0][1]  # which has nothing to do with the answers
    reasons = [f"With {' '.join(map(str, each.arguments))}: {fault}" for each, fault in failed]
    return InputError("\n".join([question.unanswered, *reasons]), argument=question.argument)


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=\.)\s(?=[A-Z])", text, maxsplit=1)[0]
