"""The forecaster that continues recent trends."""
