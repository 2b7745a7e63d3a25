"""The published studies, each a short use of the library."""
