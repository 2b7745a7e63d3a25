"""The dates of the rows, and the calendar that they make."""
