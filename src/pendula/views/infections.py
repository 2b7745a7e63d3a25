"""The record of infections: the spread over a lattice, or where people were infected over time."""

import altair as alt
import numpy as np
import pandas as pd

from pendula.engines.agents.infections import SETTINGS, START, Infections
from pendula.views.charts import PALETTE, Chart, colours, inline
from pendula.views.pages import Figure
from pendula.views.plotting import main_figure

_MOST_SITES, _SIDE, _MOST_BARS = 200, 480, 120


def lattice_chart(record: Infections) -> Chart:
    """A large lattice is shown by every second, third, ... site."""
    assert record.lattice is not None
    times = record.lattice.values
    if np.isfinite(times).any():  # The edges are joined, so any site may stand in the middle.
        first = np.unravel_index(np.nanargmin(times), times.shape)
        times = np.roll(times, np.array(times.shape) // 2 - first, axis=(0, 1))
    stride = -(-max(times.shape) // _MOST_SITES)
    rows, columns = stride * np.array(np.nonzero(np.isfinite(times[::stride, ::stride])))
    sites = pd.DataFrame({"row": rows, "column": columns, "time": times[rows, columns].round(2)})
    x, y = (alt.Scale(domain=[0, length], nice=False) for length in times.shape[::-1])
    title = f"First infected on {record.time_unit}"
    colour = alt.Scale(scheme="viridis")
    return (
        alt.Chart(inline(sites), width=_SIDE, height=_SIDE, title="Spread over the lattice (white: never infected)")
        .transform_calculate(right=f"datum.column + {stride}", top=f"datum.row + {stride}")
        .mark_rect(clip=True, strokeWidth=0.5, aria=False)
        .encode(
            x=alt.X("column:Q", scale=x, axis=alt.Axis(grid=False), title="Sites across"),
            y=alt.Y("row:Q", scale=y, axis=alt.Axis(grid=False), title="Sites up"),
            x2="right:Q",
            y2="top:Q",
            fill=alt.Fill("time:Q", scale=colour, title=title),
            stroke=alt.Stroke("time:Q", scale=colour, legend=None),  # or hairlines show between the sites
            tooltip=[alt.Tooltip("time:Q", title=title)],
        )
    )


def settings_chart(record: Infections) -> Chart:
    events, unit = record.events[record.events["setting"] != START], record.time_unit
    width = int(events["time"].to_numpy().max(initial=0) // _MOST_BARS) + 1
    counts = events.groupby([events["time"] // width * width, "setting"], observed=True).size()
    bars = counts.rename("infections").reset_index().astype({"setting": str})
    bars["until"], bars["upper"] = bars["time"] + width, bars.groupby("time")["infections"].cumsum()
    bars["lower"] = bars["upper"] - bars["infections"]
    return (
        alt.Chart(inline(bars), title="Where people were infected")
        .mark_rect()
        .encode(
            x=alt.X("time:Q", title=f"Time ({unit}s)"),
            y=alt.Y("lower:Q", title=f"Infections per {unit if width == 1 else f'{width} {unit}s'}"),
            x2="until:Q",
            y2="upper:Q",
            color=colours("setting", [name for name in SETTINGS if name in set(bars["setting"])], PALETTE),
            tooltip=["time:Q", "setting:N", "infections:Q"],
        )
    )


def figure(record: Infections) -> Figure:
    if record.lattice is None:
        return Figure("infections", settings_chart(record), "New infections in one run, by where they happened.")
    caption = "When each site was first infected, in one run. The edges are joined; a first case is in the middle."
    return Figure("lattice", lattice_chart(record), caption)


@main_figure.register
def _(record: Infections) -> Chart:
    return figure(record).chart
