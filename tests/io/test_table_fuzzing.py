"""Whatever a file holds, reading gives a sound result, or an InputError that says where the trouble is."""

import json
import os
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.tables import IDS, LONG, PAIRS, REGIONS, VALUES, lines, wide

import pendula

ROUNDS = int(os.environ.get("PENDULA_FUZZ_ROUNDS", "25"))
SAMPLES = [
    ("cases", LONG),
    ("cases", wide()),
    ("cases", pd.DataFrame(VALUES.T, IDS, [f"3/{day}/21" for day in range(10, 16)]).to_csv()),
    ("cases", lines("year,week,region,name,sex,cases", "2021,1{k},{r},{n},m,{v}\n2021,1{k},{r},{n},f,2")),
    ("cases", "1,2,3,4\n5,6,7,8\n3,2,1,0"),
    ("regions", REGIONS),
    ("regions", "region,sex,year,n\n01 A,m,2020,5\n01 A,f,2020,6\n02 B,m,2020,7\n02 B,m,2019,8"),
    ("commuters", PAIRS),
    ("commuters", "home,09001,09002\n09001,0,5\n09002,3,0"),
    ("commuters", "912345,5\n3,46243"),
    ("aliases", "alias,id\nx,09001\n09002,09001"),
    ("merge", "id,into,share\n09001,a,0.5\n09001,b,0.5\n09002,a,1"),
]
CELLS = [
    *("", " ", "0", "-1", "1.234", "1,5", "1e999", "9" * 30, "NA", "..", "<5", "Total", "Unknown", "x", '"', "²", "٣"),
    *("2021-03-10", "2021-W53", "03/04/21", "2021-13", "44265", "2020", "0001-01-01", "9999-12-31", "09001", "Mühlau"),
    *(
        "date",
        "region",
        "cases",
        "id",
        "population",
        "origin",
        "destination",
        "age",
        "week",
        "#",
        "a: b",
        "\0",
        ";",
        "\n",
    ),
]
NUMBERS = {"0": 0, "-1": -1, "1.234": 1.234, "1,5": 1.5, "44265": 44265, "2020": 2020, "09001": 9001, "٣": 3}
"""What those cells are worth. Any other must be missing or refused."""
OPTIONS = [
    *({}, {}, {"counts": "cumulative"}, {"counts": "sum7"}, {"counts": "incidence7"}, {"start": "2021-03-10"}),
    *({"regions": None}, {"regions": None, "start": "2021-03-10"}, {"drop_unmatched": True}, {"absent": "zero"}),
    *({"columns": {role: number}} for role in ("date", "region", "cases", "id", "origin") for number in "12"),
]


def read_or_refused(read, place, **arguments):
    """None after a refusal, which must name the `place`."""
    try:
        return read(**arguments)
    except pendula.InputError as error:
        assert re.search(place, str(error)), arguments
        return None


def assert_reads_back(tables, arguments):
    """Whatever was accepted is valid input in its tidy form, and has the same numbers there."""
    if tables.regions is not None:
        again = pendula.read_tables(regions=tables.regions.to_frame()).regions
        assert (again.ids, list(again.population)) == (tables.regions.ids, list(tables.regions.population)), arguments
    if (cases := tables.cases) is not None:
        known = {"counts": cases.counts, "layout": "long", "absent": "missing"}
        again = pendula.read_tables(cases=cases.to_frame(), **known).cases
        assert np.nansum(again.values) == pytest.approx(np.nansum(cases.values)), arguments


