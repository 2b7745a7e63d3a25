"""`python -m benchmarks [NAME ...]`: the benchmarks of speed, or those named, each in a process of its own.

The name `accuracy` stands for all the trials of skill and coverage, which take hours.
"""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

SPEED = (
    "leaps",
    "stochastic",
    "overheads",
    "filters",
    "ode",
    "agents",
    "commands",
    "backtest",
    "app",
    "kernels",
    "scaling",
    "tables",
    "analysis",
    "samplers",
)
ACCURACY = (
    "fitting",
    "walks",
    "posteriors",
    "model_forecasts",
    "network_test",
    "beyond_nearness",
    "modelled_flows",
    "coupling",
    "nowcasts",
    "alerts",
    "levels",
    "arrival",
    "forecasts",
)


def processor() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())


def succeeds(name: str) -> bool:
    print(f"\n## {name}", flush=True)
    start, status = time.monotonic(), subprocess.call([sys.executable, "-m", f"benchmarks.{name}"])
    print(f"\n{name} {'failed after' if status else 'took'} {time.monotonic() - start:.0f} s.", flush=True)
    return not status


if __name__ == "__main__":
    print(f"{processor()}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}", flush=True)
    names = [name for given in sys.argv[1:] or SPEED for name in (ACCURACY if given == "accuracy" else [given])]
    failed = [name for name in names if not succeeds(name)]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
