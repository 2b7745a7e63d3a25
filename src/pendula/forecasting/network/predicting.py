"""From a panel and further series to sample paths, with what drives them and what each source of evidence adds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import softmax

from pendula.data import Floats
from pendula.forecasting.network.adapting import Prediction, adapted, hindcasts, inputs_now, inputs_replayed, thinned
from pendula.forecasting.network.features import relatedness
from pendula.forecasting.network.panel import YEAR, Panel
from pendula.forecasting.network.paths import as_paths, between_horizons, evenly_spread, shared_variance
from pendula.forecasting.network.weights import LONGEST, Weights

_RECENT_WEEKS = 52
"""The span over which evidence is judged."""
_TRUST, _RIVALRY = 10, 40
"""The best series' weight is exp(trust · gain), and another's is less by exp(rivalry · the gain that it lacks)."""
_EVEN_AT, _LOG_ODDS_OF_CORRELATION = 0.35, 10
"""Before any gain, a series whose growth correlates this much with the first's has the weight of no series."""
_TOKEN = 0.1


def beyond_placebo(gain: Floats | float, of_placebo: Floats | float) -> Floats:
    """Any series at all sways the network, so only what a placebo does not gain is credited. Harm counts whole."""
    return np.minimum(gain, np.maximum(gain - np.maximum(of_placebo, 0), 0))


class Members:
    """The forecast from the last week of `panel` and its hindcasts, worked out once for each choice of evidence."""

    def __init__(self, weights: Weights, panel: Panel) -> None:
        self.weights, self.panel = weights, panel
        self._now, self._replayed = inputs_now(panel), inputs_replayed(thinned(panel))
        self._made: dict[tuple[bytes, bool], tuple[Prediction, Prediction]] = {}

    def of(self, further: Floats | None, reads_nearby: bool) -> tuple[Prediction, Prediction]:
        if (key := (b"" if further is None else further.tobytes(), reads_nearby)) not in self._made:
            panel = replace(self.panel, further=further, nearby=self.panel.nearby if reads_nearby else None)
            now = Prediction.of(self.weights, panel, self._now, LONGEST)
            self._made[key] = adapted(now, hindcasts(self.weights, thinned(panel), self._replayed))
        return self._made[key]


@dataclass(frozen=True, eq=False)
class Predictor:
    """The forecast from the `members` that read the `further` series, each as `Panel.further`.

    The network reads one further series at a time. Its forecasts with each, and with none, are averaged by how well
    they did in the recent weeks, and by how closely each has moved with the first.
    """

    members: Members
    further: Mapping[str, Floats]
    reads_nearby: bool = True

    @property
    def panel(self) -> Panel:
        return self._members[0][0].panel

    def paths(self, steps: int, runs: int, rng: np.random.Generator) -> Floats:
        """`[run, step, region]`. A step is a week or a month. They are not rounded, and levels may lie below 0."""
        now = self._now
        level, offset = np.nan_to_num(now.level[0], nan=-np.inf), now.offset[0]
        between = between_horizons(now.weeks[:steps])
        spreads = np.exp(level + now.medians[0]) * now.spreads[0] * np.append(1, self.panel.weights)[:, None]
        # Weeks between the network's horizons get noise of their own from a diagonal of 1.
        correlations = np.where(np.eye(steps), 1, between @ self.members.weights.correlations @ between.T)
        values = np.exp(evenly_spread(now.quantiles[0, 1:, :steps].swapaxes(0, 1), runs) + level[1:]) - offset[1:]
        # At random within a run's step, so that chances beyond the runs' resolution hold on average.
        chances = (np.arange(runs) + rng.random((len(self.panel.weights), 1))) / runs
        if self.panel.is_count:
            none = now.none[0, 1:, :steps].T * (values[..., 0] < 1)
            values = np.where(chances < none[..., None], 0, values.clip(1))
        return as_paths(values, shared_variance(spreads), correlations, rng)

    @cached_property
    def gains(self) -> dict[str, float]:
        """The share by which each further series lowered the hindcasts' loss. NaN if none could be scored."""
        alone, *others = (past.loss(_RECENT_WEEKS) for _, past in self._members)
        return {name: 1 - loss / alone if alone else np.nan for name, loss in zip(self.further, others, strict=True)}

    def credit(self, name: str) -> float:
        """Its gain beyond a placebo's."""
        gain = self.gains[name]
        return float(beyond_placebo(gain, self.controls(name)[1].gains[name])) if gain > 0 else gain

    def controls(self, name: str) -> list["Predictor"]:
        """Without that series, and with a placebo: its values in the wrong weeks."""
        if name not in self.further:
            return [self, self]
        others = {other: values for other, values in self.further.items() if other != name}
        misdated = np.roll(self.further[name], len(self.panel.dates) // 2, axis=0)
        return [replace(self, further=others), replace(self, further={**others, name: misdated})]

    def gain_from_nearby(self) -> float:
        """As `gains`, for the regions that commuters link."""
        loss = self.members.of(None, reads_nearby=False)[1].loss(_RECENT_WEEKS)
        return 1 - self._members[0][1].loss(_RECENT_WEEKS) / loss if loss else np.nan

    def effects(self) -> dict[str, Floats]:
        """By step, what the `season`, the `latest` days and `further` series add to the total's logarithm."""
        whole = self._thinned[0]
        plain = replace(whole, latest=None)
        is_recent = (np.arange(len(whole.dates)) >= len(whole.dates) - 3 * YEAR // 4)[:, None]
        recent = replace(plain, values=np.where(is_recent, whole.values, np.nan))
        undated = [replace(recent, dates=whole.dates + pd.Timedelta(weeks=weeks)) for weeks in (13, 26, 39)]
        *others, dated, with_days = (self._predicted(panel).medians[0, 0] for panel in (*undated, plain, whole))
        return {
            "season": dated - np.mean(others, axis=0),
            "latest": with_days - dated,
            "further": (self._now.medians - self._members[0][0].medians)[0, 0],
        }

    @cached_property
    def followed(self) -> list[str]:
        """The further series that have more than a token share in the forecast."""
        shares = self._shares[1:]
        return [name for name, share in zip(self.further, shares, strict=True) if share >= _TOKEN * shares.sum()]

    @cached_property
    def _shares(self) -> Floats:
        gains = np.nan_to_num(list(self.gains.values()))
        best = max(gains, default=0)
        priors = _LOG_ODDS_OF_CORRELATION * (np.array([relatedness(each) for each in self._thinned[1:]]) - _EVEN_AT)
        return softmax([0, *(priors + _TRUST * best + _RIVALRY * (gains - best))])

    @cached_property
    def _now(self) -> Prediction:
        shares, forecasts = self._shares, [now for now, _ in self._members]
        quantiles = np.tensordot(shares, [each.quantiles for each in forecasts], axes=1)
        none = np.tensordot(shares, [each.none for each in forecasts], axes=1)
        return replace(forecasts[0], quantiles=quantiles, none=none)

    @cached_property
    def _members(self) -> list[tuple[Prediction, Prediction]]:
        """The forecast and its hindcasts, with no further series and then with each."""
        return [self.members.of(series, self.reads_nearby) for series in (None, *self.further.values())]

    @cached_property
    def _thinned(self) -> list[Panel]:
        return [thinned(now.panel) for now, _ in self._members]

    def _predicted(self, panel: Panel) -> Prediction:
        return Prediction.of(self.members.weights, panel, inputs_now(panel), LONGEST)
