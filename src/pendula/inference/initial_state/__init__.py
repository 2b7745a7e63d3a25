"""The state that the cases imply at the start of a fit."""
