"""Vega outside a browser: figures as images, and the one script that lets pages work offline.

Its JavaScript engine holds the GIL, and ends the whole process where address space is limited, as on a login node.
So it runs in processes of its own.
"""

import logging
import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryFile
from threading import local
from typing import Any, TypeAlias

from pendula.errors import listed
from pendula.files import cache_folder, read_checked, write_checked

log = logging.getLogger("pendula.figures")

Spec: TypeAlias = Mapping[str, Any]

_VEGA_LITE = "6.4"
_PROCESSES = 2


class _Failure(Exception):
    pass


class _Process:
    def __init__(self) -> None:
        # -P: nothing is imported from the script's folder.
        command = [sys.executable, "-P", str(Path(__file__).with_name("vega_process.py")), _VEGA_LITE]
        self.messages = TemporaryFile()  # noqa: SIM115 - until `close`
        self.child: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self.messages)

    def answer_to(self, spec: Spec | None) -> Any:
        try:
            self.child.stdin.write(pickle.dumps(spec))
            self.child.stdin.flush()
            return pickle.load(self.child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.child.kill()
            self.messages.seek(0)
            lines = self.messages.read().decode(errors="replace").splitlines()
            causes = [line.strip("# ") for line in lines if "Fatal" in line or "Error" in line]
            raise _Failure(causes[-1] if causes else f"status {self.child.wait()}") from None

    def close(self) -> None:
        self.child.kill()
        self.child.communicate()
        self.messages.close()


class Studio:
    """Draws in the background, each spec once. Every thread waits for a process of its own."""

    def __init__(self, processes: ExitStack, threads: ThreadPoolExecutor) -> None:
        self._processes, self._threads, self._own = processes, threads, local()
        self._begun: dict[int, tuple[Spec, Future[dict[str, str | bytes]]]] = {}

    def begin(self, spec: Spec) -> Future[dict[str, str | bytes]]:
        if id(spec) not in self._begun:
            self._begun[id(spec)] = spec, self._threads.submit(self._drawn, spec)
        return self._begun[id(spec)][1]

    def _drawn(self, spec: Spec) -> Any:
        if not hasattr(self._own, "process"):
            self._own.process = self._processes.enter_context(closing(_Process()))
        return self._own.process.answer_to(_with_choices_named(spec))


def _with_choices_named(spec: Spec) -> Spec:
    """An image has no menus, so its title says what they show."""
    menus = [(each["bind"], each.get("value")) for each in spec.get("params", ()) if "options" in each.get("bind", ())]
    chosen = [str(menu.get("labels", menu["options"])[menu["options"].index(value)]) for menu, value in menus]
    return {"title": ", ".join(chosen), **spec} if chosen else spec


STUDIO: ContextVar[Studio | None] = ContextVar("studio", default=None)


@contextmanager
def drawing(*, for_page: bool = False) -> Iterator[Studio]:
    """A figure that is made inside this block is drawn while the work goes on. `for_page` gets ready at once."""
    if outer := STUDIO.get():
        yield outer
        return
    with ExitStack() as processes, ExitStack() as stack:
        threads = ThreadPoolExecutor(_PROCESSES)
        stack.callback(threads.shutdown, cancel_futures=True)
        stack.callback(STUDIO.reset, STUDIO.set(studio := Studio(processes, threads)))
        if for_page:
            threads.submit(chart_library)
            for _ in range(_PROCESSES):  # a process takes ten times as long over its first figure
                studio.begin({"mark": "point", "title": "Trial"})
        yield studio


@cache
def chart_library() -> str:
    """Empty if it cannot be made here. Bundling takes a second, so the user's cache keeps it."""
    file = cache_folder() / "scripts" / f"vega-lite-{_VEGA_LITE}-{version('vl-convert-python')}"
    if (script := read_checked(file)) is None:
        try:
            with closing(_Process()) as process:
                script = process.answer_to(None).encode()
        except _Failure:
            return ""
        with suppress(OSError):
            write_checked(file, script)
    return script.decode()


def images_of(specs: Mapping[str, Spec]) -> dict[str, str | bytes]:
    """`figures/NAME.svg` and `.png` for each name. If they cannot be drawn, a warning says so."""
    try:
        with drawing() as studio:
            begun = {name: studio.begin(spec) for name, spec in specs.items()}
            return {f"figures/{name}.{kind}": image for name in begun for kind, image in begun[name].result().items()}
    except _Failure as failure:
        log.warning(
            f"The tables are saved, but not the figures {listed(specs, 20)}: their library failed ({failure}). If "
            "`ulimit -v` limits the memory here, run this where it does not."
        )
        return {}
