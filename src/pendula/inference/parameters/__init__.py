"""What a fit looks for."""
