"""The stochastic engine: whole people, moved event by event or in binomial leaps."""
