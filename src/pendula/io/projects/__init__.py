"""Project files: the choices of one reading, kept for the next."""
