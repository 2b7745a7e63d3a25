"""The flags of the agent engine."""

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from pendula.cli.flags.shared import option
from pendula.errors import InputError

if TYPE_CHECKING:
    from pendula.engines import Agents, Engine, Setup


@dataclass(frozen=True)
class AgentFlags:
    structure: Annotated[
        str | None, option("NAME", "Who meets whom: mixed (the default), places (homes, classes, work) or lattice.")
    ] = None
    places: Annotated[int | None, option("N", "The number of places; scales their three sizes alike.")] = None
    home_size: Annotated[float | None, option("PEOPLE", "The mean size of a home. Default: 3.")] = None
    class_size: Annotated[float | None, option("PEOPLE", "The mean size of a class. Default: 25.")] = None
    workplace_size: Annotated[float | None, option("PEOPLE", "The mean size of a workplace. Default: 15.")] = None
    community: Annotated[float | None, option("SHARE", "Contacts made outside one's places. Default: 0.")] = None
    neighbourhood: Annotated[str | None, option("NAME", "On the lattice: moore (the default) or von-neumann.")] = None
    radius: Annotated[int | None, option("SITES", "How far the neighbourhood reaches. Default: 1.")] = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def over(self, engine: "Agents") -> "Agents":
        """Without --structure, a flag that belongs to one structure chooses it. Another structure starts afresh."""
        from pendula.engines import STRUCTURES, Agents

        implied = (name for name, options in STRUCTURES.items() if not self.given.keys().isdisjoint(options))
        given = {"structure": next(implied, engine.structure), **self.given}
        return replace(engine, **given) if given["structure"] == engine.structure else Agents(**given)


@dataclass(frozen=True)
class InfectionFlags:
    infections: Annotated[
        bool, typer.Option("--infections", help="Write who infected whom, when and where, in run 0.")
    ] = False

    def files(self, engine: "Engine", setup: "Setup") -> dict[str, Any]:
        """The record of run 0 if it was asked for, and the picture of a lattice."""
        from pendula.engines import name_of

        if name_of(engine) != "agents":
            if self.infections:
                raise InputError("Only agents know who infected whom. Add --engine agents, or drop --infections.")
            return {}
        agents = cast("Agents", engine)
        if not self.infections and agents.structure != "lattice":
            return {}
        from pendula.engines import traced
        from pendula.views import infections_figure

        record = traced(agents, setup, 0)
        return {**(record.files() if self.infections else {}), **infections_figure(record).images()}
