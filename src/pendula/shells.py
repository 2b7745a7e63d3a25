"""Words of a command line, written so that sh, PowerShell and cmd.exe read them alike."""

import re
import shlex

_BARE = re.compile(r"--[a-z][a-z0-9-]*|-[0-9]+|\w[\w./:=+-]*", re.ASCII)
_READ_BY_A_SHELL = re.compile(r'["“”„`\n]|\$[^\s)]|!(?![= ])|%\w+%|\\(\\|$)')
"""What one of the three would act on even between double quotes."""


def suits_every_shell(word: str) -> bool:
    return not _READ_BY_A_SHELL.search(word)


def quoted(word: str) -> str:
    """Double quotes are the only ones that the three share. A word that needs more is quoted for sh."""
    if not suits_every_shell(word):
        return shlex.quote(word)
    return word if _BARE.fullmatch(word) else f'"{word}"'
