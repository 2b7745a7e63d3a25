"""Telling the user on standard error why a command takes a while."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TaskID

from pendula.parallel import computing


class _Once(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self.console = console
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.said:
            self.said.add(message)
            self.console.print(message, markup=False, highlight=False, soft_wrap=True)


@contextmanager
def working(workers: int | None, scheduler: str | None) -> Iterator[None]:
    console, log = Console(stderr=True), logging.getLogger("pendula")
    bars = Progress(console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False)
    tasks: dict[str, TaskID] = {}

    def show(job: str, done: int, total: int) -> None:
        if job not in tasks:
            tasks[job] = bars.add_task(job)
        bars.update(tasks[job], completed=done, total=total, visible=done < total)

    handler = _Once(console)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        if console.is_terminal:
            bars.start()
        with computing(workers=workers, scheduler=scheduler, resume=True, progress=show):
            yield
    finally:
        if console.is_terminal:
            bars.stop()
        log.removeHandler(handler)
