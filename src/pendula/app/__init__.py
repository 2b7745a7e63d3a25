"""The web app: a thin front on the library, with the figures of the report."""

from pendula.app.hosting.serving import address_of, is_private, listen, serve
