"""The present state of an epidemic: the effective reproduction number R(t)."""

from pendula.nowcasting.renewal import RtEstimate, estimate_rt, estimate_transmission
