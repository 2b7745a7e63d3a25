"""What all commands share: groups of flags, `--out`, the use of workers, and `summary.json`."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pendula._version import __version__
from pendula.errors import InputError

if TYPE_CHECKING:
    from pendula.io import Result


@dataclass(frozen=True)
class Outcome:
    """What a command prints, adds to `summary.json`, and writes. `notes` are repairs and assumptions."""

    lines: Sequence[str]
    summary: Mapping[str, Any] = field(default_factory=dict)
    files: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    only_prints: bool = False
    """The printed text is the result, fit for redirecting; files are written only if `--out` is given."""

    @classmethod
    def of(cls, result: "Result", notes: Sequence[str] = (), files: Mapping[str, Any] | None = None) -> "Outcome":
        summary = result.summary()
        every_note = [*notes, *summary.get("notes", ())]
        return cls(result.findings(), summary, {**result.files(), **(files or {})}, every_note)


@dataclass(frozen=True)
class RunFlags:
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results. Default: pendula-COMMAND.")
    ] = None
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same numbers.")] = 0
    workers: Annotated[int | None, typer.Option(min=1, metavar="N", help="Threads. Default: all cores.")] = None
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Compute on the Dask cluster with this scheduler.")
    ] = None


def command(body: Callable[..., Outcome]) -> Callable[..., None]:
    """Make a command of `body`. An argument whose type is a dataclass stands for all of its fields, as flags.

    Every command gets `RunFlags`; to read them, `body` takes an argument `run`.
    """
    wanted = inspect.signature(body).parameters
    own = [parameter for parameter in wanted.values() if parameter.name != "run"]
    shared = inspect.Parameter("run", inspect.Parameter.KEYWORD_ONLY, annotation=RunFlags)

    def run_command(context: typer.Context, **flags: Any) -> None:
        from pendula.cli.progress import working

        run = _gathered(shared, flags)
        arguments = {name: _gathered(parameter, flags) for name, parameter in wanted.items()}
        folder = run.out or Path(f"pendula-{body.__name__}")
        if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
            raise InputError(f"{folder} cannot be a folder, because a file is in the way. Choose another --out.")
        with working(run.workers, run.scheduler):
            outcome = body(**arguments)
            if run.out or not outcome.only_prints:
                _save(outcome, folder, {"command": body.__name__, "arguments": context.obj, "seed": run.seed}, flags)
        _show(outcome, folder)

    context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
    flags = {flag.name: flag for parameter in [context, *own, shared] for flag in _flags(parameter)}
    run_command.__signature__ = inspect.Signature(list(flags.values()))  # type: ignore[attr-defined]
    run_command.__annotations__ = {name: flag.annotation for name, flag in flags.items()}
    run_command.__doc__ = body.__doc__
    return run_command


def _members(parameter: inspect.Parameter) -> list[inspect.Parameter] | None:
    group = parameter.annotation
    return (
        list(inspect.signature(group).parameters.values()) if isinstance(group, type) and is_dataclass(group) else None
    )


def _flags(parameter: inspect.Parameter) -> Iterator[inspect.Parameter]:
    if (members := _members(parameter)) is None:
        yield parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
    for member in members or ():
        yield from _flags(member)


def _gathered(parameter: inspect.Parameter, flags: Mapping[str, Any]) -> Any:
    if (members := _members(parameter)) is None:
        return flags[parameter.name]
    return parameter.annotation(**{member.name: _gathered(member, flags) for member in members})


def _inputs(flags: Mapping[str, Any]) -> Iterator[Path]:
    for name, given in flags.items():
        for value in given if isinstance(given, list | tuple) else [given]:
            if name != "out" and (isinstance(value, Path) or (isinstance(value, str) and "model" in name)):
                path = Path(value)
                is_data_folder = isinstance(value, Path) and path.is_dir()
                yield from filter(Path.is_file, sorted(path.iterdir()) if is_data_folder else [path])


def _save(outcome: Outcome, folder: Path, record: Mapping[str, Any], flags: Mapping[str, Any]) -> None:
    from pendula.io import write_files

    digests = {}
    for path in _inputs(flags):
        with path.open("rb") as file:
            digests[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
        if any((folder / name).exists() and (folder / name).samefile(path) for name in outcome.files):
            raise InputError(f"The results would replace the input {path}. Choose another --out.")
    summary = {"format": 1, "version": __version__, **record, "inputs": digests, **outcome.summary}
    write_files(folder, {**outcome.files, "summary.json": summary | {"notes": list(dict.fromkeys(outcome.notes))}})


def _show(outcome: Outcome, folder: Path) -> None:
    import shutil
    import textwrap

    names = [name for name in outcome.files if "/" not in name]
    ending = (
        f"Open {folder / 'report.html'}"
        if "report.html" in names
        else f"Wrote {', '.join([*names, 'summary.json'])} to {folder}"
    )
    width = min(shutil.get_terminal_size().columns, 110)
    for line in [*outcome.lines, *(f"Note: {note}" for note in dict.fromkeys(outcome.notes))]:
        # Names come from users' files, and control characters in them could steer the terminal.
        text = "".join(character if character.isprintable() or character == "\n" else " " for character in line)
        wraps = sys.stdout.isatty() and "\n" not in text
        print(textwrap.fill(text, width, subsequent_indent="  ") if wraps else text)
    if not outcome.only_prints:
        print(ending)
