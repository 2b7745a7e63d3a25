"""Observed counts, their releases, and what they show."""
