"""An analysis, with its branches and its sensitivity, as one page."""

from typing import Any

from pendula.analysis import Analysis, Branches, Sensitivity
from pendula.views.analysis.bifurcations import bifurcation_sections
from pendula.views.analysis.reproduction import r0_sections
from pendula.views.analysis.sensitivity import sensitivity_sections
from pendula.views.pages import Points, Report, Section


def analysis_page(analysis: Analysis, branches: Branches | None, sensitivity: Sensitivity | None) -> Report:
    results = [result for result in (analysis, branches, sensitivity) if result is not None]
    notes = list(dict.fromkeys(note for result in results for note in result.notes))
    sections = [
        *r0_sections(analysis),
        *(bifurcation_sections(branches) if branches else ()),
        *(sensitivity_sections(sensitivity) if sensitivity else ()),
        *([Section("Assumptions", [Points(notes, caution=True)])] if notes else ()),
    ]
    facts: dict[str, Any] = {"folds": []}
    for result in results:
        facts |= result.summary()
    return Report(
        title=f"Analysis of {analysis.model.name}",
        subtitle=analysis.model.about,
        sentences=[sentence for result in results for sentence in result.findings()],
        sections=sections,
        facts=facts | {"notes": notes},
        further_tables={name: frame for result in results for name, frame in result.tables().items()},
    )
