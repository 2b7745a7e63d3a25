"""Is this high, is it unusual, where will it arrive, and how many beds will it take."""

from pendula.surveillance.alerting import Alerts, alerts
from pendula.surveillance.levels import LEVEL_NAMES, Levels
from pendula.surveillance.prospects import Prospects
from pendula.surveillance.seasons import usual_course
