"""However a table is dressed, reading gives the truth or a question whose answers lead to it."""

import os

import pandas as pd
import pytest
from support.dressed_tables import dressed
from support.tables import answered, assert_repeatable, knowing, with_answers

import pendula

TABLES = int(os.environ.get("PENDULA_DRESSED_TABLES", "60"))
BATCHES = 4


def assert_truth(tables, truth):
    found = pd.DataFrame(tables.cases.values, tables.cases.dates.strftime("%Y-%m-%d"), tables.cases.ids)
    assert sorted(found) == sorted(truth)
    assert found[list(truth)].equals(truth.astype(float))


def check(seed, path):
    """For each question, whether its first candidate was the true one."""
    case = dressed(seed)
    case.table.to_csv(path, index=False)
    choose, files = knowing(case.answers), {"cases": path, "regions": case.regions}
    tables, questions = answered(choose, **files)
    assert_truth(tables, case.truth)
    assert case.decoys or not questions
    if questions:
        assert choose(questions[-1]).total == case.truth.to_numpy().sum()
    if seed % 5 == 0:
        assert_repeatable(tables, **with_answers(files, questions, choose))
    return [choose(question) == question.candidates[0] for question in questions]


@pytest.mark.parametrize("batch", range(BATCHES))
def test_the_truth_or_a_question(tmp_path, batch):
    for seed in range(batch, TABLES, BATCHES):
        try:
            check(seed, tmp_path / "cases.csv")
        except (AssertionError, pendula.InputError) as error:
            raise AssertionError(f"seed {seed}") from error
