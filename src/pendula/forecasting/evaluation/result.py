"""A backtest as numbers, sentences and files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Period, Regions, Subject, capitalised
from pendula.forecasting.evaluation.real_time import RealTime
from pendula.forecasting.evaluation.scores import summarise
from pendula.forecasting.hub import hub_table
from pendula.io import Result, counted


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """`quantiles[origin, horizon, region, level]`, with what was `observed` and `scores`. `total` comes first.

    With releases, `real_time` holds each origin's nowcast and the trends that were called. With commuters,
    `commuting_gain` is the share by which they lower the regions' WIS at each horizon, against a forecast in which no
    region learns from its neighbours; it is NaN where nothing could be scored. `series_gain` is the same for each
    further series, less what its values gain in the wrong weeks.

    `model` is the backtest of a user's own model at the same origins. It has the model's `name`, and is NaN where that
    could not be fitted.
    """

    quantiles: xr.DataArray
    observed: xr.DataArray
    scores: xr.Dataset
    regions: Regions
    notes: tuple[str, ...]
    subject: Subject = field(default_factory=Subject)
    period: Period = "week"
    real_time: tuple[RealTime, ...] = ()
    commuting_gain: list[float] | None = None
    series_gain: Mapping[str, list[float]] = field(default_factory=dict)
    may_be_learned: bool = False
    """Whether some origins lie before the last date that the forecaster learned from."""
    model: "Backtest | None" = None
    name: str = "the forecast"
    warnings: tuple[str, ...] = ()

    def skill(self) -> pd.DataFrame:
        """Mean scores by horizon, for the `regions` together and for the `total`. Below 1 beats the baseline."""
        scopes = {"regions": slice(1, None), "total": slice(1)}
        frames = {
            scope: summarise(self.scores.isel(region=kept), ["origin", "region"]).to_dataframe()
            for scope, kept in scopes.items()
        }
        return pd.concat(frames, names=["scope"]).reset_index()

    def headline(self) -> str:
        """The result in one sentence without jargon."""
        local, weeks = self._local_skill(), int(self.quantiles.notnull().any(["horizon", "region", "level"]).sum())
        if local.empty:
            return "No forecast could be scored: no later week is complete, or no count ever changed."
        unit = "day" if (self.quantiles.indexes["origin"].diff() < pd.Timedelta(weeks=1)).any() else self.period
        first, last = local.iloc[0], local.iloc[-1]
        later = f", and {_margin(last)} it {self._ahead(last)}" if len(local) > 1 else ""
        inside = np.average(local["coverage_95"], weights=local["forecasts"])
        return (
            f"Tried on {counted(weeks, f'past {unit}')}, {self.name}'s error was {_margin(first)} that of "
            f"assuming no change {self._ahead(first)}{later}; its 95% intervals held {inside:.0%} of the counts."
        )

    def findings(self) -> list[str]:
        local, origins = self._local_skill(), self.quantiles.indexes["origin"]
        if local.empty:
            return [self.headline()]

        def each(column: str, spec: str) -> str:
            return ", ".join(format(value, spec) for value in local[column])

        sentences = [
            self.headline(),
            f"Origins {origins[0]:%Y-%m-%d} to {origins[-1]:%Y-%m-%d}, {self.period}s {each('horizon', 'd')}: "
            f"the regions' weighted interval score over the flat baseline's was {each('relative_wis', '.2f')} "
            f"(log scale {each('relative_log_wis', '.2f')}), and the 50% intervals held {each('coverage_50', '.0%')}.",
        ]
        for name, gains in {"the commuter flows": self.commuting_gain or [], **self.series_gain}.items():
            if changes := ", ".join(f"{-gain:+z.1%}" for gain in gains if not np.isnan(gain)):
                noun = capitalised(name.replace("_", " "))
                sentences.append(f"{noun} changed the forecast's error by {changes} in those {self.period}s.")
        if "against_built_in" in local:
            sentences.append(f"Its score over the built-in forecast's was {each('against_built_in', '.2f')}.")
        if (local["relative_wis"] >= 1).any():
            sentences.append(f"At some horizons {self.name} did not beat the baseline here. Use it with care.")
        warnings = (f"Warning: {warning}" for warning in self.warnings)
        return [*sentences, *warnings, *(self.model.findings() if self.model else ())]

    def _ahead(self, skill: pd.Series) -> str:
        return f"{counted(int(skill['horizon']), self.period)} ahead"

    def _local_skill(self) -> pd.DataFrame:
        return self.skill().query("scope == 'regions'").dropna(subset="relative_wis")

    def summary(self) -> dict[str, Any]:
        origins = self.quantiles.indexes["origin"]
        span = {"count": len(origins), "first": origins[0], "last": origins[-1]}
        skill = self.skill().to_dict("records")
        model = self.model and {
            "name": self.model.name,
            "skill": self.model.summary()["skill"],
            "warnings": list(self.model.warnings),
        }
        gains = {"commuting_gain": self.commuting_gain, "series_gain": self.series_gain}
        return {"origins": span, "skill": skill, **gains, "model": model, "notes": list(self.notes)}

    def tables(self) -> dict[str, pd.DataFrame]:
        scores = summarise(self.scores, ["origin"]).to_dataframe(["region", "horizon"]).reset_index()
        return {
            "forecasts.parquet": hub_table(self.quantiles.dropna("origin", how="all"), period=self.period),
            "scores.csv": scores.rename(columns={"region": "location"}).round(4),
            "skill.csv": self.skill().round(4),
            **RealTime.tables(self.real_time),
            **{f"model_{name}": table for name, table in (self.model.tables() if self.model else {}).items()},
        }


def _margin(skill: pd.Series) -> str:
    return f"{abs(skill['relative_wis'] - 1):.0%} {'below' if skill['relative_wis'] < 1 else 'above'}"
