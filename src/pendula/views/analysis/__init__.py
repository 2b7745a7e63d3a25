"""Figures of R0, equilibria and sensitivity."""
