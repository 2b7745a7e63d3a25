"""Which parameters matter, outcome by outcome."""

import altair as alt
import pandas as pd

from pendula.analysis import OUTCOMES, Sensitivity
from pendula.views.charts import BLUE, INK, ORANGE, SKY, Chart, colours, inline
from pendula.views.pages import Block, Figure, PageTable, Section
from pendula.views.plotting import main_figure

_INDICES = {"total": "with its interactions (total)", "first_order": "alone (first order)"}
_PANEL_WIDTH = 135


def _frame(result: Sensitivity) -> pd.DataFrame:
    frame = result.indices.to_dataframe().reset_index()
    return frame.assign(outcome=frame.outcome.map(OUTCOMES))


def _panels(chart: Chart, frame: pd.DataFrame) -> Chart:
    column = alt.Column("outcome:N", sort=list(OUTCOMES.values()), title=None)
    return chart.properties(width=_PANEL_WIDTH, height=alt.Step(22)).facet(
        column=column, data=inline(frame), spacing=14
    )


@main_figure.register
def sobol_figure(result: Sensitivity) -> Chart:
    frame = _frame(result)
    frame = frame.assign(low=(frame.total - frame.total_margin).clip(lower=0), high=frame.total + frame.total_margin)
    long = frame.melt(["outcome", "parameter", "low", "high"], list(_INDICES), "index")
    long = long.assign(index=long["index"].map(_INDICES), value=long.value.clip(lower=0))
    base = alt.Chart().encode(alt.Y("parameter:N", scale=alt.Scale(domain=result.ranking("r0")), title=None))
    bars = base.mark_bar().encode(
        alt.X(
            "value:Q",
            stack=None,
            scale=alt.Scale(domain=[0, 1], clamp=True),
            axis=alt.Axis(values=[0, 0.5, 1]),
            title="Share of the variance",
        ),
        colours("index", list(_INDICES.values()), [SKY, BLUE]),
        tooltip=["parameter:N", "index:N", "value:Q"],
    )
    return _panels(alt.layer(bars, base.mark_rule(color=INK).encode(x="low:Q", x2="high:Q")), long)


def elasticity_figure(result: Sensitivity) -> Chart:
    bars = (
        alt.Chart()
        .mark_bar()
        .encode(
            alt.X("elasticity:Q", title="Change for 1% more (%)", stack=None, axis=alt.Axis(tickCount=3)),
            alt.Y("parameter:N", scale=alt.Scale(domain=result.ranking("r0")), title=None),
            color=alt.when("datum.elasticity > 0").then(alt.value(ORANGE)).otherwise(alt.value(BLUE)),
            tooltip=["parameter:N", "elasticity:Q"],
        )
    )
    return _panels(bars, _frame(result)).resolve_scale(x="independent")


def sensitivity_sections(result: Sensitivity) -> list[Section]:
    ranges = pd.DataFrame([(name, *ends) for name, ends in result.ranges.items()], columns=["parameter", "low", "high"])
    sobol = (
        "Sobol indices: how much of each outcome's variance comes from each parameter when all vary at once. "
        "The black line is the 95% interval of the total."
    )
    blocks: list[Block] = [
        Figure("sobol-indices", sobol_figure(result), sobol),
        Figure("elasticities", elasticity_figure(result), "Elasticities: the effect of one small change at a time."),
        PageTable(
            "ranges",
            ranges,
            "Each parameter is drawn uniformly from its range.",
            {name: name.title() for name in ranges},
        ),
    ]
    return [Section("Which parameters matter", blocks)]
