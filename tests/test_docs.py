"""The manual's examples run, its links lead somewhere, and its references are complete."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer

import pendula
from pendula.cli.main import build, main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EVERY_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("pendula ")]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("examples.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    assert "pendula" in runpy.run_path("examples.py")


def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "tutorial.md"
    for text in blocks(page, "toml"):
        Path(text.splitlines()[0].removeprefix("# ")).write_text(text, "utf-8")
    for arguments in commands(page):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        assert not stop.value.code, arguments


def test_the_example_of_a_model_file_loads(tmp_path):
    (tmp_path / "m.toml").write_text(blocks(ROOT / "docs" / "models.md", "toml")[0], "utf-8")
    assert pendula.simulate(tmp_path / "m.toml", 1000, days=100)["H"].max() > 1


def flags_by_command():
    found = typer.main.get_command(build()).commands
    return {
        name: {flag for each in command.params for flag in each.opts + each.secondary_opts if flag.startswith("--")}
        for name, command in found.items()
    }


@EVERY_PAGE
def test_commands_use_flags_that_exist(page):
    known = flags_by_command()
    for name, *arguments in commands(page):
        assert {each for each in arguments if each.startswith("--")} <= known[name] | {"--help"}


@EVERY_PAGE
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_references_are_complete():
    text = (ROOT / "docs" / "commands.md").read_text("utf-8")
    named = {word for name, flags in flags_by_command().items() for word in (name, *flags)}
    assert not {word for word in named if not re.search(rf"`{word}[` ]", text) and not word.startswith("--no-")}
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert not {name for name in pendula.__all__ if not re.search(rf"`{name}[`(]", text)}
    shown = re.findall(r"^::: pendula\.(\w+)", text, re.MULTILINE)
    assert sorted(shown) == sorted(set(pendula.__all__) - {"__version__"})
