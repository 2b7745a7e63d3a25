import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("system", "machine"), [("linux", "x86_64"), ("win32", "AMD64"), ("darwin", "arm64"), ("darwin", "x86_64")]
)
def test_the_lock_meets_the_requirements(system, machine):
    def applying(lines):
        place = {"sys_platform": system, "platform_machine": machine}
        return [each for each in map(Requirement, lines) if not each.marker or each.marker.evaluate(place)]

    pins = applying((ROOT / "requirements.lock").read_text("utf-8").splitlines())
    locked = {pin.name: next(iter(pin.specifier)).version for pin in pins}
    wanted = applying(tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"])
    assert len(locked) == len(pins)
    assert not [each for each in wanted if locked[each.name.lower()] not in each.specifier]
    # Later ones have no wheels for Intel Macs.
    assert locked["numba"].startswith("0.62.") == ((system, machine) == ("darwin", "x86_64"))
