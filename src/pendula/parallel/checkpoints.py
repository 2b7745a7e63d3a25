"""The finished parts of long jobs, kept so that an interrupted job need not start over.

A part is filed under the hash of all that went into it, this package's code included, so changed inputs never
find a stale one. The files are pickles, and therefore live in the user's own cache, not among the results.
"""

import hashlib
import logging
import pickle
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import is_dataclass
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pendula.files import cache_folder, read_checked, write_checked

log = logging.getLogger("pendula.computing")

_FORMAT = 1
_KEPT_SECONDS = 30 * 86_400


class Checkpoints:
    def __init__(self) -> None:
        self.folder = cache_folder() / "checkpoints"
        self.used: set[Path] = set()
        self.stored: set[Path] = set()

    def results(
        self, job: object, parts: Sequence[Any], compute: Callable[[list[Any]], Iterator[Any]]
    ) -> Generator[Any, None, None]:
        """The result of each part: a stored one, or else what `compute` gives for the missing parts."""
        common = fingerprint((_FORMAT, _code(), job))
        paths = [self.folder / fingerprint((common, part)) for part in parts]
        found = [read_checked(path) for path in paths]
        self.used.update(paths)
        if any(content is not None and path not in self.stored for path, content in zip(paths, found, strict=True)):
            log.info("Resuming from the finished parts of an interrupted run.")
        fresh = compute([part for part, content in zip(parts, found, strict=True) if content is None])
        for path, content in zip(paths, found, strict=True):
            if content is not None:
                yield pickle.loads(content)
                continue
            result = next(fresh)
            with suppress(OSError):  # a full disk must not end the job
                write_checked(path, pickle.dumps(result))
            self.stored.add(path)
            yield result

    def clear(self) -> None:
        """Remove this job's parts, and those of jobs that nobody came back to."""
        if not self.used:
            return
        for path in self.folder.glob("*"):
            with suppress(OSError):
                if path in self.used or path.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    path.unlink()


def fingerprint(value: object) -> str:
    """A hash of the content, the same in every process."""
    digest = hashlib.sha256()
    pickler = _Canonical(SimpleNamespace(write=digest.update), protocol=4)
    pickler.fast = True  # no back references, which would tell a shared object from an equal one
    pickler.dump(value)
    return digest.hexdigest()


class _Canonical(pickle.Pickler):
    """Leaves out what differs between equal values: the order in sets, and whatever has been cached."""

    def persistent_id(self, value: object) -> object:
        return ("set", sorted(map(fingerprint, value))) if isinstance(value, set | frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        from scipy import sparse

        kind = type(value)
        if sparse.issparse(value):
            entries = value.tocoo()
            return tuple, ([value.format, value.shape, entries.coords, entries.data],)
        if kind.__reduce__ is object.__reduce__ and is_dataclass(kind) and hasattr(value, "__dict__"):
            held = vars(value).copy()  # another thread may be caching more
            own = {k: v for k, v in held.items() if not isinstance(getattr(kind, k, None), cached_property)}
            return tuple, ([kind, own],)
        return NotImplemented


@cache
def source_digest() -> str:
    """Equal wherever the same Pendula is installed."""
    root = Path(__file__).parents[1]
    sources = (path.read_text("utf-8") for path in sorted(root.rglob("*.py"), key=Path.as_posix))
    return hashlib.sha256("".join(sources).encode()).hexdigest()


@cache
def _code() -> str:
    return fingerprint([*map(version, ("numpy", "scipy", "numba")), source_digest()])
