"""Outlook: the report's answers in its order, with a region to pick."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd
from htmltools import Tag, TagChild, tags
from shiny import Inputs, reactive, ui

from pendula import InputError, Tables, forecast, views
from pendula.app.display.blocks import Part, blocks_of
from pendula.app.display.controls import (
    card,
    date_box,
    date_in,
    drawn,
    hint,
    panel,
    problems,
    region_picker,
    side_by_side,
)
from pendula.app.inputs.datasets import Dataset, as_flags
from pendula.app.jobs import Answer, Job
from pendula.app.pages.data import Desk
from pendula.forecasting import Backtest, Forecast, recent_skill
from pendula.io import Question
from pendula.reports import with_final_counts
from pendula.spatial import NetworkTest, network_test
from pendula.views import PageTable, Points

_DATE = "As known on"
_MAPS = {"incidence": "Each week", "r": "R"}


@dataclass(frozen=True)
class Origin:
    """The data as they stood on a day; with None, as they stand now."""

    dataset: Dataset
    day: date | None

    @property
    def _is_released(self) -> bool:
        """Whether releases tell what was known on that day."""
        releases = self.dataset.tables.releases
        return self.day is not None and releases is not None and releases.days[0].date() <= self.day

    @property
    def tables(self) -> Tables:
        tables = self.dataset.tables
        return tables.as_of(self.day) if self.day and self._is_released else tables.between(end=self.day)

    def inputs(self) -> Mapping[str, object]:
        return self.dataset.inputs() | ({_DATE: self.day} if self.day else {})

    def flags(self) -> list[str]:
        return [*self.dataset.flags(), *as_flags([("as-of" if self._is_released else "until", self.day)])]

    def caveat(self) -> list[Part]:
        if self.day is None or self._is_released:
            return []
        text = f"No release tells what was known on {self.day}. These are the counts up to it, as later revised."
        return [hint(text)]


class MakeForecast(Origin):
    def answer(self) -> Answer[Forecast]:
        tables = self.tables
        try:
            result = forecast(tables)
        except Question:
            raise
        except InputError as error:  # it also stands on the Data page, where nobody asked for one
            raise InputError(
                f"These {tables.subject.noun} give no forecast. {error}", argument=error.argument
            ) from None
        return Answer(result, {"caveat": self.caveat(), **_panels(result, tables)}, ["forecast", *self.flags()])


def _panels(result: Forecast, tables: Tables) -> dict[str, Sequence[Part]]:
    *rising, ahead = views.forecast_sections(result)
    fan, *course = ahead.blocks
    coming = [tags.h3(ahead.title), fan, Points(result.notes, "Notes on the forecast", caution=True)]
    if result.course is None:  # monthly data have only the forecast
        return {"region": coming}
    present, prospects = result.present, result.prospects
    return {
        "tiles": [*views.outlook_tiles(result)],
        "next-week": [views.next_week_figure(result, tables.shapes)],
        "height": blocks_of(views.height_sections(result)),
        "trends": [" ".join([present.course(), *present.regional_course()]), *blocks_of(rising)],
        "course": course,
        "series": blocks_of(views.further_series_sections(result)),
        "alerts": blocks_of([views.alert_section(prospects.alerts)] if prospects.alerts else []),
        "region": coming,
        "beds": blocks_of(views.bed_sections(result)),
        "arrival": blocks_of(views.arrival_sections(prospects, tables.shapes)),
    }


class RunBacktest(Origin):
    def answer(self) -> Answer[Backtest]:
        result = recent_skill(self.tables)
        parts = [result.headline(), *result.findings()[2:], *blocks_of(views.backtest_sections(result))]
        return Answer(result, {"skill": parts})


class RunPermutationTest(Origin):
    def answer(self) -> Answer[NetworkTest]:
        test = network_test(with_final_counts(self.tables))
        second = test.beyond_nearness if test.verdict == "matters" else None
        beyond = f"; beyond nearness: {second.verdict}" if second else ""
        verdict = tags.p("Verdict: ", tags.strong(test.verdict), beyond, class_="verdict")
        blocks = (block for block in blocks_of(views.permutation_sections(test)) if not isinstance(block, PageTable))
        return Answer(test, {"network": [verdict, *blocks]})


@dataclass(frozen=True)
class DrawMap(Origin):
    forecast: Forecast
    quantity: str
    with_flows: bool

    def answer(self) -> Answer[None]:
        if self.forecast.course is None:
            return Answer(None, {})
        tables = self.dataset.tables
        draw = views.r_figure if self.quantity == "r" else views.incidence_figure
        figure = draw(self.forecast, tables.shapes, tables.commuting if self.with_flows else None)
        return Answer(None, {"map": [figure]})


@dataclass(frozen=True)
class Brief(Origin):
    """The report's opening sentences, of the results that are there."""

    forecast: Forecast | None
    skill: Backtest | None
    test: NetworkTest | None

    def answer(self) -> Answer[None]:
        topics = views.briefing(self.tables, self.forecast, self.skill, self.test)
        entries = [[tags.dt(topic), tags.dd(" ".join(said))] for topic, said in topics.items() if said]
        return Answer(None, {"briefing": [tags.dl(entries, class_="briefing")] if entries else []})


