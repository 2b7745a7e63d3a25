"""The agent engine: its runs, and what each contact structure cannot run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from pendula.data import DEFAULT_AWAY, AgeGroups, Commuting, Regions
from pendula.engines.agents.infections import Infections, traced
from pendula.engines.agents.rules import MASS_ACTION, rules_of
from pendula.engines.agents.settings import AgentSettings
from pendula.engines.agents.stepping import AgentRun
from pendula.engines.preparing import prepare
from pendula.engines.setting import Setting
from pendula.engines.setup import Setup
from pendula.engines.values import Schedule, Value
from pendula.errors import Argument, InputError
from pendula.model import ModelLike, contacts_in, names_in


@dataclass(frozen=True, kw_only=True)
class Agents(AgentSettings):
    """The engine of individuals. Every event has its exact time, and durations are drawn as the model gives them.

    The `structure` says who meets whom:

    - `mixed`: anyone, by age group and commuting as in the other engines.
    - `places`: those in the same home, or by day in the same class or workplace. The sizes are means; a number
      of `places` scales them alike. `pupils` and `workers` are shares of the people, or of each age group;
      by default they follow from group names like 5-14. The share `community` of all contacts is `mixed`.
    - `lattice`: those within `radius` sites, in a square (`moore`) or a diamond (`von-neumann`).

    Rates that change with time or with the counts are refreshed every `step`; by default it follows the rates.
    """

    is_random: ClassVar[bool] = True

    def runs_per_part(self, setup: Setup) -> int:
        return 1

    def start(self, setup: Setup, runs: range) -> AgentRun:
        if setup.model.population == 1:
            raise InputError(
                f"{setup.model.name} is written for shares of a population of 1, but agents are whole people. Use "
                "the ODE engine, or a model written for counts."
            )
        if setup.ages and setup.ages.ageing:
            raise InputError(
                f"Agents cannot move between age groups. Leave out {Argument('ageing')}, or use "
                f"{Argument('engine', 'ode')} or {Argument('engine', 'stochastic')}.",
                argument="engine",
            )
        if noisy := [name for name, flow in setup.model.flows.items() if flow.noise is not None]:
            raise InputError(
                f"Agents do not draw the noise on {noisy[0]}. Use {Argument('engine', 'stochastic')}, or take the "
                "noise out of the model.",
                argument="engine",
            )
        if self.structure != "mixed" and (reason := self._obstacle(setup)):
            raise InputError(f"Agents with the structure '{self.structure}' cannot run {setup.model.name}: {reason}")
        setup.require_few_steps(self.step)
        return AgentRun(self, setup, runs.start)

    def _obstacle(self, setup: Setup) -> str | None:
        model = setup.model
        if self.structure == "lattice" and len(setup.regions) > 1:
            return f"a lattice is one region, and there are {len(setup.regions):,}. Use 'places' or 'mixed'."
        if self.structure == "places" and model.time_unit.rstrip("s") != "day":
            return f"their schedule repeats every day, but its time unit is '{model.time_unit}'. Use rates a day."
        if (setup.initial.sum(axis=1) > setup.residents * (1 + 1e-12)).any():
            return "it starts with something in a compartment that holds no people, which has no place. Use 'mixed'."
        for action in rules_of(model).actions:
            if action.actor is None:
                return f"the flow {action.flow} brings new people, who would have no place of their own. Use 'mixed'."
            if action.layer:
                return f"they have places of their own, and no layer of contacts like {action.layer}. Use 'mixed'."
            if action.kind == MASS_ACTION and setup.cells != (1, 1):
                return (
                    f"the flow {action.flow} infects only within one's own region and age group, which places and "
                    f"lattices cut across. Write it with contact({action.actor}), or use 'mixed'."
                )
            is_driven = contacts_in(action.rate) or names_in(action.rate).intersection(model.roles.infectious)
            if action.kind < MASS_ACTION and action.flow in model.roles.drivers and is_driven:
                return (
                    f"the flow {action.flow} is not in proportion to the infectious, so no single person causes it. "
                    "Write it as a rate like beta * contact(I), or use 'mixed'."
                )
        return None

    def trace(
        self,
        model: ModelLike,
        population: Regions | float | None = None,
        *,
        days: float,
        commuting: Commuting | None = None,
        away: float = DEFAULT_AWAY,
        ages: AgeGroups | None = None,
        parameters: Mapping[str, Value | Schedule] | None = None,
        initial: Mapping[str, Value] | None = None,
        seed: int = 0,
        run: int = 0,
    ) -> Infections:
        """Who infected whom, when and where, in the very run that `simulate` gives for these arguments."""
        setting = Setting(population, commuting, away, ages)
        return traced(self, prepare(model, setting, days=days, parameters=parameters, initial=initial, seed=seed), run)
