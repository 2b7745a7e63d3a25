"""Whether the last counts of a single file fall short of a fitted curve, as they do while reports are coming in.

The log ratio of the reported to the fitted total is regressed on a level and a growth, which other values of the model
could give too, and on exp(−age / τ), the share still to come. The test of that term allows for autocorrelation. A
model that misses a real turn bends the ratio smoothly, so the shortfall is clear only beside a quadratic.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pendula.data import Floats, per_head
from pendula.inference.problem import Problem
from pendula.observation import Streams, can_bear_late_marks

_DAYS_JUDGED, _FEWEST_ROWS = 84, 7
_MEAN_DELAYS = 7 / 3, 14 / 3, 28 / 3
"""τ in days. After three times as long, 95% of the late reports are in."""
_POSSIBLE, _CLEAR = 0.03, 0.001
"""One-sided p-values."""
_LEAST, _LARGE = 0.1, 0.5


@dataclass(frozen=True)
class Shortfall:
    """The logarithm of the last count lacks `size`, and earlier ones less and less, by the `mean_delay` in days.

    It `may_be_late` unless the series tells its completeness.
    """

    size: float
    mean_delay: float
    is_clear: bool
    may_be_late: bool

    @property
    def days(self) -> int:
        return round(3 * self.mean_delay)

    def of_terms(self, streams: Streams) -> Floats:
        """[term]: the share of each mean that is lacking."""
        positions, dates, _ = streams.cells
        ages = (streams.main.dates[-1] - streams.dates[dates]).days.to_numpy().clip(0)
        return self.size * np.exp(-ages / self.mean_delay) * (positions < len(streams.main_parts))


def shortfall_at(problem: Problem, point: Floats) -> Shortfall | None:
    """None where the first series ends as the curve does."""
    main, parts = problem.streams.main, problem.streams.main_parts
    if main.cases.period == "month" or main.cases.counts not in ("new", "incidence7"):
        return None
    reported = np.array([each.values for each in parts])
    fitted = np.array([each.mean[0] for each in problem.moments(point[None])[: len(parts)]]) * main.unit
    came, due = (np.sum(each / main.per_person, axis=(0, 2), where=reported >= 0) for each in (reported, fitted))
    ages = main.days[1, -1] - main.days[1]
    rows = (due > 0) & (ages < _DAYS_JUDGED) & ((ages % 7 == 0) | (main.cases.counts == "new"))  # 7-day sums overlap
    may_be_late = can_bear_late_marks(problem.tables.first.between(end=main.span[-1]))
    return _shortfall(came[rows], due[rows], ages[rows], may_be_late) if rows.sum() >= _FEWEST_ROWS else None


def _shortfall(came: Floats, due: Floats, ages: np.ndarray, may_be_late: bool) -> Shortfall | None:
    ratios = np.log((came + 0.5) / (due + 0.5))
    chance = 1 / (np.minimum(came, due) + 1)
    excess = np.average(np.diff(ratios) ** 2 - chance[1:] - chance[:-1], weights=(chance[1:] + 0.02) ** -2) / 2
    weights = (chance + max(excess, 0.02**2)) ** -0.5

    def tested(mean_delay: float, degree: int) -> tuple[float, float]:
        """The p-value and the size."""
        design = np.column_stack([-np.exp(-ages / mean_delay), np.vander(ages / ages.max(), degree + 1)])
        solver = np.linalg.pinv(design * weights[:, None])
        coefficients = solver @ (ratios * weights)
        residuals, freedom = (ratios - design @ coefficients) * weights, len(ages) - design.shape[1]
        correlation = np.clip(residuals[1:] @ residuals[:-1] * per_head(residuals @ residuals), 0, 0.95)
        variance = max(residuals @ residuals / freedom, 1) * (1 + correlation) / (1 - correlation)
        return special.stdtr(freedom, -coefficients[0] / np.sqrt(variance * solver[0] @ solver[0])), coefficients[0]

    (p_value, size), mean_delay = min((tested(each, 1), each) for each in _MEAN_DELAYS)
    if p_value > _POSSIBLE or size < _LEAST:
        return None
    is_clear = min(tested(each, 2)[0] for each in _MEAN_DELAYS[:2]) < _CLEAR and size > _LARGE
    return Shortfall(float(size), mean_delay, bool(is_clear), may_be_late)
