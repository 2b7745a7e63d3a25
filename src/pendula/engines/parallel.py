"""Spreading independent parts of a job over workers. All parallel work goes through `map_parts`."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeAlias, TypeVar

from pendula.errors import InputError

Shared = TypeVar("Shared")
Part = TypeVar("Part")
Result = TypeVar("Result")

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with the job's name, the parts done and their number. It may raise to cancel the job."""


@dataclass(frozen=True)
class _Resources:
    workers: int | None = None
    progress: Progress | None = None


_RESOURCES: ContextVar[_Resources] = ContextVar("resources", default=_Resources())  # noqa: B039 - frozen


@contextmanager
def computing(*, workers: int | None = None, progress: Progress | None = None) -> Iterator[None]:
    """Say how the work inside this block is done. It never changes a result.

    `workers` is the number of threads, by default all cores. `progress(job, done, total)` is called as
    work goes on, and may raise to cancel it.
    """
    if workers is not None and workers < 1:
        raise InputError(f"There cannot be {workers} workers. Give 1 or more.")
    outer = _RESOURCES.get()
    token = _RESOURCES.set(replace(outer, workers=workers or outer.workers, progress=progress or outer.progress))
    try:
        yield
    finally:
        _RESOURCES.reset(token)


def report_progress(job: str, done: int, total: int) -> None:
    if progress := _RESOURCES.get().progress:
        progress(job, done, total)


def map_parts(
    function: Callable[[Shared, Part], Result], shared: Shared, parts: Sequence[Part], job: str | None = None
) -> Iterator[Result]:
    """`function(shared, part)` for each part, in order. Progress is reported if the job has a name.

    Only a few results wait at a time, so that the caller can reduce them as they come. Work started inside
    a part stays on its worker. The function, `shared` and the parts must survive pickling.
    """
    workers = min(_RESOURCES.get().workers or _cores(), len(parts))
    with one_blas_thread():
        if len(parts) == 1:
            yield function(shared, parts[0])
            return
        if workers > 1:
            results = _on_threads(function, shared, parts, workers)
        else:
            results = (copy_context().run(_alone, function, shared, part) for part in parts)
        for done, result in enumerate(results, start=1):
            if job:
                report_progress(job, done, len(parts))
            yield result


def _alone(function: Callable[[Shared, Part], Result], shared: Shared, part: Part) -> Result:
    _RESOURCES.set(_Resources(workers=1))
    return function(shared, part)


def _on_threads(
    function: Callable[[Shared, Part], Result], shared: Shared, parts: Sequence[Part], workers: int
) -> Iterator[Result]:
    pool = ThreadPoolExecutor(workers, thread_name_prefix="pendula")
    waiting: deque[Future[Result]] = deque()
    try:
        for part in parts:
            waiting.append(pool.submit(_alone, function, shared, part))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 - loads the BLAS that compiled code calls, so that it is found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_BLAS_LOCK = threading.Lock()
_BLAS_LIMITS: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads would compete with ours, and round differently on machines with other numbers of cores."""
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(_BLAS_LIMITS[0] if _BLAS_LIMITS else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            limit = _BLAS_LIMITS.pop()
            if not _BLAS_LIMITS:
                limit.restore_original_limits()
