"""From three tables to one report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from pendula.analysis import states_timing
from pendula.data import DEFAULT_AWAY, DateLike, Tables, describe
from pendula.engines import Value
from pendula.errors import InputError
from pendula.forecasting import (
    WEEKS,
    Forecast,
    Wanted,
    WeightsFile,
    check_horizon,
    period_of,
    progression_for,
    read_weights,
    recent_skill,
    trained_forecast,
)
from pendula.inference import split
from pendula.interventions import Reruns
from pendula.io import Question
from pendula.model import DEFAULT_MODEL, Model, ModelLike, load_model
from pendula.nowcasting import completed
from pendula.observation import doubts_on_mergers, require_completeness, weekly_totals
from pendula.parallel import head_start, report_progress
from pendula.reports.bulletin import bulletin_of, folders_for
from pendula.reports.layout import Results, laid_out
from pendula.spatial import Comparison, compare_fits, exchange_of, network_test
from pendula.views import Report, Section, input_sections

_RECENT_ROWS = {"day": 56, "week": 10, "month": 6}
"""Without a first date, the fits see only the latest rows: one constant β cannot follow several waves."""


_Outcome = TypeVar("_Outcome")


def report(
    tables: Tables | Sequence[Tables],
    *,
    model: ModelLike = "sir",
    since: DateLike | None = None,
    until: DateLike | None = None,
    horizon: int = WEEKS,
    weights: WeightsFile = None,
    r0: float | None = None,
    parameters: Mapping[str, Value] | None = None,
    loss: str = "squares",
    away: float = DEFAULT_AWAY,
    seed: int = 0,
) -> Report:
    """The weekly report: levels, trends and alerts, the outlook and its skill, commuting, two scenarios, and fits.

    Several tables, each with its disease, give one bulletin, whose `parts` are their reports.

    The arguments are those of `compare` and `forecast`. The outlook learns from all cases up to `until`; later ones
    serve only to score the fits. Without `since`, the fits take the last eight weeks. Where a model
    file or the `parameters` state the course of an infection, R and the scenarios follow it too.
    """
    read_weights(weights)  # a wrong file is an error, and no gap in the report
    wishes = _Wishes(load_model(model), dict(parameters or {}), since, until, horizon, weights, r0, loss, away, seed)
    if isinstance(tables, Tables):
        return laid_out(_results(tables, wishes))
    parts = {}
    for folder, each in zip(folders_for(tables), tables, strict=True):
        try:
            parts[folder] = _results(each, wishes)
        except Question as question:  # an answer given here would hold for every disease
            way = "Give the answer to `check` for that project, or to `read_tables`."
            raise InputError(f"{each.subject.heading}: {question}\n{way}") from None
    return bulletin_of(parts)


class _Wishes(NamedTuple):
    model: Model
    parameters: Mapping[str, Value]
    since: DateLike | None
    until: DateLike | None
    horizon: int
    weights: WeightsFile
    r0: float | None
    loss: str
    away: float
    seed: int


def _results(tables: Tables, wishes: _Wishes) -> Results:
    definition, values, since, until, horizon, weights, r0, loss, away, seed = wishes
    cases, weeks = tables.require_cases(), check_horizon(horizon, period_of(tables))
    shown = tables.between(since, until)
    dates = shown.require_cases().dates
    known = tables if dates[-1] == cases.dates[-1] else tables.between(None, dates[-1])
    fit_since = dates[0] if since is not None else dates[-_RECENT_ROWS[cases.period] :][0]
    if cases.period != "month":
        # These are questions for the user, and no gaps in the report.
        doubts_on_mergers(known)
        require_completeness(known.first, known.regions)
    gaps: dict[str, str] = {}

    def attempt(step: int, what: str, work: Callable[[], _Outcome]) -> _Outcome | None:
        """What these data cannot give becomes a sentence, and the rest of the report stands."""
        report_progress("Writing the report", step, 4)
        try:
            return work()
        except InputError as error:
            gaps[what] = f"There is no {what}. {error}"
            return None

    shared: dict[str, Any] = {"weights": weights, "away": away, "seed": seed}
    course, timing = _course_of_infection(definition, values)
    reruns = Reruns(known, model=course, parameters=timing, **shared)

    def forecast() -> Forecast:
        return trained_forecast(reruns.known, Wanted(weeks), progression_for(known.require_regions(), timing, course))

    def comparison() -> Comparison:
        recent = with_final_counts(known).between(since)
        fits = compare_fits(split(tables, fit_since, until), definition, r0, values, loss, away)
        return fits.beside(network_test(recent, away=away, seed=seed), exchange_of(recent, away))

    with head_start(lambda: recent_skill(known, horizon=weeks, **shared)) as backtest:
        # Percentages and levels count no people, whom a model could infect or a measure spare.
        compared = comparison() if cases.is_of_people else None
        outlook, skill, measures = attempt(1, "forecast", forecast), None, None
        if outlook and outlook.course and cases.is_of_people:
            measures = attempt(2, "comparison of measures", reruns.scenarios)
        if outlook:
            skill = attempt(3, "measure of the forecast's skill", backtest)
    return Results(shown, _data(shown), compared, outlook, skill, measures, gaps, tables.notes)


def _course_of_infection(model: Model, values: Mapping[str, Value]) -> tuple[ModelLike, dict[str, Value]]:
    """The model and parameters for R and the scenarios. The rate of transmission follows from the cases."""
    fitted = {*model.roles.scaling, model.roles.transmission}
    timing = {name: value for name, value in values.items() if name in model.parameters and name not in fitted}
    return (model, timing) if states_timing(model, timing) else (DEFAULT_MODEL, {})


def with_final_counts(tables: Tables) -> Tables:
    """With the final counts to expect, for the test of commuting, which knows nothing of late reports."""
    cases = tables.require_cases()
    if cases.period == "month" or (nowcast := completed(tables)) is None or not nowcast.is_corrected:
        return tables
    values = nowcast.expected.values.round() if cases.counts == "new" else nowcast.expected.values
    final = replace(tables.first, cases=replace(cases, values=values), releases=None, delay=None, incomplete=0)
    return tables.with_first(final)


def _data(tables: Tables) -> list[Section]:
    cases, regions = tables.require_cases(), tables.require_regions()
    weeks = weekly_totals(cases, regions)
    rates = np.divide(weeks.values * 1e5, regions.population, out=weeks.values * np.nan, where=regions.population > 0)
    rates = rates if cases.is_of_people else weeks.values
    by_week = xr.DataArray(rates, {"date": weeks.dates, "region": list(weeks.ids)}).dropna("date", how="all")
    return input_sections(tables, describe(cases), by_week)
