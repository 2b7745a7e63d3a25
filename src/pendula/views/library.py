"""Vega as one script, for pages that work offline. Bundling it takes seconds, so the user's cache keeps it."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import vl_convert

from pendula.files import cache_folder, read_checked, write_checked

VEGA_LITE = "6.4"

_SCRIPT = (
    f"import sys, vl_convert as v; sys.stdout.buffer.write(v.javascript_bundle(vl_version='{VEGA_LITE}').encode())"
)


@cache
def chart_library() -> str:
    if (script := read_checked(_file())) is None:
        script = vl_convert.javascript_bundle(vl_version=VEGA_LITE).encode()  # type: ignore[call-arg]
        _keep(script)
    return script.decode()


@contextmanager
def bundling_meanwhile() -> Iterator[None]:
    """Fills the cache during this block. It takes a process, since the bundler holds the GIL; that one may fail."""
    with ExitStack() as stack:
        process = None
        if not (chart_library.cache_info().currsize or _file().exists()):
            with suppress(OSError):
                # -P: nothing is imported from the folder that the user stands in.
                command, null = [sys.executable, "-P", "-c", _SCRIPT], subprocess.DEVNULL
                process = stack.enter_context(
                    subprocess.Popen(command, stdin=null, stdout=subprocess.PIPE, stderr=null)
                )
                stack.callback(process.kill)
        yield
        if process and (script := process.communicate()[0]) and process.returncode == 0:
            _keep(script)


def _file() -> Path:
    return cache_folder() / "scripts" / f"vega-lite-{VEGA_LITE}-{vl_convert.__version__}"  # type: ignore[attr-defined]


def _keep(script: bytes) -> None:
    with suppress(OSError):
        write_checked(_file(), script)
