"""Helper processes, for parts that spend their time in Python, where threads would only take turns at the GIL.

Nothing depends on a helper. While none is free, or if one fails, the thread that holds a part does it itself, and so
raises its errors as usual. `multiprocessing` would run the user's script again in each, and outlive a killed parent.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib import import_module
from typing import Any

_MOST_HELPERS = 7
"""Each takes about 300 MB."""
_LOADED_AHEAD = "pendula.forecasting", "pendula.spatial"
_PROGRAM = f"from {__name__} import serve; serve()"


class Helpers:
    """They start at once, and join in when their imports are done."""

    def __init__(self, count: int) -> None:
        self.all: list[_Helper] = []
        self.free: deque[_Helper] = deque()
        self.is_closed = False
        with suppress(OSError):  # the system may allow no more processes
            for _ in range(min(count, _MOST_HELPERS)):
                self.all.append(helper := _Helper())
                threading.Thread(target=self._await, args=(helper,), daemon=True).start()

    def _await(self, helper: "_Helper") -> None:
        with suppress(Exception):
            helper.answer()
            self.free.append(helper)

    def call(self, work: Callable[[Any], Any], part: Any) -> Any:
        with suppress(Exception):
            helper = self.free.pop()
            results = helper.results(work, part)
            self.free.append(helper)
            return results[0]
        if self.is_closed:
            raise CancelledError
        return work(part)

    def close(self) -> None:
        self.is_closed = True
        for helper in self.all:
            with suppress(OSError), helper.process:
                helper.process.kill()


class _Helper:
    def __init__(self) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process: Any = subprocess.Popen([sys.executable, "-P", "-c", _PROGRAM], env=environment, **pipes)
        self.work: object = None

    def results(self, work: Callable[[Any], Any], part: Any) -> list[Any]:
        """The part's result, or none if it raised. What the parts share is sent once."""
        self.process.stdin.write(pickle.dumps((None if work is self.work else work, part)))
        self.process.stdin.flush()
        self.work = work
        return list(self.answer())

    def answer(self) -> Any:
        return pickle.load(self.process.stdout)


def serve() -> None:
    """A helper's life, which ends with the pipe from its parent."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    tune_process()
    for name in _LOADED_AHEAD:
        import_module(name)
    work: Any = None
    results: list[Any] = []
    while True:
        answers.write(pickle.dumps(results))
        answers.flush()
        new_work, part = pickle.load(sys.stdin.buffer)
        work, results = new_work or work, []
        with suppress(Exception):
            results.append(work(part))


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
