"""Spreading independent parts of a job over workers. All parallel work goes through `map_parts`."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from pendula.errors import WORDING, InputError, Wording, worded
from pendula.parallel.checkpoints import Checkpoints
from pendula.parallel.processes import MOST_HELPERS, Helpers

if TYPE_CHECKING:
    from distributed import Client

    from pendula.parallel.cluster import Cluster

Shared = TypeVar("Shared")
Part = TypeVar("Part")
Result = TypeVar("Result")

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with the job's name, the parts done and their number. It may raise to cancel the job."""


@dataclass(frozen=True)
class _Resources:
    workers: int | None = None
    progress: Progress | None = None
    cluster: "Cluster | None" = None
    checkpoints: Checkpoints | None = None
    helpers: Helpers | None = None
    awaited: threading.Event | None = None


_RESOURCES: ContextVar[_Resources] = ContextVar("resources", default=_Resources())  # noqa: B039 - frozen
_CANCELLED: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)


@contextmanager
def computing(
    *,
    workers: int | None = None,
    processes: bool | int = False,
    scheduler: "str | Client | None" = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Iterator[None]:
    """Say how the work inside this block is done. It never changes a result.

    `workers` is the number of threads, by default all cores. With `processes`, up to seven of them, or so many, hand
    the Python of backtests to a process each, as `multiprocessing` spawns it with the block. `scheduler`, the
    address of a Dask scheduler or a Dask client, sends the work to a cluster instead. With `resume`, backtests and
    calibrations keep their finished parts until the block ends well, and go on from them after an interruption.
    `progress(job, done, total)` is called as work goes on, and may raise to cancel it.
    """
    if workers is not None and workers < 1:
        raise InputError(f"There cannot be {workers} workers. Give 1 or more.")
    outer = _RESOURCES.get()
    checkpoints = Checkpoints() if resume and not outer.checkpoints else None
    with ExitStack() as stack:
        cluster = outer.cluster if scheduler is None else stack.enter_context(closing(_cluster_at(scheduler)))
        workers, helpers = workers or outer.workers, outer.helpers
        count = min((workers or _cores()) - 1, MOST_HELPERS if processes is True else processes)
        if count > 0 and not (cluster or helpers):
            helpers = stack.enter_context(closing(Helpers(count)))
        inner = _Resources(workers, progress or outer.progress, cluster, checkpoints or outer.checkpoints, helpers)
        stack.callback(_RESOURCES.reset, _RESOURCES.set(inner))
        yield
    if checkpoints:
        checkpoints.clear()


def _cluster_at(scheduler: object) -> "Cluster":
    if find_spec("distributed") is None:
        raise InputError('A cluster needs Dask. In Pendula\'s folder, run: pip install ".[cluster]"')
    from pendula.parallel.cluster import Cluster

    return Cluster(scheduler)


def report_progress(job: str, done: int, total: int) -> None:
    if progress := _RESOURCES.get().progress:
        progress(job, done, total)


def check_cancelled() -> None:
    """End this part if nobody waits for it any more. Long work calls this a few times a second."""
    if (cancelled := _CANCELLED.get()) and cancelled.is_set():
        raise CancelledError


def map_parts(
    function: Callable[[Shared, Part], Result],
    shared: Shared,
    parts: Sequence[Part],
    job: str | None = None,
    *,
    resumable: bool = False,
    holds_gil: bool = False,
) -> Iterator[Result]:
    """`function(shared, part)` for each part, in order. Progress is reported if the job has a name.

    Only a few results wait at a time, so that the caller can reduce them as they come. Work started inside
    a part stays on its worker. The function, `shared`, the parts and the results must survive pickling.
    The results of a `resumable` job are kept as checkpoints, so they must follow from the arguments alone.
    A function that `holds_gil` for most of its time goes to helper processes, if there are any.
    """
    checkpoints, compute = _RESOURCES.get().checkpoints, partial(_computed, function, shared, holds_gil)
    with one_blas_thread():
        results = (
            checkpoints.results((function, shared), parts, compute) if resumable and checkpoints else compute(parts)
        )
        with closing(results):
            for done, result in enumerate(results, start=1):
                if job and len(parts) > 1:
                    report_progress(job, done, len(parts))
                yield result


@contextmanager
def head_start(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Helper processes, if there are any, begin on the parts of `work` while this block goes on with something else.

    Call what it gives for the result. The threads then join in.
    """
    resources, awaited, cancelled = _RESOURCES.get(), threading.Event(), threading.Event()

    def in_background() -> Result:
        _RESOURCES.set(replace(resources, awaited=awaited))
        _CANCELLED.set(cancelled)
        return work()

    def result() -> Result:
        awaited.set()
        return _awaited(begun) if begun else work()

    with one_blas_thread(), ThreadPoolExecutor(1, "pendula") as thread:
        begun = resources.helpers and thread.submit(copy_context().run, in_background)
        try:
            yield result
        finally:
            cancelled.set()
            awaited.set()


def _computed(
    function: Callable[[Shared, Part], Result], shared: Shared, holds_gil: bool, parts: Sequence[Part]
) -> Generator[Result, None, None]:
    resources, work = _RESOURCES.get(), partial(_alone, WORDING.get(), function, shared)
    if len(parts) == 1:  # it may have parts of its own to spread
        yield function(shared, parts[0])
    elif len(parts) and resources.cluster:
        yield from resources.cluster.map(work, parts)
    elif (workers := min(resources.workers or _cores(), len(parts))) > 1:
        helpers = resources.helpers if holds_gil else None
        yield from _on_threads(partial(helpers.call, work, resources.awaited) if helpers else work, parts, workers)
    else:
        yield from map(work, parts)


def _alone(wording: Wording, function: Callable[[Shared, Part], Result], shared: Shared, part: Part) -> Result:
    token = _RESOURCES.set(_Resources(workers=1))
    try:
        check_cancelled()
        with one_blas_thread(), worded(wording):
            return function(shared, part)
    finally:
        _RESOURCES.reset(token)


def _on_threads(work: Callable[[Part], Result], parts: Sequence[Part], workers: int) -> Iterator[Result]:
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(workers, "pendula", initializer=_CANCELLED.set, initargs=(cancelled,))
    waiting: deque[Future[Result]] = deque()
    try:
        for part in parts:
            check_cancelled()
            waiting.append(pool.submit(work, part))
            if len(waiting) > 2 * workers:
                yield _awaited(waiting.popleft())
        while waiting:
            yield _awaited(waiting.popleft())
    finally:
        # The threads end at their next check. One that is compiling cannot, so none is waited for.
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _awaited(future: Future[Result]) -> Result:
    while not future.done():
        check_cancelled()
        wait([future], timeout=0.2)  # on Windows, Ctrl+C does not end a wait
    return future.result()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 - loads the BLAS that compiled code calls, so that it is found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _limited() -> list[tuple[Any, int]]:
    """The libraries that had several threads, and how many."""
    before = [(library, threads) for library in _blas().lib_controllers if (threads := library.num_threads or 1) > 1]
    for library, _ in before:
        library.set_num_threads(1)
    return before


_BLAS_LOCK = threading.Lock()
_BLAS_LIMITS: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads would compete with ours, and round differently on machines with other numbers of cores."""
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(_BLAS_LIMITS[0] if _BLAS_LIMITS else _limited())
    try:
        yield
    finally:
        with _BLAS_LOCK:
            before = _BLAS_LIMITS.pop()
            for library, threads in () if _BLAS_LIMITS else before:
                library.set_num_threads(threads)
