"""From flows to reported counts: ascertainment, day-of-week effects, anomalies, likelihoods and weekly sums."""

from pendula.observation.aggregation import (
    SHORTEST_HISTORY,
    TOTAL,
    History,
    first_origin,
    history_of,
    reported_weeks,
    with_total,
)
from pendula.observation.likelihoods import Loss
from pendula.observation.model import Observations, Series, observations_of
from pendula.observation.smoothing import fading_means, fading_sums, lagged_sums
from pendula.observation.weeks import weekly_totals
