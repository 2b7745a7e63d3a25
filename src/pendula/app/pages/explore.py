"""Explore: any model with a slider for each parameter, against the data or on its own."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from functools import lru_cache
from secrets import token_hex
from typing import Any

import pandas as pd
from htmltools import Tag, TagChild, tags
from shiny import Inputs, reactive, ui
from shiny.types import SilentException

from pendula import InputError, builtin_models
from pendula.app.display.controls import (
    card,
    date_box,
    date_in,
    drawn,
    fine_step,
    hint,
    number,
    panel,
    problems,
    region_chooser,
    slider,
    standing_for,
    with_sidebar,
)
from pendula.app.exploring.comparing import Compare, FindPeaks, Span
from pendula.app.exploring.models import OWN, ChosenModel, slider_span
from pendula.app.exploring.simulating import ENGINES, FollowBranches, Simulate
from pendula.app.inputs.datasets import Dataset
from pendula.app.inputs.uploads import Upload, drop_zone, without_folders
from pendula.app.jobs import Job
from pendula.app.pages.data import Desk
from pendula.data import DEFAULT_AWAY, Disease
from pendula.inference import rates_of_disease, split
from pendula.model import read_definition

_MOST_REGIONS, _MOST_DAYS, _FEWEST_ROWS = 6, 10_000, 10
_FEWEST_FITTED = 3
_WHOLE, _RECENT = 200, 56
"""Up to this many days are fitted whole; of a longer series the last weeks, since one β cannot follow many waves."""
_VIEWS = {"data": "Against the data", "alone": "The model alone"}
_POPULATIONS = {"closed": "One closed population", "regions": "The regions, linked"}


def _only(view: str, *content: TagChild) -> Tag:
    return ui.panel_conditional(f"input.view === '{view}'", *content)


def _results(view: str, *content: TagChild) -> Tag:
    return _only(view, tags.div(*content, class_="content"))


def _with_regions(*content: TagChild) -> Tag:
    return ui.panel_conditional("input.view === 'data' || input.population === 'regions'", *content)


def layout() -> Tag:
    models = {name: name.upper() for name in builtin_models()} | {OWN: "Your own model file"}
    switch = ui.input_radio_buttons("view", tags.span("View", class_="visually-hidden"), _VIEWS, inline=True)
    varied = tags.div(ui.output_ui("varied_control"), class_="controls toolbar")
    return with_sidebar(
        [
            switch.add_class("switch"),
            _only("data", ui.output_ui("span_controls")),
            _only(
                "alone",
                slider("length", "Days", 200, (10, 1000), 1),
                ui.input_select("population", "Population", _POPULATIONS),
                ui.input_select("engine", "Engine", ENGINES),
            ),
            _with_regions(ui.output_ui("region_control")),
            ui.input_select("model", "Model", models, selected="sir"),
            ui.panel_conditional(
                f"input.model === '{OWN}'", drop_zone("model", "Model file", "TOML, as in the manual")
            ),
            ui.output_ui("model_controls"),
            _with_regions(
                slider("hours", "Hours at work", 8, (0, 24), 0.5, "A commuter's, each day; 0 isolates the regions.")
            ),
        ],
        _results(
            "data",
            problems("comparison"),
            card("Observed and fitted", panel("comparison", "curves")),
            card("The scenarios", panel("comparison", "numbers"), panel("comparison", "remarks")),
            problems("projection"),
            panel("projection", "peaks", "tiles"),
            card("Compartments", panel("comparison", "compartments")),
        ),
        _results(
            "alone",
            problems("simulation"),
            panel("simulation", "tiles", "tiles"),
            card("The course of an epidemic", panel("simulation", "course")),
            card(
                "Where it can settle: the bifurcation diagram",
                varied,
                problems("branches"),
                panel("branches", "branches"),
            ),
        ),
    )


def _usual_start(dataset: Dataset) -> pd.Timestamp:
    dates = dataset.cases.dates
    if (dates[-1] - dates[0]).days <= _WHOLE:
        return dates[0]
    return min(dates[-_FEWEST_ROWS:][0], dates[dates > dates[-1] - timedelta(_RECENT)][0])


def _span_controls(dataset: Dataset) -> list[TagChild]:
    since = _usual_start(dataset)
    dates, days = dataset.cases.dates, (dataset.cases.dates[-1] - since).days
    about = "Drawn from the first day on. Beyond the last fitted one, the fit is projected."
    return [
        standing_for("since", date_box(dataset.id_of("since"), "First day", since, dates)),
        standing_for("until", date_box(dataset.id_of("fitted"), "Last fitted day", _usual_end(dataset), dates)),
        slider(dataset.id_of("days"), "Days", days, (1, max(days + 100, 200)), 1, about),
    ]


def _usual_end(dataset: Dataset) -> pd.Timestamp:
    return split(dataset.tables, _usual_start(dataset), None).seen.dates[-1]


def _model_controls(chosen: ChosenModel, key: str) -> list[TagChild]:
    model, controls = chosen.model, []
    for position, (name, parameter) in enumerate(model.parameters.items()):
        low, high = slider_span(parameter)
        value = dict(chosen.timing).get(name, parameter.value)
        control = slider(f"{key}_{position}", name, value, (low, high), fine_step(high - low), parameter.about)
        # Against the data, transmission is fitted and has no slider.
        controls.append(_only("alone", control) if name == model.roles.fitted_by_default else control)
    return [
        hint(model.about),
        _only("data", ui.input_checkbox_group(f"{key}_shown", "Also draw", list(model.compartments), inline=True)),
        _only("data", slider(f"{key}_r0", "R0, fixed curve", 1, (0, 4), 0.01)),
        *controls,
    ]


def server(input: Inputs, desk: Desk) -> list[Job[Any]]:
    upload, fitted = Upload("model"), lru_cache(maxsize=8)(Span.fit)
    disease = reactive.Value(Disease())

    @reactive.effect(priority=2)
    def follow_disease() -> None:
        """Other data of the same disease leave the sliders as they are."""
        timed = Disease(generation_time=desk.last().tables.disease.timing)
        with reactive.isolate():
            if timed != disease():
                disease.set(timed)

    @reactive.calc
    def chosen() -> tuple[ChosenModel, str]:
        """The model, and the key of its controls."""
        key = f"model_{token_hex(4)}"
        if input.model() != OWN:
            built_in = ChosenModel.builtin(input.model())
            rates = rates_of_disease(built_in.model, disease(), ())
            return replace(built_in, timing=tuple((name, float(f"{rate:.4g}")) for name, rate in rates.items())), key
        if not upload.paths():
            raise InputError("Drop a model file on the box. `pendula models sir` prints one to start from.")
        path = upload.paths()[0]
        try:
            return ChosenModel.own(read_definition(path), path.name), key
        except InputError as error:
            raise InputError(without_folders(str(error), [path])) from None

    def usable() -> tuple[ChosenModel, str]:
        try:
            return chosen()
        except InputError:  # the jobs say why
            raise SilentException from None

    def setting(without: str | None = None) -> ChosenModel:
        base, key = chosen()
        names = enumerate(base.model.parameters)
        values = tuple((name, number(input[f"{key}_{k}"](), name)) for k, name in names if name != without)
        return replace(base, values=values, away=number(input.hours(), "Hours at work", 0, 24) / 24)

    def regions() -> tuple[str, ...]:
        picked = tuple(region for region in input[desk.last().id_of("regions")]() or () if region in desk.last().labels)
        if not picked:
            raise InputError("No region is chosen. Choose at least one.")
        return picked[:_MOST_REGIONS]

    @drawn
    def span_controls() -> TagChild:
        return _span_controls(desk.last())

    @drawn
    def region_control() -> TagChild:
        data = desk.last()
        return region_chooser(data.id_of("regions"), "Regions", data.labels, data.largest(2), _MOST_REGIONS)

    @drawn
    def model_controls() -> TagChild:
        return _model_controls(*usable())

    @drawn
    def varied_control() -> TagChild:
        base, key = usable()
        return ui.input_select(
            f"{key}_varied", "Vary", list(base.model.parameters), selected=base.model.roles.fitted_by_default
        )

    def comparison() -> Compare:
        (base, key), data = chosen(), desk.dataset()
        days = round(number(input[data.id_of("days")](), "Days", 1, _MOST_DAYS))
        since = date_in(input, data.id_of("since"), _usual_start(data), data.cases.dates)
        until = date_in(input, data.id_of("fitted"), _usual_end(data), data.cases.dates)
        if len(data.cases.dates[data.cases.dates.slice_indexer(str(since), str(until))]) < _FEWEST_FITTED:
            raise InputError(f"A fit needs at least {_FEWEST_FITTED} dates from “First day” to “Last fitted day”.")
        span = Span(data, setting(base.model.roles.fitted_by_default), number(input[f"{key}_r0"](), "R0"), since, until)
        shown = tuple(name for name in base.model.compartments if name in (input[f"{key}_shown"]() or ()))
        return Compare(span, days, regions(), shown, fitted)

    def simulation() -> Simulate:
        closed = Simulate(setting(), input.engine(), round(number(input.length(), "Days", 1, _MOST_DAYS)))
        return replace(closed, dataset=desk.dataset(), regions=regions()) if input.population() == "regions" else closed

    def variation() -> FollowBranches:
        base, key = usable()
        if not base.model.parameters:
            raise InputError("This model has no parameter to vary.")
        return FollowBranches(replace(setting(), away=DEFAULT_AWAY), input[f"{key}_varied"]())

    def shows(view: str) -> Callable[[], bool]:
        return lambda: input.page() == "explore" and input.view() == view

    def peaks() -> FindPeaks:
        compared.value()  # it follows the fits, which it shares
        return FindPeaks(comparison().span, fitted)

    compared: Job[Any] = Job("comparison", "Fitting", comparison, when=shows("data"))
    Job("projection", "Finding the peaks", peaks, when=shows("data"))
    return [
        compared,
        Job("simulation", "Simulating", simulation, when=shows("alone")),
        Job("branches", "Following the equilibria", variation, when=shows("alone")),
    ]
