"""Results to figures and pages. Computes nothing."""
