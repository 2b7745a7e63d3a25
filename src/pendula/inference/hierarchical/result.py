"""A fit with random walks or pooling."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.inference.diagnostics import rounded
from pendula.inference.filtering.surface import Surface
from pendula.inference.hierarchical.laplace import Laplace, most_probable
from pendula.inference.hierarchical.prior import Hierarchy
from pendula.inference.optimize import StoppingRule
from pendula.inference.problem import Problem
from pendula.inference.result import Fit
from pendula.inference.saved.saved_fit import SavedFit
from pendula.inference.search.multistart import best_first_point
from pendula.inference.uncertainty.immunity import with_immunity
from pendula.inference.uncertainty.intervals import NORMAL_QUANTILE, Uncertainty
from pendula.limits import WEEKS_AHEAD


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HierarchicalFit(Fit):
    _laplace: Laplace

    @property
    def aic(self) -> float:
        """With the effective number of values, since the prior ties them together."""
        return super().aic - 2 * (int(self._laplace.latent.sum()) - self._assessed[1])

    @cached_property
    def saved(self) -> SavedFit:
        """In its draws, walks go on after the data. Its own values stay as they were last."""
        saved, setup, random = super().saved, self._problem.setup, np.random.default_rng(self._problem.setup.seed)
        assert saved.draws is not None and saved.end is not None
        dates, drawn, held = (
            pd.date_range(saved.end, periods=WEEKS_AHEAD, freq="7D"),
            dict(saved.draws.tracks),
            dict(saved.tracks),
        )
        for each in (each for each in self._problem.prior.hierarchies if each.block.walk):
            block, point = each.block, self._search.point
            # A step holds for the week after its knot, and a straight line reaches its value at that week's end.
            knots = np.append(block.knots, saved.clock.times(dates))
            values = saved.draws.values[block.labels].to_numpy().reshape(-1, *block.first.shape)
            ahead = each.onward(point, values, each.weeks[-1] + 1 + np.arange(WEEKS_AHEAD - block.smooth), random)
            values = np.hstack([values, values[:, -1:], ahead] if block.smooth else [values, ahead])
            best = np.pad(block.decode(point[each.own]), [(0, WEEKS_AHEAD), (0, 0)], "edge")
            drawn[block.name] = replace(block, knots=knots).track(values.swapaxes(0, 1), drawn, setup)
            held[block.name] = replace(block, knots=knots).track(best[:, None], held, setup)
        return replace(saved, tracks=held, draws=replace(saved.draws, tracks=drawn))

    @cached_property
    def _assessed(self) -> tuple[Uncertainty, float]:
        return self._laplace.uncertainty(self._search.point)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return self._assessed[0]

    def _on_method(self) -> list[str]:
        count, effective = int(self._laplace.latent.sum()), self._assessed[1]
        freedom = f"The {count:,} unknowns have {effective:,.0f} effective degrees of freedom."
        return [*map(self._about, self._problem.prior.hierarchies), freedom]

    def _about(self, hierarchy: Hierarchy) -> str:
        block, sds = hierarchy.block, {kind: self._search.point[k] for kind, k in hierarchy.spreads.items()}
        sizes = {kind: f"{sd:.1%}" if block.is_logarithmic else rounded(sd) for kind, sd in sds.items()}
        phrases = {
            "step": "changes by about {} a week",
            "spread": "differs between regions by about {}",
            "deviation": "deviates in a region by a further {} for a while",
        }
        said = (
            f"{block.name} {'; it '.join(text.format(sizes[kind]) for kind, text in phrases.items() if kind in sds)}."
        )
        if not block.pool:
            return said
        low, middle, high = map(rounded, self._common(hierarchy))
        when = f" from {block.dates[-1]:%Y-%m-%d} on" if block.dates[-1] else ""
        return f"{said} Its mean over the regions{when} is {middle} (95% interval {low} to {high})."

    def _common(self, hierarchy: Hierarchy) -> Floats:
        last, point, covariance = hierarchy.own[-1], self._search.point, self._uncertainty.covariance
        reach = NORMAL_QUANTILE * np.sqrt(covariance[np.ix_(last, last)].mean())
        low, high = with_immunity(self._problem, point, covariance, point + reach * np.array([[-1], [1]]))
        return hierarchy.block.decode(np.array([low, point, high])[:, last].mean(axis=1))


def hierarchical_fit(problem: Problem, stopping: StoppingRule, starts: int) -> HierarchicalFit:
    problem.moments(problem.unknowns.first[None])  # a model that cannot run at all says why
    search, laplace = most_probable(problem, best_first_point(problem, starts), stopping)
    return HierarchicalFit(Surface(problem, None), search, "least-squares", _laplace=laplace)
