"""Results to files, all or none."""

import json
import math
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pendula.errors import Argument, InputError

Content: TypeAlias = pd.DataFrame | Mapping[str, Any] | str | bytes | Callable[[Path], object]
"""A table (CSV, or Parquet by the file's name), JSON, text, bytes, or a function that writes the file."""

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?")


def write_files(folder: str | PathLike[str], files: Mapping[str, Content]) -> None:
    """Write every file aside first, and only then move them into `folder`, so a failure replaces nothing."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in files:
            if (folder / name).is_dir():
                raise InputError(
                    f"{folder / name} is a folder, where a file must go. Choose another {Argument('folder')}.",
                    argument="folder",
                )
        drafts = Path(tempfile.mkdtemp(prefix=".pendula-unfinished-", dir=folder))
        try:
            for name, content in files.items():
                (drafts / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                _write(drafts / f"{name}.part", content, Path(name).suffix)
            for name in files:
                (drafts / f"{name}.part").replace(folder / name)
        finally:
            shutil.rmtree(drafts, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Choose another {Argument('folder')}.",
            argument="folder",
        ) from None


def _write(path: Path, content: Content, suffix: str) -> None:
    if isinstance(content, pd.DataFrame):
        if suffix == ".parquet":
            content.to_parquet(path, index=False)
        else:
            _for_csv(content).to_csv(path, index=False, lineterminator="\n", date_format="%Y-%m-%d")
    elif isinstance(content, Mapping):
        path.write_text(json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n", "utf-8", "backslashreplace")
    elif isinstance(content, str | bytes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    else:
        content(path)


def _for_csv(frame: pd.DataFrame) -> pd.DataFrame:
    def written(column: pd.Series) -> pd.Series:
        if column.dtype.kind == "f":
            whole = ((column % 1 == 0) & (column.abs() < 2**53)) | column.isna()
            return column.astype("Int64") if whole.all() else column
        if column.dtype.kind == "O":
            changed = {text: guard(text) for text in column.unique() if isinstance(text, str) and guard(text) != text}
            return column.astype(object).map(lambda cell: changed.get(cell, cell)) if changed else column
        return column

    return pd.DataFrame({guard(str(name)): written(column) for name, column in frame.items()}, copy=False)


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def unguard(text: str) -> str:
    """The text that `guard` was given."""
    return text[1:] if text.startswith("'") and guard(text[1:]) == text else text


def plain(value: Any) -> Any:
    """`value` as strict JSON can hold it: what is not a finite number becomes None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.datetime64):
        return plain(pd.Timestamp(value))
    if isinstance(value, np.ndarray) and value.ndim:
        return plain(list(value))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.item())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is pd.NaT or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, date):
        return f"{value:%Y-%m-%d}"
    return str(value) if isinstance(value, Path) else value
