"""The agent engine: individuals, moved one event at a time."""
