"""The code page of a text that is not Unicode: the one in which its words are spelled as some language spells them."""

import re
from collections.abc import Sequence
from itertools import pairwise

_WESTERN = "cp1252"
_WEST = (
    "àâäçéèêëîïíôóöùûüÿæœß",  # French, German, Dutch
    "áàâãçéèêíïñóòôõúüªº",  # Iberian
    "àèéìòùáíóúäöüß",  # Italian, Gaelic
    "åäöæøéáàüóòôšž",  # Nordic
    "äöõüšž",  # Estonian
    "áðéíóúýþæöø",  # Icelandic, Faroese
)
_CENTRAL = (
    "áäčďéěíĺľňóôŕřšťúůýž",  # Czech, Slovak
    "ąćęłńóśźż",  # Polish
    "áéíóöőúüű",  # Hungarian
    "čćđšž",  # Croatian, Slovene
    "ăâîşţ",  # Romanian
)
_ALPHABETS = {
    _WESTERN: _WEST,
    "cp1250": _CENTRAL,
    "cp1254": ("çğıİöşüâîû",),  # Turkish
    "cp1257": ("āčēģīķļņšūž", "ąčęėįšųūž", "äöõüšž"),  # Latvian, Lithuanian, Estonian
}
_OLDER_ALPHABETS = {"iso8859-2": _CENTRAL, "cp850": _WEST, "mac-roman": _WEST, "cp852": _CENTRAL}
"""Tried only where no Windows code page fits."""
_SCRIPTS = {
    "cp1251": ("а-яёіїєґўђјљњћџѓќѕ", "оаеинтрсвлкі"),
    "cp1253": ("ά-ώΐ", "αοιετνρσςκηλάίήέό"),
    "cp1255": ("א-ת", "יוהלרתבמא"),
    "cp1256": ("ء-ي", "اليمونرةب"),
}
"""Its letters, and the commonest, which make up about 70% of any text."""
_EVERYDAY = {
    "cp932": rb"[\x81-\x98].",
    "cp949": rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "big5": rb"[\xa1-\xc6].",
}
"""The two bytes of a character in everyday use: the first level of each national standard."""
_LETTER = r"[^\W\d_]"
_ODD = re.compile(
    rf"[\ufffd\x80-\x9f]|{_LETTER}[£¥³¹¼¾]|[£¥³¹¼¾¿¯]{_LETTER}|{_LETTER}[„”†‚ºª±¶¡¦©®«»¬÷×¤§¨¸‡ˆ‰‹›™˜]{_LETTER}"
)
_MISPLACED = re.compile(r"\b[ğðňěů]|ç(?=[b-df-hj-np-tv-z])|ã(?=[^\Woesi])|ñ(?![aeiouáéíóú])|õ(?!e)")
"""Letters where their languages never have them. But Turkish has ç anywhere, and Estonian õ."""
_MOST_WORDS = 3000


def code_pages(data: bytes) -> list[str]:
    """The one that the words show, or else several that read them differently, the likeliest first."""
    words = _words(data)
    readings = {page: [word.decode(page, "replace") for word in words] for page in (*_ALPHABETS, *_OLDER_ALPHABETS)}
    western = " ".join(readings[_WESTERN])
    if others := _other_scripts(words):
        return others
    fitting = [page for page, alphabets in _ALPHABETS.items() if _is_spelled_in(readings[page], alphabets, page)]
    if _WESTERN in fitting:
        return [_WESTERN]
    looks_western = _is_clean(readings[_WESTERN]) and not _is_unlatin(words)
    if not fitting and looks_western:
        return [_WESTERN]  # several languages in one file
    fitting = fitting or [
        page for page, alphabets in _OLDER_ALPHABETS.items() if _is_spelled_in(readings[page], alphabets, page)
    ]
    # A few words of two Western languages can pass for one language of the East.
    if looks_western and len(words) < 8 and not re.search("[ýþð]", western.lower()):
        fitting.append(_WESTERN)
    if fitting:
        return _distinct(fitting, words)
    if _is_unlatin(words):
        return _distinct([*_SCRIPTS, *_EVERYDAY, "koi8-r", "cp866", "cp874", "latin-1"], words)
    if _is_clean(readings["cp1250"]) and not _is_clean(readings["cp1257"]):
        return ["cp1250"]
    return _distinct([*sorted(readings, key=lambda page: not _is_clean(readings[page])), "latin-1"], words)


def sample_in(data: bytes, page: str) -> tuple[str, ...]:
    """A few words that differ between code pages."""
    return tuple(word.decode(page, "replace") for word in _words(data)[:3])


