"""The present state of an epidemic: the counts still to be reported, and the effective reproduction number R(t)."""

from pendula.nowcasting.completion import Completed, completed
from pendula.nowcasting.nowcasts import LEVELS, Nowcast, nowcast, nowcast_of, nowcast_table, quantiles_at
from pendula.nowcasting.renewal import RtEstimate, completed_history, estimate_rt, estimate_transmission
