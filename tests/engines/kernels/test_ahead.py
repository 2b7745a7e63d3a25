import os

import pytest

from pendula.engines.kernels import ahead


@pytest.fixture
def entry(tmp_path, monkeypatch):
    """Where the other process, which here compiles nothing, leaves the engine."""
    path = tmp_path / "compiled" / "integrate-0"
    monkeypatch.setenv("PENDULA_CACHE", str(tmp_path))
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(ahead, "_SCRIPT", f"import time; time.sleep(0.1); open({str(path)!r}, 'w').close()")
    return path


def test_the_engine_is_waited_for_and_compiled_only_while_the_cache_lacks_it(entry):
    with ahead.compiling_ahead():
        assert not ahead.waited_for("another_kernel")
        assert ahead.waited_for("integrate") and entry.exists()
    with ahead.compiling_ahead():
        assert not ahead.waited_for("integrate")
    os.utime(entry, (0, 0))  # left by an earlier install
    with ahead.compiling_ahead():
        assert ahead.waited_for("integrate") and entry.stat().st_mtime > 0


def test_the_process_ends_with_a_command_that_fails(entry, monkeypatch):
    monkeypatch.setattr(ahead, "_SCRIPT", "import time; time.sleep(600)")
    with pytest.raises(SystemExit), ahead.compiling_ahead():
        (process,) = ahead._RUNNING
        raise SystemExit(2)
    assert process.returncode is not None


def test_nothing_starts_where_the_cache_cannot_be_written(entry):
    entry.parent.touch()
    with ahead.compiling_ahead():
        assert not ahead.waited_for("integrate")
