"""How a project says that a file has changed."""

from collections.abc import Sequence

from pendula.errors import Argument, InputError, listed
from pendula.io.projects.project_file import ProjectFile
from pendula.io.questions import Candidate, Question


def changed(project: ProjectFile, place: str, role: str, how: str, candidates: Sequence[Candidate] = ()) -> InputError:
    problem = f"{place} has changed since {project.path.name} was written: {how}."
    anew = f"check the files without {Argument('project')}, and save the project anew."
    if not candidates:
        return InputError(f"{problem} If that is right, {anew}", argument="project")
    return Question(problem, candidates, table=role, otherwise=f"Or {anew}")


def quoted(names: Sequence[str]) -> str:
    return listed(f"'{name}'" for name in names)
