import pytest

from pendula.views import library


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the script as a new process would. The bundlers are stand-ins that say where they ran."""
    monkeypatch.setenv("PENDULA_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(library.vl_convert, "javascript_bundle", lambda vl_version: "here")
    monkeypatch.setattr(library, "chart_library", library.cache(library.chart_library.__wrapped__))

    def script(elsewhere):
        monkeypatch.setattr(library, "_SCRIPT", elsewhere)
        library.chart_library.cache_clear()
        with library.bundling_meanwhile():
            pass
        return library.chart_library()

    return script


def test_the_script_is_bundled_once_and_again_if_it_is_damaged(fresh, tmp_path):
    assert fresh("print('first', end='')") == fresh("print('second', end='')") == "first"
    (file,) = (tmp_path / "cache" / "scripts").iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    assert fresh("") == "here"


def test_neither_a_failed_process_nor_a_cache_that_cannot_be_written_stops_a_page(fresh, tmp_path):
    assert fresh("print('half'); raise SystemExit(1)") == "here"
    (file,) = (tmp_path / "cache" / "scripts").iterdir()
    file.unlink()
    file.parent.rmdir()
    file.parent.touch()
    assert fresh("print('elsewhere')") == "here"
