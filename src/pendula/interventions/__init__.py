"""Plans of interventions, their triggers, their impact against a baseline, and the best plan for a goal."""

from pendula.interventions.best import Optimum, Profile
from pendula.interventions.measure import BASELINE, ON_COMMUTING, Measure
from pendula.interventions.plan import Plan, load_plan
from pendula.interventions.reruns import Reruns
from pendula.interventions.result import Scenarios
from pendula.interventions.run import scenarios
