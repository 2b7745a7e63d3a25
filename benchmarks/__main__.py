"""`python -m benchmarks [NAME ...]`: every benchmark, or those named, each in a process of its own."""

import os
import platform
import subprocess
import sys
from pathlib import Path

NAMES = (
    "ode",
    "stochastic",
    "agents",
    "scaling",
    "overheads",
    "commands",
    "backtest",
    "app",
    "tables",
    "analysis",
    "fitting",
    "posteriors",
    "filters",
    "model_forecasts",
    "network_test",
    "beyond_nearness",
    "modelled_flows",
    "coupling",
    "nowcasts",
    "forecasts",
    "seasons",
)


def processor() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())


if __name__ == "__main__":
    print(f"{processor()}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}", flush=True)
    failed = [name for name in sys.argv[1:] or NAMES if subprocess.call([sys.executable, "-m", f"benchmarks.{name}"])]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
