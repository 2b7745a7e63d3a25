"""Confidence intervals and identifiability."""
