"""What all commands share: groups of flags, `--out`, the use of workers, and `summary.json`."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pendula.cli.flags.shared import option
from pendula.cli.questions import answer_to, printable, remember, with_answers
from pendula.cli.wording import flag_words
from pendula.errors import Argument, InputError

if TYPE_CHECKING:
    from pendula.io import Result

_MOST_REPAIRS = 3


@dataclass(frozen=True)
class Outcome:
    """What a command prints, adds to `summary.json`, and writes. `notes` are repairs and assumptions.

    All notes are saved. They are also printed, unless `printed_notes` stands in for them.
    """

    lines: Sequence[str]
    summary: Mapping[str, Any] = field(default_factory=dict)
    files: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    printed_notes: Sequence[str] | None = None

    @classmethod
    def of(cls, result: "Result", notes: Sequence[str] = (), files: Mapping[str, Any] | None = None) -> "Outcome":
        summary = result.summary()
        every_note = [*notes, *summary.get("notes", ())]
        return cls(result.findings(), summary, {**result.files(), **(files or {})}, every_note)

    def in_short(self, repairs: Sequence[str] = ()) -> "Outcome":
        """Prints only the first few `repairs` to the user's files, and says where the other notes are."""
        shown = repairs[:_MOST_REPAIRS]
        others = len(set(self.notes) - set(shown))
        if not others:
            return replace(self, printed_notes=shown)
        which = ("more note" if shown else "note") + ("s" if others > 1 else "")
        return replace(self, printed_notes=[*shown, f"See 'Methods and data' in the report for {others} {which}."])


@dataclass(frozen=True)
class RunFlags:
    out: Annotated[Path | None, option("DIR", "The folder for the results. Default: pendula-COMMAND.")] = None
    seed: Annotated[int, option("N", "The same seed gives the same numbers.", least=0)] = 0
    workers: Annotated[int | None, option("N", "Threads. Default: all cores.", least=1)] = None
    scheduler: Annotated[str | None, option("ADDRESS", "Compute on the Dask cluster with this scheduler.")] = None

    def folder_for(self, command: str) -> Path:
        return self.out or Path(f"pendula-{command}")


def command(body: Callable[..., Outcome], *, only_prints: bool = False, processes: int = 0) -> Callable[..., None]:
    """Make a command of `body`. An argument whose type is a dataclass stands for all of its fields, as flags.

    Every command gets `RunFlags`; to read them, `body` takes an argument `run`. With `only_prints` the printed text
    is the result, fit for redirecting, and files are written only if `--out` is given. `processes` is as in
    `computing`.
    """
    wanted = inspect.signature(body).parameters
    own = [parameter for parameter in wanted.values() if parameter.name != "run"]
    shared = inspect.Parameter("run", inspect.Parameter.KEYWORD_ONLY, annotation=RunFlags)

    def run_command(context: typer.Context, **flags: Any) -> None:
        from pendula.cli.progress import working
        from pendula.io import Question, check_writable

        run = _gathered(shared, flags)
        folder, answers = run.folder_for(body.__name__), list[Argument]()
        if saves := run.out or not only_prints:
            check_writable(folder)
        while True:
            given = with_answers(flags, answers)
            try:
                with working(run.workers, run.scheduler, processes):
                    outcome = body(**{name: _gathered(parameter, given) for name, parameter in wanted.items()})
                break
            except Question as question:
                if not (answer := answer_to(question, flags)):
                    raise
                answers += answer
        if answers:
            project = None if body.__name__ == "check" else flags.get("project")  # `check` writes its own
            print(printable(remember(answers, project)), file=sys.stderr)
        typed = [*(context.obj or ()), *(word for answer in answers for word in flag_words(answer))]
        record = {"command": body.__name__, "arguments": typed, "seed": run.seed}
        tidied = _save(outcome, folder, record, list(_inputs(flags | _named_files(flags)))) if saves else []
        notes = outcome.notes if outcome.printed_notes is None else outcome.printed_notes
        try:
            _show(outcome.lines, notes if only_prints else [*notes, *tidied])
            if not only_prints:
                print(_ending(outcome, folder))
            sys.stdout.flush()
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again as it ends
            if not isinstance(error, BrokenPipeError):  # its reader has seen enough
                saved = f"The files are in {folder}." if saves else "Make room, or print elsewhere."
                raise InputError(f"Cannot print the result: {error.strerror}. {saved}") from None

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
                # Beside an open workbook Excel keeps a file ~$NAME, which nobody else may read.
                yield from filter(Path.is_file, sorted(path.glob("[!~]*")) if is_data_folder else [path])


def _named_files(flags: Mapping[str, Any]) -> dict[str, object]:
    """The files behind NAME=FILE, and those that a project names."""
    from pendula.io import files_in, name_and_file, stored_project, texts

    given = {"cases": [flags["cases"]] if flags.get("cases") else []}
    given |= {flag: flags.get(flag) or [] for flag in ("series", "age_contacts")}
    files: dict[str, object] = {
        flag: [Path(name_and_file(each)[1]) for each in paths] for flag, paths in given.items() if paths
    }
    paths: list[Path] = []
    for source in texts(flags.get("project")):
        project = stored_project(source)
        named = files_in({**project.keywords, **project.ages})
        paths += [project.path, *(path for name, path in named.items() if not flags.get(name))]
    return {**files, "project": paths}


def _save(outcome: Outcome, folder: Path, record: Mapping[str, Any], inputs: Sequence[Path]) -> list[str]:
    from pendula.io import digest, save_results

    digests, notes = {str(path): digest(path) for path in inputs}, list(dict.fromkeys(outcome.notes))
    return save_results(folder, outcome.files, {**record, "inputs": digests, **outcome.summary, "notes": notes}, inputs)


def _ending(outcome: Outcome, folder: Path) -> str:
    from pendula.io import SUBMISSIONS

    names = [*(name for name in outcome.files if "/" not in name), "summary.json"]
    last = f"Open {folder / 'report.html'}" if "report.html" in names else f"Wrote {', '.join(names)} to {folder}"
    return "\n".join([*(f"Submit {folder / name}" for name in outcome.files if name.startswith(SUBMISSIONS)), last])


def _show(lines: Sequence[str], notes: Sequence[str]) -> None:
    import shutil
    import textwrap

    width = min(shutil.get_terminal_size().columns, 110)
    for line in [*lines, *(f"Note: {note}" for note in dict.fromkeys(notes))]:
        text = printable(line)
        wraps = sys.stdout.isatty() and "\n" not in text
        print(textwrap.fill(text, width, subsequent_indent="  ") if wraps else text)
