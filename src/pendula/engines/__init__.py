"""Model, population and parameters to trajectories."""
