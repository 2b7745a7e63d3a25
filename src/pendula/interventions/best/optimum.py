"""The best plan as numbers and sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pendula.errors import Argument, listed
from pendula.interventions.best.trials import KEPT_IN, Score
from pendula.interventions.goal import COST, Goal
from pendula.interventions.impact import in_words, summed_noun
from pendula.interventions.plan import Plan
from pendula.io import counted

_NAMED = 5
"""The parts of a stock that a sentence names."""
_ENDED = 0.01
"""An epidemic has ended once it is below this share of its peak."""


@dataclass(frozen=True, eq=False)
class Profile:
    """The `scores` at other values of one choice, with the rest as they are best. Sentences quote those `near` it.

    Unless it `is_range`, it is a stock, and the values are the share of it that is divided by population.
    """

    name: str
    chosen: Any
    scores: Mapping[Any, Score]
    near: Sequence[Any]
    is_range: bool

    def words(self, value: Any) -> str:
        return f"{value} as {self.name}" if self.is_range else f"{value:.0%} of {self.name} divided by population"

    def to_frame(self) -> pd.DataFrame:
        rows = [(value, score.mean, not score.excess, value == self.chosen) for value, score in self.scores.items()]
        return pd.DataFrame(rows, columns=["value", "outcome", "keeps_limits", "is_chosen"])


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum:
    """The best `plan` and its `score`. With a stock, also the best one that divides it `by_population`.

    `doses` has a row for each part of a stock, with its `people`, its `doses`, and those `by_population`.
    Those of the stocks that cannot be given are `unused`.
    """

    goal: Goal
    plan: Plan
    by_population: Plan | None
    score: Score
    simple: Score
    doses: pd.DataFrame | None
    profiles: Sequence[Profile]
    time_unit: str
    is_occupancy: bool
    unused: float

    @property
    def is_met(self) -> bool:
        return not self.score.excess

    @property
    def noun(self) -> str:
        return summed_noun(self.goal.fewest, self.time_unit) if self.is_occupancy else self.goal.fewest

    def findings(self) -> list[str]:
        limits = " and ".join(f"{name} at most {most:,.10g}" for name, most in self.goal.at_most.items())
        aim = f"the {'lowest' if self.noun == COST else 'fewest'} {self.noun}{f', with {limits}' if limits else ''}"
        chosen = [f"{each.name} is {each.chosen}" for each in self.profiles if each.is_range]
        choice = "; ".join([*chosen, *self._divisions()])
        opening = f"The best plan for {aim}" if self.is_met else f"The goal of {aim}, cannot be met. The nearest plan"
        medians = " The figures that follow are medians." if len(self.score.sums) > 1 else ""
        sentences = [f"{opening}: {choice}.", f"It gives {self._outcome(self.score)}.{self._gain()}{medians}"]
        if self.is_met and self.score.rising:
            sentences.append(
                f"On the last day {listed(self.score.rising)} are still rising, so the limit holds only until then. "
                f"For a plan that keeps it through the peak, give more {Argument('days')}."
            )
        if self.unused >= 1:
            sentences.append(f"{self.unused:,.0f} doses are left over, for want of days or of people to give them to.")
        return sentences

    def flatness(self) -> list[str]:
        """What the neighbours of each choice give."""
        return [f"With {each.words(k)}, {self._change(each.scores[k])}." for each in self.profiles for k in each.near]

    def summary(self) -> dict[str, Any]:
        return {
            "goal": self.goal.given(),
            "is_met": self.is_met,
            "mean": self.score.mean,
            "mean_by_population": self.simple.mean if self.by_population else None,
            "highest": self.score.highest,
            "plan": self.plan.to_toml(),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        profiles = pd.concat({each.name: each.to_frame() for each in self.profiles}, names=["choice"])
        tables = {"best-profiles.csv": profiles.reset_index("choice").reset_index(drop=True)}
        return tables | ({} if self.doses is None else {"best-doses.csv": self.doses})

    def _divisions(self) -> list[str]:
        clauses = []
        for _, parts in () if self.doses is None else self.doses.groupby("measure"):
            served = parts[parts["doses"] > 0].sort_values("doses", ascending=False, kind="stable")
            count = len(served) if len(served) <= _NAMED + 1 else _NAMED
            shares = (f"{row.doses:,.10g} to {_part(row)}" for row in served.head(count).itertuples())
            rest = f", the rest to {len(served) - count:,} more" if len(served) > count else ""
            without = [_part(row) for row in parts[parts["doses"] <= 0].itertuples()]
            left_out = f", and none to {listed(without, most=3)}" if without else ""
            clauses.append(f"of {parts['doses'].sum():,.10g} doses, give {listed(shares)}{rest}{left_out}")
        return clauses

    def _outcome(self, score: Score) -> str:
        is_uncertain = len(score.sums) > 1
        mean = f"a cost of {in_words(score.mean)}" if self.noun == COST else f"{in_words(score.mean)} {self.noun}"
        mean += " on average" if is_uncertain else ""
        highest = " and ".join(
            f"{name} up to {value:,.{0 if value >= 100 else 2}f}" for name, value in score.highest.items()
        )
        return f"{mean}, with {highest}{f' in {KEPT_IN:.0%} of runs' if is_uncertain else ''}" if highest else mean

    def _gain(self) -> str:
        if self.by_population is None:
            return ""
        simple = f" Divided by population, the stock gives {self._outcome(self.simple)}"
        if self.simple.excess:
            return f"{simple}, which misses the goal."
        gain = self.simple.mean - self.score.mean
        saves = f"{simple}, so the choice saves {in_words(gain)} ({gain / (self.simple.mean or 1):.1%})"
        if self.noun == COST or self.score.course[-1] <= _ENDED * self.simple.course.max():
            return f"{saves}."
        return f"{saves} within {counted(len(self.score.course), self.time_unit)}, of which some may only be postponed."

    def _change(self, score: Score) -> str:
        if score.excess:
            return f"a limit is exceeded by {score.excess:.1%}"
        if not self.score.mean:
            return f"the plan gives {self._outcome(score)}"
        return f"the plan gives {score.mean / self.score.mean - 1:z.1%} more {self.noun}"


def _part(row: Any) -> str:
    return " at ".join(filter(None, [str(row.name), str(row.group)]))
