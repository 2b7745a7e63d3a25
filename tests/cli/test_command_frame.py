import hashlib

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


def test_a_file_is_no_folder_for_results(cli, tmp_path):
    (tmp_path / "file").touch()
    assert "Choose another --out" in cli("models", out=tmp_path / "file" / "results").stderr
