"""A project repeats a reading, lets next week's file pass, and stops at a changed one."""

import inspect
import tomllib
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from support.tables import FLOWS, IDS, PAIRS, REGIONS, answered, first_advice, refused

import pendula
from pendula.cli.flags.engines import AgeFlags
from pendula.cli.flags.tables import NetworkFlags, TableFlags
from pendula.io import Question, overlaid, request_of, survey

DAYS = pd.date_range("2021-03-01", periods=35)
VALUES = np.random.default_rng(0).poisson(30, (35, 3))
FLU = {"where": {"disease": "flu"}}


def long(days=28, values=VALUES):
    cells = {"date": DAYS[:days].repeat(3), "region": IDS * days, "disease": "flu", "ill": values[:days].ravel()}
    return pd.concat([pd.DataFrame(cells), pd.DataFrame(cells).assign(disease="mumps", ill=1)])


def by_date(days=28):
    return pd.DataFrame(VALUES[:days].T, pd.Index(IDS, name="region"), DAYS[:days].date).reset_index()


def by_region(days=28):
    return pd.DataFrame(VALUES[:days], pd.Index(DAYS[:days], name="date"), IDS).reset_index()


def write(path, content):
    if isinstance(content, dict):
        with pd.ExcelWriter(path.with_suffix(".xlsx")) as book:
            for name, frame in content.items():
                frame.to_excel(book, sheet_name=name, index=False)
        path.with_suffix(".xlsx").replace(path)
    else:
        content.to_csv(path, index=False)


@pytest.fixture
def later(tmp_path):
    """Saves a project of the `first` cases, replaces them by the `second`, and gives the project's path."""

    def run(first, second, **keywords):
        write(tmp_path / "cases.dat", first)
        found = survey(request_of({"cases": tmp_path / "cases.dat", **keywords}))
        (tmp_path / "pendula.toml").write_text(found.project(tmp_path), "utf-8")
        write(tmp_path / "cases.dat", second)
        return tmp_path / "pendula.toml"

    return run


@pytest.mark.parametrize(("form", "keywords"), [(long, FLU), (by_date, {}), (by_region, {})])
def test_next_weeks_file_passes_silently(later, form, keywords):
    tables = pendula.read_tables(project=later(form(28), form(35), **keywords))
    np.testing.assert_array_equal(tables.cases.values, VALUES)
    assert not any("pendula.toml" in note for note in tables.notes)


def test_revisions_and_a_column_of_something_else_pass(later):
    revised = VALUES + 40 * (np.arange(35) > 20)[:, None]
    tables = pendula.read_tables(project=later(long(), long(35, revised).assign(deaths=2), **FLU))
    np.testing.assert_array_equal(tables.cases.values, revised)
    assert any("'deaths'" in note for note in tables.notes)


CHANGES = {
    "renamed column": (long(35).rename(columns={"ill": "sick"}), "'ill' for the cases is gone"),
    "rival column": (long(35).assign(cases=5), "the new 'cases' could hold"),
    "renamed value": (long(35).replace("flu", "influenza"), "no row has disease=flu"),
    "rival value": (long(35).replace("mumps", "flu, revised"), "the new 'flu, revised'"),
    "running totals": (long(35, VALUES.cumsum(axis=0)), "another kind of count"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_a_question_whose_first_answer_is_right(later, change):
    project = later(long(), CHANGES[change][0], **FLU)
    with pytest.raises(Question, match=f"has changed since pendula.toml .*{CHANGES[change][1]}") as asked:
        pendula.read_tables(project=project)
    answer = {argument.name: argument.value for argument in asked.value.candidates[0].arguments}
    np.testing.assert_array_equal(pendula.read_tables(project=project, **answer).cases.values[1:], VALUES[1:])


@pytest.mark.parametrize(
    ("first", "second", "keywords", "phrase"),
    [
        (long(), by_date(), FLU, "another layout"),
        (by_date(), by_region(), {}, "another layout"),
        (by_region(), long(), {}, "another layout"),
        (long()[:84], by_region(), {}, "another layout"),
        (long()[:84], long()[:84].replace("flu", "rsv"), {}, "said only 'flu', and now says 'rsv'"),
        (by_region(), by_region(35)[::7], {}, "one for each week"),
        (long(), long().drop(columns="disease"), FLU, "'disease', which chose the rows, is gone"),
        (long(), long(35, 7 * VALUES), FLU, "another kind of count"),
        (long(), long(35, VALUES + 0.5), FLU, "whole numbers"),
        (long(28, VALUES.cumsum(axis=0)), long(), FLU | {"counts": "cumulative"}, "cumulative"),
        (long(), long().replace("flu", "all"), {"where": {"disease!": "mumps"}}, "would be added in"),
        ({"A": by_region(), "B": by_date()}, {"C": by_region()}, {"sheet": "A"}, "the sheet 'A' is gone"),
        ({"A": by_region()}, {"A": by_region(), "Cases": by_date()}, {}, "new sheets with tables: 'Cases'"),
    ],
    ids=range(13),
)
def test_other_changes_are_named(later, first, second, keywords, phrase):
    with refused(phrase):
        pendula.read_tables(project=later(first, second, **keywords))


def spelled(table, form):
    return table.assign(date=table.date.dt.strftime(form))


ONE_DISEASE = long(35)[:105].rename(columns={"disease": "x"}).replace("flu", "ague")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (by_region(), by_region(35).assign(Proben=900 + VALUES[:, 0] ** 2)),
        (spelled(by_region(), "%d/%m/%Y"), spelled(by_region(35), "%m/%d/%Y")),
        (ONE_DISEASE, pd.concat([ONE_DISEASE, ONE_DISEASE.assign(x="sweats", date=DAYS.shift(35).repeat(3))])),
    ],
    ids=["new column", "order of dates", "second disease"],
)
def test_the_first_answer_reads_on_as_before(later, first, second):
    tables, questions = answered(first_advice, project=later(first, second))
    assert len(questions) == 1
    np.testing.assert_array_equal(tables.cases.values, VALUES)


