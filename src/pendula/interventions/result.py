"""Scenarios against no measures, as numbers, sentences and files."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Regions, Shapes
from pendula.errors import require_known
from pendula.inference import NOT_CONVERGED
from pendula.interventions.best import Optimum
from pendula.interventions.impact import AT_START, BEYOND, NONE, WITHIN, in_words, summed_noun
from pendula.interventions.measure import BASELINE, ON_COMMUTING
from pendula.interventions.plan import Plan
from pendula.interventions.wording import premise_of
from pendula.io import Content, Result, counted
from pendula.nowcasting import Nowcast
from pendula.observation import TOTAL

_WITH_INTERVALS = ("cases", "averted", "averted_share", "peak_cases", "peak_day", "peak_shift")
_NO_WAVE = 0.02
"""An earlier peak below this share of that without measures is only the first cases running out."""


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(Result):
    """`data` lies over `scenario` (the first is no measures) and `region` (the first is `total`).

    Over `quantile` too: `daily_cases` (by `day`), `cases`, `averted`, `averted_share`, `peak_cases`, `peak_day`,
    and `peak_shift` in days, later if positive. The last two are NaN unless most runs show the peak; `peak` says
    where it mostly lies. `final_excess` is by how much daily cases end above those without measures.

    `observations` holds the same for each of the model's other observations, as the reports to expect; the
    `occupancies` add up to days spent in them. Of a fit, `uncertainty` says where its draws came from.
    With age groups, `by_age` has the cases (under "") and each observation over `group`, for all regions together.
    `cost` is the mean cost of each scenario. Of a plan with a goal, `best` has the choice, and `best.plan` repeats it.
    """

    data: xr.Dataset
    plan: Plan
    regions: Regions
    runs: int
    time_unit: str
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    nowcast: Nowcast | None = None
    observations: Mapping[str, xr.Dataset] = field(default_factory=dict)
    by_age: Mapping[str, xr.Dataset] = field(default_factory=dict)
    occupancies: tuple[str, ...] = ()
    uncertainty: str | None = None
    converged: bool = True
    counted: str = "cases"
    is_observation: bool = False
    best: Optimum | None = None
    shapes: Shapes | None = None

    def of(self, observation: str) -> "Scenarios":
        """The same comparison, with this observation in place of the cases."""
        require_known(observation, self.observations, "an observation of these scenarios")
        return replace(
            self,
            data=self.observations[observation],
            observations={},
            by_age={},
            best=None,
            counted=observation,
            is_observation=True,
        )

    @property
    def opening(self) -> list[str]:
        """What to say before the scenarios."""
        doubts = [] if self.converged else [f"Warning: {NOT_CONVERGED}"]
        return [*doubts, *(self.best.findings() if self.best else ()), self.baseline()]

    @property
    def names(self) -> list[str]:
        return list(self.plan.scenarios)

    def description(self, scenario: str) -> str:
        names = dict(zip(self.regions.ids, self.regions.names, strict=True))
        return self.plan.description(scenario, names, self.time_unit)

    def premise(self, scenario: str) -> str:
        """The assumptions that drive the scenario's effect, as a sentence."""
        by_kind: dict[str, list[str]] = {}
        for position in self.plan.scenarios[scenario]:
            measure = self.plan.measures[position]
            by_kind.setdefault(measure.kind, []).append(premise_of(measure, self.time_unit))
        clauses = [
            first if set(rest) <= {first} else f"{first} (or as each measure says)" for first, *rest in by_kind.values()
        ]
        return f"This assumes that {', and that '.join(dict.fromkeys(clauses))}."

    def duration(self, days: int) -> str:
        return counted(days, self.time_unit)

    def headlines(self) -> list[str]:
        """For each scenario, in short, what it does to all regions together, and on what assumption."""
        return [self._outcome(name, in_short=True) for name in self.names]

    def outcomes(self) -> list[str]:
        """The headlines, and why a peak's shift cannot be given where it cannot."""
        return [self._outcome(name, in_short=False) for name in self.names]

    def baseline(self) -> str:
        days, cases = self.data.sizes["day"], self._of(BASELINE)["cases"]
        span = f"in {self.duration(days)}" + (f" up to {self._day(days)}" if "date" in self.data.coords else "")
        others = "".join(f" {name}: {self.of(name)._total()}." for name in self.observations)
        return f"Without measures: {in_words(_median(cases))} {self.counted} {span}{self._interval(cases)}.{others}"

    def findings(self) -> list[str]:
        lines = self.opening
        for name, outcome in zip(self.names, self.outcomes(), strict=True):
            lines += [outcome, *self._of_groups(name), f"  Measures: {self.description(name)}."]
        lines += self.best.flatness() if self.best else []
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return [*lines, *warnings, "Assumptions:", *(f"  - {assumption}" for assumption in self.assumptions)]

    def summary(self) -> dict[str, Any]:
        return {
            "scenarios": self._totals(),
            "outcomes": {name: self.of(name)._totals() for name in self.observations},
            "uncertainty": self.uncertainty,
            "days": self.data.sizes["day"],
            "runs": self.runs,
            "plan": self.plan.to_toml(),
            **({"best": self.best.summary()} if self.best else {}),
            "assumptions": list(self.assumptions),
            "warnings": list(self.warnings) if self.converged else [NOT_CONVERGED, *self.warnings],
        }

    def to_frame(self) -> pd.DataFrame:
        """A row for each scenario and region: medians, and 95% intervals as `_low` and `_high`."""
        columns = self._with_intervals(self.data)
        columns |= {
            name: self.data[name] for name in ("peak", "peak_runs", "peak_shift_runs", "averted_mean", "days_in_force")
        }
        frame = xr.Dataset(columns).to_dataframe(["region", "scenario"]).reset_index()
        names = dict(zip(self.regions.ids, self.regions.names, strict=True)) | {TOTAL: "All regions"}
        frame.insert(0, "scenario", frame.pop("scenario"))
        frame.insert(2, "name", frame["region"].map(names))
        if "cost" in self.data and self.data["cost"].any():
            frame["cost"] = frame["scenario"].map(self.data["cost"].to_series()).where(frame["region"] == TOTAL)
        if "date" in self.data.coords:
            frame["peak_date"] = self.data["date"].values[0] + pd.to_timedelta(frame["peak_day"].round() - 1, unit="D")
        return frame

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"scenarios.csv": self.to_frame(), "scenario_days.csv": self._days()}
        for file, frame_of in {"outcomes.csv": Scenarios.to_frame, "outcome_days.csv": Scenarios._days}.items():
            if frames := {name: _as_reports(frame_of(self.of(name))) for name in self.observations}:
                tables[file] = pd.concat(frames, names=["outcome"]).reset_index("outcome").reset_index(drop=True)
        if self.by_age:
            tables["scenarios-by-age.csv"] = self.age_frame()
        return tables | (self.nowcast.tables() if self.nowcast else {}) | (self.best.tables() if self.best else {})

    def files(self) -> Mapping[str, Content]:
        return {**self.tables(), **({"best-plan.toml": self.best.plan.to_toml()} if self.best else {})}

    def age_frame(self) -> pd.DataFrame:
        """As `to_frame`, with a row for each `outcome`, scenario and age `group`. The cases come first."""
        frames = {
            name or "cases": xr.Dataset(self._with_intervals(data)).to_dataframe(["scenario", "group"])
            for name, data in sorted(self.by_age.items(), key=lambda item: bool(item[0]))
        }
        return _as_reports(pd.concat(frames, names=["outcome"]).reset_index())

    def _with_intervals(self, data: xr.Dataset) -> dict[str, xr.DataArray]:
        columns: dict[str, xr.DataArray] = {}
        for name in _WITH_INTERVALS:
            low, median, high = (data[name].sel(quantile=level, drop=True) for level in (0.025, 0.5, 0.975))
            low, high = low.where(self.runs > 1), high.where(self.runs > 1)
            columns |= {name: median, f"{name}_low": low, f"{name}_high": high}
        return columns

    def _of_groups(self, scenario: str) -> list[str]:
        if not self.by_age:
            return []
        shares = self.by_age[""]["averted_share"].sel(scenario=scenario, quantile=0.5).to_series().dropna()
        return [f"  Cases averted by age: {'; '.join(f'{share:z.1%} at {group}' for group, share in shares.items())}."]

    def _days(self) -> pd.DataFrame:
        levels = {"cases": 0.5} | ({"cases_low": 0.025, "cases_high": 0.975} if self.runs > 1 else {})
        daily = xr.Dataset({name: self.data["daily_cases"].sel(quantile=q, drop=True) for name, q in levels.items()})
        return daily.to_dataframe(["scenario", "region", "day"]).reset_index()

    def _totals(self) -> list[Any]:
        frame = self.to_frame() if not self.is_observation else _as_reports(self.to_frame())
        totals = frame[frame["region"] == TOTAL].drop(columns=["region", "name"]).rename(columns={"scenario": "name"})
        return totals.to_dict("records")

    def _total(self) -> str:
        reports = self._of(BASELINE)["cases"]
        unit = f" {self._summed}" if self.counted in self.occupancies else ""
        return f"{in_words(_median(reports))}{unit}{self._interval(reports)}"

    @property
    def _summed(self) -> str:
        """What the days add up to: deaths, but bed-days."""
        return summed_noun(self.counted, self.time_unit) if self.counted in self.occupancies else self.counted

    def _of(self, scenario: str) -> xr.Dataset:
        return self.data.sel(scenario=scenario, region=TOTAL)

    def _day(self, day: float) -> str:
        if "date" not in self.data.coords:
            return f"{self.time_unit} {day:.0f}"
        return f"{pd.Timestamp(self.data['date'].sel(day=round(day)).values):%Y-%m-%d}"

    def _interval(self, quantiles: xr.DataArray, sign: int = 1) -> str:
        low, high = sorted(sign * quantiles.values[[0, -1]])
        return f" (95% interval {in_words(low)} to {in_words(high)})" if self.runs > 1 else ""

    def _outcome(self, scenario: str, in_short: bool) -> str:
        is_left_out = in_short and np.isnan(_median(self._of(scenario)["peak_shift"]))
        peak = "" if is_left_out else self._peak(scenario)
        others = [self.of(name)._averted(scenario, with_span=False) for name in self.observations]
        cost = f"It costs {in_words(spent)}." if (spent := float(self._of(scenario).get("cost", 0))) else ""
        sentences = [self._averted(scenario), self._caution(scenario), *others, cost, self.premise(scenario), peak]
        return f"{scenario}: {' '.join(filter(None, sentences))}"

    def _averted(self, scenario: str, with_span: bool = True) -> str:
        data = self._of(scenario)
        averted, share = _median(data["averted"]), abs(np.nan_to_num(_median(data["averted_share"])))
        sign, word = (-1, f"more {self._summed}") if averted < 0 else (1, f"{self._summed} averted")
        percent = "less than 0.1%" if 0 < share < 0.001 else f"{share:.0%}" if 0.1 <= share < 0.99 else f"{share:.1%}"
        span = f" within {self.duration(self.data.sizes['day'])}" if with_span else ""
        return f"{in_words(abs(averted))} {word}{span}{self._interval(data['averted'], sign)}, or {percent}."

    def _peak(self, scenario: str) -> str:
        data = self._of(scenario)
        shift, measured = _median(data["peak_shift"]), float(data["peak_shift_runs"])
        if np.isnan(shift):
            before, under = self._course(BASELINE), self._course(scenario)
            if before == under:
                return f"No shift of the peak can be given: with or without measures, {under}."
            return f"No shift of the peak can be given: without measures {before}; with them {under}."
        highest, without = (_median(self._of(name)["peak_cases"]) for name in (scenario, BASELINE))
        if shift < 0 and highest < _NO_WAVE * without:
            return f"The wave is prevented: daily cases peak at {in_words(highest)} instead of {in_words(without)}."
        days = round(abs(shift))
        moved = f"comes {self.duration(days)} {'later' if shift > 0 else 'earlier'}"
        seen = f", in the {measured:.0%} of runs that show it" if measured < 0.995 else ""
        interval = self._interval(data["peak_shift"], -1 if shift < 0 and days else 1)
        return f"The peak {moved if days else 'does not move'}{interval}{seen}."

    def _course(self, scenario: str) -> str:
        data = self._of(scenario)
        day, mostly = _median(data["peak_day"]), " in most runs" if self.runs > 1 else ""
        if not np.isnan(day):
            return f"cases peak around {self._day(day)}"
        if self.runs > 1 and float(data["peak_runs"]) <= 0.5:
            return "the runs disagree on when the peak comes"
        return {
            AT_START: "cases are highest at the start",
            BEYOND: "the peak lies beyond the horizon",
            NONE: "there are no cases",
            WITHIN: "cases peak within the horizon",
        }[data["peak"].item()] + mostly

    def _caution(self, scenario: str) -> str:
        data, without = self._of(scenario), self._of(BASELINE)
        averted, kinds = _median(data["averted"]), {self.plan.measures[k].kind for k in self.plan.scenarios[scenario]}
        if averted < 0 and kinds <= set(ON_COMMUTING):
            return "Less travel can add cases, because it keeps them in the regions where they spread fastest."
        if averted > 0 and _median(data["final_excess"]) > 0.01 * _median(without["peak_cases"]):
            return "Cases end higher than without measures, so some of those averted are only postponed."
        if averted > 0 and data["peak"].item() == BEYOND:
            return "Cases are still rising at the end, so some of those averted may only be postponed."
        return ""


def _as_reports(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda name: name.replace("cases", "reports"))


def _median(quantiles: xr.DataArray) -> float:
    return float(quantiles.sel(quantile=0.5))
