"""From flows to reported counts: ascertainment, day-of-week effects, anomalies, likelihoods and weekly sums."""

from pendula.data import TOTAL
from pendula.observation.aggregation import (
    blank_weeks,
    has_total,
    people_per_value,
    regions_of,
    reported_so_far,
    reported_weeks,
    week_rows,
    weekly_totals,
    weeks_of,
    with_regions,
    with_total,
)
from pendula.observation.artefacts.censoring import on_their_dates, uncensored, uniform_moments
from pendula.observation.artefacts.day_of_week import weekday_adjusted
from pendula.observation.artefacts.estimates import estimates_of, with_unassigned_shared
from pendula.observation.artefacts.holiday_effects import MOST_WEEKS
from pendula.observation.artefacts.mergers import doubts_on_mergers
from pendula.observation.artefacts.screening import Screened, screen
from pendula.observation.completeness.chain_ladder import fading
from pendula.observation.completeness.late_marks import (
    LateMarks,
    answers_on_completeness,
    can_bear_late_marks,
    late_marks,
    require_completeness,
)
from pendula.observation.completeness.shares import completeness_of, reported_share
from pendula.observation.completeness.silence import LONGEST_SILENCE
from pendula.observation.completeness.triangle import Triangle
from pendula.observation.delays import MISSED_REPORTS
from pendula.observation.distributions import NegativeBinomial, Normal
from pendula.observation.durations import share_within
from pendula.observation.history import SHORTEST_HISTORY, History, first_origin, history_of
from pendula.observation.joining import Joining
from pendula.observation.observed import ObservedStream
from pendula.observation.reporting import RESIDENTS_PER_VALUE, Moments, Stream, Tracks, reported_cases
from pendula.observation.shorthand import (
    LOSSES,
    OVERDISPERSION,
    REPORTING,
    SHORTHAND_PARAMETERS,
    Shorthand,
    counts_compartments,
    default_observation,
    require_target,
    series_by_target,
)
from pendula.observation.smoothing import ewma, exponential_sums, lagged_sums
from pendula.observation.streams import Streams
from pendula.observation.tally import Tally
