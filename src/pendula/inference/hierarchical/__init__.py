"""Values that follow a random walk or are pooled over regions, with spreads that are learned."""
