"""Does commuting matter? A Monte Carlo permutation test of the network, stratified by the regions' populations.

The statistic is the gain in held-out log score over uniform mixing. Among n networks with permuted labels,
p = (1 + those that gain as much) / (1 + n) (Phipson and Smyth 2010). Results call those networks placebos.
"""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pendula.data import DEFAULT_AWAY, DateLike, Floats, Tables
from pendula.errors import Argument
from pendula.io import Result
from pendula.observation import screen, weekly_totals
from pendula.parallel import map_parts
from pendula.spatial.regression import ShareRegression

Verdict: TypeAlias = Literal["matters", "no evidence", "too little data"]

PERMUTATIONS = 39
"""A network that has nothing to do with the cases beats all of them once in 40 times."""
_FEWEST_REGIONS = 5
"""Four regions can be relabelled in only 23 ways."""
_FEWEST_WEEKS = 4
_FEWEST_CASES = 200
_LEAST_EVIDENCE = 2.0
"""The gain summed over the held-out counts: a likelihood ratio of about 7."""
_OPENINGS = {
    "matters": "Commuting matters: cases follow the commuter network.",
    "no evidence": "There is no evidence that cases follow the commuter network.",
    "too little data": "There is too little data to tell whether commuting matters.",
}
_CAVEAT = "The test cannot tell commuting from mere nearness, since commuters mostly go to neighbouring regions."


@dataclass(frozen=True, eq=False, repr=False)
class NetworkTest(Result):
    """`data` is None if the verdict is `too little data`. Otherwise it holds, per held-out count:

    `score[mixing]`, the mean log score under `none`, `uniform` and `commuting`; and `placebo_gain[placebo]`, each
    relabelled network's score less that of uniform mixing. `week` lists the weeks that were scored.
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
        return None if self.gain is None else (1 + _exceedances(self.gain, self.placebo_gains)) / (1 + PERMUTATIONS)

    def headline(self) -> str:
        """The verdict in plain words."""
        if self.verdict == "matters":
            return (
                f"{_OPENINGS[self.verdict]} It predicted where cases would turn up better than each of {PERMUTATIONS} "
                "shuffled networks, though mere nearness could do the same."
            )
        if self.verdict == "no evidence":
            return (
                f"{_OPENINGS[self.verdict]} It did not predict where cases would turn up clearly better than "
                "shuffled networks or none, which does not prove that commuting plays no part."
            )
        return f"{_OPENINGS[self.verdict]} {self.reason}"

    def findings(self) -> list[str]:
        return [f"{_OPENINGS[self.verdict]} {self.reason}", *([_CAVEAT] if self.verdict == "matters" else [])]

    def summary(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"verdict": self.verdict, "gain": self.gain, "placebo_gains": self.placebo_gains}
        facts |= {"p_value": self.p_value, "reason": self.reason}
        if self.data is not None:
            facts |= {"log_scores": self.data["score"].to_series().to_dict(), "held_out_weeks": self.data.sizes["week"]}
        return facts

    def tables(self) -> dict[str, pd.DataFrame]:
        if self.data is None:
            return {}
        scores = self.data["score"].to_series()
        permuted = {f"relabelled {k + 1}": scores["uniform"] + gain for k, gain in enumerate(self.placebo_gains)}
        frame = pd.Series(scores.to_dict() | permuted).rename_axis("mixing").reset_index(name="log_score")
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
    better on held-out weeks than uniform mixing, and than each of 39 relabelled networks.
    """
    regions, cases, commuting = tables.require_regions(), tables.between(since, until).require_cases(), tables.commuting
    if commuting is None or not commuting.flows.nnz or away == 0:
        return NetworkTest(
            "too little data", f"The test needs commuters who spend time in other regions ({Argument('commuters')})."
        )
    weeks = weekly_totals(screen(cases, regions).repaired, regions)
    if len(regions) >= _FEWEST_REGIONS and len(weeks.dates) <= _FEWEST_WEEKS:
        return NetworkTest("too little data", _too_short(weeks.period))
    has_cases = (weeks.values > 0).any(axis=0) & (regions.population > 0)
    ids = [region for region, kept in zip(regions.ids, has_cases, strict=True) if kept]
    if len(ids) < _FEWEST_REGIONS:
        return NetworkTest(
            "too little data",
            f"Relabelled networks need at least {_FEWEST_REGIONS} regions with cases to compare; there are {len(ids)}.",
        )
    reporting = regions.select(ids)
    regression = ShareRegression.of(weeks.select(ids), reporting.population)
    if shortfall := _shortfall(regression, weeks.period):
        return NetworkTest("too little data", shortfall)
    return _judged(
        _scored(regression, commuting.for_regions(reporting).residence(away), seed), regression, weeks.period
    )


