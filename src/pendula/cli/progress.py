"""Telling the user on standard error why a command takes a while."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from pendula.parallel import computing

_SECONDS_BETWEEN_LINES = 5

_Show = Callable[[str, int, int], None]


class _Once(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.said:
            self.said.add(message)
            print(message, file=sys.stderr)


@contextmanager
def _bars() -> Iterator[_Show]:
    from rich.console import Console
    from rich.progress import Progress, TaskID

    tasks: dict[str, TaskID] = {}

    def show(job: str, done: int, total: int) -> None:
        if job not in tasks:
            tasks[job] = bars.add_task(job)
        bars.update(tasks[job], completed=done, total=total, visible=done < total)

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        yield show


def _lines() -> _Show:
    """For a file or a pipe: a line now and then, while a job goes on."""
    last = time.monotonic()

    def show(job: str, done: int, total: int) -> None:
        nonlocal last
        if 0 < done < total and time.monotonic() > last + _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{job}: {done / total:.0%}", file=sys.stderr, flush=True)

    return show


@contextmanager
def working(workers: int | None, scheduler: str | None, processes: int) -> Iterator[None]:
    log, handler = logging.getLogger("pendula"), _Once()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with (
            _bars() if sys.stderr.isatty() else nullcontext(_lines()) as show,
            computing(workers=workers, processes=processes, scheduler=scheduler, resume=True, progress=show),
        ):
            yield
    finally:
        log.removeHandler(handler)
