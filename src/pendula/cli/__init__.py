"""The command line: a thin front, whose modules import the library only once a command runs."""

from pendula.cli.main import start
