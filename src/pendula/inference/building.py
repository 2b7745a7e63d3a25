"""From what a user says to a checked `Problem`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pendula import limits
from pendula.analysis import odds_of, rates_for, states_timing
from pendula.data import FIRST_SERIES, Cases, DateLike, Disease, Regions, Series, Tables
from pendula.engines import (
    Engine,
    Labels,
    Ode,
    Schedule,
    Setting,
    Setup,
    TimeVarying,
    Value,
    layer_factors,
    on_calendar,
    prepare,
)
from pendula.errors import Argument, InputError, listed, require_known
from pendula.inference.hierarchical.prior import spreads_of
from pendula.inference.initial_state.earlier_wave import IMMUNE, immune_range
from pendula.inference.initial_state.from_cases import InitialState, initial_state
from pendula.inference.parameters.blocks import Resolver, names_of
from pendula.inference.parameters.vector import AWAY, HISTORY, START, Block, Free, Unknowns
from pendula.inference.problem import LIKELIHOOD, Problem
from pendula.io import read_tables
from pendula.model import Model, ModelError, ModelLike, load_model, names_in
from pendula.observation import (
    LOSSES,
    MISSED_REPORTS,
    OVERDISPERSION,
    REPORTING,
    SHORTHAND_PARAMETERS,
    Joining,
    ObservedStream,
    Shorthand,
    Streams,
    require_target,
    series_by_target,
)

_OWN_STARTS_UP_TO = 40
"""Among more regions the errors of single starts average out, and one factor serves all."""
_ODDS = 1e-12, 1e12


@dataclass(frozen=True, eq=False, kw_only=True)
class Specification:
    """The arguments of `fit` and `likelihood` that make a problem. Samplers and filters `need_likelihood`.

    The regions and commuters are those of the `tables`, whatever the `setting` has.
    """

    model: Model
    tables: Tables
    setting: Setting
    engine: Engine | str = "ode"
    since: DateLike | None = None
    until: DateLike | None = None
    parameters: Mapping[str, Value | Schedule] | None = None
    initial: Mapping[str, Value] | None = None
    frees: Sequence[Free] = ()
    loss: str = "squares"
    screening: bool = True
    need_likelihood: bool = False
    seed: int = 0
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        source: ModelLike,
        data: Tables | pd.DataFrame | pd.Series,
        setting: Setting,
        series: Mapping[str, Series | Cases] | None = None,
    ) -> "Specification":
        """A data frame is read as a table of cases. The setting's population serves data that have no regions."""
        model, regions = load_model(source), setting.population
        for name in (series or {}).keys() - {FIRST_SERIES}:
            require_target(model, name)
        if isinstance(data, pd.Series):
            data = data.rename("cases").rename_axis("date").reset_index()
        if isinstance(data, pd.DataFrame):
            is_network = isinstance(regions, Regions)
            tables = read_tables(cases=data, regions=regions.to_frame() if isinstance(regions, Regions) else None)
            tables, notes = tables.with_series(series).with_population(None if is_network else regions), tables.notes
        else:
            tables, notes = data.with_series(series).with_population(regions), ()
        return cls(model=model, tables=tables, setting=setting, notes=notes)

    @cached_property
    def joined(self) -> tuple[Setup, Streams]:
        """The model in its setting, and the data on its clock."""
        require_known(self.loss, LOSSES, "a loss")
        if REPORTING in self._named - self.model.parameters.keys() and self._is_declared:
            raise InputError(
                f"{self.model.name} declares the shares of its observations. Make one a parameter, and set or fit that."
            )
        joining = Joining(
            model=self.model,
            regions=self.tables.require_regions(),
            ages=self.setting.ages,
            shorthand=self._shorthand,
            noun="cases" if self.tables.first.name in self._series else self.tables.subject.noun,
            since=self.since,
            until=self.until,
            time_zero=self.setting.time_zero,
            needs_independent_rows=self.need_likelihood,
        )
        streams, notes = joining.streams(self._series)
        setup = self._setup(streams)
        return replace(setup, notes=(*self.notes, *self._notes(streams), *setup.notes, *notes)), streams

    def problem(
        self, setup: Setup, engine: Engine, *, fits_start: bool, most_values: int = limits.UNKNOWNS.most
    ) -> Problem:
        """For the `joined` setup, or one with other stages or runs. With `fits_start` a derived start gets a factor.

        The method can find `most_values`, so the regions share their immune where each one's own would be too many.
        """
        streams, frees, loss = self.joined[1], list(self.frees), self._loss_name
        # A model that declares observations is written for its data, so its own start counts as given.
        given = {*self._values, *(self.initial or (self.model.initial if self._is_declared else ()))}
        start = initial_state(setup, streams, given, names_of(frees), is_exactly_given=self._is_declared)
        if OVERDISPERSION in setup.observing.keys() - self._named and frees and loss == LIKELIHOOD:
            frees.append(Free(OVERDISPERSION))
        resolver = Resolver(setup, engine, streams, given)
        blocks = resolver.blocks(frees)
        blocks += [spread for block in blocks for spread in spreads_of(block)]
        if OVERDISPERSION in setup.observing.keys() - self._named and loss != LIKELIHOOD:
            blocks.append(resolver.block(Free(OVERDISPERSION), is_helper=True))
        has_factor = any(block.role == START for block in blocks)
        if has_factor and not start.implied:
            raise InputError(
                "start scales the infected that the data imply, but here they are given. Fit those instead."
            )
        # Least squares on a prevalence takes the first row as exact. Otherwise it is as noisy as any other.
        is_first_row_exact = loss == "squares" and not streams.main.is_flow and not has_factor
        if fits_start and start.implied and not (has_factor or is_first_row_exact):
            blocks.append(resolver.block(_start_factor(engine, len(setup.regions), frees), is_helper=True))
        blocks += _odds_of_strains(resolver, start, fits_start)
        limits.UNKNOWNS.check(sum(block.first.size for block in blocks))
        streams, notes = _after_start(setup, streams, start, loss == "squares", is_first_row_exact)
        for stream in streams.series:
            _check_delay_and_spread(stream, setup, blocks)
        if loss != LIKELIHOOD:
            _require_cases(streams)
        if isinstance(engine, Ode):  # derivatives by differences need double precision, and a flat valley more digits
            tolerance = 1e-9 if len(setup.regions) <= _OWN_STARTS_UP_TO else 5e-7
            engine = replace(engine, tolerance=min(engine.tolerance, tolerance))
        setup = replace(setup, notes=(*setup.notes, *notes))
        problem = Problem(
            setup=setup,
            engine=engine,
            tables=self.tables,
            streams=streams,
            start=start,
            unknowns=Unknowns(blocks),
            loss=loss,
        )
        return _with_history(problem, most_values - len(problem.unknowns)) if fits_start else problem

    @cached_property
    def _series(self) -> dict[str, Series]:
        return series_by_target(self.model, self.tables)

    @cached_property
    def _is_declared(self) -> bool:
        """Whether the first series is of an observation of the model's own."""
        return next(iter(self._series)) in self.model.observations

    @cached_property
    def _named(self) -> set[str]:
        return {*self._values, *names_of(self.frees)}

    @property
    def _values(self) -> Mapping[str, Value | Schedule]:
        return self.parameters or {}

    @cached_property
    def _rates(self) -> dict[str, float]:
        return rates_of_disease(self.model, self.tables.disease, self._named)

    @cached_property
    def _loss_name(self) -> str:
        is_by_age = self.setting.ages is not None and any(each.cases.by_age for each in self._series.values())
        is_any_declared = not self.model.observations.keys().isdisjoint(self._series)
        return LIKELIHOOD if self.need_likelihood or is_by_age or is_any_declared else self.loss

    @cached_property
    def _shorthand(self) -> Shorthand:
        """Plain squares have no sd of their own, so in a whole likelihood the negative binomial stands in."""
        loss = "negbin" if (self._loss_name, self.loss) == (LIKELIHOOD, "squares") else self.loss
        return Shorthand(loss, REPORTING in self._named - self.model.parameters.keys(), self.screening)

    def _setup(self, streams: Streams) -> Setup:
        model, clock, commuting = self.model, streams.clock, self.tables.commuting
        used = frozenset[str]().union(*(stream.observation.names for stream in streams.series))
        further = [name for name in SHORTHAND_PARAMETERS if name in used and name not in model.parameters]
        commuting = commuting and commuting.after(clock.origin, clock.days(len(streams.days) - 1)[-1])
        layers = {name: 1.0 for name in layer_factors(model, self.setting.ages) if name in names_of(self.frees)}
        values = {**layers, **self._rates, **self._values}
        setup = prepare(
            model,
            replace(self.setting, population=self.tables.regions, commuting=commuting, time_zero=clock.origin),
            days=streams.times,
            parameters={name: value for name, value in values.items() if name not in further},
            initial=self.initial or model.initial or dict.fromkeys(model.roles.infectious, 0.0),
            record=streams.record,
            seed=self.seed,
        )
        if name := min(setup.known_until.keys() & set(names_of(self.frees)), default=None):
            raise InputError(
                f"{Argument('covariates')} sets {name}, so it cannot be free too. Remove one of the two, or multiply "
                f"{name} by another parameter in the model and fit that.",
                argument="free",
            )
        given, labels = on_calendar(self._values, clock), Labels.of(setup.ages, setup.regions)
        setup = replace(setup, observing={name: _track(name, given.get(name), labels) for name in further})
        if setup.runs > 1 or any(track.values.shape[1] > 1 for track in setup.observing.values()):
            raise InputError("A fit takes one value for each parameter, not a list of them. Fit once for each.")
        return setup

    def _notes(self, streams: Streams) -> list[str]:
        notes = [
            f"The schedule of {name} counts from the end of {streams.clock.origin:%Y-%m-%d}, the fit's time 0, "
            f"which moves with {Argument('since')}. To tie it to the calendar, give dates as its times."
            for name, given in self._values.items()
            if isinstance(given, Schedule) and not (given.is_dated or self.setting.time_zero) and len(given.values) > 1
        ]
        if self._rates:
            rates = listed(f"{name} = {rate:.3g}" for name, rate in sorted(self._rates.items()))
            notes.append(f"{self.model.name} takes {rates} a day, {self.tables.disease.about_timing}.")
        if self._is_declared and self.frees and self.loss != "squares" and len(self._series) == 1:
            notes.append(f"{self.model.name} declares its observation, so {Argument('loss', self.loss)} is not used.")
        if unused := [each.name for each in self.tables.further if each.name not in self._series]:
            notes.append(f"{self.model.name} has no observation, flow or compartment called {listed(unused)} to fit.")
        if self._loss_name == LIKELIHOOD and (plain := [k for k in self._series if k not in self.model.observations]):
            errors = {"poisson": "Poisson", "negbin": f"negative binomial with the size 1 / {OVERDISPERSION}"}
            notes.append(
                f"No observation is declared for {listed(plain)}, so reports count as {errors[self._shorthand.loss]}. "
                "To choose shares, delays and errors, declare [observations] in the model's file."
            )
        return notes


