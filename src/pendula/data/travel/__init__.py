"""Commuters, their changes by date, and the mixing that follows."""
