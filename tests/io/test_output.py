import csv
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pendula import InputError
from pendula.io.output import guard, unguard, write_files


@given(st.text(alphabet="='+-@1a. \t", max_size=6))
def test_guarded_text_is_no_formula_and_reads_back(text):
    assert unguard(guard(text)) == text
    assert not guard(text).startswith(("=", "@", "\t"))


def test_csv_and_json_are_plain(tmp_path):
    frame = pd.DataFrame({"=a": ["=1+1", "-2"], "n": [3.0, np.nan], "date": pd.to_datetime(["2022-01-02"] * 2)})
    write_files(tmp_path, {"t.csv": frame, "s.json": {"x": np.array([np.nan, 1]), "day": pd.Timestamp("2022-01-02")}})
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows == [["'=a", "n", "date"], ["'=1+1", "3", "2022-01-02"], ["-2", "", "2022-01-02"]]
    assert json.loads((tmp_path / "s.json").read_text()) == {"x": [None, 1], "day": "2022-01-02"}


def test_a_failed_write_leaves_the_earlier_result(tmp_path):
    def disk_full(path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    write_files(tmp_path, {"a.txt": "old", "b.txt": "old"})
    with pytest.raises(InputError, match="No space left"):
        write_files(tmp_path, {"a.txt": "new", "b.txt": disk_full})
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a.txt": "old", "b.txt": "old"}
