"""The report of the Kharkiv study."""

from collections.abc import Mapping

import altair as alt
import pandas as pd
import xarray as xr

from pendula.data import Cases
from pendula.inference import Fit
from pendula.views import (
    Chart,
    Figure,
    PageTable,
    Points,
    Report,
    Section,
    colours,
    curves_figure,
    date_axis,
    inline,
    path_figure,
)

_SOURCE = (
    "O. Nikulina, V. Severyn, M. Naduieva and A. Bubnov, Modeling the development of epidemis based on information "
    "technologies of optimization (in Ukrainian). Shares of 2,612,000 people; month 0 is July 2021."
)
_PEAKS = {"peak_month": "Peak, month", "peak_share": "Share infectious then"}


def page(
    *,
    table: Cases,
    by_algebra: Mapping[str, float],
    alone: Fit,
    both: Fit,
    peaks: pd.DataFrame,
    valley: pd.DataFrame,
    valley_courses: Mapping[str, xr.DataArray],
    courses: Mapping[str, xr.DataArray],
    infected: float,
    solver_errors: pd.DataFrame,
) -> Report:
    month = peaks.set_index(["parameters", "model"])["peak_month"]
    figures = pd.DataFrame(
        [
            ("Start value of γ, a month", "0.395146", by_algebra["gamma"]),
            ("Start value of β, a month", "1.09623; elsewhere 1.0926", by_algebra["beta"]),
            ("Peak month at the published start values, SIR", "12", month["start values", "sir"]),
            ("The same with waning immunity (SIRS)", "12", month["start values", "sirs"]),
            ("The same with births and deaths", "12", month["start values", "sir-vital"]),
            ("Share infected by month 10, SIRS", "everyone", infected),
            ("β fitted to I", "not printed", alone.parameters["beta"]),
            ("γ fitted to I", "not printed", alone.parameters["gamma"]),
            ("Sum of squares at the start values", "not printed", alone.path["loss"].iloc[0]),
            ("Sum of squares after the fit to I", "not printed", alone.loss),
            ("Peak month after the fit to I, SIRS", "13", month["fit to I", "sirs"]),
            ("β fitted to I and R", "not done", both.parameters["beta"]),
            ("γ fitted to I and R", "not done", both.parameters["gamma"]),
            ("Peak month after the fit to I and R, SIR", "not done", month["fit to I and R", "sir"]),
        ],
        columns=["quantity", "published", "ours"],
    )
    findings = [
        f"The last two rows give the start values β = {by_algebra['beta']:.4f} and γ = {by_algebra['gamma']:.4f} "
        f"a month (published: 1.0926 or 1.09623, and 0.3951). The published ones put the peak in month "
        f"{month['start values', 'sir']:.1f} (published: 12).",
        f"Fitted to the infectious alone, the peak moves to month {month['fit to I', 'sirs']:.1f}, where the study "
        f"has 13. With γ anywhere from {valley['gamma'].min():g} to {valley['gamma'].max():g} the fit is much the "
        f"same, and the peak falls between months {valley['peak_month'].min():.1f} and "
        f"{valley['peak_month'].max():.1f}.",
        *alone.warnings[:1],
        f"With the recovered as a second series, β = {both.parameters['beta']:.3f} and γ = "
        f"{both.parameters['gamma']:.3f}, and the peak is in month {month['fit to I and R', 'sir']:.1f}. "
        + (both.warnings[0] if both.warnings else "These data determine both."),
        f"The study has everyone infected by month 10. With its values and waning immunity, we find {infected:.0%}.",
    ]
    valley_headings = {"gamma": "γ, held", "beta": "Best β", "sum_of_squares": "Sum of squares", **_PEAKS}
    sections = [
        Section(
            "Published figures beside ours",
            [
                PageTable(
                    "comparison",
                    figures,
                    "The table's R is rounded, hence the last digits of γ.",
                    {"quantity": "Quantity", "published": "Published", "ours": "Ours"},
                    {"ours": ".6g"},
                ),
                Figure("data", _data(table), "The study's table. Only July to October 2021 is fitted."),
            ],
        ),
        Section(
            "The fit to the infectious alone",
            [
                Figure(
                    "fit-to-I", curves_figure(alone), "SIR from the start values (first guess) and after Nelder–Mead."
                ),
                Figure("search-path", path_figure(alone), "The search drops into a valley and then runs far along it."),
                Points(alone.warnings, caution=True),
                PageTable("valley", valley, "SIR with γ held and β fitted.", valley_headings),
                Figure("valley", _courses(valley_courses), "These fits agree on months 0 to 3 and on nothing after."),
            ],
        ),
        Section(
            "The fit to the infectious and the recovered",
            [
                Points(both.findings()[1:]),
                *(
                    Figure(f"joint-fit-{name}", curves_figure(both, name), f"The joint fit, for {name}.")
                    for name in "IR"
                ),
            ],
        ),
        Section(
            "Peaks",
            [
                Figure(
                    "peaks", _courses(courses), "SIRS, with immunity waning at 0.08 a month, for each set of values."
                ),
                PageTable(
                    "peaks",
                    peaks,
                    "Births and deaths in sir-vital are 0.014085 a month.",
                    {"parameters": "β and γ from", "model": "Model", **_PEAKS},
                ),
            ],
        ),
        Section(
            "The study's solver",
            [
                "The study integrates with a “first-degree system method” that it does not define. We read it as the "
                "exponential Euler step y + h·φ₁(hJ)·f(y). Halving its step quarters the error, as for a method of "
                "order 2. The figures above come from the adaptive solver.",
                PageTable(
                    "solver",
                    solver_errors,
                    "SIR at the published start values, in month 12.",
                    {"step": "Step, months", "error": "Largest error of a share"},
                ),
            ],
        ),
    ]
    facts = {
        "start_values": by_algebra,
        "fit_to_I": alone.summary(),
        "fit_to_I_and_R": both.summary(),
        "peaks": peaks.to_dict("records"),
        "valley": valley.to_dict("records"),
        "infected_in_month_10": infected,
        "exponential_euler": solver_errors.to_dict("records"),
    }
    return Report("Kharkiv: what four monthly rows can tell", _SOURCE, findings, sections, facts)


def _data(table: Cases) -> Chart:
    names = {"I": "Infectious (I)", "R": "Recovered (R)"}
    rows = table.select(names).to_frame().replace({"region": names})
    return (
        alt.Chart(inline(rows))
        .mark_line(point=True)
        .encode(date_axis(), alt.Y("cases:Q", title="Share of the people"), colours("region", list(names.values())))
    )


def _courses(courses: Mapping[str, xr.DataArray]) -> Chart:
    rows = xr.Dataset(courses).thin(time=5).to_dataarray("case").to_dataframe("share").reset_index()
    return (
        alt.Chart(inline(rows))
        .mark_line()
        .encode(
            alt.X("time:Q", title="Months since July 2021"),
            alt.Y("share:Q", title="Share infectious"),
            colours("case", list(courses)),
        )
    )
