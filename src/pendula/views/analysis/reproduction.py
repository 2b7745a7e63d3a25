"""R0, what drives it, and the equilibria."""

import altair as alt
import pandas as pd

from pendula.analysis import Analysis
from pendula.views.charts import BLUE, INK, ORANGE, Chart, colours, inline, region_labels
from pendula.views.pages import Block, Figure, PageTable, Section
from pendula.views.plotting import main_figure

_MOST_BARS = 15
_HEADINGS = {"kind": "Kind", "stable": "Stable", "leading_real": "Leading eigenvalue", "leading_imaginary": "± i ×"}
_SHARES = {"share_of_r0": "share of R0", "share_of_people": "share of the people"}


@main_figure.register
def _main_figure(analysis: Analysis) -> Chart:
    axes = _divisions(analysis)
    return contributions_figure(analysis, axes[0]) if axes else r0_elasticity_figure(analysis)


def r0_elasticity_figure(analysis: Analysis) -> Chart:
    frame = _parameters(analysis).dropna(subset="elasticity").head(_MOST_BARS)
    return (
        alt.Chart(inline(frame), height=alt.Step(22))
        .mark_bar()
        .encode(
            alt.X("elasticity:Q", title="Change in R0 when the parameter rises by 1% (%)", stack=None),
            alt.Y("parameter:N", sort=None, title=None),
            color=alt.when("datum.elasticity > 0").then(alt.value(ORANGE)).otherwise(alt.value(BLUE)),
            tooltip=["parameter:N", "elasticity:Q"],
        )
    )


def contributions_figure(analysis: Analysis, axis: str = "region") -> Chart:
    """The largest contributions to R0 along `axis`, which is "region" or "group"."""
    shares = analysis.contributions[list(_SHARES)].to_dataframe().groupby(axis, sort=False).sum()
    if axis == "region":
        shares = shares.nlargest(_MOST_BARS, "share_of_r0").rename(index=region_labels(analysis.regions))
    frame = shares.rename(columns=_SHARES).rename_axis("name").reset_index().melt("name", var_name="what")
    base = alt.Chart(inline(frame), height=alt.Step(22)).encode(
        alt.X("value:Q", title="Share of the total", stack=None, axis=alt.Axis(format="%")),
        alt.Y("name:N", scale=alt.Scale(domain=list(shares.index)), title=None),
        colours("what", list(_SHARES.values()), [BLUE, INK]),
        tooltip=["name:N", "what:N", alt.Tooltip("value:Q", format=".2%")],
    )
    of_r0, of_people = (base.transform_filter(alt.datum.what == what) for what in _SHARES.values())
    return of_r0.mark_bar() + of_people.mark_tick(thickness=3, opacity=1)


def _divisions(analysis: Analysis) -> list[str]:
    return [axis for axis in ("region", "group") if analysis.contributions.sizes.get(axis, 1) > 1]


def _parameters(analysis: Analysis) -> pd.DataFrame:
    values = analysis.parameters
    rows = [
        (
            name,
            analysis.model.parameters[name].about,
            values[name],
            analysis.elasticities.get(name),
            analysis.critical.get(name),
        )
        for name in analysis.elasticities or values
    ]
    frame = pd.DataFrame(rows, columns=["parameter", "about", "value", "elasticity", "critical"])
    return frame.astype(dict.fromkeys(["value", "elasticity", "critical"], float))


def equilibria_table(analysis: Analysis) -> PageTable:
    frame = analysis.tables()["equilibria.csv"]
    formats = {name: ",.6g" for name in frame if frame[name].dtype.kind == "f" and frame[name].max() < 1e5}
    headings = {name: _HEADINGS.get(name, name) for name in frame}
    caption = "Stable means that no eigenvalue has a positive real part. The leading one has the largest."
    return PageTable("equilibria", frame, caption, headings, formats)


def r0_sections(analysis: Analysis) -> list[Section]:
    headings = {"parameter": "Parameter", "about": "Meaning", "value": "Value", "elasticity": "Elasticity"}
    caption = "The critical value brings R0 to 1 while the other parameters stay as they are."
    drivers: list[Block] = [
        PageTable("parameters", _parameters(analysis), caption, headings | {"critical": "Critical value"})
    ]
    if analysis.elasticities:
        drivers.insert(
            0, Figure("r0-elasticities", r0_elasticity_figure(analysis), "The longest bar is the strongest lever.")
        )
    for axis in _divisions(analysis):
        caption = (
            f"Cutting infections by 1% in a {axis} that holds half of R0 lowers R0 by 0.5%. With the same rates "
            "everywhere, each holds its share of the people."
        )
        drivers.append(Figure(f"contributions-by-{axis}", contributions_figure(analysis, axis), caption))
    resting = [Section("Equilibria", [equilibria_table(analysis)])] if analysis.equilibria else []
    return [Section("What drives R0", drivers), *resting]