def _too_short(period: str) -> str:
    return f"The test needs at least {_FEWEST_WEEKS + 1} whole {period}s in a row with cases."


def _shortfall(regression: ShareRegression, period: str) -> str | None:
    if len(regression.dates) < _FEWEST_WEEKS:
        return _too_short(period)
    if (cases := regression.counts.sum()) < _FEWEST_CASES:
        return f"The test needs at least {_FEWEST_CASES} cases to predict; there are {cases:,.0f}."
    return None


def _scored(regression: ShareRegression, residence: sparse.csr_array, seed: int) -> xr.Dataset:
    orders = _permutations(regression.population, np.random.default_rng(seed))
    folds = regression.folds()
    alone, uniform = np.sum([fold.scores_without_network() for fold in folds], axis=0)
    real, *permuted = map_parts(_score_permuted, (folds, residence), orders, "Testing the network")
    counts = int(regression.known.sum())
    return xr.Dataset(
        {
            "score": ("mixing", np.array([alone, uniform, real]) / counts),
            "placebo_gain": ("placebo", (np.array(permuted) - uniform) / counts),
        },
        {"mixing": ["none", "uniform", "commuting"], "week": regression.dates.values},
    )


def _permutations(population: Floats, random: np.random.Generator) -> list[tuple[int, ...]]:
    """The real order, and then distinct ones in which regions trade places only with others of similar size.

    Linked regions are often alike in size, and size may shape the cases by itself. The permutations share that.
    """
    size = len(population)
    strata = np.array_split(np.argsort(population, kind="stable"), min(size // _FEWEST_REGIONS, int(size**0.5)))
    order, orders = np.arange(size), {tuple(range(size)): None}
    while len(orders) <= PERMUTATIONS:
        for members in strata:
            order[members] = random.permutation(members)
        orders[tuple(order.tolist())] = None
    return list(orders)


def _score_permuted(shared: tuple[list[ShareRegression], sparse.csr_array], order: tuple[int, ...]) -> float:
    """Shares of residents move with the labels, not counts, so that no region sends more people than it has."""
    folds, residence = shared
    relabelled = residence[list(order)][:, list(order)]
    return sum(fold.score_with(relabelled) for fold in folds)


def _exceedances(gain: float, null_gains: list[float]) -> int:
    # A network that relabelling leaves as it is ties with its permutations, up to rounding.
    return sum(each >= gain - 1e-6 for each in null_gains)


def _judged(data: xr.Dataset, regression: ShareRegression, period: str) -> NetworkTest:
    gain = float(data["score"].sel(mixing="commuting") - data["score"].sel(mixing="uniform"))
    null_gains, counts = data["placebo_gain"].values.tolist(), regression.known.sum()
    over_none = float(data["score"].sel(mixing="commuting") - data["score"].sel(mixing="none"))
    span = f"On {data.sizes['week']} held-out {period}s"
    if min(gain, over_none) * counts < _LEAST_EVIDENCE:
        return NetworkTest(
            "no evidence", f"{span} the network did not predict clearly better than a model without it.", data
        )
    result = f"{span} the network improved the log score of each count by {gain:.2g} over uniform mixing"
    if exceedances := _exceedances(gain, null_gains):
        return NetworkTest(
            "no evidence", f"{result}, but {exceedances} of {PERMUTATIONS} relabelled ones did as well.", data
        )
    return NetworkTest(
        "matters", f"{result}; the best of {PERMUTATIONS} relabelled ones, by {max(null_gains):.2g}.", data
    )
