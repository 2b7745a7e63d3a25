"""The report of the Rhineland study: its published figures beside ours."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from pendula.data import Regions, describe
from pendula.errors import Argument
from pendula.spatial import LAST_VALUE, Comparison
from pendula.views import (
    Block,
    Figure,
    PageTable,
    Points,
    Report,
    Section,
    comparison_curves_figure,
    region_labels,
    scenario_curves,
)

_TITLE = "Rhineland: does commuting improve SIR?"
_SOURCE = (
    "After R. Norets, Mathematical modelling of epidemic spread with pendulum migration, bachelor's thesis, "
    "Dnipro University of Technology, 2023"
)
_PUBLISHED_STATISTICS = {
    ("07111", "sum"): 26085.6,
    ("07111", "mean"): 567.0782609,
    ("07111", "standard_error"): 38.63562346,
    ("07111", "median"): 514.6,
    ("07111", "mode"): 375.7,
    ("07111", "standard_deviation"): 262.0395474,
    ("07111", "variance"): 68664.72441,
    ("07111", "kurtosis"): -1.022164535,
    ("07111", "skewness"): 0.329516568,
    ("07111", "minimum"): 167.6,
    ("07111", "maximum"): 1062.7,
    ("07132", "sum"): 29111.4,
}
_COLUMNS = {
    "name": ("Scenario", ""),
    "published_beta": ("β, published", ".5f"),
    "beta": ("β, ours", ".6f"),
    "published_rmse": ("RMSE, published", ".2f"),
    "rmse": ("RMSE, ours", ".3f"),
    "rmse_held_out": ("RMSE, next 14 days", ",.1f"),
    "rmse_revised": ("RMSE, revised counts", ".3f"),
}
_METHOD = (
    "SIR with γ = 0.1 for Altenkirchen and Koblenz, between which 425 and 303 people commute. It starts from the "
    "values of 1 January 2022 and is fitted to the 45 days after, by classical RK4 with steps of a day.",
    "The study takes the 7-day incidence per 100,000 for the number of people infectious. That mixes two units, and "
    "is repeated here only to match it; Pendula's own fits convert them.",
    "Fixed takes β = 0.93·γ. Net-flow is the study's model of commuting: each day a district's N grows by its net "
    "inflow of commuters, while S, I and R do not. That is the drift. Commuting is Pendula's residence-time model, "
    "in which everyone returns home.",
)


def projections_only(regions: Regions, published: pd.DataFrame, courses: xr.DataArray) -> Report:
    peaks = _peaks(courses)
    sentences = [
        "These are the study's 200-day projections from its published inputs and β. Nothing was fitted.",
        _peak_sentence(regions, peaks),
        f"To repeat the fits, give {Argument('data')} a folder with incidence.csv: a date column, and columns 07132 "
        "and 07111 with the districts' 7-day incidence from 1 January 2022.",
    ]
    table = _scenario_table(published, "The study's fitted values and errors.")
    sections = [_projection(regions, courses, peaks), Section("The study", [table, Points(_METHOD)])]
    facts = {"scenarios": published.to_dict("records"), "peaks": peaks.to_dict("records")}
    return Report(_TITLE, _SOURCE, sentences, sections, facts)


def with_data(comparison: Comparison, table: pd.DataFrame, courses: xr.DataArray, notes: Sequence[str]) -> Report:
    peaks, statistics = _peaks(courses), describe(comparison.cases.seen)
    fits: list[Block] = [
        _scenario_table(table, "Ours are the exact minima, by dichotomy on [0, 2] with ε = 0.0000001."),
        Figure(
            "fits",
            comparison_curves_figure(comparison),
            "Dots are the Robert Koch-Institut's figures, and lines are fitted. No fit saw what lies right of the "
            "dotted line.",
        ),
    ]
    sections = [
        Section("Published and ours", fits),
        _projection(comparison.regions, courses, peaks),
        Section("Data and method", [Points([*_METHOD, *notes]), _statistics_table(comparison.regions, statistics)]),
    ]
    facts = {"scenarios": table.to_dict("records"), "peaks": peaks.to_dict("records"), "notes": list(notes)}
    sentences = [*_findings(table.set_index("name")), _peak_sentence(comparison.regions, peaks)]
    return Report(_TITLE, _SOURCE, sentences, sections, facts)


def _findings(rows: pd.DataFrame) -> list[str]:
    rmse, printed, later = rows["rmse"], rows["published_rmse"].dropna(), rows["rmse_held_out"].dropna()
    same_order = list(printed.sort_values().index) == list(rmse[printed.index].sort_values().index)
    gain = 1 - rmse / rmse["isolated"]
    from_drift = gain["net-flow"] > 0 and gain["net-flow without drift"] < gain["net-flow"] / 2
    verdict = "The published gain comes from the drift, which acts as a second β. " if from_drift else ""
    errors = ", ".join(f"{name} {rmse[name]:.2f} (published {printed[name]:.2f})" for name in printed.index)
    sentences = [
        f"The published order of the scenarios {'reproduces' if same_order else 'does not reproduce'}. RMSE: {errors}.",
        f"Our β is {rows['beta']['isolated']:.5f} for isolated districts, against {rows['published_beta']['isolated']} "
        f"published. The study's coarser ε of 0.001 gives {rows['beta_coarse']['isolated']:.5f}; we have found no "
        "reason for the rest of the difference.",
        f"{verdict}Against isolated districts, net flow changes the error by {-gain['net-flow']:+.1%} with its drift "
        f"and by {-gain['net-flow without drift']:+.1%} without it; commuting by residence time, by "
        f"{-gain['commuting']:+.1%}.",
    ]
    if "rmse_revised" in rows:
        net, isolated = rows["rmse_revised"][["net-flow", "isolated"]]
        sentences.append(
            f"On the counts as later revised, net flow is a {'loss' if net > isolated else 'gain'}: "
            f"RMSE {net:.1f} against {isolated:.1f} for isolated districts."
        )
    if LAST_VALUE in later:
        sentences.append(
            f"Over the next 14 days, the fits miss by {later.drop(LAST_VALUE).min():,.0f} or more, and carrying the "
            f"last value forward by {later[LAST_VALUE]:,.0f}."
        )
    return sentences


def _peaks(courses: xr.DataArray) -> pd.DataFrame:
    peaks = xr.Dataset({"peak_day": courses.argmax("date"), "peak_size": courses.max("date")})
    return peaks.to_dataframe(["scenario", "region"]).reset_index()


def _peak_sentence(regions: Regions, peaks: pd.DataFrame) -> str:
    def of(scenario: str) -> str:
        rows = peaks[peaks["scenario"] == scenario].itertuples()
        names = region_labels(regions)
        return " and ".join(f"day {row.peak_day} in {names[row.region]} ({row.peak_size:,.0f})" for row in rows)

    return f"If nothing changes, the infectious peak on {of('isolated')}; with net flow, on {of('net-flow')}."


def _scenario_table(table: pd.DataFrame, caption: str) -> PageTable:
    shown = {name: column for name, column in _COLUMNS.items() if name in table}
    headings = {name: heading for name, (heading, _) in shown.items()}
    return PageTable("scenarios", table, caption, headings, {name: spec for name, (_, spec) in shown.items() if spec})


def _projection(regions: Regions, courses: xr.DataArray, peaks: pd.DataFrame) -> Section:
    labels = region_labels(regions)
    chart = scenario_curves(courses.to_dataset(name="fitted"), labels, "People infectious", courses.indexes["date"][45])
    headings = {"scenario": "Scenario", "name": "District", "peak_day": "Peak day", "peak_size": "People infectious"}
    named = peaks.assign(name=peaks["region"].map(labels))
    blocks: list[Block] = [
        Figure("projection", chart, "An if-nothing-changes projection. The study's data end at the dotted line."),
        PageTable("peaks", named, "Day 0 is 1 January 2022.", headings, {"peak_size": ",.0f"}),
    ]
    return Section("On to day 200", blocks)


def _statistics_table(regions: Regions, statistics: pd.DataFrame) -> PageTable:
    ours, labels = statistics.set_index("region"), region_labels(regions)
    rows = [
        (labels[region], name.replace("_", " "), value, ours.at[region, name])
        for (region, name), value in _PUBLISHED_STATISTICS.items()
    ]
    frame = pd.DataFrame(rows, columns=["district", "statistic", "published", "ours"])
    caption = "The series of 46 days, as the study describes it and as we have it."
    headings = {name: name.capitalize() for name in frame}
    return PageTable("statistics", frame, caption, headings, {"published": ",.4f", "ours": ",.4f"})
