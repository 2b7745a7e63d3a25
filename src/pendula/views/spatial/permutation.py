"""The network test: the real network's gain beside those of relabelled ones."""

import altair as alt
import pandas as pd

from pendula.errors import InputError
from pendula.spatial import NetworkTest
from pendula.views.charts import GREY, RED, WIDTH, Chart, colours, inline
from pendula.views.pages import Block, Figure, PageTable, Section
from pendula.views.plotting import main_figure

_KINDS = ["The real network", "Relabelled networks"]


@main_figure.register
def placebo_figure(test: NetworkTest) -> Chart:
    if test.gain is None:
        raise InputError(f"There is nothing to draw. {test.reason}")
    kinds = [_KINDS[0]] + [_KINDS[1]] * len(test.placebo_gains)
    gains = pd.DataFrame({"kind": kinds, "gain": [test.gain, *test.placebo_gains]})
    dots = (
        alt.Chart(inline(gains))
        .mark_circle(size=130, opacity=0.7)
        .encode(
            alt.X("gain:Q", title="Gain over uniform mixing (log score per held-out count)").axis(tickCount=6),
            alt.Y("kind:N", title=None, sort=_KINDS),
            colours("kind", _KINDS, [RED, GREY]).legend(None),
            tooltip=[alt.Tooltip("gain:Q", title="Gain", format=".2~g")],
        )
    )
    return dots.properties(width=WIDTH - 120, height=110)


def permutation_sections(test: NetworkTest) -> list[Section]:
    blocks: list[Block] = [" ".join(test.findings())]
    if test.data is not None:
        blocks += [
            Figure(
                "network_test",
                placebo_figure(test),
                "How much better each region's share of a week's cases is predicted with a network than with "
                "uniform mixing. A relabelled network has the same links, but between other regions of similar size. "
                "Commuting matters if the real network lies to the right of all of them.",
            ),
            PageTable(
                "network_test",
                test.tables()["network_test.csv"],
                "Scores on the held-out weeks. Higher is better.",
                {"mixing": "Mixing", "log_score": "Log score per count", "gain": "Gain over uniform mixing"},
                {"log_score": ".4f", "gain": "+.4f"},
            ),
        ]
    return [Section("Does commuting matter?", blocks)]
