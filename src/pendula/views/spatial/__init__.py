"""Figures of the test of commuting."""
