"""R0, equilibria, stability, branches and sensitivity."""
