"""Figures of a fit and of a ranking of models."""

from collections.abc import Sequence
from typing import Any

import altair as alt
import pandas as pd
import xarray as xr

from pendula.data import TOTAL, Regions
from pendula.errors import InputError
from pendula.inference import DAYS_AHEAD, Fit, Ranking
from pendula.views.charts import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Chart,
    by_region,
    colours,
    date_axis,
    date_tooltip,
    inline,
    region_labels,
)
from pendula.views.pages import Block, Figure, PageTable, Points, Report, Section
from pendula.views.plotting import main_figure

_CURVES = {"observed": "Observed", "fitted": "Fitted", "first_guess": "First guess"}
_MOST_NAMED_REGIONS = 40


def curves_figure(fit: Fit, series: str | None = None) -> Chart:
    """Observed and fitted values of a series, by default the main one, in the picked region."""
    data, label = _of_series(fit.curves, series)
    chart, picker = by_fitted_region(data, fit.regions)
    return _curves(chart, label).add_params(picker)


def by_fitted_region(series: xr.Dataset, regions: Regions) -> tuple[alt.Chart, Any]:
    """A series has values for the regions or for their total, and only those can be picked."""
    labels = {TOTAL: "All regions"} | region_labels(regions)
    return by_region(series.dropna("region", how="all"), "date", labels)


def totals_figure(fit: Fit, series: str | None = None) -> Chart:
    """The same for all regions together."""
    data, label = _of_series(fit.totals, series)
    return _curves(alt.Chart(inline(data.to_dataframe().reset_index())), label)


def _of_series(curves: xr.Dataset, series: str | None) -> tuple[xr.Dataset, str]:
    chosen = curves.isel(series=0) if series is None else curves.sel(series=series)
    # A weekly stream has no values on the dates of a daily one.
    rows = chosen.drop_vars(["series", "label"]).dropna("date", how="all")
    return rows, str(chosen["label"].item())


def _curves(chart: alt.Chart, label: str) -> Chart:
    # A wild first guess must not flatten the other curves.
    base = (
        chart.transform_joinaggregate(top_observed="max(observed)", top_fitted="max(fitted)")
        .transform_calculate(
            first_guess="datum.first_guess > 1.5 * max(datum.top_observed, datum.top_fitted) ? null : datum.first_guess"
        )
        .transform_calculate(**{name: f"datum.{field}" for field, name in _CURVES.items()})
        .transform_fold(list(_CURVES.values()), as_=["curve", "value"])
        .encode(
            x=date_axis(),
            y=alt.Y("value:Q", title=label),
            color=colours("curve", list(_CURVES.values()), [INK, BLUE, ORANGE]),
            tooltip=[
                date_tooltip(),
                alt.Tooltip("observed:Q", title="Observed"),
                alt.Tooltip("fitted:Q", title="Fitted"),
            ],
        )
    )
    return alt.layer(
        base.transform_filter("datum.curve === 'First guess'").mark_line(strokeDash=[5, 4], strokeWidth=1.5),
        base.transform_filter("datum.curve === 'Fitted'").mark_line(),
        base.transform_filter("datum.curve === 'Observed'").mark_circle(size=28, opacity=0.8),
    )


def path_figure(fit: Fit) -> Chart:
    """The search in the plane of two fitted values, or for any other number its loss step by step."""
    *names, loss = fit.path.columns
    if len(names) == 2:
        steps = pd.DataFrame({"x": fit.path.iloc[:, 0], "y": fit.path.iloc[:, 1]})
        x, y = (
            axis(f"{field}:Q", title=name, scale=alt.Scale(zero=False, padding=12), axis=alt.Axis(tickCount=8))
            for axis, field, name in zip((alt.X, alt.Y), "xy", names, strict=True)
        )
    else:
        steps = pd.DataFrame({"x": range(len(fit.path)), "y": fit.path[loss].where(fit.path[loss] > 0)})
        x = alt.X("x:Q", title="Step", axis=alt.Axis(tickCount=min(max(len(steps) - 1, 1), 10), format="d"))
        kind: Any = "log" if steps["y"].max() > 20 * steps["y"].min() else "linear"
        y = alt.Y(
            "y:Q", title="Loss", scale=alt.Scale(type=kind, zero=False, padding=12), axis=alt.Axis(format=",.5~g")
        )
    steps = steps.assign(step=range(len(steps)))
    ends = steps.iloc[[0, -1]].assign(end=["First guess", "Best"])
    line = (
        alt.Chart(inline(steps)).mark_line(color=GREY, point={"color": GREY, "size": 20}).encode(x, y, order="step:Q")
    )
    marks = alt.Chart(inline(ends)).mark_circle(size=130, opacity=1)
    return line + marks.encode(x, y, color=colours("end", ["First guess", "Best"], [ORANGE, BLUE]))


