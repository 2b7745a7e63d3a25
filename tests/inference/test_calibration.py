from dataclasses import replace

import numpy as np
import pytest
from support.outbreaks import outbreak, with_values

import pendula
from pendula import Free

VILLAGE = pendula.Regions.single(1000)


def mean_of_runs(engine, seed):
    run = pendula.simulate(
        "sir", VILLAGE, days=20, initial={"I": 12}, record=["infection"], engine=engine, runs=4, seed=seed
    )
    return with_values(outbreak(days=20, regions=VILLAGE), np.diff(run["infection"].values.mean(axis=0), axis=0))


@pytest.mark.parametrize("engine", ["stochastic", "agents"])
def test_beta_and_whole_seeds_are_calibrated(engine):
    tables = outbreak("sir", {"beta": 0.5}, days=25, regions=VILLAGE, initial={"I": 15})
    free = [Free("beta", bounds=(0.2, 1)), Free("I", bounds=(1, 50))]
    result = pendula.fit("sir", tables, free=free, engine=engine, replicates=8, steps=8)
    assert result.parameters["beta"] == pytest.approx(0.5, rel=0.15)
    assert result.parameters["I"] in range(8, 28)
    assert result.intervals["beta"][0] < 0.5 < result.intervals["beta"][1]


@pytest.mark.parametrize("engine", ["stochastic", "agents"])
def test_candidates_share_their_random_numbers(engine):
    options = {"free": (), "initial": {"I": 12}, "engine": engine, "replicates": 4}
    same, other = (pendula.fit("sir", mean_of_runs(engine, 3), seed=seed, **options) for seed in (3, 4))
    assert same.rmse == 0 < other.rmse


def test_the_number_of_places_is_found():
    town = pendula.Agents(structure="places", places=200)
    result = pendula.fit(
        "sir",
        mean_of_runs(town, 0),
        free=Free("places", bounds=(197, 204)),
        initial={"I": 12},
        engine=replace(town, places=None),
        replicates=4,
        steps=2,
    )
    assert (result.parameters["places"], result.rmse) == (200, 0)


def test_an_interrupted_calibration_goes_on_where_it_stopped(tmp_path, monkeypatch, caplog):
    def calibrate():
        tables = outbreak(days=15, regions=VILLAGE)
        return pendula.fit("sir", tables, initial={"I": 20}, engine="stochastic", replicates=2, steps=3).parameters

    def interrupt(job, done, total):
        if done == 2:
            raise KeyboardInterrupt

    straight = calibrate()
    monkeypatch.setenv("PENDULA_CACHE", str(tmp_path))
    with pytest.raises(KeyboardInterrupt), pendula.computing(resume=True, progress=interrupt):
        calibrate()
    with caplog.at_level("INFO", "pendula"), pendula.computing(resume=True):
        assert calibrate() == straight
    assert "Resuming" in caplog.text
