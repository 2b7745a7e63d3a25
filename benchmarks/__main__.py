"""`python -m benchmarks [NAME ...]`: the benchmarks of speed, or those named, each in a process of its own.

The name `accuracy` stands for all the trials of skill and coverage, which take hours.
"""

import os
import platform
import subprocess
import sys
from pathlib import Path

SPEED = (
    "ode",
    "stochastic",
    "agents",
    "filters",
    "scaling",
    "overheads",
    "commands",
    "backtest",
    "app",
    "tables",
    "analysis",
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


if __name__ == "__main__":
    print(f"{processor()}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}", flush=True)
    names = [name for given in sys.argv[1:] or SPEED for name in (ACCURACY if given == "accuracy" else [given])]
    failed = [name for name in names if subprocess.call([sys.executable, "-m", f"benchmarks.{name}"])]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
