import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pendula.cli.main import main

# No deadline: the first example of a property may have to compile.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

TESTS = Path(__file__).parent
QUICK = [
    *("test_architecture.py", "test_other_systems.py", "test_requirements.py", "test_wording.py", "released"),
    *("model", "data", "io/parsing", "io/regions", "io/formats", "io/test_series.py", "io/test_questions.py"),
    *("engines/ode", "engines/stochastic/test_engine.py", "engines/agents/test_structures.py"),
    *("analysis/reproduction/test_numbers.py", "observation/test_joining.py", "inference/test_likelihood.py"),
    *("inference/optimize", "nowcasting/test_unassigned_and_lumps.py", "surveillance/test_alerts.py"),
    *("forecasting/test_forecasts.py", "interventions/test_plan.py", "spatial/test_comparison.py"),
    *("views/test_first_screen.py", "app/test_app_serving.py", "cli/test_command_frame.py"),
]
"""The files and folders of `make quick`. Their tests of real data are left out."""


def pytest_itemcollected(item):
    if "real_data" not in item.fixturenames and any(item.path.is_relative_to(TESTS / name) for name in QUICK):
        item.add_marker("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of publishers' data, which the project may not ship."""
    folder = os.environ.get("PENDULA_DATA")
    if not folder or not Path(folder).is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs real data: set PENDULA_DATA to its folder")
    return Path(folder)


@dataclass
class Ran:
    status: int
    stdout: str
    stderr: str
    out: Path

    @property
    def summary(self):
        assert self.status == 0, self.stderr
        return json.loads((self.out / "summary.json").read_text("utf-8"), parse_constant=pytest.fail)


@pytest.fixture
def cli(tmp_path, capsys):
    """Run `pendula ARGUMENTS --out <a new folder>` in this process."""
    folders = (tmp_path / f"out-{number}" for number in range(1000))

    def run(*arguments, out=None):
        out = out or next(folders)
        with pytest.raises(SystemExit) as stop:
            main([*map(str, arguments), "--out", str(out)])
        return Ran(stop.value.code or 0, *capsys.readouterr(), out)

    return run
