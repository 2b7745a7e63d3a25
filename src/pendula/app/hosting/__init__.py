"""The app on a port, and what it refuses there."""
