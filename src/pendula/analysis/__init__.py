"""R0, equilibria, stability, branches and sensitivity."""

from pendula.analysis.analyzing import analyze
from pendula.analysis.dynamics import Dynamics
from pendula.analysis.outcomes import OUTCOMES
from pendula.analysis.reproduction.disease_free import disease_free
from pendula.analysis.reproduction.numbers import reproduction_number
from pendula.analysis.reproduction.progression import CASES, INFECTIOUSNESS, Progression, odds_of, progression_of
from pendula.analysis.reproduction.thresholds import critical_value
from pendula.analysis.reproduction.timing import rates_for, states_timing
from pendula.analysis.result import Analysis
from pendula.analysis.sensitivities import Sensitivity, sensitivity
from pendula.analysis.stability.bifurcations import Branches, follow_branches
