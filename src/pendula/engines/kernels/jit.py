"""Compiling with Numba, once per user and machine.

Numba's own cache does not notice a change in a function's callees, cannot hold generated code, and trusts
damaged files. This one names each entry by the hash of all that went into it, and checks it on loading.
It leans on private names of Numba. Where one is gone or an entry does not load, the code is compiled afresh.
"""

import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import extending

from pendula._version import __version__
from pendula.engines.kernels import linking
from pendula.engines.kernels.ahead import waited_for
from pendula.files import cache_folder, read_checked, write_checked

log = logging.getLogger("pendula.compiling")

# Reordering lets loops vectorise. NaN and infinity keep their meaning, since the solvers look for them.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Decorate an intrinsic. Kernels call it without its first argument, the typing context."""
    _digest_of(definition.__code__.co_filename)
    return extending.intrinsic(prefer_literal=True)(definition)


def njit(function: Callable[..., Any]) -> Any:
    """Decorate a kernel: compiled at first use, cached, and free of the GIL so that threads run side by side."""
    return _kernel(function, _nrt=True)


def njit_no_refcount(function: Callable[..., Any]) -> Any:
    """Like `njit`, for a function that neither makes nor returns an array.

    Numba then counts no references, which would take most of the time of a step in a small model.
    """
    return _kernel(function, _nrt=False)


def njit_inline(function: Callable[..., Any]) -> Any:
    """Like `njit_no_refcount`, for a small function in a hot loop: a call would copy every field of its arguments."""
    return _kernel(function, forceinline=True, _nrt=False)


def _kernel(function: Callable[..., Any], **options: Any) -> Any:
    _digest_of(function.__code__.co_filename)
    options |= {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
    if not hasattr(getattr(numba.core.cpu, "CPUTargetOptions", None), "_nrt"):
        del options["_nrt"]
    return function if numba.config.DISABLE_JIT else _Kernel(function, options)  # type: ignore[attr-defined]


class _Kernel:
    """Python calls a whole, cached program. Another kernel calls a part, which is built into that one."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func, self.__doc__ = function, function.__doc__
        self.whole: Any = numba.njit(**options, **linking.WHOLE)(function)
        self.whole._cache = _Cache(function.__qualname__, lambda: function.__module__ + _sources_behind(function))
        self.part = numba.njit(**options, **linking.PART)(function)
        self._numba_type_ = numba.typeof(self.part)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.whole(*arguments, **keywords)


def cfunc(function: Callable[..., Any], signature: Any, source: str | None = None) -> Any:
    """A function with a C address, which drivers call without being compiled again. A generated one has a `source`."""
    try:
        from numba.core.ccallback import CFunc

        callback: Any = CFunc(function, (signature.args, signature.return_type), {}, dict(_OPTIONS), **linking.WHOLE)
    except (ImportError, TypeError):
        return numba.cfunc(signature, **_OPTIONS)(function)
    callback._cache = _Cache(function.__name__, lambda: function.__module__ + (source or _sources_behind(function)))
    callback.compile()
    return callback


def _sources_behind(function: Callable[..., Any]) -> str:
    """The text of every module that holds `function` or something compiled that it calls."""
    seen, pending = {function}, [function]
    while pending:
        caller = pending.pop()
        for name in caller.__code__.co_names:
            value = caller.__globals__.get(name)
            callee = getattr(value, "py_func", None) or getattr(value, "_defn", None)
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
        if (loaded := self._loaded(sig, target_context)) is not None:
            return loaded
        log.info("Compiling for this machine. This happens once; later runs start at once.")
        return self._loaded(sig, target_context) if waited_for(self.name) else None

    def _loaded(self, sig: Any, target_context: Any) -> Any:
        try:
            target_context.refresh()
            if (content := read_checked(self._path(sig, target_context.codegen()))) is not None:
                return numba.core.compiler.CompileResult._rebuild(target_context, *pickle.loads(content))
        except Exception:
            log.debug("A cached kernel did not load.", exc_info=True)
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


@intrinsic
def kept_apart(context: Any) -> Any:
    """The kernel that calls this is not copied into its callers, where its loops would each be vectorised anew."""

    def emit(target: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        return target.get_dummy_value()

    return numba.types.none(), emit
