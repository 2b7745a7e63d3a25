import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pendula
from pendula import InputError
from pendula.io import trajectory_files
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


@pytest.mark.parametrize("held", ["a.txt", "z.txt", "stale.txt"])
def test_a_file_that_another_program_holds_leaves_all_as_it_was(held, tmp_path, monkeypatch):
    def as_on_windows(method):
        def refusing(*paths):
            if tmp_path / held in paths:
                raise PermissionError(13, "Access is denied")
            return method(*paths)

        return refusing

    old = dict.fromkeys(["a.txt", "z.txt", "gone.txt", "stale.txt"], "old")
    write_files(tmp_path, old)
    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, as_on_windows(getattr(Path, name)))
    with pytest.raises(InputError, match=f"{held}: Access is denied.*close it"):
        write_files(tmp_path, dict.fromkeys(["a.txt", "added.txt", "z.txt"], "new"), ["gone.txt", "stale.txt"])
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == old


def test_files_are_drafted_with_the_usual_rights(tmp_path):
    """On Windows a file keeps the rights of the folder that it was made in."""
    (tmp_path / "usual").mkdir()
    write_files(tmp_path, {"a.txt": lambda path: path.write_text(str(path.parent.stat().st_mode))})
    assert int((tmp_path / "a.txt").read_text()) == (tmp_path / "usual").stat().st_mode


def test_a_saved_result_says_its_format_and_version(tmp_path):
    pendula.ensemble("sir", 100, days=2, runs=1, engine="ode").save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format"], summary["version"]) == (1, pendula.__version__)


@pytest.mark.parametrize("name", ["Больные", "Fälle", "感染"])
def test_netcdf_holds_names_as_utf_8(name, tmp_path):
    data = xr.Dataset({name: (("run", "time", "region"), [[[1.0]]])}, {"run": [0], "time": [0], "region": ["Київ"]})
    write_files(tmp_path, trajectory_files(data, "netcdf"))
    stored = (tmp_path / "trajectories.nc").read_bytes()
    assert len(name.encode()).to_bytes(4) + name.encode() in stored and "Київ".encode() in stored
