"""The one way from a fit to runs of any engine, and to their reports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from pendula import limits
from pendula.data import AgeGroups, Regions, as_day, per_head
from pendula.engines import Engine, RunOptions, Setting, Setup, State, as_engine, prepare, prepare_with
from pendula.errors import Argument, InputError, listed
from pendula.inference.saved.reports import Reporter, streams_in
from pendula.inference.saved.stored_fit import StoredFit
from pendula.model import summands
from pendula.observation import Stream, Tracks

Start: TypeAlias = Literal["first", "last", "new"]
"""The fitted epidemic from time 0, or from the end of the data; or a new one with the values of the last day."""
NOT_CONVERGED = "The fit has not converged, so do not rely on what follows from it. See its own warnings."


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedFit(StoredFit):
    """A fit without its data, which stands in for a model."""

    @property
    def saved(self) -> "SavedFit":
        return self

    def prepare(self, setting: Setting, options: RunOptions, start: Start = "first") -> Setup:
        """As the function `prepare`, with the fit for all that is not given. Of several runs, each takes a draw."""
        if setting.time_zero is not None and as_day(setting.time_zero) != self.origin:
            raise InputError(
                f"A fit keeps its own time 0, the end of {self.origin:%Y-%m-%d}. Leave out {Argument('time_zero')}.",
                argument="time_zero",
            )
        setting, notes = self._filled(replace(setting, time_zero=self.origin), is_late=start == "last")
        regions, latest = setting.regions_for(self.definition), start == "new"
        if start == "last":
            self._check_onward(regions, setting.ages)
        runs, initial, parameters = options.runs, options.initial, options.parameters or {}
        if isinstance(runs, Integral):
            limits.RUNS.check(runs)
        is_drawn = self.draws is not None and (start == "last" or (isinstance(runs, Integral) and runs > 1))
        fit = self.spread_over(max(int(runs or 1), 1)) if is_drawn else self
        if not initial and self.is_of(regions):
            initial = fit._drawn_state(regions, setting.ages, start) if is_drawn else self.initial
        values = fit.parameters_under(parameters, setting, latest=latest)
        setup = prepare_with(self.model, setting, replace(options, parameters=values, initial=initial))
        notes += [*self.warnings, *self.doubts(is_drawn)]
        kept = self.known_until.keys() - {*setup.known_until, *parameters}
        notes += self._about_latest() if latest else self._about_covariates(sorted(kept), setup.times[-1])
        tracks = fit.tracks_in(regions) if self.is_of(regions) and not latest else {}
        observing = {name: track for name, track in tracks.items() if name not in self.definition.parameters}
        return replace(setup, notes=(*setup.notes, *notes), observing=observing)

    def filled(self, setting: Setting, *, latest: bool) -> tuple[Setting, list[str]]:
        """For an analysis: with the fit's own for all that is not given, and notes."""
        setting, notes = self._filled(setting, latest)
        return setting, notes + [
            f"{note} Choose others with {Argument('time')}." for note in self._about_latest() if latest
        ]

    def _filled(self, setting: Setting, is_late: bool) -> tuple[Setting, list[str]]:
        """The fit's commuters serve its own regions. With mobility they are right only for what `is_late`."""
        regions = setting.regions_for(self.model) if setting.has_people else self.regions
        commuting, notes, again = setting.commuting, [], f"Give {Argument('commuters')} again"
        if commuting is None and self.away is not None and len(regions) > 1:
            if self.last_commuting is None or not self.is_of(regions):
                notes.append(f"The fit had commuters, but here its regions stand apart. {again}.")
            else:
                commuting = self.last_commuting.for_regions(regions)
                if self.had_mobility and not is_late:
                    notes.append(
                        f"Commuting is here as on the fit's last day throughout. {again}, with {Argument('mobility')}."
                    )
        if (ages := setting.ages or self.ages) is None and self.groups:
            notes.append(f"The fit had age groups, but here all ages are alike. Give {Argument('ages')} again.")
        away = self.away if setting.away is None else setting.away
        return replace(setting, population=regions, commuting=commuting, away=away, ages=ages), notes

    def _about_latest(self) -> list[str]:
        which = "the latest" if self.end is None else f"those of its last day, {self.end:%Y-%m-%d},"
        changes = any(len(track.times) > 1 for track in self.tracks.values())
        return [f"Where the fit's values change over time, {which} are used."] if changes else []

    def _about_covariates(self, names: Sequence[str], until: float) -> list[str]:
        if not names:
            return []
        end = min(self.known_until[name] for name in names)
        said = f"The fit's covariates give {listed(names)} up to {end:%Y-%m-%d}"
        if self.clock.times(pd.DatetimeIndex([end]))[0] >= until:
            return [f"{said}."]
        return [f"{said}, and after that their last values stay. Give later ones with {Argument('covariates')}."]

    def reporter(self, setup: Setup) -> Reporter:
        """For runs that `prepare` made in its own regions. If they go on from the end, they know the events before."""
        fit = self.spread_over(setup.runs)
        reporter = Reporter(
            setup, streams_in(self.definition, self.forms), known_from=fit.draws.known_from if fit.draws else {}
        )
        if fit.draws is None or self.end is None or setup.state.time == 0:
            return reporter
        history = {
            name: values[..., self.regions.positions(setup.regions.ids)] for name, values in fit.draws.history.items()
        }
        dates = pd.date_range(end=self.end, periods=next(iter(history.values())).shape[1])
        return replace(
            reporter, history=history, history_times=self.clock.times(dates), fitted=fit.tracks_in(setup.regions)
        )

    def tracks_in(self, regions: Regions) -> Tracks:
        """For its own regions in another order."""
        order = self.regions.positions(regions.ids)
        return {
            name: replace(track, values=track.values[..., order]) if track.values.shape[3] > 1 else track
            for name, track in self.tracks.items()
        }

    def engine_under(self, given: Engine | str | None) -> Engine:
        """The fit's own with its settings, unless another is given."""
        chosen = as_engine(given or self.engine or "ode")
        return self.engine if self.engine and isinstance(given, str) and type(chosen) is type(self.engine) else chosen

    def counts_cases(self, stream: Stream) -> bool:
        """Whether it is the model's flow of cases under no name of its own."""
        flow = summands(self.definition.case_flow or "")
        return summands(stream.observation.of) == flow and stream.name in ("_".join(flow), stream.observation.of)

    @property
    def warnings(self) -> list[str]:
        return [] if self.converged else [NOT_CONVERGED]

    def doubts(self, is_drawn: bool = True) -> list[str]:
        """What a result says of the uncertainty that it carries."""
        if self.draws is None:
            return ["This fit is of an earlier release and has no draws, so its values are taken as known."]
        if self.draws.kind == "none" or not is_drawn:
            return []
        source = "its posterior" if self.draws.kind == "posterior" else "a normal approximation to its likelihood"
        said = [f"The fit's uncertainty is carried by {len(self.draws):,} draws from {source}."]
        names, roles = self.model.compartments, self.model.roles
        susceptible = self.draws.first.by_compartment(names)[:, np.isin(names, roles.susceptible)].sum(axis=(1, 2, 3))
        if susceptible.max() > 2 * susceptible.min():
            said.append("Its cases did not tell how many were immune, and so left transmission and R0 wide open.")
        tracks, end = self.draws.tracks, self.draws.last.time
        if walking := [
            name for name, track in tracks.items() if track.times[-1] > end and name not in self.known_until
        ]:
            said.append(f"In the draws, the random walk of {listed(walking)} goes on for half a year after the data.")
        if self.engine and self.engine.is_random and not self.draws.is_filtered:
            said.append(
                "The draws' last states are free runs from the start, which have not been matched to the counts. For "
                f"that, fit with {Argument('method', 'bayes')} on the stochastic engine."
            )
        held = [name for name in self.draws.values if name == "away" or hasattr(self.engine, name)]
        if held := [name for name in held if name not in self.definition.parameters]:
            said.append(f"All runs share the fitted value of {listed(held)}, without its uncertainty.")
        return said

    def _check_onward(self, regions: Regions, ages: AgeGroups | None) -> None:
        if not self.is_of(regions):
            strangers = sorted(set(regions.ids) ^ set(self.regions.ids)) or ["their size"]
            raise InputError(
                f"The fit's last state is that of its own regions, and these differ in {listed(strangers)}. Give the "
                f"same {Argument('regions')}, or none.",
                argument="regions",
            )
        if self.groups != (ages.names if ages else ()):
            had = f"the age groups {listed(self.groups)}. Give the same" if self.groups else "no age groups. Leave out"
            raise InputError(f"The fit's last state has {had} {Argument('ages')}.", argument="ages")

    def _drawn_state(self, regions: Regions, ages: AgeGroups | None, start: Start) -> State:
        """Other age groups than the fit's each get their share of everyone."""
        assert self.draws is not None
        state = self.draws.last if start == "last" else self.draws.first
        people = state.people[..., self.regions.positions(regions.ids)]
        if self.groups != (ages.names if ages else ()):
            sizes = prepare(self.model, Setting(regions, ages=ages), days=0).residents[0]
            people = people.sum(axis=2, keepdims=True) * sizes * per_head(sizes.sum(axis=0))
        return replace(state, people=people)
