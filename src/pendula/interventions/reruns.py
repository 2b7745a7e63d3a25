"""Plan after plan on the same cases, without repeating what they share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from pendula.data import DEFAULT_AWAY, Tables
from pendula.forecasting import WEEKS, Known, Outlook, outlook_of
from pendula.interventions.baseline import from_outlook
from pendula.interventions.plan import Plan
from pendula.interventions.result import Scenarios
from pendula.interventions.run import Kept, compared
from pendula.nowcasting import Nowcast, nowcast_of


@dataclass(eq=False)
class Reruns:
    """Gives the numbers of `scenarios(tables, ...)`, to one thread at a time.

    It keeps the forecast, its runs for the last number of days, and the last plan's scenarios.
    """

    tables: Tables
    forecasters: str | Sequence[str] | None = None
    away: float = DEFAULT_AWAY
    seed: int = 0
    _outlook: Outlook | None = field(default=None, init=False)
    _kept: dict[int | None, Kept] = field(default_factory=dict, init=False)

    @cached_property
    def known(self) -> Known:
        return Known.of(self.tables, self.away, self.seed)

    @cached_property
    def nowcast(self) -> Nowcast | None:
        return nowcast_of(self.known.nowcast, self.tables) if self.known.nowcast else None

    def scenarios(self, plan: Plan | None = None, days: int = 7 * WEEKS, only: int | None = None) -> Scenarios:
        """With `only`, a rough result from so many of the runs."""
        if self._outlook is None or self._outlook.setup.times[-1] != days:
            self._outlook = outlook_of(self.known, days=days, forecasters=self.forecasters, away=self.away)
            self._kept = {}
        start = from_outlook(self._outlook if only is None else self._outlook.thinned(only))
        return replace(compared(start, plan, self._kept.setdefault(only, {})), nowcast=self.nowcast)
