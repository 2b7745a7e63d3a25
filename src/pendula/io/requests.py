"""The files to read, and what the user said about them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from pendula.data import FIRST_SERIES, AgeGroups, as_day
from pendula.io.formats.outlines import ShapeSource
from pendula.io.formats.sources import Source
from pendula.io.options import Options
from pendula.io.projects.keywords import Keywords
from pendula.io.projects.project_file import ProjectFile


@dataclass(frozen=True, kw_only=True)
class Request:
    """`cases` is the file of the series called `name`, and each of `further` asks for another series in the same way.

    `keywords` are all that but `further`, as `read_tables` takes it, with those of the `project`. A further series has
    its own, and `inherited` ones that were said of no series in particular. `project` is the part of the `stored`
    project that concerns the series. `given` is what the whole request was made from, by `request_of`.
    """

    cases: Source | None = None
    name: str = FIRST_SERIES
    regions: Source | None = None
    commuters: Source | None = None
    shapes: ShapeSource | None = None
    mobility: Source | None = None
    aliases: Source | Mapping[str, str] | None = None
    merge: Source | Mapping[str, str] | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    disease: str | None = None
    generation_time: float | None = None
    stay: str | None = None
    thresholds: Source | None = None
    options: Options = field(default_factory=Options)
    project: ProjectFile | None = None
    stored: ProjectFile | None = None
    keywords: Keywords = field(default_factory=dict)
    inherited: Keywords = field(default_factory=dict)
    further: tuple["Request", ...] = ()
    given: Keywords = field(default_factory=dict)
    project_names_files: bool = True

    @classmethod
    def of(cls, keywords: Keywords, project: ProjectFile | None = None, ages: AgeGroups | None = None) -> "Request":
        """From the keywords of one series."""
        values: dict[str, Any] = {"sheets" if name == "sheet" else name: value for name, value in keywords.items()}
        for name in values.keys() & {"start", "as_of"}:
            values[name] = str(as_day(values[name]).date())
        options = {each.name: values.pop(each.name) for each in fields(Options) if each.name in values}
        options["series_name"] = values.get("name", FIRST_SERIES)
        return cls(**values, options=Options(**options, ages=ages), project=project, keywords=keywords)
