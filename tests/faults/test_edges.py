"""What goes wrong around a run, and not in it."""

import gzip
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import pendula
from pendula.data.calendar import holiday_calendar
from pendula.io import save_results
from pendula.model import builtin_text

OPENERS = {
    "model": pendula.load_model,
    "plan": pendula.load_plan,
    "project": lambda file: pendula.read_tables(project=file),
}


@pytest.mark.parametrize("kind", OPENERS)
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a" + ".a" * 30_000 + " = 1", "line 2: a key has too many parts"),
        ("b = { a" + ' . "\\""' * 8_000 + " = 1 }", "line 2: a key has too many parts"),
        ("name =\xa0'x'", r"line 2.*'\\xa0'"),
    ],
    ids=["dotted", "quoted", "no-break space"],
)
def test_bad_toml_is_refused_with_its_cause(kind, line, cause, tmp_path):
    (tmp_path / "file.toml").write_text(f"format = 1\n{line}\n", "utf-8")
    with pytest.raises(pendula.InputError, match=f"(?s){cause}"):
        OPENERS[kind](tmp_path / "file.toml")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "[parameters]",
            "[parameters]\n" + "".join(f"p{k} = 1\n" for k in range(500)),
            "parameters is more than the limit of 500",
        ),
        ("format = ", 'format = "2" # ', "without quotes"),
    ],
    ids=["parameters", "format"],
)
def test_a_model_s_fault_has_its_own_cause(old, new, cause, tmp_path):
    (tmp_path / "model.toml").write_text(builtin_text("sir").replace(old, new), "utf-8")
    with pytest.raises(pendula.InputError, match=cause):
        pendula.load_model(tmp_path / "model.toml")


def test_endless_files_and_starts_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "many.zip", "w") as archive:
        for number in range(3000):
            archive.writestr(f"{number}.csv", "date,cases\n2024-01-01,1\n")
    (tmp_path / "blank.csv.gz").write_bytes(gzip.compress(b"date,cases\n" + b"\n" * 67_000_000, 1))
    for name, cause in {"many.zip": "3,000 files", "blank.csv.gz": "67,000,001 lines"}.items():
        with pytest.raises(pendula.InputError, match=cause):
            pendula.read_tables(cases=tmp_path / name)
    with pytest.raises(pendula.InputError, match="1,000,000,000 starts"):
        pendula.fit("sir", pendula.Tables(), starts=10**9)


def test_the_next_run_clears_up_after_one_that_was_killed(tmp_path):
    (tmp_path / ".pendula-unfinished-0123abcd").mkdir()
    (tmp_path / ".pendula-unfinished-0123abcd" / "a.csv.part").touch()
    (note,) = save_results(tmp_path, {"a.csv": "new"}, {})
    assert "cut off" in note and sorted(file.name for file in tmp_path.iterdir()) == ["a.csv", "summary.json"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is full")
def test_a_full_standard_output_gives_one_message():
    with Path("/dev/full").open("w") as full:
        ran = subprocess.run(
            [sys.executable, "-m", "pendula", "models"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert ran.returncode == 2 and ran.stderr.count("\n") == 1 and "No space left" in ran.stderr


def test_the_manuals_clusters_are_encrypted_and_keep_their_dashboards_private():
    manual = (Path(__file__).parents[2] / "docs" / "cluster.md").read_text("utf-8")
    commands = re.findall(r"(?m)^.*dask (?:scheduler|worker) .*$", manual)
    assert len(commands) >= 4 and "REQUIRE_ENCRYPTION=true" in manual
    for command in commands:
        assert re.search("--protocol tls|tls://", command) and "--dashboard-address 127.0.0.1:" in command


def test_an_ordinary_sunday_is_no_holiday_in_sweden():
    assert "2024-02-11" not in holiday_calendar("SE") and "2024-06-06" in holiday_calendar("SE")
