"""A folder of results: its `summary.json`, and the files that an earlier run of the same command left there."""

import hashlib
import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from pendula._version import __version__
from pendula.errors import Argument, InputError, listed
from pendula.files import portable_name
from pendula.io.hub_files import SUBMISSIONS, with_other_targets
from pendula.io.output import Content, clear_unfinished, draft_of, write_files, write_json

_SUMMARY = "summary.json"
_NEVER_STALE = ("fit.json", "pendula.toml", "pendula.old.toml")


def save_results(
    folder: Path, files: Mapping[str, Content], summary: Mapping[str, Any], inputs: Collection[Path] = ()
) -> list[str]:
    """Write `files` and the summary, all or none. Returns what there is to say about the files of an earlier run."""
    files = _named_portably(files)
    for name, content in files.items():
        if name.startswith(SUBMISSIONS) and isinstance(content, pd.DataFrame):
            files[name] = with_other_targets(content, folder / name)

    def is_input(name: str) -> bool:
        return (folder / name).exists() and any(map((folder / name).samefile, inputs))

    def write_summary(draft: Path) -> None:
        outputs = {name: digest(draft_of(draft.parent, name)) for name in files}
        write_json(draft, stamped({**summary, "outputs": outputs}))

    # A project is the one input that is meant to be renewed.
    if replaced := [name for name in (*files, _SUMMARY) if name != "pendula.toml" and is_input(name)]:
        problem = f"The results would replace the input {folder / replaced[0]}."
        raise InputError(f"{problem} Choose another {Argument('folder')}.", argument="folder")
    earlier = earlier_outputs(folder, summary["command"]) if "command" in summary else {}
    left = [name for name in earlier if name not in files and not is_input(name)]
    stale = [name for name in left if earlier[name]]
    write_files(folder, {**files, _SUMMARY: write_summary}, stale)
    fates = {"were removed": stale, "stay, as they were edited": [name for name in left if name not in stale]}
    notes = [f"Files of an earlier run {fate}: {listed(names)}." for fate, names in fates.items() if names]
    if clear_unfinished(folder):
        notes.append(
            "An earlier run was cut off while saving here, and its hidden folder was removed. Of the files beside "
            f"those that {_SUMMARY} lists, some may be from that run and some older."
        )
    return notes


def stamped(summary: Mapping[str, Any]) -> dict[str, Any]:
    return {"format": 1, "version": __version__, **summary}


def _named_portably(files: Mapping[str, Content]) -> dict[str, Content]:
    """Figures bear users' names, like the age group <5. To Windows and macOS, I and i are also the same name."""
    named: dict[str, Content] = {}
    for name, content in files.items():
        path, taken = PurePosixPath(*map(portable_name, name.split("/"))), set(map(str.casefold, named))
        choices = (str(path.with_stem(f"{path.stem}-{number}") if number > 1 else path) for number in count(1))
        named[next(choice for choice in choices if choice.casefold() not in taken)] = content
    return named


def earlier_outputs(folder: Path, command: str) -> dict[str, bool]:
    """Whether each is still as it was written. A summary may be damaged, or name files that are not ours."""
    found = {}
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError):
        summary = json.loads((folder / _SUMMARY).read_bytes())
        for name, written in summary["outputs"].items() if summary["command"] == command else ():
            file = folder.resolve() / name
            is_inside = file.resolve() == file and file.is_relative_to(folder.resolve())
            is_kept = file.name.lower() in _NEVER_STALE or name.startswith(SUBMISSIONS)
            if is_inside and file.is_file() and not is_kept:
                found[name] = digest(file) == written
    return found


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
