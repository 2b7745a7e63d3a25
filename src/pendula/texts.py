"""Bytes to text, and text to TOML's values, for tables, projects, models and plans alike; and text to HTML."""

import re
import tomllib
from collections.abc import Iterable
from html import escape
from typing import Any

from pendula.errors import Argument, InputError

_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "cp949", "gb18030", "big5hkscs"),
)
"""Unicode, and the code pages in which spreadsheets save text. Rarer ones would win on a few short names by chance."""
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
"""The parser's memory grows with the square of a key's parts."""


def decoded(data: bytes, place: str, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding. The `encoding` that the user gave is for the files that are not Unicode."""
    import chardet

    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, compat_names=False)["encoding"]
    found = found or "utf-8"
    encoding = found if found.startswith("utf") else encoding or found
    try:
        return data.decode(encoding), encoding
    except (UnicodeError, LookupError) as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{place}, line {line}: this is not text in the encoding {encoding}. Save the file as UTF-8, or name its "
            f"encoding, like {Argument('encoding', 'cp1250')}.",
            argument="encoding",
        ) from None


def parsed_toml(text: str, place: str, advice: str) -> dict[str, Any]:
    if deep := _DEEP_KEY.search(text):
        number = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{place}, line {number}: a key has too many parts joined by dots. {advice}")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        if strange := re.search("[\xa0\u200b\u202f“”„‘’]", line):
            advice = f"It has the character {strange[0]!r}, as copied text often does. Type that line anew."
        elif "\\" in line:
            advice = "Write a path with /, not \\."
        where = f", in: {line.strip()[:80]}" if line else "."
        raise InputError(f"{place} is not valid TOML: {error}{where}\n{advice}") from None


def as_html(title: str, sentences: Iterable[str], markup: str = "") -> str:
    """For a notebook. Only `markup` is not escaped, and the classes keep dollar signs from being read as formulas."""
    paragraphs = "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences if sentence)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{paragraphs}{markup}</div>'