def test_a_new_column_may_be_a_region_or_a_total(later):
    project = later(by_region(), by_region().assign(Denby=VALUES[::-1][:28, 0]))
    assert pendula.read_tables(project=project, layout="wide").cases.ids == (*IDS, "Denby")
    project = later(by_region(), by_region().assign(Shire=VALUES[:28].sum(axis=1)))
    assert pendula.read_tables(project=project).cases.ids == IDS


def test_keywords_beside_it_and_edits_in_it_win(later):
    book = {"A": long(), "B": long(35)}
    project = later(book, book, sheet="cases=A", **FLU)
    assert pendula.read_tables(project=project, sheet="B").cases.values.sum() == VALUES.sum()
    assert pendula.read_tables(project=project, where={"disease": "mumps"}).cases.values.sum() == 3 * 28
    project.write_text(project.read_text().replace('disease = ["flu"]', 'disease = "mumps"'))
    assert pendula.read_tables(project=project).cases.values.sum() == 3 * 28


def test_rows_left_out_stay_out_unless_they_are_asked_for():
    earlier = {"where": {"region!": ["a", "b"], "sex": "f"}}
    assert overlaid(earlier, {"where": {"region!": "c"}})["where"] == {"region!": ["a", "b", "c"], "sex": ["f"]}
    assert overlaid(earlier, {"where": {"region": "a"}})["where"] == {"region!": ["b"], "sex": ["f"], "region": ["a"]}


@pytest.mark.parametrize("where", ['where.disease = "flu"', 'where = { disease = "flu" }', "[where]\ndisease = 'flu'"])
def test_any_toml_style_and_windows_habits_are_kept(tmp_path, where):
    write(tmp_path / "Fälle.csv", long())
    text = f"cases = '.\\Fa\u0308lle.csv'\ncolumns.cases = 'ill'\n{where}"
    (tmp_path / "pendula.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    renewed = survey(request_of({"project": tmp_path, "where": {"region!": IDS[0]}})).project(tmp_path)
    assert set(text.splitlines()[:2]) < set(renewed.splitlines())
    (tmp_path / "pendula.toml").write_text(renewed, "utf-8")
    np.testing.assert_array_equal(pendula.read_tables(project=tmp_path).cases.values, VALUES[:28, 1:])


def test_each_flag_is_a_keyword():
    flags = {"ages", *(field.name for field in fields(TableFlags))}
    assert flags == set(inspect.signature(pendula.read_tables).parameters)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("format = 3", "Update Pendula"),
        ('cses = "a.csv"', "Did you mean 'cases'"),
        ('counts = "NEW"', "Did you mean 'new'"),
        ("counts = “new”", "copied text"),
        ("cases = 3", "cases cannot be 3"),
        ('drop_unmatched = "no"', "cannot be 'no'"),
        ("[where]\nsex = []", "where cannot be"),
        ('cases = "C:\\Users\\a.csv"', "with /"),
        ('cases = "gone.csv"', "no such file"),
        ("[seen.cases]\ncolumns = 3", "[seen] is damaged"),
    ],
)
def test_a_faulty_project_is_explained(tmp_path, text, phrase):
    (tmp_path / "my.toml").write_text(text, "utf-8")
    with refused("my.toml", phrase):
        pendula.read_tables(project=tmp_path / "my.toml")


