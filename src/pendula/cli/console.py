"""Printing where the output cannot hold every character, as when Windows redirects it in a code page."""

import codecs
import re
import sys
import unicodedata

_SIGNS = {"−": "-", "–": "-", "×": "x", "≥": ">=", "≤": "<=", "±": "+-", "→": "->", "…": "...", "·": "*", "√": "sqrt"}


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """A sign or a lone Greek letter in ASCII. Anything else, such as a region's name, keeps its code points."""
    assert isinstance(error, UnicodeEncodeError)
    text, at = error.object, error.start
    if text[at] in _SIGNS:
        return _SIGNS[text[at]], at + 1
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(text[at], ""))
    if greek and not (text[at - 1 : at].isalpha() or text[at + 1 : at + 2].isalpha()):
        name = greek[2].lower().replace("lamda", "lambda")
        return name if greek[1] == "SMALL" else name.title(), at + 1
    return text[at].encode("ascii", "backslashreplace").decode(), at + 1


def print_any_text() -> None:
    codecs.register_error("pendula.spell", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="pendula.spell")
