"""What Windows and macOS do differently, as far as it can be shown on any system."""

import io
import json
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import pendula
from pendula.cli.console import print_any_text
from pendula.cli.wording import as_flag
from pendula.errors import Argument
from pendula.io import digest, save_results

refusal = runpy.run_path(str(Path(__file__).parents[1] / "start.py"))["refusal"]


@pytest.mark.parametrize(
    ("python", "advice"),
    [
        (((3, 11), "win32", "x86_64", 64), None),
        (((3, 14), "darwin", "arm64", 64), None),
        (((3, 15), "win32", "x86_64", 64), "py -3.13 start.py"),
        (((3, 9), "darwin", "arm64", 64), "python3.13 start.py"),
        (((3, 14), "darwin", "x86_64", 64), "3.11 to 3.13"),
        (((3, 13), "win32", "x86_64", 32), "64-bit"),
        (((3, 13), "win32", "arm64", 64), "x64"),
    ],
)
def test_a_python_without_wheels_is_refused_before_the_installation(python, advice):
    assert advice in refusal(*python) if advice else not refusal(*python)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("cp1252", r"beta = -2 × Lambda, Köln, \u0386\u03c1\u03c4\u03b1"),
        ("ascii", r"beta = -2 x Lambda, K\xf6ln, \u0386\u03c1\u03c4\u03b1"),
        ("utf-8", "β = −2 × Λ, Köln, Άρτα"),
    ],
)
def test_output_in_a_code_page_spells_out_its_symbols(monkeypatch, encoding, expected):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    print_any_text()
    print("β = −2 × Λ, Köln, Άρτα", end="", flush=True)
    assert stream.buffer.getvalue().decode(encoding) == expected


@pytest.mark.parametrize(
    ("argument", "flag", "word"),
    [
        (Argument("where", {"age": "<5"}), '--where "age=<5"', "age=<5"),
        (Argument("where", {"region!": "Côte-d'Or"}), '--where "region!=Côte-d\'Or"', "region!=Côte-d'Or"),
        (Argument("where", {"sex": "*"}), '--where "sex=*"', "sex=*"),
        (Argument("target", "wk inc flu hosp"), '--target "wk inc flu hosp"', "wk inc flu hosp"),
        (Argument("initial", {"I": {"Bad Ems": 10}}), '--initial "I@Bad Ems=10"', "I@Bad Ems=10"),
        (Argument("week_offset", -10), "--week-offset -10", "-10"),
        (Argument("columns", {"cases": "$new"}), "--columns 'cases=$new'", "cases=$new"),
    ],
)
def test_advice_is_one_word_in_the_quotes_that_cmd_knows(argument, flag, word):
    assert as_flag(argument) == flag and shlex.split(flag)[1:] == [word]


def test_results_have_names_that_every_system_takes_and_tells_apart(tmp_path):
    names = {
        "figures/fit-cases@<5.svg": "figures/fit-cases@_5.svg",
        "figures/fit-cases@>5.svg": "figures/fit-cases@_5-2.svg",
        "figures/fit-I.svg": "figures/fit-I.svg",
        "figures/fit-i.svg": "figures/fit-i-2.svg",
        "aux.csv": "_aux.csv",
        "contacts.csv": "contacts.csv",
    }
    save_results(tmp_path, {name: name for name in names}, {})
    assert {(tmp_path / saved).read_text("utf-8"): saved for saved in names.values()} == names
    outputs = json.loads((tmp_path / "summary.json").read_bytes())["outputs"]
    assert outputs == {saved: digest(tmp_path / saved) for saved in names.values()}


def test_the_lock_of_an_open_workbook_is_no_input(cli, tmp_path):
    (folder := tmp_path / "downloads").mkdir()
    (folder / "2024-01-03.csv").write_text("date,cases\n2024-01-01,3\n2024-01-02,1\n", "utf-8")
    (folder / "~$2024-01-04.xlsx").write_bytes(b"owner")
    assert list(cli("check", "--cases", folder).summary["inputs"]) == [str(folder / "2024-01-03.csv")]


def test_a_locked_file_is_said_to_be_open(tmp_path, monkeypatch):
    def locked(*_, **__):
        raise PermissionError(13, "Permission denied")

    (file := tmp_path / "cases.xlsx").touch()
    with monkeypatch.context() as patch, pytest.raises(pendula.InputError, match="open in another program"):
        patch.setattr(Path, "open", locked)
        pendula.read_tables(cases=file)
