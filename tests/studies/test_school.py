import pytest

import pendula


def test_the_school_matches_its_references(real_data):
    rows = pendula.study("school", real_data / "school").tables()["references.csv"].set_index("quantity")
    gaps = (rows["ours"] - rows["reference"]).abs()
    for name in ("beta", "gamma", "overdispersion"):
        sd = rows["reference"][f"Posterior sd of {name}"]
        assert max(gaps[f"Posterior {kind} of {name}"] for kind in ("mean", "sd")) < 0.1 * sd
    assert gaps.filter(like="maximum").max() < 2e-4
    assert gaps.filter(like="Stochastic").max() < 0.15 and gaps["Log evidence"] < 0.05


def test_the_school_asks_for_its_data():
    with pytest.raises(pendula.InputError, match=r"in_bed\.csv"):
        pendula.study("school")
