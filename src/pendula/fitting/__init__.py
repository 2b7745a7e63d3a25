"""Observation models, losses, optimisers, uncertainty and the ranking of models."""