def rates_of_disease(model: Model, disease: Disease, named: Collection[str]) -> dict[str, float]:
    """A built-in model's rates of progression at the disease's timing, unless the user has `named` one of them."""
    return {} if disease.timing is None or states_timing(model, named) else rates_for(model, disease.timing)


def _track(name: str, given: Value | Schedule | None, labels: Labels) -> TimeVarying:
    """Of a shorthand parameter. Where `reporting` is given for some regions only, the others report every case."""
    usual = SHORTHAND_PARAMETERS[name].value
    track = labels.time_varying(name, usual if given is None else given, 1.0 if name == REPORTING else usual)
    if name == REPORTING and not ((track.values > 0) & (track.values <= 1)).all():
        raise InputError("reporting is the share of cases that are reported. Give a number above 0 and up to 1.")
    return track


def _start_factor(engine: Engine, regions: int, frees: Sequence[Free]) -> Free:
    """Many regions share one factor, unless the fit seeks differences between them, which that would distort."""
    compares_regions = any(free.by_region or free.pool or free.name == AWAY for free in frees)
    return Free(START, by_region=not engine.is_random and (1 < regions <= _OWN_STARTS_UP_TO or compares_regions))


def _odds_of_strains(resolver: Resolver, start: InitialState, fits_start: bool) -> list[Block]:
    """How a start in mid-wave divides among strains is fitted too: by region, if a further series is."""
    setup, strains = resolver.setup, resolver.setup.model.roles.strains
    if not start.implied or all(set(infected).intersection(start.observed) for infected in strains.values()):
        return []
    if not fits_start:
        raise InputError(
            f"The cases alone do not show how the infected at the start divide between {listed(strains)}. "
            f"Give them in {Argument('initial')}.",
            argument="initial",
        )
    further = [stream for stream in resolver.streams.series if stream.source != resolver.streams.main.source]
    is_local = any(not stream.is_total for stream in further)
    free = Free(
        START, bounds=_ODDS, by_region=is_local and _start_factor(resolver.engine, len(setup.regions), ()).by_region
    )
    return [replace(resolver.block(free, is_helper=True), name=odds_of(name)) for name in list(strains)[1:]]


