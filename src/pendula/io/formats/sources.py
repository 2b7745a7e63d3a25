"""From a path or a data frame to its sheets. The form is told from the content, never from the name."""

import gzip
import io
import os
import zipfile
import zlib
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from pendula import limits
from pendula.errors import InputError
from pendula.io.formats.grid import Grid, grid_of_frame
from pendula.io.formats.text_files import encoding_of, read_text
from pendula.io.formats.workbooks import XML_2003, Sheets, workbook_sheets, xls_sheets, xml_sheets
from pendula.io.options import ReadingLog

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xls", ".ods", ".xml", ".parquet", ".gz")
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError, OverflowError)
_MOST_WRAPPINGS = 3


def name_of(source: Source, role: str) -> str:
    if isinstance(source, pd.DataFrame):
        return f"the {role} frame"
    if not isinstance(source, str | PathLike):
        raise InputError(f"Give the {role} as a file's path or a pandas data frame, not as {type(source).__name__}.")
    return Path(source).name


def file_content(path: str | PathLike[str]) -> bytes:
    """The bytes of a file, unpacked if it is gzip."""
    try:
        limits.FILE_BYTES.check(Path(path).stat().st_size, str(path))
        with Path(path).open("rb") as file:
            data = file.read() if Path(path).is_file() else file.read(limits.FILE_BYTES.most + 1)
    except OSError as error:
        is_locked = isinstance(error, PermissionError) and os.path.isfile(path)  # noqa: PTH113 - which never raises
        way_out = (
            "If it is open in another program, close it" if is_locked else "Give the path of a file on this machine"
        )
        raise InputError(f"Cannot read {path}: {error.strerror}. {way_out}.") from None
    limits.FILE_BYTES.check(len(data), str(path))
    if not data or data.isspace():
        raise InputError(f"{path} is empty. Save or download it again.")
    return _gunzipped(data, Path(path).name)


def sheets_of(source: Source, place: str, encoding: str | None, log: ReadingLog) -> Sheets:
    """A function that loads each sheet, by name. An archive's files count as sheets, and a lone table has no name."""
    if isinstance(source, pd.DataFrame):
        return {"": partial(grid_of_frame, source, place)}
    return _sheets(file_content(source), place, encoding, log, 0)


def _gunzipped(data: bytes, place: str) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as file:  # measured first, as the size that gzip states wraps at 4 GB
            while file.read(2**22):
                limits.UNPACKED_BYTES.check(file.tell(), place)
        return gzip.decompress(data)
    except DAMAGE as error:
        raise InputError(f"{place} cannot be unpacked ({error}). Download it again.") from None


def _sheets(data: bytes, place: str, encoding: str | None, log: ReadingLog, depth: int) -> Sheets:
    if data.startswith(b"PK\x03\x04"):
        try:
            return _archive_sheets(data, place, encoding, log, depth)
        except InputError:
            raise
        except (*DAMAGE, ValueError) as error:
            raise InputError(f"{place} cannot be unpacked ({error}). Save or download it again.") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return xls_sheets(data, place)
    if data.startswith(b"PAR1"):
        return {"": partial(_parquet, data, place)}
    encoding = encoding_of(data, encoding, place, log)
    if XML_2003 in data[:4000].decode(encoding, "ignore"):
        return xml_sheets(data.decode(encoding), place)
    return {"": partial(read_text, data, encoding, place)}


def _archive_sheets(data: bytes, place: str, encoding: str | None, log: ReadingLog, depth: int) -> Sheets:
    archive = zipfile.ZipFile(io.BytesIO(data))
    limits.UNPACKED_BYTES.check(sum(member.file_size for member in archive.infolist()), place)
    names = [name for name in archive.namelist() if not name.endswith("/") and not Path(name).name.startswith(".")]
    if "[Content_Types].xml" in names or "content.xml" in names:
        return workbook_sheets(data, archive, place)
    members = [name for name in names if name.lower().endswith(_TABLE_SUFFIXES)] or names
    if not members or depth >= _MOST_WRAPPINGS:
        raise InputError(f"{place} holds no table. Unpack it and give the file that you need.")
    sheets: Sheets = {}
    unpacked = 0
    for member in members:
        content = _gunzipped(archive.read(member), place)
        limits.UNPACKED_BYTES.check(unpacked := unpacked + len(content), place)
        for name, load in _sheets(content, place, encoding, log, depth + 1).items():
            sheets[name if len(members) == 1 else f"{member} {name}".strip()] = load
    return sheets


def _parquet(data: bytes, place: str) -> Grid:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        limits.TABLE_CELLS.check(about.num_rows * about.num_columns, place)
        limits.UNPACKED_BYTES.check(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)), place)
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{place} is not a readable Parquet file ({error}). Download it again.") from None
    return grid_of_frame(frame, place)
