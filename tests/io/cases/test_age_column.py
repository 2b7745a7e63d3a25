import numpy as np
import pandas as pd
import pytest

import pendula
from pendula import InputError

AGES = pendula.AgeGroups({"0-14": 2, "15-59": 5, "60+": 3})
DAYS = pd.date_range("2024-01-01", periods=9).strftime("%Y-%m-%d")


def table(labels, column="age"):
    rows = pd.MultiIndex.from_product([DAYS, ["a", "b"], labels], names=["date", "region", column])
    counts = np.random.default_rng(1).integers(0, 9, len(rows)) * np.resize(np.arange(len(labels)) ** 2 + 1, len(rows))
    return pd.Series(counts, rows, name="cases").reset_index()


def summed(frame, labels, column="age"):
    return frame[frame[column].isin(labels)].pivot_table("cases", "date", "region", "sum").to_numpy()


def test_finer_bands_are_added_and_unknown_ages_count_only_in_the_sum():
    labels = ["A00-A04", "A05-A14", "A15-A34", "A35-A59", "A60-A79", "A80+", "unbekannt"]
    frame = table(labels, "Altersgruppe")
    tables = pendula.read_tables(cases=frame, ages=AGES)
    assert list(tables.cases.by_age) == list(AGES.names)
    for k, part in enumerate(tables.cases.by_age.values()):
        np.testing.assert_equal(part.values, summed(frame, labels[2 * k : 2 * k + 2], "Altersgruppe"))
    np.testing.assert_equal(tables.cases.values, pendula.read_tables(cases=frame).cases.values)
    assert any("of unknown age" in note for note in tables.notes)
    assert not pendula.read_tables(cases=frame).cases.by_age


def test_running_totals_totals_of_all_ages_and_merged_regions():
    frame = table(AGES.names)
    running = frame.assign(cases=frame.groupby(["region", "age"])["cases"].cumsum())
    running = pd.concat([running, running.groupby(["date", "region"], as_index=False)["cases"].sum().assign(age="00+")])
    cases = pendula.read_tables(cases=running, counts="cumulative", merge={"a": "ab", "b": "ab"}, ages=AGES).cases
    np.testing.assert_equal(cases.by_age["60+"].values[1:, 0], summed(frame, ["60+"]).sum(axis=1)[1:])


@pytest.mark.parametrize("role", ["as_of", "reported"])
def test_releases_keep_the_ages_that_were_known_on_a_day(role):
    frame = table(AGES.names)
    days = {"2024-01-10": 1, "2024-01-12": 2, "2024-01-14": 9}
    rows = pd.concat(frame.assign(cases=frame["cases"] * factor, **{role: day}) for day, factor in days.items())
    cases = pendula.read_tables(cases=rows, as_of="2024-01-13", merge={"a": "ab", "b": "ab"}, ages=AGES).cases
    wanted = summed(frame, ["60+"]).sum(axis=1) * (2 if role == "as_of" else 3)
    np.testing.assert_equal(cases.by_age["60+"].values[:, 0], wanted)


def test_a_list_of_cases_with_years_of_age():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"date": random.choice(DAYS, 90), "region": random.choice(["a", "b"], 90)})
    frame["age"] = random.integers(0, 95, 90)
    cases = pendula.read_tables(cases=frame, layout="line-list", ages=AGES).cases
    assert cases.by_age["0-14"].values.sum() == (frame["age"] <= 14).sum()
    np.testing.assert_equal(sum(part.values for part in cases.by_age.values()), cases.values)


def test_a_named_column_and_a_band_of_whole_groups():
    frame = table(["0-59", "60+"], "Klasse")
    cases = pendula.read_tables(cases=frame, columns={"age": "Klasse"}, ages=AGES).cases
    assert list(cases.by_age) == ["0-59", "60+"]
    np.testing.assert_equal(pendula.read_tables(cases=frame, columns={"age": "Klasse"}).cases.values, cases.values)


@pytest.mark.parametrize(
    ("labels", "kept", "note"),
    [
        (["0-9", "10-19", "20-59", "60+"], ["0-59", "60+"], "the cases at 10-19 cannot be divided"),
        (["0", "10", "20", "60"], ["0-59", "60+"], "the cases at 10 cannot be divided"),
        (["0-19", "20-69", "70+"], [], "do not tell the groups"),
        (["1", "2", "3"], [], "do not tell the groups"),
        (["children", "adults"], [], "do not tell the groups"),
    ],
)
def test_ages_are_never_guessed(labels, kept, note):
    tables = pendula.read_tables(cases=table(labels), ages=AGES)
    assert list(tables.cases.by_age) == kept
    assert note in " ".join(tables.notes)
    if kept:
        np.testing.assert_equal(tables.cases.by_age["0-59"].values, summed(table(labels), labels[:3]))


def test_a_label_outside_the_groups_is_asked_about():
    with pytest.raises(InputError, match="'pensioners' is not within the age groups"):
        pendula.read_tables(cases=table(["0-14", "15-59", "pensioners"]), ages=AGES)
    with pytest.raises(InputError, match="'10-19' is not within"):
        pendula.read_tables(cases=table(["10-19", "20-59", "60+"]), ages=pendula.AgeGroups({"15-59": 1, "60+": 1}))


def test_check_writes_the_ages_and_its_project_remembers_their_column(cli, tmp_path):
    table(AGES.names, "Klasse").to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "ages.csv").write_text("age,share\n0-14,0.2\n15+,0.8\n")
    groups = "--ages", tmp_path / "ages.csv"
    cli("check", "--cases", tmp_path / "in.csv", "--columns", "age=Klasse", out=tmp_path / "first")
    cli("check", "--project", tmp_path / "first" / "pendula.toml", *groups, out=tmp_path / "second")
    written = pd.read_csv(tmp_path / "second" / "cases-by-age.csv")
    np.testing.assert_equal(summed(written, ["15+"]), summed(table(AGES.names), AGES.names[1:]))


def test_a_group_that_lacks_some_of_its_ages_is_not_kept():
    tables = pendula.read_tables(cases=table(["0-4", "15-59"]), ages=AGES)
    assert list(tables.cases.by_age) == ["15-59"]
    assert "no rows for 60+" in " ".join(tables.notes) and "the ages 5-14 of 0-14" in " ".join(tables.notes)
    assert "0-14" in pendula.read_tables(cases=table(["0-4", "15-59"]), ages=AGES, absent="zero").cases.by_age


def test_age_groups_by_region():
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "name": [*"AABB"], "age": ["0-14", "15+"] * 2, "people": [1, 3, 2, 2]})
    np.testing.assert_allclose(pendula.read_ages(frame).local_shares, [[0.25, 0.5], [0.75, 0.5]])
    with pytest.raises(InputError, match="no row for 15\\+ in 2"):
        pendula.read_ages(frame[:3])
