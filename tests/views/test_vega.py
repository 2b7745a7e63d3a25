import os
import re
import subprocess
import sys

import altair as alt
import pytest

from pendula.views import Figure, drawing, vega


def test_the_script_is_bundled_once_and_again_if_it_is_damaged_or_cannot_be_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("PENDULA_CACHE", str(tmp_path))

    def script(text):
        monkeypatch.setattr(vega._Process, "answer_to", lambda *_: text)
        return vega.chart_library.__wrapped__()

    assert script("first") == script("second") == "first"
    (file,) = (tmp_path / "scripts").iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    assert script("third") == "third"
    file.unlink()
    file.parent.rmdir()
    file.parent.touch()
    assert script("fourth") == "fourth"


def test_an_image_does_not_depend_on_what_its_process_drew_before(monkeypatch):
    monkeypatch.setattr(vega, "_PROCESSES", 1)
    chart = alt.Chart(alt.InlineData([{"n": 1}, {"n": 2}])).mark_point(clip=True).encode(x="n:Q", color="n:Q")
    with drawing():
        first, second = (Figure("dots", chart, "").images() for _ in range(2))
    assert first == second
    svg = first["figures/dots.svg"]
    used = set(re.findall(r"url\(#(\w+)\)", svg))
    assert len(used) == 2 and used == set(re.findall(r' id="(\w+)"', svg))


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_with_little_address_space_the_tables_and_the_page_are_saved(tmp_path):
    program = """
import resource, altair, pandas
from pendula.views import Figure, PageTable, Report, Section
resource.setrlimit(resource.RLIMIT_AS, (16 * 10**9,) * 2)
blocks = [Figure("dots", altair.Chart().mark_point(), ""), PageTable("counts", pandas.DataFrame({"n": [1]}), "")]
Report("Title", "", [], [Section("Part", blocks)]).save("out")
"""
    environment = os.environ | {"PENDULA_CACHE": str(tmp_path / "cache")}
    ran = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0 and "not the figures dots" in ran.stderr and ran.stderr.count("\n") == 1
    assert (tmp_path / "out" / "counts.csv").exists()
    assert "has no figures" in (tmp_path / "out" / "report.html").read_text("utf-8")
