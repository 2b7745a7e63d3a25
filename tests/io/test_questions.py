import inspect
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from support.tables import DAYS, IDS, LONG, REGIONS, VALUES, answered, assert_cases, first_advice, lines, refused, wide

import pendula
from pendula.errors import Argument
from pendula.io import Candidate, Question


def test_a_question_lists_each_candidate_with_its_sample_total_and_flag():
    candidates = [
        Candidate("'ill'", (Argument("columns", {"cases": "ill"}),), ("3", "4"), 1200),
        Candidate("'off sick'", (Argument("columns", {"cases": "off sick"}), Argument("counts", "new"))),
    ]
    question = pickle.loads(pickle.dumps(Question("a.csv: which?", candidates)))
    assert str(question).splitlines() == [
        "a.csv: which? Choose one:",
        "  'ill' (3, 4, ...; 1,200 in all): --columns cases=ill",
        "  'off sick': --columns \"cases=off sick\" --counts new",
    ]
    assert (question.argument, question.candidates) == ("columns", tuple(candidates))


def test_an_answer_that_fails_a_check_is_not_offered(read):
    with pytest.raises(Question) as asked:
        read(cases=lines("date,region,a,b,c", "{d:%F},{r},{v},{v}{k},-{v}"), counts="prevalence")
    assert [candidate.label for candidate in asked.value.candidates] == ["'a'", "'b'"]


def test_the_only_sound_one_of_several_named_readings_is_taken(read):
    assert_cases(read(cases=lines("date,region,a,b", "{d:%F},{r},-{v},{v}"), counts="prevalence"))


def test_a_misspelt_region_is_answered_by_an_alias(read):
    with pytest.raises(Question) as asked:
        read(cases=wide(ids=("Mühlau", "Åsel", "Saint-Véran")))
    [argument] = asked.value.candidates[0].arguments
    assert (argument.name, argument.value) == ("aliases", {"Åsel": "09002"})


def offered(**arguments):
    with pytest.raises(Question) as asked:
        pendula.read_tables(**arguments)
    return [candidate.label for candidate in asked.value.candidates], asked.value.otherwise


def test_only_sheets_that_can_be_read_are_offered_and_the_others_say_why(tmp_path):
    daily = pd.DataFrame(VALUES, pd.Index(DAYS, name="date"), IDS)
    sheets = {
        "A": daily,
        "By sex": pd.DataFrame({"n": [3, 4]}, ["m", "f"]),
        "B": daily + 1,
        "C": daily.shift(90_000, "D"),
    }
    sheets["D"] = daily.replace(44, 1e20)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name)
    labels, otherwise = offered(cases=tmp_path / "book.xlsx")
    assert labels == ["'A'", "'B'", "'C'"]  # of whose future dates the next question is
    assert "'By sex' has no dates" in otherwise and "too large to be a count" in otherwise


def test_an_alias_that_leaves_nothing_is_not_offered():
    regions = pd.DataFrame({"id": ["Ashby", "Brill"], "population": [5000, 7000]})
    cases = pd.DataFrame({"date": DAYS, "region": "Ashbey", "cases": VALUES[:, 1]})
    assert offered(cases=cases, regions=regions)[0] == ["it is 'Ashby'", "it is 'Brill'"]


def test_no_pair_is_offered_beside_a_table_of_aliases():
    regions, aliases = pd.DataFrame({"id": IDS, "population": 9000}), pd.DataFrame({"alias": ["x"], "id": IDS[0]})
    cases = pd.DataFrame(VALUES, pd.Index(DAYS, name="date"), ["x", IDS[1], "10014"])
    assert offered(cases=cases, regions=regions, aliases=aliases)[0] == ["leave out all that fit no region"]


def test_a_mark_is_offered_as_missing_only_if_values_remain(read):
    with pytest.raises(Question, match="--missing IU"):
        read(cases=LONG.replace(",1204", ",IU"))
    with refused("'many' is not a number. Correct it.", "no values") as raised:
        read(cases=lines("date,region,cases", "{d:%F},{r},many"))
    assert not isinstance(raised.value, Question)


def test_a_damaged_cell_does_not_hand_the_cases_to_a_rival_column(read):
    with pytest.raises(Question) as asked:
        read(cases=lines("date,region,a,b", "{d:%F},{r},{v},{v}{k}").replace(",44,", ",4e40,"))
    assert [candidate.label for candidate in asked.value.candidates] == ["'b'"]
    assert "Not offered: 'a'" in asked.value.otherwise


def test_every_keyword_reaches_the_reader(monkeypatch):
    given = {name: object() for name in inspect.signature(pendula.read_tables).parameters}
    monkeypatch.setattr("pendula.io.reading.request_of", sys.exit)
    with pytest.raises(SystemExit) as stopped:
        pendula.read_tables(**given)
    assert stopped.value.code == given


def test_people_without_an_id_are_asked_about_unless_they_are_a_sum(read):
    with refused("'Capital'", "--columns id=name"):
        read(regions=REGIONS + ",Capital,50123\n")
    assert len(read(regions=REGIONS + ",Capital,50123\n", where={"regions:id!": ""}).regions) == 3
    assert len(read(regions=REGIONS + ",Ruritania,974865\n").regions) == 3


@pytest.mark.parametrize("odd", [[0, 0, 0, *[1] * 17], [round(3 * 1.3**k) for k in range(20)]])
def test_a_quiet_or_rising_region_is_never_dropped(odd):
    values = np.column_stack([np.random.default_rng(0).poisson(30, (20, 3)), odd])
    table = pd.DataFrame(values, pd.date_range("2021-03-03", periods=20), ["Ashby", "Brill", "Corve", "Denby"])
    assert answered(first_advice, cases=table)[0].cases.values.sum() == values.sum()


@pytest.mark.parametrize(
    "table",
    [
        lines("date,region,active_cases,new_deaths", "{d:%F},{r},{v},{k}"),
        lines("date,region,concentration,flow", "{d:%F},{r},{k}.25,{v}"),
        lines("date,name,value", "{d:%F},{r},{v}", ("cases", "deaths", "tests")),
        LONG.replace("2021-", "2199-"),
    ],
)
def test_what_is_hardly_new_cases_of_places_is_asked_about(read, table):
    with pytest.raises(Question):
        read(cases=table, regions=None)


def test_percent_signs_and_exponents(read):
    assert_cases(
        read(cases=lines("date,region,ili", "{d:%F},{r},{v} %", values=VALUES % 90), counts="percent"), VALUES % 90
    )
    assert read(regions="id,population\nA,1.214E+04\n").regions.population.tolist() == [12_140]


def test_a_large_tables_answers_are_tried_on_a_sample():
    index = pd.MultiIndex.from_product([pd.date_range("2021-01-01", periods=300), [f"R{k}" for k in range(300)]])
    counts = np.random.default_rng(0).poisson(20, (len(index), 2))
    table = pd.DataFrame(
        {"a": counts[:, 0], "b": counts[:, 1], "c": -counts[:, 0]}, index.set_names(["date", "region"])
    )
    tables, [question] = answered(first_advice, cases=table, counts="prevalence")
    assert [candidate.label for candidate in question.candidates] == ["'a'", "'b'"]
    assert tables.cases.values.sum() == counts[:, 0].sum()
