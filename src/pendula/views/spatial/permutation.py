"""The tests of commuting: the real network's gain beside those of its placebos."""

import altair as alt
import pandas as pd

from pendula.errors import InputError
from pendula.spatial import NetworkTest, PlaceboTest
from pendula.views.charts import GREY, RED, WIDTH, Chart, colours, inline
from pendula.views.pages import Block, Figure, PageTable, Section
from pendula.views.plotting import main_figure

_WORDS = {"uniform": ("uniform mixing", "Relabelled networks"), "nearness": ("nearness", "Placebo networks")}
"""For each control: its name, and that of the placebos."""


@main_figure.register
def placebo_figure(test: PlaceboTest) -> Chart:
    if test.gain is None:
        raise InputError(f"There is nothing to draw. {test.reason}")
    control, placebos = _WORDS[test.CONTROL]
    kinds = ["The real network", placebos]
    gains = pd.DataFrame(
        {"kind": kinds[:1] + kinds[1:] * len(test.placebo_gains), "gain": [test.gain, *test.placebo_gains]}
    )
    dots = (
        alt.Chart(inline(gains))
        .mark_circle(size=130, opacity=0.7)
        .encode(
            alt.X("gain:Q", title=f"Gain over {control} (log score per held-out count)").axis(tickCount=6),
            alt.Y("kind:N", title=None, sort=kinds),
            colours("kind", kinds, [RED, GREY]).legend(None),
            tooltip=[alt.Tooltip("gain:Q", title="Gain", format=".2~g")],
        )
    )
    return dots.properties(width=WIDTH - 120, height=110)


def permutation_sections(test: NetworkTest) -> list[Section]:
    blocks: list[Block] = [" ".join(test.findings())]
    blocks += _evidence(
        test,
        "network_test",
        "How much better each region's share of a week's cases is predicted with a network than with uniform mixing. "
        "A relabelled network has the same links, but between other regions of similar size. Cases follow the network "
        "if the real one lies clearly to the right of all of them.",
    )
    if test.verdict == "matters" and test.beyond_nearness:
        blocks += _evidence(
            test.beyond_nearness,
            "beyond_nearness",
            "What a network adds to a model that already knows which regions are near. A placebo sends as many "
            "commuters as far from each region, but along other links. Commuting matters beyond nearness if the real "
            "network lies clearly to the right of all of them.",
        )
    return [Section("Does commuting matter?", blocks)]


def _evidence(test: PlaceboTest, name: str, caption: str) -> list[Block]:
    if test.data is None:
        return []
    headings = {"mixing": "Mixing", "log_score": "Log score per count", "gain": f"Gain over {_WORDS[test.CONTROL][0]}"}
    formats = {"log_score": ".5f", "gain": "+z.5f"}
    return [
        Figure(name, placebo_figure(test), caption),
        PageTable(name, test.to_frame(), "Scores on the held-out weeks. Higher is better.", headings, formats),
    ]
