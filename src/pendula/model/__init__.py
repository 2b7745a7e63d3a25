"""What a disease is: compartments, parameters, flows and rate expressions."""

from pendula.model.catalog import builtin_models, load_model
from pendula.model.definition import Flow, Model, Parameter

__all__ = ["Flow", "Model", "Parameter", "builtin_models", "load_model"]
