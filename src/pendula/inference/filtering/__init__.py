"""The likelihood of a stochastic model, by particle filters."""
