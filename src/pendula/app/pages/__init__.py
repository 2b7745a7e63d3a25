"""One module a page: its layout, and what it asks of the library."""
