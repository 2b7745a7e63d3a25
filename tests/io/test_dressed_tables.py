"""However a table is dressed, reading gives the truth or a question whose answers lead to it."""

import os

import pandas as pd
import pytest
from support.dressed_tables import dressed
from support.tables import answered, knowing

import pendula
from pendula.io import Options, Request, survey

TABLES = int(os.environ.get("PENDULA_DRESSED_TABLES", "120"))
BATCHES = 4


def assert_truth(tables, truth):
    found = pd.DataFrame(tables.cases.values, tables.cases.dates.strftime("%Y-%m-%d"), tables.cases.ids)
    assert sorted(found) == sorted(truth)
    assert found[list(truth)].equals(truth.astype(float))


def check(seed, path):
    case = dressed(seed)
    case.table.to_csv(path, index=False)
    tables, questions = answered(knowing(case.answers), cases=path, regions=case.regions)
    assert_truth(tables, case.truth)
    assert case.decoys or not questions
    if questions:
        total = knowing(case.answers)(questions[-1]).total
        assert total == case.truth.to_numpy().sum()
    elif seed % 4 == 0:
        choices = survey(Request(cases=path, regions=case.regions, options=Options())).arguments
        assert_truth(pendula.read_tables(cases=path, regions=case.regions, **choices), case.truth)


@pytest.mark.parametrize("batch", range(BATCHES))
def test_the_truth_or_a_question(tmp_path, batch):
    for seed in range(batch, TABLES, BATCHES):
        try:
            check(seed, tmp_path / "cases.csv")
        except (AssertionError, pendula.InputError) as error:
            raise AssertionError(f"seed {seed}") from error