def _if_done(job: Job[Any]) -> Any:
    return answer.value if (answer := job.answer()) else None


def layout() -> Tag:
    options = tags.div(
        ui.input_radio_buttons("map_shows", tags.span("The map shows", class_="visually-hidden"), _MAPS, inline=True),
        ui.input_checkbox("map_flows", "Commuter flows", True),
        class_="options",
    )
    return tags.div(
        tags.div(
            ui.output_ui("outlook_controls", class_="controls"), ui.output_ui("outlook_region"), class_="toolbar pinned"
        ),
        ui.output_ui("outlook_question", class_="asking"),
        problems("forecast"),
        panel("forecast", "caveat"),
        panel("forecast", "tiles", "tiles"),
        card("In short", panel("briefing", "briefing")),
        card("How high", panel("forecast", "height", "columns")),
        card(
            "Which way",
            panel("forecast", "trends"),
            panel("forecast", "course", "columns"),
            panel("forecast", "series", "columns"),
        ),
        card("What is unusual", panel("forecast", "alerts", "columns")),
        side_by_side(
            card("What comes", panel("forecast", "region"), panel("forecast", "beds")),
            card("Region by region", options, problems("map"), panel("map", "map")),
        ),
        card("Where next", panel("forecast", "arrival", "columns")),
        side_by_side(
            card("How far to trust it", problems("skill"), panel("skill", "skill")),
            card("Does commuting matter?", problems("network"), panel("network", "network")),
        ).add_class("uneven"),
        class_="content picking",
    )


def server(input: Inputs, desk: Desk) -> tuple[Job[Forecast], Callable[[], Origin]]:
    """Returns the forecast, and the day that it and the other pages start from."""

    def days(data: Dataset) -> pd.DatetimeIndex:
        releases = data.tables.releases
        return data.cases.dates if releases is None else data.cases.dates.union(releases.days)

    def origin() -> Origin:
        data = desk.dataset()
        day = date_in(input, data.id_of("until"), days(data)[-1], days(data))
        return Origin(data, day if day < days(data)[-1].date() else None)

    def start() -> tuple[Dataset, date | None]:
        return origin().dataset, origin().day

    with reactive.isolate():
        earlier = desk.last()

    @reactive.effect
    @reactive.event(desk.last, ignore_init=True)
    def tell_of_reset() -> None:
        """New data open on their last day, since that is what next week's file is dropped for."""
        nonlocal earlier
        box, last, earlier = earlier.id_of("until"), f"{days(earlier)[-1]:%Y-%m-%d}", desk.last()
        if box in input and input[box]() not in ("", last):
            text = (
                f"“{_DATE}” was {input[box]()}. With the new data it is their last day, {days(earlier)[-1]:%Y-%m-%d}."
            )
            ui.notification_show(text, type="warning", duration=None, id="reset")

    @drawn
    def outlook_controls() -> TagChild:
        data = desk.last()
        return date_box(data.id_of("until"), _DATE, days(data)[-1], days(data))

    @drawn
    def outlook_region() -> Tag:
        return region_picker(desk.last().labels)

    def is_open() -> bool:
        return input.page() == "outlook"

    def map_wanted() -> DrawMap:
        return DrawMap(*start(), ahead.value(), input.map_shows(), input.map_flows())

    def skill_wanted() -> RunBacktest:
        ahead.value()  # the forecast comes first, and its faults are told once
        return RunBacktest(*start())

    def briefing_wanted() -> Brief:
        return Brief(*start(), ahead.value(), _if_done(skill), _if_done(test))

    ahead: Job[Forecast] = Job("forecast", "Forecasting", lambda: MakeForecast(*start()))
    Job("map", "Drawing the map", map_wanted, when=is_open)
    test: Job[NetworkTest] = Job("network", "Testing the network", lambda: RunPermutationTest(*start()), when=is_open)
    skill: Job[Backtest] = Job("skill", "Scoring past forecasts", skill_wanted, when=is_open)
    Job("briefing", "Summing up", briefing_wanted, when=is_open)
    return ahead, origin
