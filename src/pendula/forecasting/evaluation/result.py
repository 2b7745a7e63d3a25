"""A backtest as numbers, sentences and files."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Regions
from pendula.forecasting.evaluation.real_time import RealTime
from pendula.forecasting.evaluation.scores import summarise
from pendula.forecasting.hub import hub_table
from pendula.io import Result


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """`quantiles[origin, horizon, region, level]`, with what was `observed` and `scores`. `total` comes first.

    With releases, `real_time` holds each origin's nowcast and the trends that were called. With commuters,
    `commuting_gain` is the share by which they lower the regions' WIS at each horizon, against a forecast in which no
    region learns from its neighbours; it is NaN where nothing could be scored.

    `model` is the backtest of a user's own model at the same origins. It has the model's `name`, and is NaN where that
    could not be fitted.
    """

    quantiles: xr.DataArray
    observed: xr.DataArray
    scores: xr.Dataset
    regions: Regions
    notes: tuple[str, ...]
    real_time: tuple[RealTime, ...] = ()
    commuting_gain: list[float] | None = None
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
        unit = "day" if (self.quantiles.indexes["origin"].diff() < pd.Timedelta(weeks=1)).any() else "week"
        first, last = local.iloc[0], local.iloc[-1]
        later = f", and {_margin(last)} it {_ahead(last)}" if len(local) > 1 else ""
        inside = np.average(local["coverage_95"], weights=local["forecasts"])
        return (
            f"Tried on {weeks:,} past {unit}{'s' * (weeks > 1)}, {self.name}'s error was {_margin(first)} that of "
            f"assuming no change {_ahead(first)}{later}; its 95% intervals held {inside:.0%} of the counts."
        )

    def findings(self) -> list[str]:
        local, origins = self._local_skill(), self.quantiles.indexes["origin"]
        if local.empty:
            return [self.headline()]

        def each(column: str, spec: str) -> str:
            return ", ".join(format(value, spec) for value in local[column])

        sentences = [
            self.headline(),
            f"Origins {origins[0]:%Y-%m-%d} to {origins[-1]:%Y-%m-%d}, weeks {each('horizon', 'd')}: the regions' "
            f"weighted interval score over the flat baseline's was {each('relative_wis', '.2f')} (log scale "
            f"{each('relative_log_wis', '.2f')}), and the 50% intervals held {each('coverage_50', '.0%')}.",
        ]
        if gains := [f"{-gain:+.1%}" for gain in self.commuting_gain or () if not np.isnan(gain)]:
            sentences.append(f"The commuter flows changed the forecast's error by {', '.join(gains)} in those weeks.")
        if "against_built_in" in local:
            sentences.append(f"Its score over the built-in forecast's was {each('against_built_in', '.2f')}.")
        if (local["relative_wis"] >= 1).any():
            sentences.append(f"At some horizons {self.name} did not beat the baseline here. Use it with care.")
        warnings = (f"Warning: {warning}" for warning in self.warnings)
        return [*sentences, *warnings, *(self.model.findings() if self.model else ())]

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
        gain, notes = self.commuting_gain, list(self.notes)
        return {"origins": span, "skill": skill, "commuting_gain": gain, "model": model, "notes": notes}

    def tables(self) -> dict[str, pd.DataFrame]:
        scores = summarise(self.scores, ["origin"]).to_dataframe(["region", "horizon"]).reset_index()
        return {
            "forecasts.parquet": hub_table(self.quantiles.dropna("origin", how="all")),
            "scores.csv": scores.rename(columns={"region": "location"}).round(4),
            "skill.csv": self.skill().round(4),
            **RealTime.tables(self.real_time),
            **{f"model_{name}": table for name, table in (self.model.tables() if self.model else {}).items()},
        }


def _margin(skill: pd.Series) -> str:
    return f"{abs(skill['relative_wis'] - 1):.0%} {'below' if skill['relative_wis'] < 1 else 'above'}"


def _ahead(skill: pd.Series) -> str:
    return f"{skill['horizon']} week{'s' * int(skill['horizon'] > 1)} ahead"
