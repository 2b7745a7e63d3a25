"""Fitting a model to cases: the initial state, optimisers and confidence intervals."""

from pendula.inference.building import Specification, rates_of_disease
from pendula.inference.diagnostics import rounded
from pendula.inference.fitting import Procedure, fit, fit_of, likelihood, likelihood_of
from pendula.inference.holdout import Split, split
from pendula.inference.initial_state.deconvolution import by_region
from pendula.inference.initial_state.from_cases import healthy_of
from pendula.inference.initial_state.implied import ImpliedState, as_state, with_susceptible
from pendula.inference.likelihoods import Likelihood
from pendula.inference.model_selection import Ranking, rank_models
from pendula.inference.optimize import Box, Objective, StoppingRule, evolution, nelder_mead
from pendula.inference.parameters.blocks import frees_of
from pendula.inference.parameters.vector import Free
from pendula.inference.posterior.result import Posterior
from pendula.inference.projected_peaks import Projection, project
from pendula.inference.projection import DAYS_AHEAD
from pendula.inference.result import Fit, saved_form
from pendula.inference.saved.reading import load_fit
from pendula.inference.saved.reports import Reporter, StreamFormat, streams_in
from pendula.inference.saved.saved_fit import NOT_CONVERGED, SavedFit, Start
