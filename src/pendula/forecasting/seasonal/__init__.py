"""The forecaster that knows how waves end, and what earlier years did at this time."""
