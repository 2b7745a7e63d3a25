"""The main job, from three tables to a report, and the example that it is shown on."""
