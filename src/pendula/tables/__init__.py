"""Files to values, with a note for every repair, and results to files."""
