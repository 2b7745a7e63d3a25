"""Compiling the ODE engine on another core, while a command loads its libraries and reads its files.

It takes a process, since most of compiling holds the GIL. That process only fills the cache: if it fails, the
command compiles for itself.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pendula.files import cache_folder

_KERNEL = "integrate"
_SCRIPT = "import gc, os, pendula; gc.disable(); pendula.simulate('sir', 100, days=1); os._exit(0)"
_RUNNING: list["subprocess.Popen[bytes]"] = []


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """For a block that will probably run the ODE engine. Nothing outlives it."""
    try:
        if (os.cpu_count() or 1) > 1 and _is_wanted():
            null = subprocess.DEVNULL
            # -P: nothing is imported from the folder that the user stands in.
            command = [sys.executable, "-P", "-c", _SCRIPT]
            _RUNNING.append(subprocess.Popen(command, stdin=null, stdout=null, stderr=null))
    except OSError:
        pass
    try:
        yield
    finally:
        while _RUNNING:
            with _RUNNING.pop() as process:
                process.kill()


def waited_for(kernel: str) -> bool:
    """Wait if this kernel is being compiled ahead, and say whether it was."""
    processes = _RUNNING.copy() if kernel == _KERNEL else []
    for process in processes:
        process.wait()
    return bool(processes)


def _is_wanted() -> bool:
    """Whether the cache can be filled, and has no engine newer than this install. Asking Numba would take a second."""
    folder, installed = cache_folder() / "compiled", Path(__file__).stat().st_mtime
    folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK) and all(each.stat().st_mtime < installed for each in folder.glob(f"{_KERNEL}-*"))
