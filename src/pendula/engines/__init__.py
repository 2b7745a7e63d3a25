"""Model, population and parameters to trajectories."""

from pendula.engines.agents.engine import Agents
from pendula.engines.agents.infections import SETTINGS, START, Infections, traced
from pendula.engines.agents.settings import STRUCTURES
from pendula.engines.ensembles.densities import path_density
from pendula.engines.ensembles.reduction import ensemble, run_ensemble
from pendula.engines.ensembles.result import Ensemble
from pendula.engines.ode.engine import Ode
from pendula.engines.ode.net_flow import NetFlow
from pendula.engines.preparing import parameter_tracks, prepare, regions_for
from pendula.engines.running import parts_of, run, run_part
from pendula.engines.setup import Conditions, Engine, Review, Setup
from pendula.engines.simulating import as_engine, simulate
from pendula.engines.stochastic.engine import Stochastic
from pendula.engines.values import AXES, Labels, Schedule, TimeVarying, Value