def values_figure(fit: Fit, name: str) -> Chart:
    """A parameter that was fitted over time or by region, with its intervals."""
    rows = fit.estimates[fit.estimates["parameter"] == name]
    if rows["since"].notna().all() and rows["region"].notna().all() and not rows.duplicated(["region", "since"]).any():
        return _regional_curves(fit, name, rows)
    rows = rows.assign(region=rows["region"].map(region_labels(fit.regions)))
    title = "Region"
    if "group" in rows and rows["group"].notna().any():
        title = "Region and age" if rows["region"].notna().any() else "Age"
        rows = rows.assign(region=(rows["region"].fillna("") + " " + rows["group"].fillna("others")).str.strip())
    if rows["since"].isna().all():
        rows = rows.sort_values("value") if title == "Region" else rows
        axis = alt.Axis(labelAngle=-45) if len(rows) <= _MOST_NAMED_REGIONS else alt.Axis(labels=False, ticks=False)
        base = alt.Chart(inline(rows[["region", "value", "low", "high"]]), width=640).encode(
            x=alt.X("region:N", sort=None, title=title, axis=axis),
            tooltip=["region:N", "value:Q", "low:Q", "high:Q"],
        )
        y = alt.Y("low:Q", title=name, scale=alt.Scale(zero=False))
        return base.mark_rule(color=GREY).encode(y, y2="high:Q") + base.mark_circle(color=BLUE).encode(y="value:Q")
    rows, shape = _as_curves(fit, name, rows)
    base = alt.Chart(inline(rows[["region", "since", "value", "low", "high"]])).encode(
        date_axis("since"), detail="region:N"
    )
    line = base.mark_line(color=BLUE, interpolate=shape).encode(alt.Y("value:Q", title=name), tooltip=["value:Q"])
    if rows["region"].notna().any():
        return line.encode(opacity=alt.value(0.4), tooltip=["region:N", "value:Q"])
    return (
        base.mark_area(color=BLUE, opacity=0.2, interpolate=shape).encode(alt.Y("low:Q", title=name), y2="high:Q")
        + line
    )


