"""Plan after plan on the same cases, without repeating what they share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil

from pendula.data import DEFAULT_AWAY, Tables
from pendula.engines import Value
from pendula.forecasting import WEEKS, Known, Outlook, WeightsFile, outlook_of, read_weights
from pendula.interventions.baseline import from_outlook
from pendula.interventions.experiment import Kept
from pendula.interventions.plan import Plan
from pendula.interventions.result import Scenarios
from pendula.interventions.run import compared
from pendula.model import DEFAULT_MODEL, ModelLike


@dataclass(eq=False)
class Reruns:
    """Gives the numbers of `scenarios(tables, ...)`, to one thread at a time.

    It keeps the forecast, its runs for the last number of weeks, and the last plan's scenarios.
    """

    tables: Tables
    weights: WeightsFile = None
    away: float = DEFAULT_AWAY
    seed: int = 0
    model: ModelLike = DEFAULT_MODEL
    parameters: Mapping[str, Value] | None = None
    _outlook: Outlook | None = field(default=None, init=False)
    _days: int = field(default=0, init=False)
    _kept: dict[int | None, Kept] = field(default_factory=dict, init=False)

    @cached_property
    def known(self) -> Known:
        return Known.of(self.tables, read_weights(self.weights), self.away, self.seed)

    def scenarios(self, plan: Plan | None = None, days: int = 7 * WEEKS, only: int | None = None) -> Scenarios:
        """With `only`, a rough result from so many of the runs."""
        whole_weeks = 7 * max(ceil(days / 7), WEEKS)
        if self._outlook is None or self._outlook.setup.times[-1] != whole_weeks:
            self._outlook = outlook_of(
                self.known, days=whole_weeks, model=self.model, parameters=self.parameters, away=self.away
            )
        if days != self._days:
            self._days, self._kept = days, {}
        outlook = self._outlook.up_to(days)
        start = from_outlook(outlook if only is None else outlook.thinned(only))
        return replace(
            compared(start, plan, self._kept.setdefault(only, {})),
            counted=self.tables.subject.noun,
            nowcast=self.known.present.late_reports,
        )
