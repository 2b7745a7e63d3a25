import numpy as np
import pandas as pd
import pytest

import pendula

NETWORK = {
    "regions": pd.DataFrame({"id": ["01", "02", "03"], "name": ["Aa", "Bb", "Cc"], "population": [1000, 3000, 500]}),
    "commuters": pd.DataFrame({"origin": ["01", "02", "03"], "destination": ["02", "03", "01"], "commuters": 400}),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **keywords):
        (tmp_path / "mobility.csv").write_text(text)
        return pendula.read_tables(**NETWORK | keywords, mobility=tmp_path / "mobility.csv")

    return read


def test_a_factor_holds_until_the_next_and_is_1_before_the_first(read):
    mobility = read("date,factor\n2024-01-04,0.8\n2024-01-02,0.5\n2024-01-03,\n").commuting.mobility
    assert mobility.on(pd.date_range("2024-01-01", periods=5))[:, 2].tolist() == [1, 0.5, 0.5, 0.8, 0.8]


def test_a_factor_for_a_week_ending_holds_from_its_first_day(read):
    mobility = read("week_ending,factor\n2024-01-07,0.8\n2024-01-14,0.5\n").commuting.mobility
    assert list(mobility.dates.strftime("%F")) == ["2024-01-01", "2024-01-08"]


def test_regions_match_by_id_or_name_and_merge_by_population(read):
    text = "date,region,factor\n2024-01-01,1,0.2\n2024-01-01,Bb,0.6\n2024-01-02,Bb,1\n"
    tables = read(text)
    np.testing.assert_array_equal(tables.commuting.mobility.factors, [[0.2, 0.6, 1], [0.2, 1, 1]])
    assert any("no factors for 1 region" in note for note in tables.notes)
    merged = read(text, merge={"01": "x", "02": "x"}).commuting.mobility
    np.testing.assert_allclose(merged.factors, [[0.5, 1], [0.8, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,factor\n2024-01-01,1\n2024-01-02,-40\n", "line 3.*−40%"),
        ("date,factor\n2024-01-01,60\n", "line 2.*not a factor"),
        ("date,factor\n2024-01-01,100%\n", "line 2.*a percentage.*Write 1 for"),
        ("date,factor\n2024-01-01,1\n2024-01-01,0.5\n", "line 3.*already has"),
        ("date,factor\n2024-01-01,2\n", "03, which would send more commuters"),
        ("date,region,factor\n2024-01-01,Zz,1\n", "Zz.*not among the regions"),
        ("date,work,shops\n2024-01-01,1,0.5\n", "several columns could hold the factor"),
        ("region,factor\nAa,0.5\n", "no dates"),
    ],
)
def test_what_is_no_table_of_factors_is_refused(read, text, message):
    with pytest.raises(pendula.InputError, match=message):
        read(text)


def test_mobility_needs_commuters(read):
    with pytest.raises(pendula.InputError, match="gravity"):
        read("date,factor\n2024-01-01,1\n", commuters=None)
