"""The bifurcation diagram."""

from dataclasses import asdict

import altair as alt
import pandas as pd

from pendula.analysis import Branches
from pendula.views.charts import BLUE, GREY, INK, ORANGE, Chart, colours, inline
from pendula.views.pages import Block, Figure, PageTable, Section
from pendula.views.plotting import main_figure

_KINDS = {"transcritical": "transcritical", "fold": "fold", "hopf": "Hopf"}
_STABILITY = ["stable", "unstable"]


@main_figure.register
def bifurcation_figure(branches: Branches) -> Chart:
    about = branches.model.parameters[branches.parameter].about
    title = f"{branches.parameter} ({about})" if about else branches.parameter
    x = alt.X(
        "value:Q",
        title=title,
        scale=alt.Scale(domain=list(branches.span), nice=False, zero=False),
        axis=alt.Axis(offset=8),
    )
    unit = "share of the population" if branches.in_shares else "people"
    y = alt.Y("infected:Q", title=f"Infected at equilibrium ({unit})")
    dashes = alt.StrokeDash("stability:N", scale=alt.Scale(domain=_STABILITY, range=[[1, 0], [6, 4]]), title=None)
    lines = alt.Chart(inline(_pieces(branches))).mark_line(strokeWidth=2.5)
    colour = colours("stability", _STABILITY, [BLUE, ORANGE])
    layers = [lines.encode(x, y, colour, dashes, detail="piece:N", order="order:Q")]
    if branches.span[0] < branches.present_value < branches.span[1]:
        now = alt.Chart(inline(pd.DataFrame({"value": [branches.present_value], "label": "value in use"}))).encode(x)
        layers += [
            now.mark_rule(color=GREY),
            now.mark_text(align="left", dx=4, y=6, color=GREY).encode(text="label:N"),
        ]
    if branches.bifurcations:
        special = alt.Chart(inline(_bifurcations(branches))).encode(x, y)
        tooltip = ["kind:N", "value:Q", alt.Tooltip("r0:Q", title="R0")]
        layers += [
            special.mark_point(filled=True, color=INK, size=60, opacity=1).encode(tooltip=tooltip),
            special.mark_text(align="left", dx=9, dy=alt.expr("datum.infected > 0 ? 6 : -9"), fontSize=12).encode(
                text="kind:N"
            ),
        ]
    return alt.layer(*layers)


def _pieces(branches: Branches) -> pd.DataFrame:
    """Each stretch of one stability as a line of its own, joined to the next."""
    points = branches.points[["branch", "value", "infected", "stable"]].to_dataframe().reset_index(drop=True)
    following = points.shift(-1)
    steps = points[points.branch == following.branch].index
    stable = points.stable[steps] & points.stable[steps + 1].to_numpy()
    piece = ((stable != stable.shift()) | (points.branch[steps].diff() != 0)).cumsum()
    ends = [
        points.loc[rows, ["value", "infected"]].assign(
            order=rows, piece=piece.to_numpy(), stability=[_STABILITY[not each] for each in stable]
        )
        for rows in (steps, steps + 1)
    ]
    return pd.concat(ends).drop_duplicates(["piece", "order"])


def _bifurcations(branches: Branches) -> pd.DataFrame:
    frame = pd.DataFrame(map(asdict, branches.bifurcations))[["kind", "value", "r0", "infected"]]
    return frame.assign(kind=frame.kind.map(_KINDS))


def bifurcation_sections(branches: Branches) -> list[Section]:
    caption = (
        "Each line is a state in which the epidemic can stand still. The population returns to a stable one after "
        "a small push, and leaves an unstable one. The line at zero is the disease-free state."
    )
    blocks: list[Block] = [Figure("bifurcation", bifurcation_figure(branches), caption)]
    if branches.bifurcations:
        headings = {"kind": "Kind", "value": branches.parameter, "r0": "R0", "infected": "Infected"}
        formats = {"value": ".6g", "r0": ".6g"}
        blocks.append(
            PageTable("bifurcations", _bifurcations(branches), "Where the picture changes.", headings, formats)
        )
    return [Section(f"Equilibria as {branches.parameter} varies", blocks)]
