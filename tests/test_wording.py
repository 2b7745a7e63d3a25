"""The library names arguments, and each front words them."""

import ast
import inspect
import re
from pathlib import Path

import pytest
import typer

import pendula
from pendula.cli.main import build
from pendula.cli.wording import as_flag
from pendula.engines import Ensemble
from pendula.errors import Argument, as_keyword

SOURCE = Path(pendula.__file__).parent
NODES = [
    (file.name, node)
    for file in SOURCE.rglob("*.py")
    if file.relative_to(SOURCE).parts[0] not in ("cli", "app")
    for node in ast.walk(ast.parse(file.read_text("utf-8")))
]
NAMED = {
    (node.args[0].value, any(keyword.arg == "python" for keyword in node.keywords))
    for _, node in NODES
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "Argument" and isinstance(node.args[0], ast.Constant)
}


def test_no_string_below_the_fronts_names_a_flag():
    texts = [(file, node.value) for file, node in NODES if isinstance(node, ast.Constant)]
    assert not [(file, text) for file, text in texts if re.search(r"(?<![\w-])--[a-z]| --$", str(text))]


def test_each_argument_is_a_flag_that_exists():
    commands = typer.main.get_command(build()).commands.values()
    flags = {flag for command in commands for parameter in command.params for flag in parameter.opts}
    assert len(NAMED) > 30 and not {as_flag(Argument(name)) for name, _ in NAMED} - flags


def test_each_argument_is_a_keyword_that_exists():
    public = [getattr(pendula, name) for name in pendula.__all__] + [Ensemble.save, Ensemble.files]
    keywords = {each.__name__: inspect.signature(each).parameters for each in public if callable(each)}
    for name, is_spelled_out in NAMED:
        owner = re.match(r"`(\w+)\(", as_keyword(Argument(name)))
        among = [keywords[owner[1]]] if owner and not is_spelled_out else keywords.values()
        assert any(name in each for each in among), name


@pytest.mark.parametrize(
    ("argument", "flag", "keyword"),
    [
        (Argument("since"), "--from", "`since`"),
        (Argument("population", ...), "--population N", "`population=...`"),
        (Argument("counts", "new"), "--counts new", '`read_tables(counts="new")`'),
        (Argument("by_region", True), "--by-region", "`Free(by_region=True)`"),
        (Argument("columns", {"id": ...}), "--columns id=NAME", '`read_tables(columns={"id": ...})`'),
        (Argument("initial", {"I": {"A": 10}}), "--initial I@A=10", '`initial={"I": {"A": 10}}`'),
        (Argument("span", {"beta": (1, 9)}, python="span=(1, 9)"), "--vary beta=1:9", "`span=(1, 9)`"),
    ],
)
def test_a_value_takes_the_form_that_its_front_reads(argument, flag, keyword):
    assert (as_flag(argument), str(argument)) == (flag, keyword)
