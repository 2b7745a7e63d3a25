import hashlib
import json
from pathlib import Path

import pytest

import pendula


def test_summary_records_what_was_run(cli, tmp_path):
    model = tmp_path / "mine.toml"
    model.write_text(cli("models", "sir").stdout, "utf-8")
    summary = cli("simulate", model, "--population", 100, "--days", 2, "--seed", 7).summary
    assert summary["inputs"] == {str(model): hashlib.sha256(model.read_bytes()).hexdigest()}
    assert (summary["version"], summary["seed"]) == (pendula.__version__, 7)
    assert summary["arguments"][:2] == ["simulate", str(model)]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "beta"], "NAME=VALUE"),
        (["--set", "beta=0,3"], "decimal point"),
        (["--set", "beta=1", "--set", "beta=2"], "two values"),
        (["--initial", "I@x=1"], "'x' is not a region id"),
    ],
)
def test_bad_input_gives_one_message_and_keeps_the_earlier_result(cli, flags, message):
    good = cli("simulate", "sir", "--population", 100, "--days", 2)
    before = {file.name: file.read_bytes() for file in good.out.iterdir()}
    bad = cli("simulate", "sir", "--population", 100, "--days", 2, *flags, out=good.out)
    assert (bad.status, bad.stdout, bad.stderr.count("\n")) == (2, "", 1)
    assert message in bad.stderr
    assert {file.name: file.read_bytes() for file in good.out.iterdir()} == before


def test_results_never_replace_an_input(cli, tmp_path):
    regions = tmp_path / "regions.csv"
    regions.write_text("id;population\na;100\n")
    ran = cli("check", "--regions", regions, out=tmp_path)
    assert ran.status == 2
    assert "would replace the input" in ran.stderr
    assert regions.read_text() == "id;population\na;100\n"


@pytest.mark.parametrize("out", ["file/results", "x" * 300, "new/" + "x" * 300], ids=["a file", "long", "long, deeper"])
def test_a_folder_that_cannot_be_written_is_found_before_the_work(out, cli, tmp_path):
    (tmp_path / "file").touch()
    ran = cli("simulate", "no-such-model", out=tmp_path / out)
    assert ran.status == 2 and "Choose another --out" in ran.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["file"]


@pytest.fixture
def checked(cli, tmp_path):
    """A folder that `check` wrote from regions and commuters, and the flags that give the regions alone."""
    (tmp_path / "people.csv").write_text("id,population\na,100\nb,200\n")
    (tmp_path / "flows.csv").write_text("origin,destination,commuters\na,b,10\n")
    fewer = ["--regions", tmp_path / "people.csv"]
    return cli("check", *fewer, "--commuters", tmp_path / "flows.csv").out, fewer


def test_a_second_run_removes_what_it_no_longer_writes(cli, checked):
    out, fewer = checked
    (out / "mine.csv").write_text("my own")
    assert "were removed: commuters.csv" in cli("check", *fewer, out=out).stdout
    assert {file.name for file in out.iterdir()} - {"pendula.toml", "pendula.old.toml"} == {
        "regions.csv",
        "summary.json",
        "mine.csv",
    }


def test_an_edited_file_stays_and_is_named(cli, checked):
    out, fewer = checked
    (out / "commuters.csv").write_text("edited")
    assert "edited: commuters.csv" in cli("check", *fewer, out=out).stdout
    assert (out / "commuters.csv").read_text() == "edited"


def test_the_files_of_another_command_stay(cli, checked):
    out, _ = checked
    assert cli("models", out=out).status == 0 and (out / "commuters.csv").exists()


@pytest.mark.parametrize("name", ["../kept", "{outside}/kept", "link/kept", "fit.json", "pendula.toml", "mine.toml"])
def test_an_old_summary_cannot_have_other_files_removed(name, cli, tmp_path):
    out, name, text = tmp_path / "out", name.format(outside=tmp_path), cli("models", "sir").stdout
    out.mkdir()
    (out / "link").symlink_to(tmp_path)
    for each in (name, "mine.toml", "stale.csv"):
        (out / each).write_text(text)
    outputs = dict.fromkeys([name, "stale.csv"], hashlib.sha256(text.encode()).hexdigest())
    (out / "summary.json").write_text(json.dumps({"command": "simulate", "outputs": outputs}))
    assert cli("simulate", out / "mine.toml", "--population", 100, "--days", 2, out=out).status == 0
    assert (out / name).exists() and not (out / "stale.csv").exists()


@pytest.mark.parametrize("text", ["{", "[]", '{"command": "models"}', '{"command": "models", "outputs": 3}'])
def test_a_damaged_summary_is_replaced(text, cli, tmp_path):
    (tmp_path / "summary.json").write_text(text)
    assert cli("models", out=tmp_path).summary["command"] == "models"


@pytest.mark.parametrize(("command", "key"), [("simulate", "final"), ("analyze", "r0")])
def test_commuters_are_matched_to_the_regions_of_a_saved_fit(command, key, cli):
    release = Path(__file__).parents[1] / "released" / "c68320d"
    arguments = [command, release / "fit", "--set", "beta@A=0.9", "--commuters", release / "commuters.csv"]
    alone, with_regions = cli(*arguments).summary, cli(*arguments, "--regions", release / "regions.csv").summary
    unlinked = cli(*arguments, "--away", 0).summary
    assert alone[key] == pytest.approx(with_regions[key]) and alone[key] != pytest.approx(unlinked[key])
