"""`likelihood`, and `fit` with declared observations."""

import subprocess
import sys

import pandas as pd
import pytest

MODEL = """compartments = ["S", "I", "R"]

[parameters]
beta = { value = 0.4, bounds = [0, 2], prior = "lognormal(0.5, 0.2)" }
gamma = 0.2

[flows]
infection = { from = "S", to = "I", rate = "beta * contact(I)" }
recovery = { from = "I", to = "R", rate = "gamma" }

[observations]
cases = { of = "infection", share = "0.5" }
deaths = { of = "recovery", share = "0.1", delay = "gamma(3, 2)" }
"""


@pytest.fixture
def run(cli, tmp_path):
    days = pd.date_range("2024-01-01", periods=21)
    cases = [round(2 * 1.22**day) for day in range(21)]
    pd.DataFrame({"date": days, "cases": cases}).to_csv(tmp_path / "cases.csv", index=False)
    pd.DataFrame({"date": days[6::7], "deaths": [1, 6, 25]}).to_csv(tmp_path / "deaths.csv", index=False)

    def ran(command, *flags, model=MODEL, observe="cases,deaths"):
        (tmp_path / "m.toml").write_text(model, "utf-8")
        data = ["--cases", tmp_path / "cases.csv", "--series", tmp_path / "deaths.csv", "--observe", observe]
        start = ["--population", 100_000, "--initial", "I=10", "--time-zero", "2023-12-31"]
        return cli(command, tmp_path / "m.toml", *data, "--counts", "new", *start, *flags)

    return ran


def test_likelihood_adds_up_by_date(run):
    ran = run("likelihood", "--engine", "stochastic", "--particles", 100)
    assert ran.summary["standard_error"] > 0
    rows = pd.read_csv(ran.out / "by_date.csv")
    assert rows["log_likelihood"].sum() == pytest.approx(ran.summary["log_likelihood"])
    assert rows["effective_sample_size"].between(1, 100).all()


def test_bayes_writes_its_draws_and_a_page(run):
    ran = run("fit", "--free", "beta", "--method", "bayes")
    assert ran.summary["diagnostics"]["rhat"]["beta"] < 1.01
    draws = pd.read_csv(ran.out / "draws.csv")
    assert list(draws) == ["beta"] and ran.summary["parameters"]["beta"] == pytest.approx(draws["beta"].median())
    assert ran.summary["intervals"]["beta"] == pytest.approx(draws["beta"].quantile([0.025, 0.975]).tolist())
    assert "predictive-deaths" in (ran.out / "report.html").read_text("utf-8")
    assert "--method bayes and --engine stochastic" in ran.stdout


def test_faults_name_their_place(run):
    ran = run("likelihood", model=MODEL.replace("gamma(3, 2)", "gamma(30, 2)"))
    assert ran.status == 2 and "m.toml, line 13" in ran.stderr and "longer than the data" in ran.stderr
    ran = run("fit", observe="cases,death")
    assert ran.status == 2 and "Did you mean 'deaths'" in ran.stderr
    ran = run("fit", "--method", "iterated-filtering")
    assert ran.status == 2 and "--engine stochastic" in ran.stderr


def test_scipy_works_behind_the_shortcuts_of_the_real_entry():
    work = "lambda: print(__import__('scipy.special').special.logsumexp([0.0]))"
    script = f"from pendula.cli import main; main.main = {work}; main.start()"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "0.0\n"


def test_iterated_filtering_keeps_to_its_steps_and_shows_progress_in_a_file(run, monkeypatch):
    monkeypatch.setattr("pendula.cli.progress._SECONDS_BETWEEN_LINES", -1)
    ran = run("fit", "--method", "iterated-filtering", "--engine", "stochastic", "--max-steps", 2, "--no-report")
    lines = [line for line in ran.stderr.splitlines() if line.startswith(("Iterated", "Finding"))]
    assert ran.status == 0 and "2 passes" in lines[0]
    assert [line for line in lines if line.startswith("Iterated")][1:] == ["Iterated filtering: 50%"]
    assert {line for line in lines if line.startswith("Finding")} <= {"Finding the intervals: 50%"}
