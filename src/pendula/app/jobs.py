"""Work beside the page: it shows progress, can be cancelled, and says when its last answer is not of the settings."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar, runtime_checkable

from shiny import reactive
from shiny.session import require_active_session
from shiny.types import SilentException

from pendula import InputError, computing
from pendula.app.display.blocks import Part, html_of
from pendula.app.display.wording import as_control
from pendula.errors import worded
from pendula.io import Content, Question

Value = TypeVar("Value", covariant=True)

_COMPILING = logging.getLogger("pendula.compiling")
_COMPILING.setLevel(logging.INFO)

_PATIENCE = 1.0
"""Seconds for which outdated work may go on, so that the figures follow a slider while it is dragged."""
_TOO_BIG = "This machine has too little memory for that. Ask for fewer days or regions."
_OUR_FAULT = "Pendula failed here through a fault of its own. The terminal that runs the app has the details."


@dataclass(frozen=True, eq=False)
class Answer(Generic[Value]):
    """`panels` fill the page's panels of those names. `command` repeats the result, given the files it `needs`.

    `completed` adds to the value what the page does not show but the command writes. `argument` is that of an error
    which the page shows by itself.
    """

    value: Value
    panels: Mapping[str, Sequence[Part]]
    command: Sequence[str] = ()
    needs: Mapping[str, Content] = field(default_factory=dict)
    completed: Callable[[Any], Value] = lambda value: value
    argument: str | None = None


class Inquiry(Protocol[Value]):
    """All that an answer depends on. A question equal to the last one is not asked again."""

    def inputs(self) -> Mapping[str, object]:
        """What tells its answer from others, by the labels of the controls."""

    def answer(self) -> Answer[Value]: ...


@runtime_checkable
class Sketchable(Protocol):
    """An inquiry that takes long. Its sketch is only shown, and never becomes the job's answer."""

    def sketch(self) -> Mapping[str, Sequence[Part]]:
        """Rough panels to look at in the meantime, which say that they are. Empty if the answer comes as soon."""


class _Stopped(Exception):
    pass


@dataclass(eq=False)
class _Run:
    question: Inquiry[Any]
    began: float = field(default_factory=time.monotonic)
    patience: float = _PATIENCE
    is_outdated: bool = False
    is_cancelled: bool = False

    def stop_if_unwanted(self) -> None:
        if self.is_cancelled or (self.is_outdated and time.monotonic() - self.began >= self.patience):
            raise _Stopped


def _as_html(panels: Mapping[str, Sequence[Part]]) -> dict[str, str]:
    return {name: html_of(parts) for name, parts in panels.items()}


def _outdated(answered: Inquiry[Any], wanted: Inquiry[Any] | InputError | None) -> str:
    """What an answer is of: the inputs that have changed since, or else all."""
    then, now = answered.inputs(), {} if wanted is None or isinstance(wanted, InputError) else wanted.inputs()
    changed = {label: then.get(label, "not set") for label in {**then, **now} if then.get(label) != now.get(label)}
    inputs = "; ".join(
        str(value) if label == "Data" else f"{label}: {value}" for label, value in (changed or then).items()
    )
    return f"Not of the present settings, but of {inputs}."


