"""Many runs, reduced as they come."""
