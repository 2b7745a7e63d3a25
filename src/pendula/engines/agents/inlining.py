"""Kernels that become part of their caller."""

from collections.abc import Callable
from typing import Any

from pendula.engines.stochastic.borrowing import borrowing


def inlined(function: Callable[..., Any]) -> Any:
    """For the steps of one event, where handing over a few arrays would take longer than the work."""
    kernel = borrowing(function)
    getattr(kernel, "targetoptions", {})["forceinline"] = True
    return kernel
