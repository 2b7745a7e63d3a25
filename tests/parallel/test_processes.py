"""Helper processes share the work, and end with their block."""

import os
import threading
import time

import numpy as np
import pytest

import pendula
from pendula.parallel import head_start, map_parts


def where(parent, part):
    if part == "fails":
        raise pendula.InputError("No.", argument="part")
    if part == "dies" and os.getpid() != parent:
        os._exit(1)
    return os.getpid()


def processes_of(*parts):
    return set(map_parts(where, os.getpid(), parts, holds_gil=True))


@pytest.fixture
def helper():
    """Its id, once it has joined in."""
    with pendula.computing(workers=2, processes=True):
        deadline = time.monotonic() + 300
        while not (others := processes_of(1, 2) - {os.getpid()}):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        yield (found := others.pop())
    with pytest.raises(OSError):
        os.waitpid(found, 0)


def test_errors_travel_and_a_dead_helper_is_an_error(helper):
    with pytest.raises(pendula.InputError) as raised:
        processes_of("fails", "fails")
    assert raised.value.argument == "part"
    while helper not in processes_of(1, 2):  # it may still hold the second part
        os.kill(helper, 0)
    with pytest.raises(MemoryError, match="helper"):
        processes_of("dies", "dies")


def test_with_a_head_start_only_helpers_work_until_the_result_is_asked_for(helper):
    finished = threading.Event()
    with head_start(lambda: (processes_of(*range(9)), finished.set())) as result:
        assert finished.wait(60)
        assert result()[0] == {helper}


def test_a_head_start_ends_with_its_block(helper):
    taken = []
    with pytest.raises(KeyError), head_start(lambda: taken.extend(map_parts(where, 0, range(10**6), holds_gil=True))):
        raise KeyError
    assert len(taken) < 10**6


def test_without_helpers_a_head_start_does_nothing_unasked():
    done = []
    with head_start(lambda: done.append(1) or "result") as result:
        assert not done
        assert result() == "result"


def test_a_helper_changes_no_result(helper, monkeypatch):
    tables, here = pendula.demo_tables(), []
    setting = {"since": "2025-10-04", "until": "2025-10-18"}
    with pendula.computing(workers=1):
        alone = pendula.backtest(tables, **setting)
    known = pendula.forecasting.Known.of
    monkeypatch.setattr(pendula.forecasting.Known, "of", lambda *given: here.append(1) or known(*given))
    shared = pendula.backtest(tables, **setting)
    assert len(here) < 3
    np.testing.assert_array_equal(shared.quantiles, alone.quantiles)
    assert shared.summary() == alone.summary()
