import re
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pendula
from pendula import InputError, Measure, Plan
from pendula.interventions.plan import default_plan, plan_from_toml

TEXT = """format = 1

[[measures]]
kind = "fewer-contacts"
share = 0.2

[[measures]]
scenario = "Shots"
kind = "vaccination"
doses = 100
from = 2024-03-01
regions = ["007"]
"""

names = st.text(min_size=1).filter(str.strip)
measures = st.builds(
    Measure,
    st.sampled_from(["home-working", "fewer-contacts", "vaccination", "quarantine"]),
    scenario=st.none() | names,
    share=st.floats(0, 1),
    since=st.none() | st.integers(0, 99) | st.dates(date(1900, 1, 1), date(2100, 1, 1)),
    regions=st.none() | st.lists(names, min_size=1),
    above=st.none() | st.floats(0, 1e4),
)


@given(st.lists(measures, min_size=1, max_size=4), st.sampled_from([None, "2024-01-01"]))
def test_a_plan_survives_its_file(chosen, start):
    plan = Plan(chosen, start=start)
    assert plan_from_toml(plan.to_toml(), "plan.toml") == plan


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_the_same_plan_as_in_python(tmp_path, encoding):
    (tmp_path / "plan.toml").write_text(TEXT, encoding, newline="\r\n")
    shots = Measure("vaccination", scenario="Shots", doses=100, since="2024-03-01", regions="007")
    assert pendula.load_plan(tmp_path / "plan.toml") == Plan([Measure("fewer-contacts", share=0.2), shots])


def test_scenarios_that_only_look_alike_are_refused():
    with pytest.raises(InputError, match="Spell them alike"):
        Plan([Measure("fewer-contacts", scenario=name, share=0.2) for name in ("Stay home", "stay\xa0home")])


def test_measures_without_a_scenario_apply_in_all():
    plan = Plan([Measure("quarantine", share=0.5, scenario=name) for name in ("a", None, "b", "a")])
    assert plan.scenarios == {"a": [0, 1, 3], "b": [1, 2]}


@pytest.mark.parametrize("has_commuters", [True, False])
def test_the_default_plan_has_two_scenarios(has_commuters):
    assert len(default_plan(has_commuters).scenarios) == 2


@pytest.mark.parametrize(
    ("old", "new", "place", "way_out"),
    [
        ("format = 1", "format = 3", "line 1, format", "Upgrade"),
        ("format = 1", "share = 1", "line 1, share", "below a line [[measures]]"),
        ("format = 1", "start = 5", "line 1, start", "year-month-day"),
        ("[[measures]]", "[[measure]]", "line 3, measure", "Did you mean 'measures'?"),
        ("share = 0.2", "shares = 0.2", "line 5, measure 1, shares", "Did you mean 'share'?"),
        ("share = 0.2", "share = 20", "line 5, measure 1, share", "0.3 for 30%"),
        ("share = 0.2", 'share = "0.2"', "line 5, measure 1, share", "from 0 to 1"),
        ("share = 0.2", "share = nan", "line 5, measure 1, share", "from 0 to 1"),
        ("share = 0.2", "", "line 3, measure 1, share", "Give a share"),
        ("share = 0.2", "doses = 5", "line 5, measure 1, doses", "Leave it out"),
        ('"fewer-contacts"', '"fewer_contacts"', "line 4, measure 1, kind", "Did you mean 'fewer-contacts'?"),
        ('"fewer-contacts"', '"close-link"', "line 3, measure 1, regions", "Name both"),
        ('kind = "vaccination"', "", "line 7, measure 2, kind", "Choose from"),
        ("doses = 100", "doses = 100\nshare = 0.1", "line 10, measure 2, doses", "either doses or share"),
        ("doses = 100", "doses = 100\nbelow = 5", "line 11, measure 2, below", "above = 100"),
        ("doses = 100", "doses = 100\nabove = 5\nbelow = 9", "line 12, measure 2, below", "5 (above) or less"),
        ("doses = 100", "doses = 100\nuntil = 2024-02-01", "line 11, measure 2, until", "Swap"),
        ("from = 2024-03-01", 'from = "1.3.2024"', "line 11, measure 2, from", "year-month-day"),
        ("from = 2024-03-01", "from = 1.5", "line 11, measure 2, from", "day's number"),
        ("from = ", "since = ", "line 11, measure 2, since", "'from' and 'until'"),
        ('["007"]', "[7]", "line 12, measure 2, regions", "in quotes"),
        ('["007"]', "[007]", "line 12", "region ids in quotes"),
        ('"Shots"', '"No measures"', "line 8, measure 2, scenario", "another name"),
        (TEXT, "", "measures", "[[measures]]"),
    ],
)
def test_errors_name_the_file_the_place_and_the_way_out(old, new, place, way_out):
    with pytest.raises(InputError) as error:
        plan_from_toml(TEXT.replace(old, new), "my.toml")
    assert str(error.value).startswith("my.toml")
    assert place in re.sub(r" \([a-z-]+\),", ",", str(error.value))
    assert way_out in str(error.value)
