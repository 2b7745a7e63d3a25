"""Plans of interventions, their triggers, and their impact against a baseline."""

from pendula.interventions.baseline import is_replay
from pendula.interventions.interventions import BASELINE, ON_COMMUTING
from pendula.interventions.plan import Measure, Plan, load_plan
from pendula.interventions.result import Scenarios
from pendula.interventions.run import regions_to_run, scenarios