def _with_history(problem: Problem, room: int) -> Problem:
    """What the wave before the first row has left is fitted too: the immune, and the stages of the infected."""
    start, blocks, ids = problem.start, list(problem.unknowns.blocks), problem.setup.regions.ids
    if (implied := start.implied) is None:
        return problem
    share = partial(Block, role=HISTORY, bounds=(0, 1), is_helper=True)
    tracks = problem.tracks(problem.unknowns.first[None])
    reporting = problem.ascertainment(tracks, 1, start.is_by_age)
    varies = any(len(tracks[name].times) > 1 for name in problem.setup.model.roles.scaling)
    immune = None if start.settles_healthy else immune_range(implied, reporting, varies)
    # Where the first row counts as exact, its own error is larger than what a few immune do.
    if immune and (immune.may_be_many or problem.unknowns.of_role(START).any()):
        start = replace(start, immune_range=immune)
        is_by_region = immune.is_large and len(ids) <= min(_OWN_STARTS_UP_TO, room) and not problem.engine.is_random
        # At either end the search could stall: with nobody left to take back, or nobody left to infect.
        first = immune.position_of(immune.lowest / 2)[None]
        first, regions = (first, ids) if is_by_region else (first.mean(keepdims=True), (None,))
        blocks.append(share(name=IMMUNE, first=first, regions=regions))
    blocks += [share(name=name, first=np.full((1, 1), 0.5)) for name in start.contrasts]
    problem = replace(problem, start=start, unknowns=Unknowns(blocks))
    return problem.with_immune_held() if immune and not (immune.is_first_rise or immune.is_large) else problem


