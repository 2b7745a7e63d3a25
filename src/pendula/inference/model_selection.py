"""Model selection by held-out error, beside AIC = 2k − 2·log L (Akaike, 1974)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pendula.data import DEFAULT_AWAY, DateLike, Tables
from pendula.engines import Engine, Schedule, Value
from pendula.errors import Argument, InputError, require_known
from pendula.inference.diagnostics import rounded
from pendula.inference.fitting import fit
from pendula.inference.holdout import Split, split
from pendula.inference.parameters.vector import START, Free
from pendula.inference.result import Fit
from pendula.io import Result
from pendula.model import Model, ModelLike, load_model
from pendula.observation import REPORTING

_AIC_TIE = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Result):
    """`table` has a row a model, the best on the held-out cases first. `baseline` is the last value's error there."""

    table: pd.DataFrame
    fits: Mapping[str, Fit]
    cases: Split
    baseline: float

    def findings(self) -> list[str]:
        best, dates = self.table.iloc[0], self.cases.scored.dates
        likeliest = self.table.loc[self.table["aic_difference"] < _AIC_TIE, "model"]
        lines = [
            f"{best['model']} comes closest to the {self.cases.tables.subject.in_full} held out, {dates[0]:%Y-%m-%d} "
            f"to {dates[-1]:%Y-%m-%d}. It {'beats' if best['rmse_held_out'] < self.baseline else 'does not beat'} "
            f"carrying the last value forward: RMSE {rounded(best['rmse_held_out'])} against {rounded(self.baseline)}.",
            f"AIC prefers {likeliest.iloc[0]}."
            if len(likeliest) == 1
            else f"AIC cannot tell {' from '.join(likeliest)}.",
        ]
        lines += [
            f"{row.model}: held-out RMSE {rounded(row.rmse_held_out)}, fitted RMSE {rounded(row.rmse)}, "
            f"AIC {row.aic_difference:,.1f} above the lowest."
            for row in self.table.itertuples()
        ]
        return lines + [f"Warning: {warning}" for warning in self.warnings]

    @property
    def warnings(self) -> list[str]:
        return [f"{name}: {warning}" for name, each in self.fits.items() for warning in each.warnings]

    def summary(self) -> dict[str, Any]:
        rows = [row | {"parameters": self.fits[row["model"]].parameters} for row in self.table.to_dict("records")]
        notes = [*self.cases.screened_through(self.cases.seen).notes, *self.cases.notes]
        return {"models": rows, "rmse_last_value": self.baseline, "warnings": self.warnings, "notes": notes}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"ranking.csv": self.table}


def rank_models(
    models: Sequence[ModelLike],
    tables: Tables,
    *,
    free: Sequence[str | Free] | None = None,
    loss: str = "squares",
    since: DateLike | None = None,
    until: DateLike | None = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    engine: Engine | str = "ode",
    away: float = DEFAULT_AWAY,
    seed: int = 0,
) -> Ranking:
    """Fit each model until `until`, and rank them by their error on the two weeks after it, with AIC beside it.

    By default the last two weeks are held out; of monthly data, one month. Each model takes those of `free`
    and `parameters` that it has. The other arguments are those of `fit`.
    """
    loaded = [load_model(model) for model in ([models] if isinstance(models, str) else models)]
    if len(loaded) < 2:
        raise InputError("A ranking needs two models or more. Name another, or use fit for a single one.")
    frees = None if free is None else [Free(item) if isinstance(item, str) else item for item in free]
    for name in (*(parameters or ()), *(item.name for item in frees or ())):
        require_known(name, dict.fromkeys(own for model in loaded for own in _names(model)), "in any of these models")

    def fitted(cases: Split) -> dict[str, Fit]:
        if cases.held_out is None:
            raise InputError(
                f"A ranking needs later cases to hold out, and none follow {cases.seen.dates[-1]:%Y-%m-%d}. "
                f"Choose an earlier {Argument('until')}, or give more rows.",
                argument="until",
            )
        repeats = Counter(model.name for model in loaded)
        return {
            model.name if repeats[model.name] == 1 else f"{model.name} ({position})": fit(
                model,
                cases.tables,
                free=frees and [item for item in frees if item.name in _names(model)],
                loss=loss,
                since=since,
                until=cases.seen.dates[-1],
                parameters={name: value for name, value in (parameters or {}).items() if name in _names(model)},
                engine=engine,
                away=away,
                seed=seed,
            )
            for position, model in enumerate(loaded, start=1)
        }

    fits = fitted(cases := split(tables, since, until))
    if earlier := cases.before_late_days(fits.values()):
        fits = fitted(cases := earlier)
    table = pd.DataFrame(
        [(name, cases.error_of(each), each.rmse, each.aic) for name, each in fits.items()],
        columns=["model", "rmse_held_out", "rmse", "aic"],
    ).sort_values("rmse_held_out", kind="stable", ignore_index=True)
    table["aic_difference"] = table["aic"] - table["aic"].min()
    return Ranking(table, fits, cases, cases.baseline_error())


def _names(model: Model) -> tuple[str, ...]:
    return (*model.parameters, *model.compartments, REPORTING, START)
