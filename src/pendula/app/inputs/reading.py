"""From a project to tables, with a word on what was understood."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from htmltools import Tag, tags

from pendula.app.display.blocks import Part
from pendula.app.display.wording import CONTROLS
from pendula.app.inputs.datasets import Dataset
from pendula.app.inputs.project import FILES, Project, ProjectSetting
from pendula.app.inputs.uploads import without_folders
from pendula.app.jobs import Answer
from pendula.errors import Argument, listed
from pendula.io import ROLES, Candidate, Question, Survey, survey
from pendula.views import Figure, Points, cases_chart

_ALIKE = 0.8
"""Next week's file has at least this share of the last one's headers."""


@dataclass(frozen=True)
class Reading:
    """`project` is the one that was asked for, less the settings that its files no longer bear out.

    `dataset` is None if the files are faulty or not yet complete. `blamed` is the first table in `problem`.
    """

    project: Project
    survey: Survey | None = None
    dataset: Dataset | None = None
    blamed: str | None = None
    problem: str = ""
    question: Question | None = None


@dataclass(frozen=True)
class Read:
    project: Project

    def inputs(self) -> Mapping[str, object]:
        files = {CONTROLS[role]: listed(path.name for path in paths) for role, paths in self.project.files.items()}
        return (files or {"Data": "Synthetic demo"}) | {each.label: each.text for each in self.project.own}

    def answer(self) -> Answer[Reading]:
        # Without a table that the project names, the others would be read in another way.
        if awaited := self.project.awaited():
            return _awaiting(self.project, awaited)
        if not (paths := self.project.paths):
            return _ready(Reading(self.project), Dataset.demo(), _about_the_demo())
        project, found = _surveyed(self.project)
        if found.contents is None:
            question = found.error if isinstance(found.error, Question) and found.error.candidates else None
            problem = without_folders(question.problem if question else str(found.error), paths.values())
            blamed = min(
                paths,
                key=lambda role: (len(problem.partition(paths[role].name)[0]), not question or role != question.table),
            )
            reading = Reading(project, found, None, blamed, problem, question)
            return Answer(reading, {}, argument=None if question else getattr(found.error, "argument", None))
        parts: list[Part] = [_findings(found), Points(found.tables_read.notes, "Repairs and assumptions", caution=True)]
        if lacking := [CONTROLS[role] for role in ("cases", "regions") if getattr(found.tables_read, role) is None]:
            wanted = tags.p(f"So far so good. Now add “{'” and “'.join(lacking)}”.", class_="next-step")
            return Answer(Reading(project, found), {"understood": [wanted, *parts]})
        return _ready(Reading(project, found), Dataset(found.contents.tables(), project), parts)


def _ready(reading: Reading, dataset: Dataset, understood: list[Part]) -> Answer[Reading]:
    caption = f"{dataset.tables.subject.heading} of all regions together, as they were read."
    figure = Figure("cases", cases_chart(dataset.cases, dataset.regions), caption)
    return Answer(replace(reading, dataset=dataset), {"understood": understood, "cases": [figure]})


def _awaiting(project: Project, awaited: Mapping[str, str]) -> Answer[Reading]:
    places = (f"{name} on “{CONTROLS[table if table in FILES else 'series']}”" for table, name in awaited.items())
    problem = f"The project is open. Now drop {', '.join(places)}."
    if awaited.keys() & {"cases", "regions"}:
        return Answer(Reading(project), {"understood": [tags.p(problem, class_="next-step")]})
    skips = [
        Candidate(f"go on without {name}", (Argument("without", {table: name}),)) for table, name in awaited.items()
    ]
    return Answer(Reading(project, problem=problem, question=Question(problem, skips)), {})


def _surveyed(project: Project) -> tuple[Project, Survey]:
    """A table's settings hold for a new file with the same headers. Another file starts afresh, if it is a table."""
    paths, tables = project.paths, ("", *ROLES, *project.further)
    project = _dropping(project, [each for each in project.own if each.table not in tables or each.name in paths])
    found = survey(project.request())
    for table, (path, headers) in project.seen.items():
        shared = set(headers).intersection(found.headers.get(table, ()))
        if paths.get(table, path) == path or len(shared) >= _ALIKE * len(set(headers)):
            continue
        afresh = _dropping(project, [each for each in project.own if each.table == table])
        tried = found if afresh == project else survey(afresh.request())
        if table in tried.headers or (isinstance(tried.error, Question) and tried.error.table == table):
            project, found = replace(afresh, seen={k: seen for k, seen in project.seen.items() if k != table}), tried
    seen = {table: (paths[table], headers) for table, headers in found.headers.items() if table in paths}
    return replace(project, seen={**project.seen, **seen}), found


def _dropping(project: Project, ended: list[ProjectSetting]) -> Project:
    return replace(project.without(ended), dropped=(*project.dropped, *ended))


def _findings(found: Survey) -> Tag:
    lines = (tags.dd(line.strip()) if line.startswith(" ") else tags.dt(line) for line in found.findings())
    return tags.dl(*lines, class_="understood")


def _about_the_demo() -> list[Part]:
    demo = Dataset.demo()
    first, last = demo.cases.dates[[0, -1]]
    return [
        f"You are looking at a synthetic county: {len(demo.regions)} made-up districts, with daily cases from "
        f"{first:%Y-%m-%d} to {last:%Y-%m-%d}. They are reported late, as real ones are. "
        "Drop your own files to see your regions instead.",
        Points(
            [
                "Files can stay as they were published: CSV, Excel, ODS, Parquet or zip, long or wide.",
                "Cases and regions are enough for a forecast. Commuters add the network, and outlines the maps.",
                "Whatever is repaired on reading is listed here.",
            ]
        ),
    ]
