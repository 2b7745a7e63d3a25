"""A real Dask scheduler with two worker processes on loopback, and parts for them to work on."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client

import pendula

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def _dask(folder, *arguments):
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    settings = {"PYTHONPATH": os.pathsep.join(paths), "DASK_TEMPORARY_DIRECTORY": str(folder)}
    with (folder / "dask.log").open("a") as log:
        command = [sys.executable, "-m", "dask", *arguments, *_LOOPBACK]
        process = subprocess.Popen(command, env=os.environ | settings, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def running_cluster(folder):
    """Yields a client, and the processes of the scheduler and of the workers."""
    card = folder / "scheduler.json"
    with ExitStack() as stack:
        scheduler = stack.enter_context(_dask(folder, "scheduler", "--port", "0", "--scheduler-file", str(card)))
        deadline = time.monotonic() + 120
        while not (card.exists() and card.read_text().endswith("}")):
            assert scheduler.poll() is None and time.monotonic() < deadline, (folder / "dask.log").read_text()
            time.sleep(0.1)
        address = json.loads(card.read_text())["address"]
        workers = [stack.enter_context(_dask(folder, "worker", address, "--nthreads", "1", "--no-nanny")) for _ in "ab"]
        client = stack.enter_context(Client(address, set_as_default=False, timeout=30))
        client.wait_for_workers(2, timeout=120)
        yield client, scheduler, workers


class Counted:
    """Counts how often a process has unpacked one."""

    arrivals = 0

    def __reduce__(self):
        return _arrive, ()


def _arrive():
    Counted.arrivals += 1
    return Counted()


def receipt(shared, part):
    """Who worked on the part, how many shared values have reached it, and which copy of the network it used."""
    time.sleep(0.05)
    return os.getpid(), Counted.arrivals, vars(shared[1]).setdefault("mark", time.monotonic_ns())


def refuse(shared, part):
    raise pendula.InputError(f"Part {part} is bad.")
