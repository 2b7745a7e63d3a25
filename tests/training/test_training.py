from itertools import islice

import numpy as np
import pandas as pd
import pytest
from support.forecasts import seasons

from pendula.forecasting.network.features import FEATURES
from pendula.forecasting.network.weights import SCORES
from training.corpus import read_corpus, real_panels
from training.epidemics import KINDS, NEW_DISEASES
from training.examples import examples_of, normal_scores
from training.reports import simulated_panels


def corpus_file(folder, factor=1):
    """Two synthetic sets. The `factor` changes one of them, and the other from 2023 on."""
    table = pd.DataFrame(seasons(), pd.date_range("2020-01-04", periods=209, freq="7D", name="date"))
    rows = table.rename(columns=str).rename_axis(columns="region").stack().reset_index(name="value")
    flu = rows.assign(set="flu", value=rows["value"] * np.where(rows["date"] >= "2023", factor, 1))
    both = pd.concat([flu, rows.assign(set="island-dengue", value=rows["value"] * factor)]).assign(kind="count")
    both.to_parquet(file := folder / f"{factor}.parquet")
    return file


def examples(file, *limits):
    rng = np.random.default_rng(0)
    return examples_of(real_panels(read_corpus(file, *limits), 12, rng), rng)


def test_later_dates_and_sets_left_out_reach_no_example(tmp_path):
    files = [corpus_file(tmp_path, factor) for factor in (1, 5)]
    same, other = (examples(file, "2022-12-31", ["*-dengue"]) for file in files)
    for ours, theirs in zip(same, other, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    same, other = (examples(file, None, ["*-dengue"]) for file in files)
    assert not np.array_equal(same.features, other.features)
    with pytest.raises(SystemExit, match="no set like measles"):
        read_corpus(files[0], None, ["measles"])


def test_synthetic_epidemics_give_finite_examples():
    rng = np.random.default_rng(0)
    features, targets, importance, is_none = examples_of(
        islice(simulated_panels([KINDS[0], NEW_DISEASES[-1]], 2, rng), 0, None, 8), rng
    )
    assert features.shape[1] == FEATURES and np.isfinite(features).all() and (importance > 0).all()
    assert set(np.unique(is_none[~np.isnan(is_none)])) == {0, 1}
    assert 0.2 < np.nanstd(targets[:, 0]) < np.nanstd(targets[:, -1])


def test_numpy_runs_the_network_that_was_trained(tmp_path):
    torch = pytest.importorskip("torch")
    from training.learning import Stage, trained, weights_of

    rng, rows = np.random.default_rng(0), examples(corpus_file(tmp_path), None, [])
    network = trained(None, [rows], [1], Stage(60, 2e-3, (0, 0)), rng)
    quantiles, none = weights_of([network], rows, "2024-01-01", rng).outputs([rows.features[None]])
    theirs, odds = (each.detach() for each in network(torch.tensor(rows.features).float()))
    np.testing.assert_allclose(quantiles, theirs, atol=0.06)
    np.testing.assert_allclose(none, odds.sigmoid(), atol=0.02)
    assert np.nanmean(np.abs(rows.targets - quantiles[..., 4])) < 0.6 * np.nanmean(np.abs(rows.targets))


def test_normal_scores_invert_the_quantiles():
    np.testing.assert_allclose(normal_scores(3 + 2 * SCORES, np.array([3, 5, -50])), [0, 1, SCORES[0]], atol=1e-9)
