"""How far a sheet reaches. It is unpacked as a full rectangle, so one stray cell far out could take all memory."""

import re
import zipfile
from pathlib import PurePosixPath
from xml.etree import ElementTree

from pendula import limits

_REPEATED_ROWS = re.compile(rb'number-rows-repeated=["\'](\d{1,12})')
_REPEATED_COLUMNS = re.compile(rb'number-columns-repeated=["\'](\d{1,12})')


def check_xlsx(archive: zipfile.ZipFile, sheet: str, place: str) -> None:
    for name in _parts_of(archive, sheet):
        content = archive.read(name)
        rows = max(map(int, re.findall(rb'row [^>]*?\br="(\d{1,9})"', content)), default=0)
        if rows * 16_384 > limits.EMPTY_CELLS.most:
            letters = set(re.findall(rb' r="([A-Z]{1,3})\d+"[^>/]*>', content))
            columns = (sum((letter - 64) * 26**power for power, letter in enumerate(ref[::-1])) for ref in letters)
            _check(rows * max(columns, default=1), content.count(b"c>"), f"{place}, sheet '{sheet}'")


def _parts_of(archive: zipfile.ZipFile, sheet: str) -> list[str]:
    """The file that holds the sheet, or all that might."""
    parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/") and name.endswith(".xml")]
    try:
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{n}")) for n in ("workbook.xml", "_rels/workbook.xml.rels")
        )
    except (KeyError, ElementTree.ParseError):
        return parts
    own = [element.attrib for element in book.iterfind(".//{*}sheet") if element.get("name") == sheet]
    ids = {value for attributes in own for key, value in attributes.items() if key.endswith("}id")}
    targets = {PurePosixPath(link.get("Target", "")).name for link in links if link.get("Id") in ids}
    return [name for name in parts if PurePosixPath(name).name in targets] or parts


def check_ods(archive: zipfile.ZipFile, place: str) -> None:
    """All its sheets are unpacked at once. Empty rows and cells count only before one with a value."""
    if "content.xml" not in archive.namelist():
        return
    cells = stored = 0
    for sheet in re.split(rb"<table:table[\s>]", archive.read("content.xml"))[1:]:
        passed = height = width = 0
        for row in re.split(rb"<table:table-row(?=[\s>/])", sheet)[1:]:
            passed += int(found[1]) if (found := _REPEATED_ROWS.search(row)) else 1
            if (last := max(row.rfind(b"office:value-type"), row.rfind(b"<text:p"))) >= 0:
                filled = row[: row.find(b">", last)]
                written = filled.count(b"<table:table-cell") + filled.count(b"<table:covered-table-cell")
                stored, height = stored + written, passed
                width = max(width, written + sum(int(times) - 1 for times in _REPEATED_COLUMNS.findall(filled)))
        cells += height * width
    _check(cells, stored, place)


def _check(cells: int, stored: int, place: str) -> None:
    if cells > 10 * stored:
        limits.EMPTY_CELLS.check(cells - stored, place)
    limits.TABLE_CELLS.check(cells, place)
