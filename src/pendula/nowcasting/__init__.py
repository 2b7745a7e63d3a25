"""The present state of an epidemic: the counts still to be reported, and the effective reproduction number R(t)."""

from pendula.nowcasting.companions import Companion
from pendula.nowcasting.completion import Completed, completed
from pendula.nowcasting.nowcasts import LEVELS, Nowcast, nowcast, nowcast_of, nowcast_table, quantiles_at
from pendula.nowcasting.present import Present, still_reporting
from pendula.nowcasting.renewal import RtEstimate, estimate_rt, estimate_transmission, generation_interval
