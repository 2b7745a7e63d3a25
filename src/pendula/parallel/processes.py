"""Helper processes, for parts that spend their time in Python, where threads would only take turns at the GIL."""

import gc
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from importlib import import_module
from typing import Any

MOST_HELPERS = 7
"""Each takes about 300 MB."""


class Helpers:
    """They start at once, and join in when their imports are done."""

    def __init__(self, count: int) -> None:
        from concurrent.futures import ProcessPoolExecutor  # slow to import
        from multiprocessing import get_context

        context = get_context("spawn")
        watched, self.lifeline = context.Pipe(duplex=False)
        self.pool, self.free = ProcessPoolExecutor(count, context, _begin, (watched,)), threading.Semaphore(0)
        for _ in range(count):
            self.pool.submit(os.getpid).add_done_callback(self._join_in)

    def _join_in(self, start: Future[int]) -> None:
        if start.exception() is None:
            self.free.release()

    def call(self, work: Callable[[Any], Any], awaited: threading.Event | None, part: Any) -> Any:
        """By a helper if one is free, or else here. Until the result is `awaited`, only by a helper."""
        while not self.free.acquire(blocking=False):
            if awaited is None or awaited.wait(0.005):
                return work(part)
        try:
            return self.pool.submit(work, part).result()
        except BrokenExecutor:  # no `InputError`, which a report would take for a gap in the data
            raise MemoryError("A helper process was ended, most likely for lack of memory.") from None
        finally:
            self.free.release()

    def close(self) -> None:
        self.lifeline.close()
        self.pool.shutdown()


def _begin(lifeline: Any) -> None:
    from multiprocessing.connection import wait

    def end_with_parent() -> None:
        wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    tune_process()
    import_module("pendula.forecasting")


def tune_process() -> None:
    """Savings of time that only a process of our own may make."""
    gc.set_threshold(700_000)
    gc.callbacks.append(_collect_from_now_on)
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. It would else map each array afresh.
    bytes(31 << 20)


def _collect_from_now_on(*_: object) -> None:
    """The libraries hold a million objects, which the collector need not visit. Its first round sets them aside."""
    gc.callbacks.remove(_collect_from_now_on)
    gc.freeze()
    gc.set_threshold(200_000)
