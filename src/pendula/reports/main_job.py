"""From three tables to one report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import DEFAULT_AWAY, DateLike, Tables, describe
from pendula.engines import Value
from pendula.errors import InputError
from pendula.forecasting import WEEKS, ForecastEnsemble, check_horizon, forecast, recent_skill
from pendula.inference import fit, project, split
from pendula.interventions import scenarios
from pendula.model import ModelLike, load_model
from pendula.nowcasting import completed
from pendula.observation import weekly_totals
from pendula.parallel import report_progress
from pendula.spatial import Comparison, compare_fits, exchange_of, network_test
from pendula.views import (
    Points,
    Report,
    Section,
    backtest_sections,
    comparison_sections,
    exchange_sections,
    forecast_sections,
    input_sections,
    permutation_sections,
    projection_sections,
    scenario_sections,
)

SYNTHETIC = "Synthetic data: every place and number here is made up, drawn from Pendula's own model."

_RECENT_ROWS = {"day": 56, "week": 10, "month": 6}
"""Without a first date, the fits see only the latest rows: one constant β cannot follow several waves."""


@dataclass(frozen=True)
class _Part:
    """What one analysis adds to the report."""

    sentences: Sequence[str] = ()
    sections: Sequence[Section] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()


def report(
    tables: Tables,
    *,
    model: ModelLike = "sir",
    since: DateLike | None = None,
    until: DateLike | None = None,
    horizon: int = WEEKS,
    forecasters: str | Sequence[str] | None = None,
    r0: float | None = None,
    parameters: Mapping[str, Value] | None = None,
    loss: str = "squares",
    away: float = DEFAULT_AWAY,
    seed: int = 0,
) -> Report:
    """The main job: the outlook and its skill, whether commuting matters, two scenarios, fits and a projection.

    The arguments are those of `compare` and `forecast`. The outlook learns from all cases up to `until`; later ones
    serve only to score the fits. Without `since`, the fits take the last eight weeks.
    """
    definition, cases, values = load_model(model), tables.require_cases(), dict(parameters or {})
    weeks, members = check_horizon(horizon), ForecastEnsemble.of(forecasters).names
    shown = tables.between(since, until)
    dates = shown.require_cases().dates
    known = tables.between(None, dates[-1])
    fit_since = dates[0] if since is not None else dates[-_RECENT_ROWS[cases.period] :][0]
    final = _final(tables)
    final_known = final if dates[-1] == cases.dates[-1] else _final(known)
    test = network_test(final_known.between(since), away=away, seed=seed)
    exchange = exchange_of(final_known.between(since), away)
    fits = compare_fits(split(final, fit_since, until), definition, r0, values, loss, away)
    comparison = fits.beside(test, exchange)

    def projection() -> _Part:
        result = project(fit(definition, final_known, since=fit_since, parameters=values, loss=loss, away=away))
        frame = result.infectious.to_dataframe("infectious").reset_index()
        facts = {"projection": result.peaks.iloc[0].drop(["region", "name"]).to_dict()}
        return _Part([result.finding()], projection_sections(result), facts, {"projection.csv": frame})

    outlook = _attempt("forecast", lambda: _outlook(known, weeks, members, away, seed))
    steps: list[Callable[[], _Part]] = [
        lambda: _attempt(
            "measure of the forecast's skill", lambda: _skill(known, weeks, members, away, seed), after=outlook
        ),
        lambda: _Part([test.headline()], permutation_sections(test)),
        lambda: _Part(sections=exchange_sections(exchange) if exchange else ()),
        lambda: _attempt("comparison of measures", lambda: _measures(known, members, away, seed), after=outlook),
        lambda: _data(shown),
        lambda: _fits(comparison),
        lambda: _attempt("projection", projection),
    ]
    parts = [outlook]
    for done, step in enumerate(steps, start=1):
        parts.append(step())
        report_progress("Writing the report", done, len(steps))
    notes = list(dict.fromkeys([*final.notes, *(note for part in parts for note in part.notes)]))
    regions = len(tables.require_regions())
    return Report(
        title="Epidemic outlook and the role of commuting",
        subtitle=f"{regions:,} region{'s' * (regions > 1)}, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}",
        sentences=[sentence for part in parts for sentence in part.sentences],
        sections=[section for part in parts for section in part.sections],
        facts={key: value for part in parts for key, value in part.facts.items()}
        | {"notes": notes, "synthetic": tables.synthetic},
        further_tables={name: frame for part in parts for name, frame in part.tables.items()},
        banner=SYNTHETIC if tables.synthetic else "",
    )


def _final(tables: Tables) -> Tables:
    """With the final counts to expect, so that no fit takes late reports for a fall."""
    cases = tables.require_cases()
    if cases.period == "month" or (nowcast := completed(tables)) is None or not nowcast.is_corrected:
        return tables
    values = nowcast.expected.values.round() if cases.counts == "new" else nowcast.expected.values
    note = "The fits and the test of commuting take the nowcast's final counts as if they had been reported."
    return replace(
        tables,
        cases=replace(cases, values=values),
        releases=None,
        delay=None,
        incomplete=None,
        notes=(*tables.notes, note),
    )


def _attempt(what: str, work: Callable[[], _Part], after: _Part | None = None) -> _Part:
    """What these data cannot give becomes a sentence, and the rest of the report stands."""
    if after is not None and not after.sections:
        return _Part()
    try:
        return work()
    except InputError as error:
        return _Part([f"There is no {what}. {error}"])


def _outlook(tables: Tables, horizon: int, members: Sequence[str], away: float, seed: int) -> _Part:
    result = forecast(tables, horizon=horizon, forecasters=members, away=away, seed=seed)
    *first, last = forecast_sections(result, tables.shapes, tables.commuting)
    last = replace(last, blocks=[*last.blocks, Points(result.notes, "Notes on the forecast", caution=True)])
    sentences = [*result.headlines(), *result.transmission.findings()[:1]]
    return _Part(sentences, [*first, last], {"forecast": result.summary()}, result.tables(), result.notes)


def _skill(tables: Tables, horizon: int, members: Sequence[str], away: float, seed: int) -> _Part:
    result = recent_skill(tables, horizon=horizon, forecasters=members, away=away, seed=seed)
    return _Part(
        [result.headline()],
        backtest_sections(result),
        {"skill": result.summary(), "commuting_gain": result.commuting_gain},
    )


def _measures(tables: Tables, members: Sequence[str], away: float, seed: int) -> _Part:
    result = scenarios(tables, forecasters=members, away=away, seed=seed)
    return _Part(result.headlines(), scenario_sections(result), {"measures": result.summary()})


def _data(tables: Tables) -> _Part:
    cases, regions = tables.require_cases(), tables.require_regions()
    weeks = weekly_totals(cases, regions)
    rates = np.divide(weeks.values * 1e5, regions.population, out=weeks.values * np.nan, where=regions.population > 0)
    by_week = xr.DataArray(rates, {"date": weeks.dates, "region": list(weeks.ids)}).dropna("date", how="all")
    return _Part(sections=input_sections(tables, describe(cases), by_week))


def _fits(comparison: Comparison) -> _Part:
    facts = comparison.summary()
    sentences = [*comparison.fit_findings()[-1:], *(f"Warning: {each}" for each in comparison.warnings)]
    return _Part(sentences, comparison_sections(comparison), facts, comparison.tables(), facts["notes"])
