"""A visitor's files. Shiny keeps them in a folder of the session's own, and removes it when the session ends."""

import shutil
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from htmltools import Tag, TagChild, tags
from shiny import reactive, ui
from shiny.session import require_active_session

from pendula.app.display.controls import drawn, sender
from pendula.app.hosting.guards import TOO_LARGE, UPLOAD_BYTES
from pendula.files import portable_name

_LONGEST_NAME = 160
"""With the folder of uploads, that stays within the 260 characters of a path on Windows."""


def drop_zone(role: str, title: str, about: str, *further: TagChild) -> Tag:
    chooser = tags.input(
        id=f"{role}_file", type="file", class_="shiny-input-file", aria_label=f"{title}: choose a file"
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
    """The file in the drop zone of `role`. It bears its own name, since messages quote it."""

    def __init__(self, role: str) -> None:
        session = require_active_session(None)
        self.path: reactive.Value[Path | None] = reactive.Value(None)

        @reactive.effect
        @reactive.event(session.input[f"{role}_file"])
        def receive() -> None:
            file = session.input[f"{role}_file"]()[0]
            # A browser can set any input, so only a file that Shiny has stored for this session counts.
            stored, folder = Path(file["datapath"]).resolve(), Path(session._file_upload_manager._basedir).resolve()  # type: ignore[attr-defined]
            if stored.parent.parent == folder and stored.is_file():
                self._keep(stored.rename(stored.with_name(safe_name(file["name"]))))

        @reactive.effect
        @reactive.event(session.input.remove_file)
        def remove() -> None:
            if session.input.remove_file() == role:
                self.clear()

        @partial(drawn, id=f"{role}_name")
        def name() -> TagChild:
            if (path := self.path()) is None:
                return None
            return [tags.span(path.name), sender("Remove", "remove_file", role, f"Remove {path.name}")]

    def clear(self) -> None:
        self._keep(None)

    def _keep(self, path: Path | None) -> None:
        if earlier := self.path():
            shutil.rmtree(earlier.parent, ignore_errors=True)
        self.path.set(path)


def without_folders(message: str, uploads: Iterable[Path]) -> str:
    """A visitor knows her files by their names alone."""
    for path in uploads:
        message = message.replace(str(path), path.name)
    return message


def safe_name(name: str) -> str:
    short = name.encode(errors="replace")[-_LONGEST_NAME:].decode(errors="ignore")
    return portable_name(short.strip(". ")) or "upload"