class Job(Generic[Value]):
    """Answers the latest of `ask`'s questions on a thread, as long as `when` is true.

    The last answer is kept with its question. While that is not the present one, the page dims it and says what it is
    of, and nothing else can use it. The `state` is empty, busy, done, failed or cancelled.
    """

    def __init__(
        self, name: str, doing: str, ask: Callable[[], Inquiry[Value]], *, when: Callable[[], bool] = lambda: True
    ) -> None:
        self._name, self._doing, self._loop = name, doing, asyncio.get_running_loop()
        self._session = session = require_active_session(None)
        self._asked: Inquiry[Value] | None = None
        self._running: _Run | None = None
        self._waiting: _Run | None = None
        self._last: reactive.Value[tuple[Inquiry[Value], Answer[Value]] | None] = reactive.Value(None)
        self.state = reactive.Value("empty")
        self.error: reactive.Value[InputError | None] = reactive.Value(None)
        session.on_ended(lambda: self._drop(cancel=True))

        @reactive.calc
        def wanted() -> Inquiry[Value] | InputError | None:
            try:
                return ask()
            except SilentException:  # a control is not on the page yet, or an answer that it needs is not in
                return None
            except InputError as error:
                return error

        self._wanted = wanted
        self._follow(when)

        @reactive.effect
        async def mark_outdated() -> None:
            if last := self._last():
                question = wanted()
                text = "" if question == last[0] else _outdated(last[0], question)
                await session.send_custom_message("outdated", {"name": name, "text": text})

        @reactive.effect
        @reactive.event(session.input[f"{name}_cancel"])
        async def cancel() -> None:
            if self._running:
                self._drop(cancel=True)
                await self._tell("cancelled")

        @reactive.effect
        @reactive.event(session.input[f"{name}_again"])
        async def again() -> None:
            if self._asked:
                await self._begin(self._asked)

    def answer(self) -> Answer[Value] | None:
        """The answer to the present question, or None until it is in."""
        last = self._last()
        return last[1] if last and last[0] == self._wanted() else None

    def value(self) -> Value:
        """The value of the `answer`. Whatever reads it waits until there is one."""
        if (answer := self.answer()) is None:
            raise SilentException
        return answer.value

    def keep_up(self, when: Callable[[], bool]) -> None:
        """Once it has answered, it also follows the settings `when` another page needs it."""
        self._follow(lambda: when() and self._last() is not None)

    def _follow(self, when: Callable[[], bool]) -> None:
        @reactive.effect(priority=1)
        async def follow_question() -> None:
            if not when():
                return
            question = self._wanted()
            if question is None or isinstance(question, InputError):
                self._asked = None
                self._drop(cancel=True)
                await (self._tell("empty") if question is None else self._fail(question))
            elif question != self._asked:
                await self._begin(question)

    async def _begin(self, question: Inquiry[Value]) -> None:
        self._drop(cancel=False)
        self._asked, self._waiting = question, _Run(question)
        self._start_next()
        await self._tell("busy", text=self._doing)

    def _drop(self, *, cancel: bool) -> None:
        self._waiting = None
        if self._running:
            self._running.is_outdated = True
            self._running.is_cancelled |= cancel

    def _start_next(self) -> None:
        if self._waiting and not self._running:
            self._running, self._waiting = self._waiting, None
            threading.Thread(target=self._work, args=[self._running], daemon=True).start()

    def _work(self, run: _Run) -> None:
        def progress(step: str, done: int, total: int) -> None:
            run.stop_if_unwanted()
            self._on_loop(self._progress(run, step, done / total))

        def on_compiling(record: logging.LogRecord) -> bool:
            self._on_loop(self._progress(run, record.getMessage(), None))
            return True

        answer, panels, problem = None, {}, InputError()
        _COMPILING.addFilter(on_compiling)
        try:
            with worded(as_control), computing(progress=progress):
                if isinstance(run.question, Sketchable) and (rough := run.question.sketch()):
                    self._on_loop(self._show_sketch(run, _as_html(rough)))
                    run.patience = 0  # it has had its turn on the page
                    run.stop_if_unwanted()
                found = run.question.answer()
                answer, panels = found, _as_html(found.panels)
        except InputError as error:
            problem = error
        except _Stopped:
            pass
        except MemoryError:
            problem = InputError(_TOO_BIG)
        except Exception:
            problem = InputError(_OUR_FAULT)
            if not run.is_cancelled:
                logging.getLogger(__name__).exception("%s failed.", self._doing)
        _COMPILING.removeFilter(on_compiling)
        self._on_loop(self._finish(run, answer, panels, problem))

    def _on_loop(self, step: Coroutine[Any, Any, None]) -> None:
        with suppress(RuntimeError):  # the server has stopped
            asyncio.run_coroutine_threadsafe(step, self._loop)

    async def _progress(self, run: _Run, step: str, share: float | None) -> None:
        if run is self._running and not run.is_outdated:
            await self._tell("busy", text=step, share=share)

    async def _show_sketch(self, run: _Run, panels: dict[str, str]) -> None:
        async with reactive.lock():  # as in `_finish`, so that the page gets all panels in the order of their questions
            if not run.is_cancelled:
                await self._tell("busy", text=self._doing, panels=panels, rough=True)

    async def _finish(
        self, run: _Run, answer: Answer[Value] | None, panels: dict[str, str], problem: InputError
    ) -> None:
        async with reactive.lock():
            self._running = None
            self._start_next()
            if run.is_cancelled:
                return
            if answer is not None:
                self._last.set((run.question, answer))
                await reactive.flush()  # renew the controls that follow from it before the page says that it is done
                state = "busy" if run.is_outdated else "done"
                await self._tell(state, text=self._doing, panels=panels, argument=answer.argument)
            elif not run.is_outdated:
                await self._fail(problem)
            await reactive.flush()

    async def _fail(self, error: InputError) -> None:
        asks = isinstance(error, Question)
        text = f"{error.problem} Please answer that on the Data page." if isinstance(error, Question) else str(error)
        await self._tell("failed", error, text=text, argument=None if asks else error.argument, asks=asks)

    async def _tell(self, state: str, error: InputError | None = None, **details: object) -> None:
        self.error.set(error)
        self.state.set(state)
        await self._session.send_custom_message("job", {"name": self._name, "state": state, **details})
