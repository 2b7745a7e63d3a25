"""A report as data, and its rendering as one HTML file that works offline."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, TypeAlias

import jinja2
import pandas as pd

from pendula._version import __version__
from pendula.data import about
from pendula.io import Content, Result, stamped
from pendula.views.charts import STYLE, Chart
from pendula.views.vega import STUDIO, chart_library, drawing, images_of

_MOST_ROWS = 3500
"""Enough to search the counties of the United States."""
_ROWS_IN_SIGHT = 12


@dataclass(frozen=True, eq=False)
class Figure:
    """Saved as `figures/NAME.svg` and `.png`. The caption says how to read it."""

    name: str
    chart: Chart
    caption: str

    def __post_init__(self) -> None:
        if studio := STUDIO.get():
            studio.begin(self.spec)

    @cached_property
    def spec(self) -> dict[str, Any]:
        spec = self.chart.to_dict(validate=False) | {"config": STYLE}
        return {key: value for key, value in spec.items() if key != "$schema"}

    def images(self) -> dict[str, Content]:
        return images([self])


def images(figures: Iterable[Figure]) -> dict[str, Content]:
    return {**images_of({figure.name: figure.spec for figure in figures})}


@dataclass(frozen=True, eq=False)
class PageTable:
    """Saved whole as `NAME.csv`. `headings` chooses and names the columns to show; `formats` are as in `readable`."""

    name: str
    frame: pd.DataFrame
    caption: str
    headings: Mapping[str, str] | None = None
    formats: Mapping[str, str] = field(default_factory=dict)

    @property
    def columns(self) -> list[tuple[str, bool]]:
        """Each heading, and whether its column holds numbers."""
        return [(heading, self.frame[name].dtype.kind in "iuf") for name, heading in self._shown.items()]

    @property
    def rows(self) -> list[list[str]]:
        cells = self.frame[list(self._shown)].head(_MOST_ROWS).itertuples(index=False)
        specs = [self.formats.get(name) for name in self._shown]
        return [[readable(value, spec) for value, spec in zip(row, specs, strict=True)] for row in cells]

    @property
    def is_long(self) -> bool:
        """A long table can be searched, and prints only its first rows."""
        return len(self.frame) > _ROWS_IN_SIGHT

    @property
    def _shown(self) -> Mapping[str, str]:
        return self.headings or {name: str(name) for name in self.frame}


@dataclass(frozen=True)
class Points:
    """A list of sentences. `caution` sets them off as warnings or assumptions."""

    sentences: Sequence[str]
    title: str = ""
    caution: bool = False


@dataclass(frozen=True)
class Tile:
    """One number that sums something up."""

    title: str
    number: str
    detail: str


@dataclass(frozen=True)
class Link:
    """To a file beside the page."""

    text: str
    path: str


Block: TypeAlias = str | Points | PageTable | Figure | Link


@dataclass(frozen=True)
class Section:
    """A plain string among the blocks is a paragraph. All text is escaped.

    With `is_method`, it stands folded at the end of the page.
    """

    title: str
    blocks: Sequence[Block]
    is_method: bool = False

    def without(self, names: Collection[str]) -> "Section":
        """Less the figures and tables with these names."""
        return replace(self, blocks=[block for block in self.blocks if getattr(block, "name", None) not in names])


@dataclass(frozen=True)
class Opening:
    """A first screen: tiles or a table, the findings by topic, and figures side by side."""

    tiles: Sequence[Tile]
    topics: Mapping[str, Sequence[str]]
    figures: Sequence[Figure]
    table: PageTable | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Report(Result):
    """A page that opens with its findings. `save` writes it with its tables as CSV and its figures as SVG and PNG.

    Its `parts` are further reports, each saved in the folder of its name.
    """

    title: str
    subtitle: str
    sentences: Sequence[str]
    sections: Sequence[Section]
    facts: Mapping[str, Any] = field(default_factory=dict)
    further_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    banner: str = ""
    opening: Opening | None = None
    parts: Mapping[str, "Report"] = field(default_factory=dict)

    def findings(self) -> list[str]:
        return [*filter(None, [self.banner]), *self.sentences]

    def summary(self) -> dict[str, Any]:
        return {"findings": list(self.sentences), **self.facts}

    def tables(self) -> dict[str, pd.DataFrame]:
        shown = {f"{block.name}.csv": block.frame for block in self._blocks() if isinstance(block, PageTable)}
        return {**shown, **self.further_tables}

    def files(self) -> dict[str, Content]:
        figures = [block for block in self._blocks() if isinstance(block, Figure)]
        with drawing() as studio:
            for figure in figures:
                studio.begin(figure.spec)
            files: dict[str, Content] = {"report.html": self.html(), **self.tables(), **images(figures)}
            for folder, part in self.parts.items():
                own = {**part.files(), "summary.json": stamped(part.summary())}
                files |= {f"{folder}/{name}": content for name, content in own.items()}
        return files

    def html(self) -> str:
        script = chart_library().replace("</script", "<\\/script")
        return _templates().get_template("report.html").render(report=self, library=script, version=__version__)

    def _blocks(self) -> Iterator[Block]:
        yield from filter(None, [self.opening.table, *self.opening.figures]) if self.opening else ()
        yield from (block for section in self.sections for block in section.blocks)


def readable(value: Any, spec: str | None = None) -> str:
    """A table's cell as people read it.

    `spec` is as in `format`; or `about`, for an estimated count; or `rate`, which has a decimal only where it is small.
    """
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return "–"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if not pd.api.types.is_number(value):
        return str(value)
    if spec == "about":
        return about(value)
    if spec == "rate":
        return format(value, "z,.0f" if abs(value) >= 9.95 or value % 1 == 0 else "z.1f")
    return format(value, spec or (",.0f" if 1000 <= abs(value) < 1e15 else ".4g"))


def shared_script() -> str:
    return _templates().get_template("shared.js").render()


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("pendula.views"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    templates.tests |= {
        kind.__name__: lambda block, kind=kind: isinstance(block, kind) for kind in (Points, PageTable, Figure, Link)
    }
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates
