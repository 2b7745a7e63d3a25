"""The record of infections: the spread over a lattice, or where people were infected over time."""

import altair as alt
import numpy as np
import pandas as pd

from pendula.engines import SETTINGS, START, Infections
from pendula.views.charts import PALETTE, Chart, colours, inline
from pendula.views.pages import Figure
from pendula.views.plotting import main_figure

_MOST_SITES, _SIDE, _MOST_BARS = 160, 480, 120


def lattice_chart(record: Infections) -> Chart:
    """A large lattice is shown in square blocks, each by its first infection."""
    assert record.lattice is not None
    times, middle = record.lattice, {axis: size // 2 for axis, size in record.lattice.sizes.items()}
    if len(record.events):  # The edges are joined, so any site may stand in the middle.
        infectors = record.events["infector"].dropna()
        first = np.unravel_index((infectors if len(infectors) else record.events["infected"]).iloc[0], times.shape)
        times = times.roll({axis: middle[axis] - int(site) for axis, site in zip(times.dims, first, strict=True)})
    block = -(-max(times.shape) // _MOST_SITES)
    blocks = times.coarsen(row=block, column=block, boundary="pad").reduce(np.fmin.reduce).values
    rows, columns = np.nonzero(np.isfinite(blocks))
    sites = pd.DataFrame(
        {"y": rows * block - middle["row"], "x": columns * block - middle["column"], "time": blocks[rows, columns]}
    )
    y, x = (alt.Scale(domain=[-middle[axis], size - middle[axis]], nice=False) for axis, size in times.sizes.items())
    title, colour, axis = f"First infected on {record.time_unit}", alt.Scale(scheme="viridis"), alt.Axis(grid=False)
    return (
        alt.Chart(inline(sites), width=_SIDE, height=_SIDE, title="Spread over the lattice (white: never infected)")
        # Each site reaches a little into the next, or hairlines would show between them.
        .transform_calculate(right=f"datum.x + {block}", top=f"datum.y + {block}")
        .mark_rect(clip=True, aria=False, x2Offset=0.5, y2Offset=-0.5)
        .encode(
            x=alt.X("x:Q", scale=x, axis=axis, title="Sites to the right of a first case"),
            y=alt.Y("y:Q", scale=y, axis=axis, title="Sites above it"),
            x2="right:Q",
            y2="top:Q",
            color=alt.Color("time:Q", scale=colour, title=title),
            tooltip=[alt.Tooltip("time:Q", title=title, format=".1f")],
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


def infections_figure(record: Infections) -> Figure:
    if record.lattice is None:
        return Figure("infections", settings_chart(record), "New infections in one run, by where they happened.")
    caption = "When each site (or block of sites) was first infected, in one run. Opposite edges are joined."
    return Figure("lattice", lattice_chart(record), caption)


@main_figure.register
def _(record: Infections) -> Chart:
    return infections_figure(record).chart
