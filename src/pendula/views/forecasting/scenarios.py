"""Scenarios beside the course without measures."""

import altair as alt
import xarray as xr

from pendula.data import capitalised
from pendula.interventions import BASELINE, Scenarios
from pendula.observation import TOTAL
from pendula.views.charts import (
    HEIGHT,
    INK,
    PALETTE,
    WIDTH,
    Chart,
    by_region,
    colours,
    date_axis,
    date_tooltip,
    region_labels,
)
from pendula.views.forecasting.best_plans import best_plan_section
from pendula.views.pages import Block, Figure, PageTable, Points, Report, Section
from pendula.views.plotting import main_figure

_TITLE = "What would a measure change?"
_HEADINGS = {
    "scenario": "Scenario",
    "name": "Region",
    "cases": "Cases",
    "averted": "Averted",
    "averted_low": "from",
    "averted_high": "to",
    "averted_share": "Share",
    "peak": "Peak",
    "peak_shift": "Days later",
    "peak_shift_low": "from",
    "peak_shift_high": "to",
}
_FORMATS = dict.fromkeys(_HEADINGS, "about") | {"averted_share": "z.1%"}


def _colours(result: Scenarios) -> alt.Color:
    others = [colour for colour in PALETTE if colour != INK]
    palette = [INK, *(others[position % len(others)] for position in range(len(result.names)))]
    return colours("scenario", [BASELINE, *result.names], palette)


def _picked(
    result: Scenarios, values: xr.DataArray, levels: dict[str, float], along: str
) -> tuple[Chart, alt.Parameter]:
    data = xr.Dataset({name: values.sel(quantile=level, drop=True) for name, level in levels.items()})
    shown = data if len(result.regions) > 1 else data.sel(region=[TOTAL])
    return by_region(shown, along, {TOTAL: "All regions"} | region_labels(result.regions))


@main_figure.register
def daily_cases_figure(result: Scenarios) -> Chart:
    """Cases a day under each scenario, with the middle half of the runs as a band."""
    cases, unit = result.data["daily_cases"], result.time_unit
    levels = {"cases": 0.5} | ({"low": 0.25, "high": 0.75} if result.runs > 1 else {})
    if "date" in cases.coords:
        chart, picker = _picked(result, cases.swap_dims(day="date"), levels, "date")
        time, when = date_axis(), date_tooltip()
    else:
        chart, picker = _picked(result, cases, levels, "day")
        time, when = alt.X("day:Q", title=unit.capitalize()).scale(nice=False), alt.Tooltip("day:Q", title=unit)
    title = f"{capitalised(result.counted)} a {unit}"
    columns = alt.ExprRef("width < 480 ? 1 : 3")
    chart = chart.encode(time, _colours(result).legend(columns=columns, symbolOpacity=1, symbolType="stroke"))
    lines = chart.mark_line().encode(
        alt.Y("cases:Q", title=title),
        strokeDash=alt.when(alt.datum.scenario == BASELINE).then(alt.value([6, 4])).otherwise(alt.value([1, 0])),
        tooltip=["scenario:N", when, alt.Tooltip("cases:Q", format=",.3~r")],
    )
    bands = chart.mark_area(opacity=0.14).encode(alt.Y("low:Q", title=title), alt.Y2("high:Q"))
    layers = [bands, lines] if result.runs > 1 else [lines]
    return alt.layer(*layers).add_params(picker).properties(width=WIDTH, height=HEIGHT)


