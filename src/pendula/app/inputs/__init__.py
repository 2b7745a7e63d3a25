"""From a visitor's files to a dataset."""
