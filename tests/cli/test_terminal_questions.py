"""On a terminal, a question is answered by its number and the command goes on."""

import io
import sys

import pandas as pd
import pytest
from support.tables import LONG, REGIONS, VALUES, lines

TWO_COLUMNS = lines("date,region,a,b", "{d:%F},{r},{v},{v}{k}")


@pytest.fixture
def typing(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "regions.csv").write_text(REGIONS, "utf-8")

    def on_a_terminal(text):
        keyboard = io.StringIO(text)
        keyboard.isatty = lambda: True
        monkeypatch.setattr(sys, "stdin", keyboard)
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)

    return on_a_terminal


def total(ran):
    assert ran.status == 0, ran.stderr
    return pd.read_csv(ran.out / "cases.csv").cases.sum()


def test_answers_are_given_by_number_printed_and_kept(cli, typing, tmp_path):
    (tmp_path / "cases.csv").write_text(TWO_COLUMNS.replace("10041", "Saint-Vrean"))
    typing("x\n1\n1\n")
    ran = cli("check", "--cases", "cases.csv", "--regions", "regions.csv")
    assert total(ran) == VALUES.sum()
    assert "add: --columns cases=a --aliases Saint-Vrean=10041" in ran.stderr
    assert total(cli("check", "--project", ran.out)) == VALUES.sum()
    assert (
        total(cli(*(word for word in ran.summary["arguments"] if word not in ("--out", str(ran.out))))) == VALUES.sum()
    )


def test_without_a_terminal_or_an_answer_it_stops(cli, typing, tmp_path):
    (tmp_path / "cases.csv").write_text(TWO_COLUMNS)
    assert cli("check", "--cases", "cases.csv").status == 2
    typing("")
    assert cli("check", "--cases", "cases.csv").status == 2


def test_another_command_keeps_its_answers_in_the_project(cli, typing, tmp_path):
    (tmp_path / "cases.csv").write_text(LONG)
    project = cli("check", "--cases", "cases.csv", "--regions", "regions.csv").out / "pendula.toml"
    (tmp_path / "cases.csv").write_text(LONG.replace("cases", "n"))
    typing("1\n")
    ran = cli("simulate", "sir", "--project", project, "--days", 3)
    assert ran.status == 0, ran.stderr
    assert 'cases = "n"' in project.read_text("utf-8")
    assert total(cli("check", "--project", project)) == VALUES.sum()


def test_aliases_may_be_listed_with_commas_and_hold_one(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "regions.csv").write_text(REGIONS, "utf-8")
    (tmp_path / "cases.csv").write_text(LONG.replace("09001", "x").replace("09002", "y").replace("10041", '"z, city"'))
    aliases = ("--aliases", "x=09001,y=09002", "--aliases", "z, city=10041")
    assert total(cli("check", "--cases", "cases.csv", "--regions", "regions.csv", *aliases)) == VALUES.sum()
