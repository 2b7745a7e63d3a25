"""The web app: a thin front on the library, with the figures of the report."""