def _after_start(
    setup: Setup, streams: Streams, start: InitialState, is_least_squares: bool, is_first_row_exact: bool
) -> tuple[Streams, list[str]]:
    """Without the rows that gave the start, and those that report events from before a start in mid-wave."""
    series, notes = [], []
    for stream in streams.series:
        of, is_main = stream.observation.of, stream.source == streams.main.source
        gives_start = of in start.observed or (is_least_squares and of == setup.model.susceptible)
        if gives_start and (is_first_row_exact or not is_main):
            stream = replace(stream, gives_start=True)
        if start.implied and stream.observation.timing:
            lags = stream.lags(setup.tracks, 1 / streams.clock.unit_days, len(streams.days))
            first_day, opening = int((lags[0].cumsum(axis=0).min(axis=1) < 1 - MISSED_REPORTS).sum()), stream.days[0, 0]
            stream = replace(stream, first_day=first_day)
            way_out = f"Give an earlier {Argument('time_zero')}, or the outbreak's start with {Argument('initial')}."
            if not stream.has_term.any():
                cause = f"its delay reaches {first_day} days back, which is longer than the data. {way_out}"
                raise ModelError(f"observations.{stream.source}", cause)
            if opening < first_day:
                early = f"The first {first_day} days of {stream.name} report events from before time 0"
                notes.append(f"{early}, and are left out. {way_out}")
        series.append(stream)
    return replace(streams, series=tuple(series)), notes


def _check_delay_and_spread(stream: ObservedStream, setup: Setup, blocks: Collection[Block]) -> None:
    timing, key, tracks = stream.observation.timing, f"observations.{stream.source}", setup.tracks
    in_delay = timing.parameters if timing else frozenset()
    for name in sorted(in_delay):
        if len(tracks[name].times) > 1 or any(block.name == name and len(block.knots) > 1 for block in blocks):
            raise ModelError(key, f"its delay cannot change over time. Give one {name}.")
    for_all_ages = in_delay | names_in(stream.observation.spread) if stream.is_additive else stream.observation.names
    for name in sorted(for_all_ages & tracks.keys()):
        is_freed = any(block.name == name and block.group for block in blocks)
        if len(stream.groups) != 1 and (is_freed or np.ptp(stream.of_groups(tracks[name].values), axis=2).any()):
            cause = f"its counts add up age groups, so {name} cannot differ among them."
            raise ModelError(key, f"{cause} Give one {name}, or counts by age.")
    if timing and (mean := stream.mean_delay(tracks)) > (last := stream.days[1, stream.has_term.any(axis=1)][-1]):
        raise ModelError(
            key,
            f"its delay of {mean:g} days on average is longer than the data, which end {last} days after time 0. "
            f"Shorten the delay, or give a longer span or an earlier {Argument('time_zero')}.",
        )


def _require_cases(streams: Streams) -> None:
    span = f"from {streams.dates[0]:%Y-%m-%d} until {streams.dates[-1]:%Y-%m-%d}"
    way_out = f"Choose another span with {Argument('since')} and {Argument('until')}."
    if not streams.main.has_term.any():
        raise InputError(f"There are no values to fit {span}. {way_out}", argument="since")
    if not any((each.terms[1] > 0).any() or each.gives_start for each in streams.series):
        raise InputError(f"There is not one case {span}. {way_out}", argument="since")
