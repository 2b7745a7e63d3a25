"""What headers and labels mean, whatever their language, case or accents."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.resources import files

from pendula.errors import listed

_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ı": "i"})
_CAMEL_HUMP = re.compile(r"(?<=[a-zäöü])(?=[A-ZÄÖÜ])")
_THOUSANDS = re.compile(r"(?<![^\W_])(?<!\d[ ,.'’])000(?![ ,.]?\d)|[(\[]1[ ,.]?000s?[)\]]|\b1,?000s\b")
_BESIDE_DATES = ("total", "population", "coordinate", "age", "rate", "rolling", "cumulative", "unknown")
_WORDS: dict[str, str] = tomllib.loads(files("pendula.io.parsing").joinpath("words.toml").read_text("utf-8"))
_WORD = re.compile(r"[^\W\d_]+|\d+")


def unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_PLAIN_LETTERS)
    return letters if letters.isascii() else "".join(each for each in letters if not unicodedata.combining(each))


@lru_cache(maxsize=2**16)
def plain_words(text: str) -> str:
    """'AnzahlFälle_7-Tage' as 'anzahl falle 7 tage'."""
    return " ".join(_WORD.findall(unaccented(_CAMEL_HUMP.sub(" ", text))))


def folded(text: str) -> str:
    """`text` without its case, accents, spaces and punctuation, unless that is all it has."""
    return plain_words(text).replace(" ", "") or text


def words_of(meaning: str) -> list[str]:
    return _WORDS[meaning].split()


@lru_cache(maxsize=2**14)
def _separate_words(text: str) -> str:
    return re.sub(rf"(?<=\w{{3}})(?={'|'.join(words_of('compound_head'))})", " ", plain_words(text[:300]))


@cache
def _choices(meanings: tuple[str, ...]) -> list[tuple[str, str]]:
    """For each word, longest first: letters that a text must have to mention it, and its pattern."""
    words = sorted((word for meaning in meanings for word in words_of(meaning)), key=len, reverse=True)
    spelled = (unaccented(word).replace("_", " ") for word in words)
    return [(max(word.split("*"), key=len), word.replace("*", r"\w*")) for word in spelled]


def _pattern(words: str, meanings: tuple[str, ...]) -> re.Pattern[str]:
    """Only of the choices that these `words` may hold. To compile them all would take a tenth of a second."""
    return re.compile(
        rf"\b(?:{'|'.join(each for letters, each in _choices(meanings) if letters in words) or '(?!)'})\b"
    )


def mentions(text: str, *meanings: str) -> bool:
    """Whether any word of `text` has one of the meanings in words.toml."""
    return _position_of(text, *meanings) is not None


@lru_cache(maxsize=2**14)
def _position_of(text: str, *meanings: str) -> int | None:
    found = _pattern(words := _separate_words(text), meanings).search(words)
    return found.start() if found else None


def words_for(text: str, meaning: str) -> frozenset[str]:
    return frozenset(_pattern(words := _separate_words(text), (meaning,)).findall(words))


def without(text: str, *meanings: str) -> str:
    """The other words of `text`, folded."""
    return _pattern(words := _separate_words(text), meanings).sub("", words).replace(" ", "")


def means(text: str, *meanings: str) -> bool:
    """Whether `text` says nothing else."""
    return mentions(text, *meanings) and not without(text, *meanings)


def is_total(label: str) -> bool:
    return mentions(label, "total") or means(label, "everything")


def unit_named(text: str) -> int:
    """1,000 for 'in thousands' or ('000), a million likewise, and else 1."""
    text = re.sub(r"(?i)(square|sq\.?) miles|per [^\W\d]+", "", text)
    if mentions(text, "millions"):
        return 1_000_000
    return 1000 if mentions(text, "thousands") or _THOUSANDS.search(text) else 1


def names_no_date(header: str) -> bool:
    """Whether a header beside those of dates says what else its numbers are."""
    is_label = mentions(header, "id", "region", "year") and not re.search(r"\d", header)
    return is_label or mentions(header, *_BESIDE_DATES)


def counted(number: float, noun: str, plural: str = "") -> str:
    """'1 row' or '1,200 rows'."""
    return f"{number:,.0f} {noun if number == 1 else plural or noun + 's'}"


def first_meaning(text: str, *meanings: str) -> str | None:
    """Which of the meanings the text speaks of first."""
    found = {meaning: position for meaning in meanings if (position := _position_of(text, meaning)) is not None}
    return min(found, key=found.__getitem__, default=None)


def quoted(texts: Iterable[str], most: int = 8) -> str:
    return listed((f"'{text}'" for text in texts), most)
