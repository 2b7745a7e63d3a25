"""Fits by the likelihood that a model declares."""
