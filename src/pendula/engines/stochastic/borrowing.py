"""Kernels that only borrow their arrays."""

from collections.abc import Callable
from typing import Any

from pendula.engines.jit import compiled


def borrowing(function: Callable[..., Any]) -> Any:
    """Like `compiled`, for a function that neither makes nor returns an array.

    Numba then counts no references, which would take most of the time of a step in a small model.
    """
    kernel = compiled(function)
    getattr(kernel, "targetoptions", {})["_nrt"] = False
    return kernel