def _words(data: bytes) -> list[bytes]:
    """Those with other letters than ASCII's. The second byte of a Japanese or Chinese character may be a bracket."""
    start = max(0, next(re.finditer(rb"[\x80-\xff]", data)).start() - 50)
    found = re.findall(rb"(?:[\x80-\xff]+[@\[-`{-~]?|[A-Za-z])+", data[start : start + 2**20])
    return [word for word in dict.fromkeys(found) if not word.isascii()][:_MOST_WORDS]


def _is_unlatin(words: Sequence[bytes]) -> bool:
    text = b" ".join(words)
    foreign = sum(byte > 127 for byte in text)
    return foreign > 2 * len(re.findall(rb"[A-Za-z]", text)) and bool(re.search(rb"[\x81-\xff]{3}", text))


def _is_clean(words: Sequence[str]) -> bool:
    text = " ".join(words)
    return "\ufffd" not in text and len(_ODD.findall(text)) <= len(words) / 20


def _has_odd_case(word: str) -> bool:
    return any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word))


def _is_spelled_in(words: Sequence[str], alphabets: Sequence[str], page: str) -> bool:
    """One word in twenty may be foreign."""
    if not _is_clean(words) or (page in _OLDER_ALPHABETS and not all(map(str.isalpha, words))):
        return False
    for alphabet in alphabets:
        if "þ" in alphabet and not re.search(r"[áéíóúæ]|ður|þ[io]ng", "".join(words).lower()):
            continue  # ý, þ and ð without these are Turkish or Baltic letters
        known = {*alphabet, *alphabet.upper(), "µ"}
        anywhere = "ç" if "ğ" in alphabet else "õ" if "ž" in alphabet else ""
        foreign = sum(
            any(letter.isalpha() and not letter.isascii() and letter not in known for letter in word)
            or _has_odd_case(word)
            or any(found not in anywhere for found in _MISPLACED.findall(word.lower()))
            for word in words
        )
        if foreign <= len(words) / 20:
            return True
    return False


def _other_scripts(words: Sequence[bytes]) -> list[str]:
    """Greek, Cyrillic and the like go first, since pairs of their letters can pass for characters."""
    shares = {}
    for page, (letters, commonest) in _SCRIPTS.items() if _is_unlatin(words) else ():
        read = [word.decode(page, "replace") for word in words]
        own = re.sub(r"[\x00-\x7f№«»–—’“”„°\xa0]", "", "".join(read).lower())
        is_whole = len(re.findall(f"[{letters}]", own)) >= 0.97 * len(own) > 0
        if is_whole and sum(map(_has_odd_case, read)) <= len(words) / 5 and (page != "cp1253" or _is_greek(read)):
            shares[page] = sum(map(own.count, commonest)) / len(own)
    if max(shares.values(), default=0) >= 0.5:
        # Hebrew and Arabic have no capitals, and so their letters would be small ones in the others.
        has_capitals = any(word.decode("cp1251", "replace").istitle() for word in words)
        rivals = [page for page in shares if shares[page] >= max(0.45, max(shares.values()) - 0.1)]
        cased = [page for page in rivals if page in ("cp1251", "cp1253") and has_capitals]
        return sorted(cased or rivals, key=lambda page: -shares[page])
    pages = [page for page in _EVERYDAY if _is_everyday(words, page)]
    # Every Korean syllable is also a Chinese character, but only three in five characters are syllables.
    is_korean = "cp949" in pages and len(set(b"".join(words).decode("cp949"))) >= 8
    if is_korean or pages[:1] == ["cp932"]:
        return pages[:1]
    return [*pages, *shares]


def _is_greek(words: Sequence[str]) -> bool:
    """A long word in small letters has one accent, and ς ends a word."""
    small = [word for word in words if len(word) > 4 and not word.isupper()]
    accented = sum(len(re.findall("[άέήίόύώΐΰ]", word.lower())) == 1 for word in small)
    return accented >= 0.7 * len(small) and not re.search(r"ς\w", " ".join(words))


def _is_everyday(words: Sequence[bytes], page: str) -> bool:
    try:
        read = [word.decode(page) for word in words]
    except UnicodeError:
        return False
    characters = [letter for word in read for letter in word if not letter.isascii()]
    usual = sum(bool(re.fullmatch(_EVERYDAY[page], letter.encode(page, "replace"), re.DOTALL)) for letter in characters)
    in_runs = sum(map(len, re.findall(r"[^\x00-\x7f]{2,}", " ".join(read))))
    return usual >= 0.8 * len(characters) and in_runs > len(characters) / 2


def _distinct(pages: Sequence[str], words: Sequence[bytes]) -> list[str]:
    """The first of those that read alike."""
    readings: dict[str, str] = {}
    for page in pages:
        if "\ufffd" not in (text := b" ".join(words).decode(page, "replace")):
            readings.setdefault(text, page)
    return list(readings.values())
