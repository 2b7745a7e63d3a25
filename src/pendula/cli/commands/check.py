from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pendula.cli.command import Outcome, RunFlags, command
from pendula.cli.flags.engines import AgeFlags
from pendula.cli.flags.shared import SpanFlags
from pendula.cli.flags.tables import TableFlags
from pendula.errors import InputError, listed

if TYPE_CHECKING:
    from pendula.io import Request

_OLD_PROJECT = "pendula.old.toml"


@command
def check(tables: TableFlags, span: SpanFlags, age_flags: AgeFlags, run: RunFlags) -> Outcome:
    """Read your tables, say what was understood and repaired, and write them tidy, with a project for next time."""
    from pendula.io import PROJECT_FILE, loses_lines, survey

    request, folder = tables.request(age_flags.read(project=tables.project)), run.folder_for("check")
    if not (request.cases or request.regions or request.commuters or request.shapes):
        raise InputError("There is nothing to check. Give at least one of --cases, --regions and --commuters.")
    found = survey(request)
    contents = found.require_contents()
    if found.tables_read.series:
        cut = found.tables_read.between(span.since, span.until)
        found = replace(found, contents=replace(contents, without_commuters=cut))
    files: dict[str, Any] = found.tables()
    lines, notes = found.findings(), list(found.tables_read.notes)
    if spared := _users_own(list(files), folder, request):
        files = {name: content for name, content in files.items() if name not in spared}
        notes.append(f"Your own {listed(spared)} stayed. For tidy copies, choose another --out.")
    try:
        files[PROJECT_FILE] = found.project(folder, age_flags.keys())
    except InputError as error:
        notes.append(str(error))
    else:
        lines.append(f"To read them so again, give any command --project {folder / PROJECT_FILE}")
        with suppress(OSError):
            old = (folder / PROJECT_FILE).read_bytes()
            if loses_lines(old.decode("utf-8-sig", "replace"), files[PROJECT_FILE]):
                files[_OLD_PROJECT] = old
                notes.append(f"The earlier {PROJECT_FILE} said something else, and was kept as {_OLD_PROJECT}.")
    return Outcome(lines, found.summary(), files, notes)


def _users_own(names: list[str], folder: Path, request: "Request") -> list[str]:
    """What tidy tables must not replace: a project's inputs and, in its own folder, whatever no check wrote."""
    from pendula.io import earlier_outputs, files_in

    if (project := request.stored) is None:
        return []
    named = [*files_in(request.keywords).values(), *files_in({**project.keywords, **project.ages}).values()]
    named += [path for each in request.further for path in files_in(each.keywords).values()]
    inputs, written = list(filter(Path.exists, named)), earlier_outputs(folder, "check")
    is_home = project.path.parent.resolve() == folder.resolve()
    present = [name for name in names if (folder / name).exists()]
    return [
        name for name in present if (is_home and not written.get(name)) or any(map((folder / name).samefile, inputs))
    ]
