"""Several diseases in one bulletin: a first page with a row for each, and then each one's first screen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from pendula.data import Tables
from pendula.errors import Argument, InputError
from pendula.files import portable_name
from pendula.reports.layout import SYNTHETIC, Results, laid_out
from pendula.views import Block, Link, Opening, PageTable, Points, Report, Section, readable

_HEADINGS = {
    "subject": "Disease",
    "date": "Week up to",
    "reported": "Reported",
    "level": "Level",
    "trend": "Trend",
    "next_week": "Next week (95% interval)",
    "alerts": "Alerts",
}


def folders_for(several: Sequence[Tables]) -> list[str]:
    """Each is named after its disease, and where that stands twice also after its series."""
    diseases = [tables.disease.name or "" for tables in several]
    if not several or not all(diseases):
        raise InputError(
            f"A bulletin needs the disease of each of its parts, and part {[*diseases, ''].index('') + 1} names none. "
            f"Check its tables again with {Argument('disease')}, which their project then keeps.",
            argument="disease",
        )
    is_repeated = pd.Index(diseases).str.casefold().duplicated(keep=False)
    names = [
        f"{disease}-{tables.first.name}" if repeated else disease
        for disease, tables, repeated in zip(diseases, several, is_repeated, strict=True)
    ]
    folders = pd.Index([portable_name(name.replace("/", "_").replace(".", "_").strip()) for name in names])
    if (is_same := folders.str.casefold().duplicated()).any():
        raise InputError(
            f"Two parts of the bulletin are {several[is_same.argmax()].subject.in_full}. Leave one out, or give it "
            f"another {Argument('disease')}.",
            argument="disease",
        )
    return list(folders)


def bulletin_of(parts: dict[str, Results]) -> Report:
    reports = {folder: laid_out(results) for folder, results in parts.items()}
    rows = pd.DataFrame([_row(results) for results in parts.values()], columns=list(_HEADINGS))
    topics, sections = {}, []
    for (folder, report), heading in zip(reports.items(), rows["subject"], strict=True):
        assert report.opening is not None
        said = report.opening.topics
        topics[heading] = _in_short(heading, said)
        blocks: list[Block] = [Points([f"{topic}: {' '.join(sentences)}" for topic, sentences in said.items()])]
        blocks += [replace(figure, name=f"{folder}-{figure.name}") for figure in report.opening.figures[-1:]]
        sections.append(Section(heading, [*blocks, Link(f"The whole report on {heading}", f"{folder}/report.html")]))
    caption = "An alert is a region, or the total, whose last week is unusually high."
    overview = PageTable("diseases", rows, caption, _HEADINGS)
    is_synthetic = any(results.tables.synthetic for results in parts.values())
    return Report(
        title="Weekly bulletin",
        subtitle=f"From reports up to {rows['date'].max():%Y-%m-%d}",
        sentences=[" ".join(sentences) for sentences in topics.values()],
        sections=sections,
        facts={
            "diseases": dict(zip(reports, rows.to_dict("records"), strict=True)),
            "notes": [f"{folder}: {note}" for folder, report in reports.items() for note in report.facts["notes"]],
        },
        banner=SYNTHETIC if is_synthetic else "",
        opening=Opening([], topics, [], overview),
        parts=reports,
    )


def _in_short(heading: str, said: Mapping[str, Sequence[str]]) -> list[str]:
    """What the disease's row leaves unsaid."""
    if "How high" not in said:
        return [f"{heading}: {said['What comes'][0]}"]
    return [*said["Which way"], *said["How high"][1:], *said.get("What is unusual", ())]


def _row(results: Results) -> dict[str, object]:
    subject, forecast = results.tables.subject, results.forecast
    row: dict[str, object] = {"subject": subject.heading, "date": results.tables.require_cases().dates[-1]}
    if forecast is None or forecast.course is None:
        return row
    total, prospects = forecast.trends.iloc[0], forecast.prospects
    low, middle, high = map(subject.roughly, forecast.quantiles[0, 0].sel(level=[0.025, 0.5, 0.975]).values)
    reported = "–" if pd.isna(total["reported"]) else subject.exactly(total["reported"])
    estimate = (
        f" so far; expect {subject.roughly(total['cases'], total['reported'])}" if forecast.present.is_estimated else ""
    )
    return row | {
        "reported": reported + estimate,
        "level": prospects.levels.summary()["level"],
        "trend": f"{total['trend']}, {readable(total['growth'] - 1, '+.0%')}",
        "next_week": f"{middle} ({low} to {high})",
        "alerts": prospects.alerts and len(prospects.alerts.ranked),
    }
