"""The next four weeks, for every region and the total."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import DEFAULT_AWAY, DateLike, Floats, Regions, Tables, about, as_day, per_head
from pendula.engines import Ode, Value, run
from pendula.errors import Argument, InputError, listed
from pendula.forecasting.hub import LEVELS, hub_table
from pendula.forecasting.outlook import Outlook, outlook_of
from pendula.forecasting.trend.regression import WEEKS
from pendula.io import Result
from pendula.model import DEFAULT_MODEL, ModelLike, load_model
from pendula.nowcasting import Nowcast, RtEstimate, estimate_rt, nowcast_of
from pendula.observation import TOTAL, History, reported_weeks, weeks_of, with_total

ENGINE = Ode(tolerance=1e-3)
_WEEKS_SHOWN = 26
_WEEKS_TO_LEARN = 12


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """Weekly cases: `quantiles[horizon, region, level]` after `origin`, and `observed[date, region]` up to it.

    The first region is `total`. `trends` has a row for each, with last week's cases, R, and the `trend`: rising
    or falling where the chance that R is above or below 1 is at least 90%. With a `nowcast`, all but `observed`
    start from it. `assumes_complete` says that nothing allowed for late reports.
    """

    origin: pd.Timestamp
    quantiles: xr.DataArray
    observed: xr.DataArray
    trends: pd.DataFrame
    transmission: RtEstimate
    regions: Regions
    notes: tuple[str, ...]
    nowcast: Nowcast | None = None
    assumes_complete: bool = True

    def headlines(self) -> list[str]:
        """The total's next four weeks, and where cases are rising."""
        total = self.quantiles.isel(region=0)

        def expected(horizon: int) -> str:
            low, middle, high = map(about, total.sel(horizon=horizon, level=[0.025, 0.5, 0.975]).values)
            return f"{middle} (95% interval {low} to {high})"

        reported = float(self.observed[-1, 0])
        last = f"{reported:,.0f}" if reported >= 0 else f"about {about(self.trends['cases'].iloc[0])}"
        week = (
            self.nowcast.findings()[0] if self.nowcast else f"The week up to {self.origin:%Y-%m-%d} had {last} cases."
        )
        sentences = [f"{week} Expect {expected(1)} next week, and {expected(WEEKS)} in week {WEEKS}."]
        if len(self.regions) > 1:
            local = self.trends.iloc[1:]
            rising = local[local["trend"] == "rising"].sort_values("r_low", ascending=False)
            where = f"{len(rising):,} of {len(local):,} regions (most clearly: {listed(rising['name'].head(3))})"
            falling = (local["trend"] == "falling").sum()
            sentences.append(
                f"Cases are rising in {where if len(rising) else 'no region'}; "
                f"they are falling in {format(falling, ',') if falling else 'none'}."
            )
        if self.assumes_complete and (self.trends["trend"] == "falling").any():
            sentences.append(
                "A fall assumes that the last days are complete: late reports look just like one. To check, compare "
                f"with an earlier download, or see whether it holds with {Argument('incomplete', 7)}."
            )
        return sentences

    def findings(self) -> list[str]:
        return [*self.headlines(), *self.transmission.findings()]

    def summary(self) -> dict[str, Any]:
        total = self.quantiles.isel(region=0).sel(level=[0.025, 0.5, 0.975])
        weeks = [
            {"horizon": horizon, "low": low, "median": middle, "high": high}
            for horizon, (low, middle, high) in enumerate(total.values.tolist(), start=1)
        ]
        local = self.trends.iloc[1:]
        return {
            "reference_date": self.origin,
            "total": weeks,
            "rising": list(local["region"][local["trend"] == "rising"]),
            "transmission": {key: value for key, value in self.transmission.summary().items() if key != "notes"},
            "nowcast": self.nowcast and self.nowcast.summary()["last_week"],
            "notes": list(self.notes),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        table = hub_table(self.quantiles.expand_dims(origin=[self.origin]))
        further = self.transmission.tables() | (self.nowcast.tables() if self.nowcast else {})
        return {"forecast.csv": table, "trends.csv": self.trends, **further}


def forecast(
    tables: Tables,
    *,
    since: DateLike | None = None,
    until: DateLike | None = None,
    parameters: Mapping[str, Value] | None = None,
    generation_time: float | None = None,
    away: float = DEFAULT_AWAY,
    seed: int = 0,
) -> Forecast:
    """Four weeks on from the last date of the cases, or from `until`; nothing later is looked at.

    Cases before `since` are left out. `parameters` are those of `seir`, except `beta`, which follows from the cases.
    `generation_time` is as in `estimate_transmission`. It changes the R reported, and not the cases expected.
    """
    cases = tables.require_cases()
    if until is not None and (as_day(until) - cases.dates[-1]).days >= (1 if cases.period == "day" else 7):
        raise InputError(
            f"The cases end on {cases.dates[-1]:%Y-%m-%d}, before {as_day(until):%Y-%m-%d}. "
            f"Add the later ones, or leave {Argument('until')} out.",
            argument="until",
        )
    refuse_transmission_rate(parameters)
    tables = tables.between(since, until)
    ahead = outlook_of(tables, parameters=parameters, away=away, seed=seed)
    history = ahead.history
    transmission = estimate_rt(
        history, ahead.origin - pd.Timedelta(weeks=_WEEKS_SHOWN), generation_time, ahead.progression, ahead.nowcast
    )
    quantiles = quantiles_of(ahead, "Forecasting")
    observed = xr.DataArray(
        with_total(weeks_reported(tables, history)[-_WEEKS_SHOWN:]),
        {"date": weeks_of(history.dates)[-_WEEKS_SHOWN:], "region": transmission.data["region"]},
    )
    notes = list(ahead.setup.notes)
    if (weeks := len(weeks_of(history.repaired))) < _WEEKS_TO_LEARN:
        notes.append(f"With {weeks} weeks of cases, the trend's damping and the intervals rest mostly on defaults.")
    trends = _trends(history, quantiles, transmission)
    nowcast = nowcast_of(ahead.nowcast, tables) if ahead.nowcast else None
    assumes_complete = not (ahead.nowcast and ahead.nowcast.is_corrected)
    return Forecast(
        ahead.origin,
        quantiles,
        observed,
        trends,
        transmission,
        history.regions,
        tuple(notes),
        nowcast,
        assumes_complete,
    )


def weeks_reported(tables: Tables, history: History) -> Floats:
    """The history's weeks as the tables have them, without a nowcast: `[week, region]`."""
    cases = tables.require_cases()
    return reported_weeks(cases, history.regions)[cases.dates.get_indexer(weeks_of(history.dates))]


def refuse_transmission_rate(parameters: Mapping[str, object] | None, model: ModelLike = DEFAULT_MODEL) -> None:
    roles = load_model(model).roles
    for name in sorted({*roles.scaling, roles.transmission}.intersection(parameters or ()), key=str):
        raise InputError(
            f"A forecast takes {name} from the cases, so it cannot be set. To see what a change would do, give "
            f'scenarios a plan with a measure of kind = "parameter".',
            argument="parameters",
        )


def quantiles_of(ahead: Outlook, job: str | None = None) -> xr.DataArray:
    """Run the outlook, and keep the quantiles of its weekly cases, `[horizon, region, level]`."""
    counts, regions = with_total(ahead.weekly_counts(run(ahead.setup, ENGINE, job)[:, 0, :, 0])), ahead.setup.regions
    # Weibull's positions: a further run falls below the quantile at exactly that level.
    values = np.quantile(np.sort(counts, axis=0), LEVELS, axis=0, method="weibull").round()
    labels = {"horizon": np.arange(1, WEEKS + 1), "region": np.array([TOTAL, *regions.ids], dtype=object)}
    return xr.DataArray(np.moveaxis(values, 0, -1), labels | {"level": LEVELS}, name="cases")


def _trends(history: History, quantiles: xr.DataArray, transmission: RtEstimate) -> pd.DataFrame:
    regions, cases = history.regions, with_total(history.repaired[-1])
    latest = {str(name): values[-1].values for name, values in transmission.data.items()}
    columns = {
        "region": [TOTAL, *regions.ids],
        "name": ["All regions", *regions.names],
        "trend": transmission.trends(),
        "cases": cases.round(),
        "incidence": (cases * 1e5 * per_head(with_total(regions.population))).round(1),
        "expected_next_week": quantiles.sel(horizon=1, level=0.5).values,
    }
    return pd.DataFrame(columns | latest).round(3)
