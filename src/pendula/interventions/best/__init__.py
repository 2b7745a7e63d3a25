"""The best plan for a goal."""

from pendula.interventions.best.optimum import Optimum, Profile
from pendula.interventions.best.search import optimum_of
