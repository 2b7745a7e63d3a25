import socket

import pytest
import xarray as xr
from support.reference import random_network

import pendula
from pendula.cli.wording import as_flag
from pendula.errors import Argument, worded
from pendula.parallel.parts import map_parts

pytest.importorskip("distributed")

from support.clusters import Counted, receipt, refuse, running_cluster

from pendula.parallel import cluster as cluster_module

OPTIONS = {"commuting": random_network(70), "days": 40, "initial": {"I": 2}, "engine": "stochastic", "seed": 5}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("dask")) as started:
        yield started


@pytest.fixture
def client(cluster):
    return cluster[0]


def parts_executed(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_command_writes_the_same_file_on_a_cluster(cli, client):
    command = ("simulate", "seir", "--population", 5000, "--days", 30, "--engine", "stochastic", "--runs", 50)
    here, there = cli(*command), cli(*command, "--scheduler", client.scheduler.address)
    assert there.status == 0, there.stderr
    assert (there.out / "trajectories.csv").read_bytes() == (here.out / "trajectories.csv").read_bytes()


def test_backtests_calibrations_and_sensitivities_match_local_ones(client):
    tables = pendula.demo_tables()
    early = pendula.Tables(
        regions=tables.regions.select(tables.regions.ids[:1]), cases=tables.cases.select(tables.regions.ids[:1])
    )
    early = early.between(end=tables.cases.dates[30])

    def results():
        last = tables.cases.dates[-30]
        yield pendula.backtest(tables, since=last, until=tables.cases.dates[-23])
        yield pendula.sensitivity("sir", 1000, vary={"beta": (0.3, 0.5), "gamma": (0.1, 0.2)}, days=30, samples=64)
        yield pendula.fit("sir", early, free=["beta"], engine="stochastic", replicates=2, steps=2)

    with pendula.computing(scheduler=client):
        remote, executed = [], [parts_executed(client)]
        for result in results():
            remote.append(result)
            executed.append(parts_executed(client))
    assert executed == sorted(set(executed))
    for there, here in zip(remote, results(), strict=True):
        assert all(frame.equals(here.tables()[name]) for name, frame in there.tables().items())


def test_the_best_plan_is_the_same_on_a_cluster(client):
    cut = pendula.Measure("fewer-contacts", share={"between": [0, 0.8]}, cost=1)
    plan = pendula.Plan([cut], goal={"fewest": "cost", "at_most": {"cases": 100}})
    options = {
        "model": "seir",
        "population": 5000,
        "initial": {"I": 50},
        "days": 40,
        "engine": "stochastic",
        "runs": 20,
    }
    with pendula.computing(scheduler=client):
        remote = pendula.scenarios(plan=plan, **options)
    assert remote.best.summary() == pendula.scenarios(plan=plan, **options).best.summary()


def test_shared_values_reach_each_worker_once_and_the_network_once_for_all_jobs(client):
    with pendula.computing(scheduler=client):
        first, second = (
            set(map_parts(receipt, (Counted(), OPTIONS["commuting"], job), range(30))) for job in ("one", "two")
        )
    assert [arrivals for _, arrivals, _ in first] == [1, 1]
    assert second == {(worker, 2, network) for worker, _, network in first}
    left = client.run(lambda dask_worker: [name for name in dask_worker.plugins if name.startswith("pendula")])
    assert not any(left.values())


def test_bad_input_on_a_worker_is_reported_as_such(client):
    with pendula.computing(scheduler=client), pytest.raises(pendula.InputError, match="Part 0 is bad"):
        list(map_parts(refuse, None, range(3)))


def test_workers_with_other_code_are_refused(client, monkeypatch):
    monkeypatch.setattr(cluster_module, "source_digest", lambda: "edited")
    with pendula.computing(scheduler=client), pytest.raises(pendula.InputError, match="other code"):
        list(map_parts(refuse, None, range(3)))


def test_a_worker_killed_midway_changes_nothing(cluster, monkeypatch):
    client, _, (victim, _) = cluster
    monkeypatch.setattr(cluster_module, "_FEWEST_WAITING", 8)  # so that work is certain to be left

    def kill(job, done, total):
        if done == 3:
            victim.kill()

    with pendula.computing(scheduler=client, progress=kill):
        there = pendula.ensemble("seir", runs=300, **OPTIONS)
    here = pendula.ensemble("seir", runs=300, **OPTIONS)
    assert victim.poll() is not None
    for name in ("quantiles", "mean", "totals", "outcomes"):
        xr.testing.assert_identical(getattr(there, name), getattr(here, name))


def test_workers_word_arguments_as_the_front_does(client):
    with pendula.computing(scheduler=client), worded(as_flag):
        assert list(map_parts(str.format, "{}", [Argument("seed"), Argument("runs")])) == ["--seed", "--runs"]


def test_a_scheduler_lost_midway_is_a_clear_error(cluster, monkeypatch):
    """Ends the cluster, so it comes last of those that use it."""
    client, scheduler, _ = cluster
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 3)
    with (
        pytest.raises(pendula.InputError, match="broke off"),
        pendula.computing(scheduler=client.scheduler.address, progress=lambda *_: scheduler.kill()),
    ):
        client.close()
        list(map_parts(receipt, (None, OPTIONS["commuting"]), range(400), "Waiting"))


def test_an_unreachable_scheduler_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        ran = cli("simulate", "sir", "--population", 100, "--scheduler", address)
    assert (ran.status, ran.out.exists()) == (2, False)
    assert ran.stderr.startswith(f"No Dask scheduler answers at {address}.")
    assert ran.stderr.count("\n") == 1


def test_an_empty_address_is_refused_rather_than_taken_for_a_default(cli):
    assert "is not a scheduler" in cli("simulate", "sir", "--population", 100, "--scheduler", "").stderr