def averted_figure(result: Scenarios) -> Chart:
    """Cases averted by each scenario: the median, and the 50% and 95% intervals."""
    levels = {"lowest": 0.025, "low": 0.25, "averted": 0.5, "high": 0.75, "highest": 0.975}
    chart, picker = _picked(result, result.data["averted"].sel(scenario=result.names), levels, "scenario")
    title = f"{capitalised(result.counted)} averted in {result.duration(result.data.sizes['day'])}"
    chart = chart.encode(
        alt.Y("scenario:N", title=None).scale(domain=result.names).axis(labelLimit=220), _colours(result).legend(None)
    )
    layers = [
        chart.mark_rule(size=size).encode(alt.X(f"{low}:Q", title=title).axis(tickCount=5), alt.X2(f"{high}:Q"))
        for low, high, size in (("lowest", "highest", 1.5), ("low", "high", 6))
    ]
    dots = chart.mark_circle(size=160, opacity=1).encode(
        alt.X("averted:Q", title=title), tooltip=["scenario:N", alt.Tooltip("averted:Q", format=",.3~r")]
    )
    return alt.layer(*layers, dots).add_params(picker).properties(width=WIDTH - 160, height=alt.Step(36))


def scenario_sections(result: Scenarios) -> list[Section]:
    """The headlines with the course of cases, and the details."""
    course, *details = _details(result)
    return [
        Section(_TITLE, [Points([*result.headlines(), *result.warnings]), course]),
        Section("The measures in detail", details, is_method=True),
    ]


def scenario_page(result: Scenarios) -> Report:
    sentences = [*result.opening, *result.outcomes(), *result.warnings]
    sections = [Section(name, _observed(result.of(name), k)) for k, name in enumerate(result.observations, start=1)]
    sections = [*([Section("By age", [_by_age(result)])] if result.by_age else []), *sections]
    choice = [best_plan_section(result.best, result.regions, result.shapes)] if result.best else []
    sections = [*choice, Section("The scenarios", _details(result)), *sections]
    return Report(_TITLE, "Measures against no measures", sentences, sections)


def _by_age(result: Scenarios) -> Block:
    frame = result.age_frame()
    frame = frame[frame["scenario"] != BASELINE]
    headings = {"outcome": "Outcome", "scenario": "Scenario", "group": "Age", "reports": "Expected"}
    headings |= {key: text for key, text in _HEADINGS.items() if "averted" in key and frame[key].notna().any()}
    caption = "All regions together." + " 'From' and 'to' bound the 95% interval." * (result.runs > 1)
    return PageTable("scenarios-by-age", frame, caption, headings, _FORMATS | {"reports": "about"})


def _observed(result: Scenarios, number: int) -> list[Block]:
    course = f"The {result.counted} to expect under each scenario, after any delay and without noise."
    return [
        Figure(f"outcome-{number}", daily_cases_figure(result), course),
        Figure(f"averted-{number}", averted_figure(result), "Each run against the same run without measures."),
    ]


def scenario_figures(result: Scenarios) -> list[Figure]:
    has_intervals = result.runs > 1
    return [
        Figure(
            "scenarios",
            daily_cases_figure(result),
            f"{capitalised(result.counted)} under each scenario; the dashed line is the course without measures."
            + " Lines are medians, and bands hold half of the runs." * has_intervals,
        ),
        Figure(
            "cases_averted",
            averted_figure(result),
            "Each run with measures is set against the same run without them."
            + " Dots are medians; the thick bar holds half of the runs and the thin one 95%." * has_intervals,
        ),
    ]


def _details(result: Scenarios) -> list[Block]:
    frame = result.to_frame()
    is_reference = (frame["scenario"] == BASELINE) & (frame["region"] != TOTAL)
    frame = frame.iloc[is_reference.argsort(kind="stable")]
    headings = {key: text for key, text in _HEADINGS.items() if frame[key].notna().any()}
    headings["cases"] = capitalised(result.counted)
    return [
        *scenario_figures(result),
        Points([f"{name}: {result.description(name)}." for name in result.names], "The measures"),
        Points(result.assumptions, "What this assumes", caution=True),
        PageTable(
            "scenarios",
            frame,
            "Scenarios by region. A peak lies at the start, within the horizon or beyond it, where it has no shift."
            + " 'From' and 'to' bound the 95% interval." * (result.runs > 1),
            headings,
            _FORMATS,
        ),
    ]