def mutated(text, random):
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(random.integers(1, 5)):
        row, cell, action = random.integers(len(rows)), str(random.choice(CELLS)), random.integers(9)
        column = random.integers(len(rows[row]) + 1)
        if action < 3:
            rows[row * (action > 0)][column : column + 1] = [cell]
        elif action == 3:
            rows.insert(row, list(rows[random.integers(len(rows))]) if random.integers(2) else [cell])
        elif action == 4:
            rows = rows[: row + 1] if random.integers(2) else rows[row:]
        elif action == 5:
            rows = [cells[:column] + cells[column + 1 :] for cells in rows]
        elif action == 6:
            rows = [[*cells[:column], cell, *cells[column:]] for cells in rows]
        elif action == 7:
            rows[1:] = [[*cells[:column], cell, *cells[column + 1 :]] for cells in rows[1:]]
        else:
            rows = [list(cells) for cells in zip(*rows, strict=False)] or rows
    return "\n".join(map(",".join, rows))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sample", range(len(SAMPLES)))
def test_mutated_tables(read, sample):
    role, text = SAMPLES[sample]
    random = np.random.default_rng(sample)
    for _ in range(ROUNDS):
        arguments = {"cases": LONG} if role in ("aliases", "merge") else {}
        arguments |= {**OPTIONS[random.integers(len(OPTIONS))], role: mutated(text, random)}
        if tables := read_or_refused(read, rf"\.csv|--{role}|--regions", **arguments):
            assert_reads_back(tables, arguments)


@pytest.mark.parametrize("table", [LONG, wide()], ids=["long", "wide"])
@pytest.mark.parametrize("cell", [cell for cell in CELLS if cell not in ("\n", '"')], ids=ascii)
def test_one_damaged_value_changes_no_other(read, table, cell):
    assert table.count(",58") == 1
    damaged = table.replace(",58", f',"{cell}"')
    if tables := read_or_refused(read, "cases.csv", cases=damaged, counts="new"):
        found, is_damaged = tables.cases.values, VALUES == 58
        np.testing.assert_array_equal(found[~is_damaged], VALUES[~is_damaged])
        np.testing.assert_array_equal(found[is_damaged], NUMBERS.get(cell, np.nan))


@settings(max_examples=3 * ROUNDS)
@given(
    start=st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0", b"id,n\n"]),
    rest=st.binary(max_size=60) | st.text('01,;."\n a-', max_size=40).map(str.encode),
    role=st.sampled_from(["cases", "regions", "commuters", "shapes"]),
)
def test_any_bytes(tmp_path_factory, start, rest, role):
    path = tmp_path_factory.getbasetemp() / "fuzzed"
    path.write_bytes(start + rest)
    if tables := read_or_refused(pendula.read_tables, "fuzzed", **{role: path}):
        assert_reads_back(tables, start + rest)


RINGS = st.lists(st.lists(st.lists(st.integers(0, 3), min_size=2, max_size=2), max_size=6), max_size=2)


@given(coordinates=RINGS | st.recursive(st.none() | st.floats() | st.text(max_size=2), st.lists, max_leaves=12))
def test_any_outline(coordinates):
    feature = {"type": "Feature", "id": "a", "geometry": {"type": "Polygon", "coordinates": coordinates}}
    with suppress(pendula.InputError):
        written = json.loads(json.dumps(pendula.read_tables(shapes=feature).shapes.to_geojson(), allow_nan=False))
        assert pendula.read_tables(shapes=written).shapes.to_geojson() == written


@settings(max_examples=ROUNDS)
@given(
    values=st.lists(st.lists(st.integers(-5, 10**6) | st.none(), min_size=3, max_size=3), min_size=1, max_size=9),
    separator=st.sampled_from(",;\t"),
    layout=st.sampled_from(["long", "wide", "transposed"]),
)
def test_any_values_survive_any_layout(tmp_path_factory, values, separator, layout):
    days = pd.date_range("2021-03-10", periods=len(values) + 1, name="date")
    frame = pd.DataFrame([[3, 1, 7], *values], days, pd.Index(IDS, name="region"), dtype="Int64")
    written = {"long": frame.stack().rename("cases"), "wide": frame, "transposed": frame.T}[layout]
    written.to_csv(path := tmp_path_factory.getbasetemp() / "fuzzed", sep=separator)
    tables = pendula.read_tables(cases=path, counts="new", absent="missing")
    np.testing.assert_array_equal(tables.cases.values, frame.astype(float))
