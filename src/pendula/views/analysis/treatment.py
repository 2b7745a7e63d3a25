"""The figures of the study of hospitals that fill."""

import altair as alt
import pandas as pd

from pendula.views.charts import BLUE, GREY, ORANGE, Chart, colours, date_axis, inline

_FITS = {"observed": GREY, "constant β": ORANGE, "varying β": BLUE}


def prevalence_figure(courses: pd.DataFrame, title: str) -> Chart:
    """A line for each column of a frame indexed by day."""
    long = courses.rename_axis("day").reset_index().melt("day", var_name="case")
    return (
        alt.Chart(inline(long))
        .mark_line()
        .encode(
            alt.X("day:Q", title="Day", scale=alt.Scale(nice=False)),
            alt.Y("value:Q", title=title),
            colours("case", list(courses)),
        )
    )


def waves_figure(curves: pd.DataFrame, last_fitted: str) -> Chart:
    """A panel a country, from the columns `country`, `date`, `observed` and one for each fit."""
    long = curves.melt(["country", "date"], list(_FITS), "curve")
    x = date_axis().axis(format="%b", tickCount="month").title("2020")
    base = alt.Chart().encode(
        x, alt.Y("value:Q", title="New cases a day"), colours("curve", *zip(*_FITS.items(), strict=True))
    )
    layers = [
        base.transform_filter("datum.curve === 'observed'").mark_circle(size=12),
        base.transform_filter("datum.curve !== 'observed'").mark_line(strokeWidth=1.5),
        alt.Chart().transform_filter(f"+datum.date === +toDate('{last_fitted}')").mark_rule(color=GREY).encode(x),
    ]
    panels = alt.layer(*layers).properties(width=290, height=180)
    return panels.facet(alt.Facet("country:N", title=None), data=inline(long), columns=2).resolve_scale(
        x="independent", y="independent"
    )
