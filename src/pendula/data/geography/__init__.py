"""Where regions lie, and the commuters that follow from that."""
