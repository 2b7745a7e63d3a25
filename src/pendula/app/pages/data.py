"""Data: drop the files, see what was understood, and settle what was not."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from htmltools import Tag, TagChild, tags
from shiny import Inputs, reactive, render, req, ui

from pendula import InputError
from pendula.app.display.controls import card, drawn, hint, panel, problems, sender, side_by_side, with_sidebar
from pendula.app.display.wording import CONTROLS
from pendula.app.hosting.guards import UPLOAD_MEGABYTES
from pendula.app.inputs.datasets import Dataset
from pendula.app.inputs.project import FILES, Project
from pendula.app.inputs.questions import question_card
from pendula.app.inputs.reading import Read, Reading
from pendula.app.inputs.settings import common_controls, disease_controls, setting_of, settings_card, table_controls
from pendula.app.inputs.uploads import Upload, drop_zone
from pendula.app.jobs import Job
from pendula.io import PROJECT_FILE, ROLES, Question

_ABOUT = {
    "cases": "By date and region: a file, or dated downloads",
    "regions": "Ids and populations",
    "commuters": "Who works where (optional)",
    "shapes": "GeoJSON, TopoJSON or a zipped shapefile (optional)",
    "series": "Such as emergency visits or deaths (optional)",
    "thresholds": "A table region,epidemic,medium,high,very_high",
    "aliases": "A table alias,id",
    "merge": "A table id,into",
    "mobility": "A table date,factor",
}


def layout() -> Tag:
    zones = {role: drop_zone(role, CONTROLS[role], _ABOUT[role], ui.output_ui(f"{role}_reading")) for role in FILES}
    return with_sidebar(
        [
            tags.h2("Your files"),
            hint("Drop a file on its box, or click it."),
            *(zones[role] for role in ("cases", "regions", "commuters", "shapes", "series")),
            drop_zone("project", CONTROLS["project"], f"A saved {PROJECT_FILE} (optional)"),
            tags.details(tags.summary("Disease, beds and levels"), ui.output_ui("disease"), zones["thresholds"]),
            tags.details(
                tags.summary("More ways to read them"),
                ui.output_ui("common"),
                *(zones[role] for role in ("aliases", "merge", "mobility")),
            ),
            hint(
                f"Up to {UPLOAD_MEGABYTES} MB each. Nobody else sees them; they are deleted when you close this page."
            ),
        ],
        problems("reading"),
        ui.output_ui("data_question", class_="asking"),
        ui.output_ui("settings"),
        problems("forecast"),
        panel("forecast", "tiles", "tiles"),
        side_by_side(
            tags.div(
                card("What was understood", panel("reading", "understood")),
                card("Over time", panel("reading", "cases")),
                class_="content",
            ),
            card("Next week", panel("forecast", "next-week"), sender("See the whole outlook →", "go", "outlook")),
        ),
    )


class Desk:
    """The visitor's `project`, and what comes of reading it. `last` is the last dataset that could be read."""

    def __init__(self) -> None:
        self.project = reactive.Value(Project())
        self.reading: Job[Reading] = Job("reading", "Reading the files", lambda: Read(self.project()))
        self.last = reactive.Value(Dataset.demo())

        @reactive.effect(priority=2)
        @reactive.event(self.reading.value)
        def adopt() -> None:
            found = self.reading.value()
            self.project.set(found.project)
            if found.dataset and found.dataset.tables is not self.last().tables:
                self.last.set(found.dataset)

    def dataset(self) -> Dataset:
        """The dataset of the present project. Whatever reads it waits until there is one."""
        req(self.reading.value().dataset)
        return self.last()


def server(input: Inputs, desk: Desk, forecast: Job[Any]) -> None:
    uploads, project, reading = {role: Upload(role) for role in (*FILES, "project")}, desk.project, desk.reading

    @reactive.effect
    def take_files() -> None:
        files = {role: paths for role, upload in uploads.items() if (paths := upload.paths())}
        with reactive.isolate():
            if files != project().files:
                project.set(project().with_files(files))

    def on(event: str, change: Callable[[Any], Project]) -> None:
        @reactive.effect
        @reactive.event(input[event])
        def apply() -> None:
            try:
                project.set(change(input[event]()))
            except InputError as error:
                ui.notification_show(str(error), type="error", duration=10)
            for role in uploads.keys() - project().files.keys():
                uploads[role].clear()

    def removed(text: str) -> Project:
        return next((project().removed(each) for each in project().settings if repr(each) == text), project())

    def answered(text: str) -> Project:
        # A second click must not answer the next question, which the visitor has not seen.
        asked, (key, _, number) = open_question(), text.partition(" ")
        replies = {str(k): each for k, each in enumerate(asked.candidates)} if asked and key == str(id(asked)) else {}
        return project().answered(replies[number].arguments) if number in replies else project()

    on("set", lambda sent: project().changed(setting_of(sent, project())))
    on("unset", removed)
    on("reply", answered)

    def open_question() -> Question | None:
        if (read := reading.answer()) is None:
            return None
        later = forecast.error() if read.value.dataset else None
        return later if isinstance(later, Question) else read.value.question

    def question() -> TagChild:
        if (asked := open_question()) is None:
            return None
        found = reading.value()
        preview = found.survey.previews.get(asked.table) if found.survey else None
        return question_card(asked, found.problem or asked.problem, preview, str(id(asked)))

    for page in ("data", "outlook"):
        drawn(question, f"{page}_question")

    @drawn
    def unready() -> TagChild:
        if (read := reading.answer()) and read.value.dataset:
            return None
        return tags.p("Your files cannot be used yet. ", sender("See the Data page", "go", "data"), class_="caution")

    @drawn
    def settings() -> TagChild:
        read = reading.answer()
        return settings_card(project(), can_save=bool(read and read.value.survey and read.value.survey.contents))

    @render.download_button(filename=PROJECT_FILE, media_type="application/toml")
    def save_project() -> Iterator[str]:
        if found := reading.value().survey:
            yield found.project()

    def after_reading(output: str, draw: Callable[[Reading], TagChild]) -> None:
        """The controls stay as they are while the files are read."""

        def controls() -> TagChild:
            req(reading.answer(), cancel_output=True)
            return draw(reading.value())

        drawn(controls, output)

    def beneath(role: str, found: Reading) -> TagChild:
        if found.survey is None or role not in found.project.files:
            return None
        parts: list[TagChild] = []
        for table in found.project.further if role == "series" else [role]:
            is_blamed = found.blamed == table
            problem = "Please answer the question about this file." if found.question else found.problem
            parts.append(tags.p(problem, class_="problem", role="alert") if is_blamed else None)
            if role in (*ROLES, "series"):
                controls = table_controls(found.project, table, found.survey.choices.get(table, {}))
                summary = tags.summary(f"How to read {table if role == 'series' else 'it'}")
                is_open = is_blamed and not found.question
                parts.append(tags.details(summary, *controls, open=is_open, id=f"{role}_settings_{len(parts)}"))
        return parts

    after_reading("disease", lambda found: disease_controls(found.project))
    after_reading("common", lambda found: common_controls(found.project))
    for role in FILES:
        after_reading(f"{role}_reading", partial(beneath, role))