def _as_curves(fit: Fit, name: str, rows: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    """With the last values held to the end, and the shape of the lines."""
    last = rows[rows["since"] == rows["since"].max()].assign(since=fit.curves["date"].values[-1])
    held = pd.concat([rows, last[last["since"] > rows["since"].max()]])
    return held, "linear" if fit.saved.tracks[name].smooth else "step-after"


def _regional_curves(fit: Fit, name: str, rows: pd.DataFrame) -> Chart:
    """The picked region in its band, before the others."""
    rows, shape = _as_curves(fit, name, rows)
    values = rows.rename(columns={"since": "date"}).set_index(["region", "date"])[["value", "low", "high"]].to_xarray()
    picked, picker = by_fitted_region(values, fit.regions)
    x, y = date_axis(), alt.Y("value:Q", title=name, scale=alt.Scale(zero=False))
    others = alt.Chart(inline(values["value"].to_dataframe().reset_index())).encode(x, y, detail="region:N")
    return alt.layer(
        others.mark_line(color=GREY, opacity=0.3, strokeWidth=1, interpolate=shape),
        picked.mark_area(color=BLUE, opacity=0.25, interpolate=shape).encode(x, y="low:Q", y2="high:Q"),
        picked.mark_line(color=BLUE, interpolate=shape).encode(x, y, tooltip=[date_tooltip(), "value:Q"]),
    ).add_params(picker)


def projection_figure(fit: Fit) -> Chart:
    """The infectious in all regions, with their band."""
    name = fit.model.roles.prevalent[0]
    first, last = fit.curves.indexes["date"][[0, -1]]
    frame = (
        fit.band((last - first).days + DAYS_AHEAD, of=name)[["total", "total_low", "total_high"]]
        .to_dataframe()
        .reset_index()
    )
    base, y = alt.Chart(inline(frame)).encode(x=date_axis()), alt.Y("total_low:Q", title=f"People in {name}")
    end = alt.Chart(inline(pd.DataFrame({"date": fit.curves["date"].values[-1:]}))).encode(x=date_axis())
    return alt.layer(
        base.mark_area(color=BLUE, opacity=0.2).encode(y, y2="total_high:Q"),
        base.mark_line(color=BLUE).encode(y="total:Q", tooltip=[date_tooltip(), alt.Tooltip("total:Q", title=name)]),
        end.mark_rule(color=GREY, strokeDash=[4, 4]),
    )


def fit_sections(fit: Fit) -> list[Section]:
    curves: list[Block] = []
    for name in map(str, fit.curves["series"].values):
        if len(fit.regions) > 1:
            curves.append(Figure(f"fit-total-{name}", totals_figure(fit, name), "All regions together."))
        caption = "Dots are observed. The dashed line is where the search began, and the solid one where it ended."
        if fit.curves["fitted"].sel(series=name)[:, : len(fit.regions)].notnull().any():  # a total has no regions
            curves.append(Figure(f"fit-{name}", curves_figure(fit, name), caption))
    return [Section("Observed and fitted", curves), *_values(fit), *_projection(fit)]


def values_figures(fit: Fit) -> list[Block]:
    return [
        Figure(f"values-{name}", values_figure(fit, name), f"The fitted values of {name}, with 95% intervals.")
        for name in fit.estimates.loc[fit.estimates["parameter"].duplicated(), "parameter"].unique()
    ]


def _values(fit: Fit) -> list[Section]:
    estimates = fit.estimates
    if estimates.empty:
        return []
    headings = {
        "parameter": "Parameter",
        "region": "Region",
        "group": "Age",
        "since": "From",
        "value": "Value",
        "low": "Low",
        "high": "High",
    }
    shown = {name: heading for name, heading in headings.items() if name in estimates and estimates[name].notna().any()}
    blocks = values_figures(fit)
    blocks.append(PageTable("estimates", estimates, "Low and high bound the 95% interval.", shown))
    blocks.append(Figure("search-path", path_figure(fit), f"The path of the search ({fit.method})."))
    return [Section("Fitted values", blocks)]


def _projection(fit: Fit) -> list[Section]:
    if not fit.model.roles.prevalent or fit.method == "iterated-filtering":  # the ODE is not what that fits
        return []
    try:
        chart = projection_figure(fit)
    except InputError as error:
        return [Section("If nothing changes", [f"There is no projection. {error}"])]
    caption = (
        "The data end at the dashed line. The 95% band shows the doubt about the fitted values, not about the model. "
        "Behaviour and measures do change, so this is no forecast."
    )
    return [Section("If nothing changes", [Figure("projection", chart, caption)])]


def fit_page(fit: Fit, notes: Sequence[str] = ()) -> Report:
    """`notes` are the repairs made on reading."""
    sections = [*fit_sections(fit), *closing_sections(fit, notes)]
    return Report(f"A fit of {fit.model.name} to {fit.subject.in_full}", fit.model.about, fit.findings(), sections)


def closing_sections(fit: Fit, notes: Sequence[str]) -> list[Section]:
    assumed = [*notes, *fit.summary()["notes"]]
    return [Section("Repairs and assumptions", [Points(assumed)])] if assumed else []


def ranking_figure(ranking: Ranking) -> Chart:
    rows = ranking.table[["model", "rmse_held_out"]].assign(kind="Model")
    baseline = pd.DataFrame([{"model": "last value", "rmse_held_out": ranking.baseline, "kind": "Baseline"}])
    return (
        alt.Chart(inline(pd.concat([rows, baseline])))
        .mark_bar()
        .encode(
            x=alt.X("rmse_held_out:Q", title="Error on the cases held out (RMSE)", stack=None),
            y=alt.Y("model:N", sort="x", title=None),
            color=colours("kind", ["Model", "Baseline"], [BLUE, GREY]),
        )
    )


main_figure.register(Fit, curves_figure)
main_figure.register(Ranking, ranking_figure)
