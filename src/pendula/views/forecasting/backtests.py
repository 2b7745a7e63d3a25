"""A backtest as figures and as a section of a report."""

import altair as alt
import pandas as pd
import xarray as xr

from pendula.data import Tables
from pendula.forecasting import REVISIONS, Backtest, dates_ahead
from pendula.io import counted
from pendula.views.charts import GREY, Chart, colours, inline
from pendula.views.forecasting.fans import bands_of, fan
from pendula.views.forecasting.forecasts import page_of
from pendula.views.forecasting.rt import labels_with_total
from pendula.views.pages import Block, Figure, PageTable, Report, Section
from pendula.views.plotting import main_figure

_SCOPES = {"regions": "Each region", "total": "The total"}
_HORIZON_SHOWN = 2


@main_figure.register
def skill_chart(backtest: Backtest) -> Chart:
    """The error over the baseline's, by horizon."""
    skill = _skill(backtest)
    if backtest.model is not None:
        both = {"built in": skill, backtest.model.name: _skill(backtest.model)}
        skill = pd.concat([each.assign(scope=each["scope"] + f", {name}") for name, each in both.items()])
    lines = (
        alt.Chart(inline(skill[["scope", "horizon", "relative_wis"]]))
        .mark_line(point=True)
        .encode(
            alt.X("horizon:O", title=f"{backtest.period.capitalize()}s ahead", axis=alt.Axis(labelAngle=0)),
            alt.Y("relative_wis:Q", title="Error over the baseline's (WIS)"),
            colours("scope", list(skill["scope"].unique())).legend(columns=2),
            tooltip=[alt.Tooltip("relative_wis:Q", title="Error over the baseline's", format=".2f")],
        )
    )
    one = alt.Chart(inline(pd.DataFrame({"one": [1]}))).mark_rule(color=GREY, strokeDash=[4, 3]).encode(y="one:Q")
    return alt.layer(lines, one).properties(width=360, height=220)


def track_record(backtest: Backtest, horizon: int) -> Chart:
    """What was forecast `horizon` weeks before each date and what came, for the picked region."""
    data = xr.Dataset({"reported": backtest.observed.round(4), **bands_of(backtest.quantiles)})
    dates = [dates_ahead(origin, horizon, backtest.period)[-1] for origin in data.indexes["origin"]]
    data = data.sel(horizon=horizon, drop=True).rename(origin="date").assign_coords(date=dates)
    return fan(data, labels_with_total(backtest.regions), backtest.subject.axis_title(backtest.period))


def backtest_sections(backtest: Backtest) -> list[Section]:
    headings = {
        "scope": "Forecasts of",
        "horizon": f"{backtest.period.capitalize()}s ahead",
        "relative_wis": "Error over baseline",
        "relative_log_wis": "The same, log scale",
        **({"against_built_in": "Error over built-in"} if "built_in_wis" in backtest.scores else {}),
        "coverage_50": "In the 50% interval",
        "coverage_95": "In the 95% interval",
        "forecasts": "Scored",
    }
    formats = {name: ".0%" if "coverage" in name else ".2f" for name in headings if "_" in name} | {"forecasts": ","}
    caption = (
        "The error is the weighted interval score, and the baseline carries the last value forward. Below 1, the "
        "forecast did better. The log scale gives small counts as much weight as large ones. "
        + ("Each forecast saw only what had been released by then." if backtest.real_time else REVISIONS)
    )
    shown = min(_HORIZON_SHOWN, backtest.quantiles.sizes["horizon"])
    record = (
        f"Each {backtest.period}'s {backtest.subject.noun}, and what was forecast for it "
        f"{counted(shown, backtest.period)} before from what was known then."
    )
    prefix = "model_" * ("built_in_wis" in backtest.scores)
    blocks: list[Block] = [
        PageTable(f"{prefix}skill", _skill(backtest), "The same scores." if prefix else caption, headings, formats),
        Figure(f"{prefix}track-record", track_record(backtest, shown), record),
    ]
    own = backtest_sections(backtest.model) if backtest.model else []
    return [Section(f"How far to trust {backtest.name}", blocks), *own]


def backtest_page(backtest: Backtest, tables: Tables) -> Report:
    chart = Figure("skill", skill_chart(backtest), "Below the dashed line, the forecast beat the baseline.")
    parts = [*backtest_sections(backtest), Section("Skill by horizon", [chart])]
    notes = [note for note in (*tables.notes, *backtest.notes) if note != REVISIONS]
    return page_of(backtest, f"Backtest on {tables.subject.in_full}", "Past forecasts against what came", parts, notes)


def _skill(backtest: Backtest) -> pd.DataFrame:
    skill = backtest.skill()
    shown = skill if len(backtest.regions) > 1 else skill[skill["scope"] == "total"]
    return shown.assign(scope=shown["scope"].map(_SCOPES))
