"""Does commuting matter? The real network against no network, uniform mixing and relabelled networks."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pendula.data import DEFAULT_AWAY, Tables
from pendula.data.values import DateLike, Floats
from pendula.engines.parallel import map_parts
from pendula.forecasting.shares import SharesProblem
from pendula.forecasting.weeks import weekly_totals
from pendula.results import Result

Verdict: TypeAlias = Literal["matters", "no evidence", "too little data"]

PLACEBOS = 39
"""A network that has nothing to do with the cases beats all of them once in 40 times."""
_FEWEST_REGIONS = 5
"""Four regions can be relabelled in only 23 ways."""
_FEWEST_WEEKS = 4
_FEWEST_CASES = 100
_LEAST_EVIDENCE = 2.0
"""The gain summed over the held-out counts: a likelihood ratio of about 7."""
_CAVEAT = "The test cannot tell commuting from mere nearness, since commuters mostly go to neighbouring regions."


@dataclass(frozen=True, eq=False, repr=False)
class NetworkTest(Result):
    """`data` is None if the verdict is `too little data`. Otherwise it holds, per held-out count:

    `score[mixing]`, the mean log score under `none`, `uniform` and `commuting`; `weekly_gain[week]`, the real
    network's score less that of uniform mixing; and `placebo_gain[placebo]`, that gain for each relabelled network.
    """

    verdict: Verdict
    reason: str
    data: xr.Dataset | None = None

    @property
    def gain(self) -> float | None:
        if self.data is None:
            return None
        return float(self.data["score"].sel(mixing="commuting") - self.data["score"].sel(mixing="uniform"))

    @property
    def placebo_gains(self) -> list[float]:
        return [] if self.data is None else self.data["placebo_gain"].values.tolist()

    @property
    def p_value(self) -> float | None:
        """The share of all networks, the real one included, that do at least as well as the real one."""
        return None if self.gain is None else (1 + _rivals(self.gain, self.placebo_gains)) / (1 + PLACEBOS)

    def findings(self) -> list[str]:
        opening = {
            "matters": "Commuting matters: cases follow the commuter network.",
            "no evidence": "There is no evidence that cases follow the commuter network.",
            "too little data": "There is too little data to tell whether commuting matters.",
        }[self.verdict]
        return [f"{opening} {self.reason}", *([_CAVEAT] if self.verdict == "matters" else [])]

    def summary(self) -> dict[str, Any]:
        facts = {"verdict": self.verdict, "gain": self.gain, "placebo_gains": self.placebo_gains}
        facts |= {"p_value": self.p_value, "reason": self.reason}
        if self.data is not None:
            facts |= {"log_scores": self.data["score"].to_series().to_dict(), "held_out_weeks": self.data.sizes["week"]}
        return facts

    def tables(self) -> dict[str, pd.DataFrame]:
        if self.data is None:
            return {}
        scores = self.data["score"].to_series()
        placebos = {f"relabelled {k + 1}": scores["uniform"] + gain for k, gain in enumerate(self.placebo_gains)}
        frame = pd.Series(scores.to_dict() | placebos).rename_axis("mixing").reset_index(name="log_score")
        return {"network_test.csv": frame.assign(gain=frame["log_score"] - scores["uniform"])}


def network_test(
    tables: Tables,
    *,
    since: DateLike | None = None,
    until: DateLike | None = None,
    away: float = DEFAULT_AWAY,
    seed: int = 0,
) -> NetworkTest:
    """Whether last week's cases in the regions tied to a region help to predict its share of this week's.

    Any coupling pulls regions towards the mean, which alone improves predictions. So the network must do
    better on the later half of the weeks than uniform mixing, and than each of 39 relabelled networks.
    """
    regions, cases, commuting = tables.require_regions(), tables.between(since, until).require_cases(), tables.commuting
    if commuting is None or not commuting.flows.nnz or away == 0:
        return NetworkTest("too little data", "The test needs commuters who spend time in other regions (--commuters).")
    weeks = weekly_totals(cases, regions)
    has_cases = (weeks.values > 0).any(axis=0) & (regions.population > 0)
    ids = [region for region, kept in zip(regions.ids, has_cases, strict=True) if kept]
    if len(ids) < _FEWEST_REGIONS:
        return NetworkTest(
            "too little data",
            f"Relabelled networks need at least {_FEWEST_REGIONS} regions with cases to compare; there are {len(ids)}.",
        )
    reporting = regions.select(ids)
    problem = SharesProblem.of(weeks.select(ids), reporting.population)
    if shortfall := _shortfall(problem, weeks.period):
        return NetworkTest("too little data", shortfall)
    return _judged(_scored(problem, commuting.for_regions(reporting).residence(away), seed), problem, weeks.period)


def _shortfall(problem: SharesProblem, period: str) -> str | None:
    if len(problem.dates) < _FEWEST_WEEKS:
        return (
            f"The test needs at least {_FEWEST_WEEKS} whole {period}s with cases, each after another such {period}; "
            f"there are {len(problem.dates)}."
        )
    fewest = min(problem.counts[problem.training].sum(), problem.counts[problem.held_out].sum())
    if fewest < _FEWEST_CASES:
        return f"The test needs at least {_FEWEST_CASES} cases in each half of the span; one half has {fewest:,.0f}."
    return None


def _scored(problem: SharesProblem, residence: sparse.csr_array, seed: int) -> xr.Dataset:
    size, random = len(problem.population), np.random.default_rng(seed)
    orders = {tuple(range(size)): None}
    while len(orders) <= PLACEBOS:
        orders[tuple(random.permutation(size).tolist())] = None
    alone, uniform = problem.scores_without_network()
    real, *placebos = map_parts(_score_relabelled, (problem, residence), list(orders), "Testing the network")
    counts = problem.known[problem.held_out].sum(axis=1)
    return xr.Dataset(
        {
            "score": ("mixing", np.sum([alone, uniform, real], axis=1) / counts.sum()),
            "weekly_gain": ("week", (real - uniform) / counts),
            "placebo_gain": ("placebo", np.sum(placebos - uniform, axis=1) / counts.sum()),
        },
        {"mixing": ["none", "uniform", "commuting"], "week": problem.dates[problem.held_out].values},
    )


def _score_relabelled(shared: tuple[SharesProblem, sparse.csr_array], order: tuple[int, ...]) -> Floats:
    """Shares of residents move with the labels, not counts, so that no region sends more people than it has."""
    problem, residence = shared
    return problem.scores_with(residence[list(order)][:, list(order)])


def _rivals(gain: float, placebo_gains: list[float]) -> int:
    # A network that relabelling leaves as it is ties with its placebos, up to rounding.
    return sum(placebo >= gain - 1e-6 for placebo in placebo_gains)


def _judged(data: xr.Dataset, problem: SharesProblem, period: str) -> NetworkTest:
    gain = float(data["score"].sel(mixing="commuting") - data["score"].sel(mixing="uniform"))
    placebos, counts = data["placebo_gain"].values.tolist(), problem.known[problem.held_out].sum()
    over_none = float(data["score"].sel(mixing="commuting") - data["score"].sel(mixing="none"))
    span = f"On {data.sizes['week']} held-out {period}s"
    if min(gain, over_none) * counts < _LEAST_EVIDENCE:
        return NetworkTest(
            "no evidence", f"{span} the network did not predict clearly better than a model without it.", data
        )
    result = f"{span} the network improved the log score of each count by {gain:.2g} over uniform mixing"
    if rivals := _rivals(gain, placebos):
        return NetworkTest("no evidence", f"{result}, but {rivals} of {PLACEBOS} relabelled ones did as well.", data)
    return NetworkTest("matters", f"{result}; the best of {PLACEBOS} relabelled ones, by {max(placebos):.2g}.", data)
