import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pendula

SOURCE = Path(pendula.__file__).parent
LAYERS = [
    {"_version", "errors", "limits", "files"},
    {"model"},
    {"data"},
    {"tables"},
    {"results"},
    {"engines"},
    {"analysis"},
    {"fitting"},
    {"forecasting"},
    {"views"},
    {"reports"},
    {"studies"},
    {"app"},
    {"cli"},
    {"__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def packages_imported(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            modules = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for top, *rest in (module.split(".") for module in modules):
            if top == "pendula":
                # The public API reaches as far down as the reports.
                yield rest[0] if rest and rest[0] in LEVEL else "reports"


def test_a_package_imports_only_from_those_above_it():
    upward = [
        f"{file.relative_to(SOURCE)} imports {package}"
        for file in SOURCE.rglob("*.py")
        for package in packages_imported(file)
        if LEVEL[package] > LEVEL[file.relative_to(SOURCE).parts[0].removesuffix(".py")]
    ]
    assert not upward


@pytest.mark.parametrize("name", pendula.__all__)
def test_every_public_name_loads_and_explains_itself(name):
    assert getattr(pendula, name).__doc__


def test_help_loads_no_heavy_library():
    script = "import sys; from pendula.cli.main import build; build(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "pandas", "numba", "altair", "shiny"}.intersection(loaded)
