"""The flags that choose an engine and divide the people by age."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pendula.cli.flags.agents import AgentFlags
from pendula.cli.flags.shared import option
from pendula.errors import InputError, require_known

if TYPE_CHECKING:
    from pendula.data import AgeGroups
    from pendula.engines import Engine
    from pendula.inference import SavedFit

_TAKES = {
    "ode": ("solver", "tolerance", "step"),
    "stochastic": ("solver", "step"),
    "agents": ("step",),
    "net-flow": (),
}


@dataclass(frozen=True)
class EngineFlags:
    engine: Annotated[str | None, option("NAME", "ode, stochastic, agents or net-flow. Default: ode, or a fit's.")] = (
        None
    )
    solver: Annotated[
        str | None,
        option(
            "NAME",
            "For ode: adaptive (default), stiff, rk4 or exponential-euler. For stochastic: auto (default), "
            "exact or leaps.",
        ),
    ] = None
    tolerance: Annotated[float | None, option("X", "The relative error of a step, for adaptive and stiff.")] = None
    step: Annotated[
        float | None, option("DAYS", "A fixed step, for rk4, exponential-euler, stochastic and agents.")
    ] = None
    agents: AgentFlags = AgentFlags()  # noqa: RUF009 - frozen

    def chosen(self, fit: "SavedFit | None") -> "Engine | None":
        """None where no flag says anything."""
        return None if self == EngineFlags() else self.engine_object(fit)

    def engine_object(self, fit: "SavedFit | None" = None) -> "Engine":
        """The engine that the flags describe, over the settings of a fit's. A flag that it would ignore is refused."""
        from pendula.engines import as_engine, name_of

        kind = self.engine or (fit and name_of(fit.engine)) or "ode"
        require_known(kind, _TAKES, "an engine")
        given = {name: value for name in _TAKES["ode"] if (value := getattr(self, name)) is not None}
        for name in given:
            if name not in _TAKES[kind]:
                takers = " or ".join(engine for engine, names in _TAKES.items() if name in names)
                raise InputError(f"The engine {kind} has no --{name}. Leave it out, or use --engine {takers}.")
        if kind != "agents" and self.agents.given:
            flag = next(iter(self.agents.given)).replace("_", "-")
            raise InputError(f"The engine {kind} has no --{flag}. Leave it out, or use --engine agents.")
        plain: Any = fit.engine_under(kind) if fit else as_engine(kind)
        plain = self.agents.over(plain) if kind == "agents" else plain
        engine = replace(plain, **given)
        if kind == "ode":
            unused = "step" if engine.solver in ("adaptive", "stiff") else "tolerance"
            if unused in given:
                taker = "rk4" if unused == "step" else "adaptive"
                raise InputError(
                    f"The solver {engine.solver} has no --{unused}. Leave it out, or use --solver {taker}."
                )
        return engine


@dataclass(frozen=True)
class AgeFlags:
    ages: Annotated[
        Path | None, option("FILE", "Age groups: their sizes, perhaps by region, and optionally contact factors.")
    ] = None
    age_contacts: Annotated[
        list[Path] | None,
        option("[NAME=]FILE", "How often each age group meets each other. Repeat it for layers: school=FILE."),
    ] = None
    contacts_as_published: Annotated[
        bool, typer.Option("--contacts-as-published", help="Do not rescale them, so that beta is per contact.")
    ] = False
    ageing: Annotated[bool, typer.Option("--ageing", help="People move up the age groups.")] = False

    def read(self, fit: "SavedFit | None" = None, project: Path | None = None) -> "AgeGroups | None":
        """Without these flags, the groups of the fit, or else those of the project."""
        from pendula.io import ages_of, stored_project

        keys = {**(stored_project(project).ages if project and not fit else {}), **self.keys()}
        if keys and "ages" not in keys:
            flag = f"--{min(keys).replace('_', '-')}"
            raise InputError(f"{flag} needs the sizes of the groups too. Give their table with --ages.")
        return ages_of(keys) or (fit.ages if fit else None)

    def keys(self) -> dict[str, object]:
        """The flags that were given, as the keys of a project file."""
        return {name: value for name, value in (asdict(self) | {"age_contacts": self._contacts()}).items() if value}

    def _contacts(self) -> Path | dict[str, Path] | None:
        from pendula.io import name_and_file

        named = [name_and_file(each) for each in self.age_contacts or ()]
        if len(named) == 1 and named[0][0] is None:
            return Path(named[0][1])
        layers = {name: Path(file) for name, file in named if name}
        if len(layers) < len(named):
            raise InputError("Each layer of contacts needs a name of its own. Write --age-contacts school=FILE.")
        return layers or None
