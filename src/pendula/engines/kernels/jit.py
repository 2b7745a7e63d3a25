"""Compiling with Numba, once per user and machine.

Numba's own cache does not notice a change in a function's callees, cannot hold generated code, and trusts
damaged files. This one names each entry by the hash of all that went into it, and checks it on loading.
It leans on private names of Numba, whose version is capped for that reason.

With NUMBA_DISABLE_JIT=1 every kernel runs as plain Python, on NumPy arrays with bounds checks.
"""

import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import extending
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys

from pendula._version import __version__
from pendula.engines.kernels import linking
from pendula.files import cache_folder, read_checked, write_checked

log = logging.getLogger("pendula.compiling")

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
INTERPRETED: list[Callable[..., None]] = []
"""What stands in for the functions with C addresses then. An address is a position in here, plus 1."""
_KEPT_ALIVE: list[Any] = []

# Reordering lets loops vectorise. NaN and infinity keep their meaning, since the solvers look for them.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def intrinsic(plain: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Decorate the code generator for what `plain` does in Python. Kernels call it without the typing context."""

    def decorated(definition: Callable[..., Any]) -> Any:
        _digest_of(definition.__code__.co_filename)
        return plain if IS_INTERPRETED else extending.intrinsic(prefer_literal=True)(definition)

    return decorated


def compiled(function: Callable[..., Any]) -> Any:
    """Decorate a kernel: compiled at first use, cached, and free of the GIL so that threads run side by side.

    It may neither make nor return an array: counting references would slow the leaps of a small model.
    """
    return _kernel(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `compiled`, for a small function in a hot loop: a call would copy every field of its arguments."""
    return _kernel(function, forceinline=True)


def _kernel(function: Callable[..., Any], **options: Any) -> Any:
    _digest_of(function.__code__.co_filename)
    if IS_INTERPRETED:
        return np.errstate(all="ignore")(function)
    return _Kernel(function, {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True, **options, **_OPTIONS})


class _Kernel:
    """Python calls a whole, cached program. Another kernel calls a part, which is built into that one."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func, self.__doc__ = function, function.__doc__
        self.whole: Any = numba.njit(**options, **linking.WHOLE)(function)
        self.whole._cache = _Cache(function.__qualname__, lambda: function.__module__ + _sources_behind(function))
        self.part = numba.njit(**options, **linking.PART)(function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.whole(*arguments, **keywords)


extending.typeof_impl.register(_Kernel)(lambda kernel, _: numba.typeof(kernel.part))


def address_of(function: Callable[..., None], signature: Any, source: str | None = None) -> int:
    """A C address, by which drivers call it without being compiled again. A generated function has a `source`."""
    if IS_INTERPRETED:
        INTERPRETED.append(partial(_with_pointers, function, signature.args))
        return len(INTERPRETED)
    callback: Any = CFunc(function, (signature.args, signature.return_type), {}, dict(_OPTIONS), **linking.WHOLE)
    callback._cache = _Cache(function.__name__, lambda: function.__module__ + (source or _sources_behind(function)))
    callback.compile()
    _KEPT_ALIVE.append(callback)
    return int(callback.address)


def _with_pointers(function: Callable[..., None], kinds: Any, *values: Any) -> None:
    pairs = zip(kinds, values, strict=True)
    function(*(value.reshape(-1).view(kind.dtype.name) if np.ndim(value) else value for kind, value in pairs))


def _sources_behind(function: Callable[..., Any]) -> str:
    """The text of every module that holds `function` or something compiled that it calls."""
    seen, pending = {function}, [function]
    while pending:
        caller = pending.pop()
        for name in caller.__code__.co_names:
            value = caller.__globals__.get(name)
            callee = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
            if callee is not None and callee not in seen:
                seen.add(callee)
                pending.append(callee)
    return "".join(sorted({_digest_of(each.__code__.co_filename) for each in seen}))


@cache
def _digest_of(file: str) -> str:
    """First asked on import: were the file replaced later, old code would be stored under the new file's name."""
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


_VERSIONS = (__version__, numba.__version__, sys.version, _digest_of(__file__), _digest_of(linking.__file__))


class _Cache:
    cache_path = None

    def __init__(self, name: str, source: Callable[[], str]) -> None:
        self.name, self.source = name, source

    def _path(self, signature: Any, codegen: Any) -> Path:
        # A tuple's type prints its members but not their names, and those decide what the code reads.
        key = repr((_VERSIONS, codegen.magic_tuple(), self.source(), _described(signature)))
        return cache_folder() / "compiled" / f"{self.name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)  # a whole `refresh` would import all that only compiling needs
            if (content := read_checked(self._path(sig, target_context.codegen()))) is not None:
                return numba.core.compiler.CompileResult._rebuild(target_context, *pickle.loads(content))
        except Exception:
            log.debug("A cached kernel did not load.", exc_info=True)
        log.info("Compiling for this machine. This happens once; later runs start at once.")
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            if not cres.library.has_dynamic_globals:
                write_checked(self._path(sig, cres.codegen), numba.core.serialize.dumps(cres._reduce()))
        except Exception:
            log.debug("A kernel could not be cached, so every run compiles it.", exc_info=True)


def _described(kind: Any) -> Any:
    if isinstance(kind, tuple | numba.types.BaseTuple):
        members: Any = kind
        return getattr(kind, "fields", None), [_described(member) for member in members]
    return str(kind)