@pytest.fixture
def office(tmp_path):
    folder = tmp_path / "office"
    folder.mkdir()
    write(folder / "cases.csv", long())
    (folder / "people.csv").write_text(REGIONS, "utf-8")
    (folder / "flows.csv").write_text(PAIRS)
    return folder


def test_check_spells_out_a_project_that_moves_with_its_files(cli, office, tmp_path):
    files = ["--cases", office / "cases.csv", "--regions", office / "people.csv", "--commuters", office / "flows.csv"]
    first = cli("check", *files, "--where", "disease=flu", out=office / "checked")
    stored = tomllib.loads((first.out / "pendula.toml").read_text())
    assert [stored[key] for key in ("format", "cases", "counts", "layout")] == [2, "../cases.csv", "new", "long"]
    assert stored["columns"].items() >= {"date": "date", "cases": "ill", "population": "population"}.items()
    moved = office.rename(tmp_path / "moved") / "checked"
    again = cli("check", "--project", moved / "pendula.toml")
    assert len(again.summary["inputs"]) == 4
    for name in ("cases.csv", "regions.csv", "commuters.csv"):
        assert (again.out / name).read_bytes() == (moved / name).read_bytes()
    assert NetworkFlags(project=moved).read().commuting.flows.sum() == FLOWS.sum()
    given = (moved.parent / "cases.csv").read_bytes()
    assert "cases.csv stayed" in cli("check", "--project", moved, out=moved.parent).stdout
    assert (moved.parent / "cases.csv").read_bytes() == given


def test_check_loses_nothing_in_the_projects_own_folder(cli, office):
    mine = '# Ours\ncases = "./cases.csv"  # weekly\nregions = "people.csv"\n\n[where]\n# not mumps\ndisease = "flu"\n'
    project, cases = office / "pendula.toml", (office / "cases.csv").read_bytes()
    project.write_text(mine)
    ran = cli("check", "--project", project, out=office)
    assert "Your own cases.csv stayed" in ran.stdout
    assert set(mine.splitlines()) < set((first := project.read_text()).splitlines())
    assert cli("check", "--project", project, out=office).status == 0
    assert project.read_text() == first and not (office / "pendula.old.toml").exists()
    write(office / "next.csv", long(35))
    for flags in (["--cases", office / "next.csv"], []):
        assert cli("check", "--project", project, *flags, out=office).status == 0
    assert 'cases = "next.csv"  # weekly' in project.read_text()
    assert (office / "pendula.old.toml").read_text() == first
    assert (office / "cases.csv").read_bytes() == cases


def test_a_further_series_has_its_own_column_and_level(later, tmp_path):
    project = later(long(), long(), **FLU)
    write(tmp_path / "deaths.csv", long(28, VALUES // 10).rename(columns={"ill": "n"}))
    further = pendula.read_tables(project=project, series=tmp_path / "deaths.csv").series["deaths"]
    np.testing.assert_array_equal(further.cases.values, VALUES[:28] // 10)


def test_a_project_keeps_the_age_groups(cli, office, tmp_path):
    by_age = pd.concat([long()[:84].assign(age="0-14"), long(28, VALUES[::-1])[:84].assign(age="15+")])
    write(office / "cases.csv", by_age)
    (office / "ages.csv").write_text("age,share\n0-14,0.2\n15+,0.8\n")
    (office / "home.csv").write_text("person\\contact,0-14,15+\n0-14,1,2\n15+,0.5,4\nTotal,1.5,6\n")
    groups = ["--ages", office / "ages.csv", "--age-contacts", f"home={office / 'home.csv'}", "--ageing"]
    cli("check", "--cases", office / "cases.csv", "--regions", office / "people.csv", *groups, out=office / "checked")
    project = office.rename(tmp_path / "moved") / "checked"
    text = (project / "pendula.toml").read_text()
    kept = {"ages": "../ages.csv", "age_contacts": {"home": "../home.csv"}, "ageing": True}
    assert tomllib.loads(text).items() >= kept.items()
    np.testing.assert_array_equal(pendula.read_tables(project=project).cases.by_age["0-14"].values, VALUES[:28])
    assert AgeFlags().read(project=project).ageing
    assert len(cli("check", "--project", project, out=project).summary["inputs"]) == 5
    assert (project / "pendula.toml").read_text() == text
