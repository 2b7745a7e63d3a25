from dataclasses import replace

import numpy as np
from support.forecasts import tables_of, waves

from pendula.errors import worded
from pendula.nowcasting import completed


def test_the_same_tables_get_the_same_nowcast_but_not_under_another_seed_or_wording():
    tables = replace(tables_of(waves(70)), incomplete=3)
    first = completed(tables)
    assert completed(tables) is first
    assert not np.array_equal(completed(tables, seed=1).paths, first.paths)
    with worded(lambda argument: "that control"):
        assert "rests on that control" in completed(tables, seed=1).notes[0]
    np.testing.assert_array_equal(completed(tables).paths, first.paths)
