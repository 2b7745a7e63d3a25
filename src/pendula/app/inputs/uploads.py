"""A visitor's files. Shiny keeps them in a folder of the session's own, and removes it when the session ends."""

import os
import re
import shutil
from collections.abc import Collection, Iterable
from functools import partial
from pathlib import Path

from htmltools import Tag, TagChild, tags
from shiny import reactive, ui
from shiny.session import require_active_session

from pendula.app.display.controls import drawn, sender
from pendula.app.hosting.guards import TOO_LARGE, UPLOAD_BYTES
from pendula.errors import listed
from pendula.files import portable_name

_LONGEST_NAME = 160
"""With the folder of uploads, that stays within the 260 characters of a path on Windows."""


def drop_zone(role: str, title: str, about: str, *further: TagChild) -> Tag:
    chooser = tags.input(
        id=f"{role}_file",
        type="file",
        multiple=role in ("cases", "series"),
        class_="shiny-input-file",
        aria_label=f"{title}: choose a file",
    )
    zone = tags.div(
        tags.strong(title),
        tags.span(about, class_="about"),
        ui.output_ui(f"{role}_name", class_="file-name"),
        chooser,
        tags.div(tags.div(class_="progress-bar"), id=f"{role}_file_progress", class_="progress"),
        class_="drop-zone",
        data_most_bytes=UPLOAD_BYTES,
        data_too_large=TOO_LARGE,
    )
    return tags.div(zone, *further, class_="control upload", data_argument=role)


class Upload:
    """The files in the drop zone of `role`. Each bears its own name, since messages quote it.

    Several files of cases are the downloads of one table, and become one folder, which a further dated one joins.
    Further series add up too.
    """

    def __init__(self, role: str) -> None:
        session = require_active_session(None)
        self.paths: reactive.Value[tuple[Path, ...]] = reactive.Value(())

        @reactive.effect
        @reactive.event(session.input[f"{role}_file"])
        def receive() -> None:
            # A browser can set any input, so only a file that Shiny has stored for this session counts.
            own = Path(session._file_upload_manager._basedir).resolve()  # type: ignore[attr-defined]
            names = {Path(file["datapath"]).resolve(): file["name"] for file in session.input[f"{role}_file"]()}
            if stored := [path for path in names if path.parent.parent == own and path.is_file()]:
                folder = stored[0].with_name("downloads")
                folder.mkdir(exist_ok=True)
                new = {safe_name(names[path]): path for path in stored}
                files = {path.name: path for path in self._kept_beside(new, role)} | new
                paths = tuple(path.replace(folder / name) for name, path in files.items())
                self._keep((folder,) if role == "cases" and len(paths) > 1 else paths)

        @reactive.effect
        @reactive.event(session.input.remove_file)
        def remove() -> None:
            if session.input.remove_file() == role:
                self.clear()

        @partial(drawn, id=f"{role}_name")
        def name() -> TagChild:
            names = listed(
                f"{len([*path.iterdir()])} downloads" if path.is_dir() else path.name for path in self.paths()
            )
            return [tags.span(names), sender("Remove", "remove_file", role, f"Remove {names}")] if names else None

    def clear(self) -> None:
        self._keep(())

    def _kept_beside(self, names: Collection[str], role: str) -> list[Path]:
        folders = [path for path in self.paths() if path.is_dir()]
        if role == "cases" and folders:
            downloads = sorted(folders[0].iterdir())
            return downloads if set(map(_undated, names)) <= {_undated(path.name) for path in downloads} else []
        replaced = set(map(_undated, names))
        return [path for path in self.paths() if role == "series" and _undated(path.name) not in replaced]

    def _keep(self, paths: tuple[Path, ...]) -> None:
        for earlier in self.paths():
            shutil.rmtree(earlier.parent, ignore_errors=True)
        self.paths.set(paths)


def _undated(name: str) -> str:
    return re.sub(r"\d{4}\D?\d\d\D?\d\d|\d\d\.\d\d\.\d{4}", "", name)


def without_folders(message: str, uploads: Iterable[Path]) -> str:
    """A visitor knows her files by their names alone."""
    for path in uploads:
        message = message.replace(f"{path.parent}{os.sep}", "")
    return message


def safe_name(name: str) -> str:
    short = name.encode(errors="replace")[-_LONGEST_NAME:].decode(errors="ignore")
    return portable_name(short.strip(". ")) or "upload"
