"""How long the web app takes to redraw after a slider moves, with Germany's 400 districts, in Chromium.

An earlier version is timed by its own copy of this benchmark, which knows its pages.
"""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from benchmarks.earlier import earlier_checkout, environment_for
from benchmarks.timing import print_table, real_data, within

_TARGETS = {"Explore: gamma, refitting": 0.33, "What if: days ahead": 0.33}
_MOVE = """(slider, [value, panel]) => new Promise((resolve) => {
  const began = performance.now(), seconds = [];
  async function note() {
    const isFull = !panel?.querySelector(".rough");
    if (isFull) panel?.removeEventListener("drawn", note);
    await new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)));
    seconds.push((performance.now() - began) / 1000);
    if (isFull) resolve([seconds[0], seconds.at(-1)]);
  }
  panel?.addEventListener("drawn", note);
  slider.value = value;
  slider.dispatchEvent(new Event("input", { bubbles: true }));
  if (!panel) note();
})"""


def _moves(visitor: Any, slider: Any, values: list[float], panel: str | None = None) -> list[float]:
    """Median seconds from a move to the first painted figure, and to the full one. The first move only warms up."""
    target = panel and visitor.page.locator(f'[data-panel="{panel}"]:visible').element_handle()
    times = []
    for value in values:
        visitor.page.wait_for_function("() => !document.querySelector('#working > div, .draft')")
        times.append(slider.evaluate(_MOVE, [value, target]))
    return [statistics.median(each) for each in zip(*times[1:], strict=True)]


def _sliders(visitor: Any, folder: Path) -> Iterator[tuple[str, list[float]]]:
    tables = {role: folder / f"{role}.csv" for role in ("cases", "regions", "commuters")}
    visitor.upload(**tables, shapes=folder / "shapes.geojson")
    visitor.panel("reading", "understood").get_by_text("400 outlines").wait_for()
    visitor.open("Outlook")
    yield "Outlook: the map's week", _moves(visitor, visitor.panel("map", "map").get_by_role("slider"), [*range(8)])

    visitor.open("Explore")
    visitor.panel("comparison", "curves").wait_for()
    days = visitor.slider("Days")
    yield (
        "Explore: gamma, refitting",
        _moves(visitor, visitor.slider("gamma"), [k / 100 for k in range(10, 14)], "curves"),
    )
    yield "Explore: days, projecting", _moves(visitor, days, [*range(170, 201, 10)], "curves")

    visitor.page.get_by_label("The model alone").check()
    visitor.choose("Population", "regions")
    course = visitor.panel("simulation", "course")
    course.get_by_text("in Berlin").wait_for()
    beta = visitor.slider("beta")
    yield "Explore: beta, simulating 200 days", _moves(visitor, beta, [k / 100 for k in range(41, 45)], "course")

    visitor.open("What if")
    visitor.panel("scenarios", "course").wait_for()
    share = visitor.slider("Fewer by (%)")
    yield "What if: a measure's size", _moves(visitor, share, [21, 22, 23, 24], "course")
    yield "What if: days ahead", _moves(visitor, visitor.slider("Days ahead"), [27, 28], "course")


def _earlier(scratch: Path) -> dict[str, float]:
    """The seconds to each slider's full answer."""
    if (checkout := earlier_checkout(scratch)) is None:
        return {}
    command, environment = [sys.executable, "-m", "benchmarks.app"], environment_for(checkout, scratch / "cache")
    environment["PENDULA_DATA"] = str(Path(environment["PENDULA_DATA"]).resolve())
    environment["PENDULA_EARLIER"] = "none"
    table = subprocess.run(command, cwd=checkout, env=environment, stdout=subprocess.PIPE, text=True).stdout
    rows = [line.strip("| ").split(" | ") for line in table.splitlines() if line.startswith("| ")]
    return {row[0]: float(row[2]) for row in rows[1:]}


def main() -> None:
    if (data := real_data()) is None:
        return
    if not (find_spec("shiny") and find_spec("playwright")):
        print("\nSkipped: this needs Shiny and Playwright. After `make test`, run .venv/bin/python -m benchmarks.app")
        return
    from tests.support.browsing import HOW_TO_GET_CHROMIUM, Visitor, chromium, find_chromium, running_app

    if not find_chromium():
        print(f"\nSkipped: this {HOW_TO_GET_CHROMIUM}.")
        return
    now: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder, running_app(folder) as address, chromium() as browser:
        sliders = _sliders(Visitor(browser, address), data / "germany")
        rows = ((name, first, now.setdefault(name, full)) for name, (first, full) in sliders)
        print_table(["Slider", "Seconds to the first answer", "To the full one"], rows)
    with tempfile.TemporaryDirectory() as folder:
        earlier = _earlier(Path(folder))
    for name in earlier:
        share = within(now[name] / earlier[name], _TARGETS.get(name)) if name in now else "no longer there"
        print(f"{name}: {earlier[name]:.3g} s earlier; {share}")


if __name__ == "__main__":
    main()
