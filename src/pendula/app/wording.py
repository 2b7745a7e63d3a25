"""The library's messages name flags. On the page they name the controls that stand for them."""

import re
import tempfile

CONTROLS = {
    "cases": "Cases",
    "regions": "Regions",
    "commuters": "Commuters",
    "shapes": "Outlines",
    "aliases": "Other names",
    "merge": "Regions to merge",
    "counts": "Kind of count",
    "sheet": "Sheet",
    "start": "First date",
    "where": "Keep only rows",
    "dates": "Order in dates",
    "decimal": "Decimal mark",
    "encoding": "Encoding",
    "absent": "A missing row means",
    "drop-unmatched": "Leave out regions without a population",
}
CHOICES = {
    "counts": {
        "new": "New cases",
        "cumulative": "Cumulative cases",
        "incidence7": "7-day incidence per 100,000",
        "sum7": "7-day sum",
        "prevalence": "People infectious (prevalence)",
    },
    "dates": {"dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"},
    "decimal": {"point": "Point (1.5)", "comma": "Comma (1,5)"},
    "absent": {"missing": "Not known", "zero": "No cases"},
}

_OTHERS = {"from": "First day", "until": "the last day"}
_UPLOAD_FOLDER = re.compile(re.escape(tempfile.gettempdir()) + r"[/\\]fileupload-[^/\\]+[/\\][^/\\]+[/\\]")
_COLUMNS = re.compile(r"--columns (\w+)=(NAME|\.\.\.|\w*)(?:,\w+=\.\.\.)*")
_FLAG = re.compile(r"(?<![\w-])--([a-z-]+)(?: (\w+(?:=\w+)?))?")
_EXAMPLE = re.compile(r"(?<=like )--[a-z-]+ ")
_PLACEHOLDERS = ("NAME", "DATE", "FILE", "F", "COLUMN=VALUE")


def about(cases: float) -> str:
    """To three digits, as the sentences beside it have it."""
    return f"{float(f'{cases:.3g}'):z,.0f}"


def column_control(role: str) -> str:
    return f"Column: {role}"


def for_the_page(message: str) -> str:
    message = _EXAMPLE.sub("", _UPLOAD_FOLDER.sub("", message)).replace("`pendula fit`", "the Explore page")
    return _FLAG.sub(_control, _COLUMNS.sub(_column, message))


def _column(match: re.Match[str]) -> str:
    role, name = match.groups()
    return f"“{column_control(role)}”" + ("" if name in ("NAME", "...", "") else f" as “{name}”")


def _control(match: re.Match[str]) -> str:
    flag, word = match.groups()
    if (control := (CONTROLS | _OTHERS).get(flag)) is None:
        return match[0]
    if word in CHOICES.get(flag, ()):
        return f"“{control}” as “{CHOICES[flag][word]}”"
    name = f"“{control}”" if control[0].isupper() else control
    return name if word is None or word in _PLACEHOLDERS else f"{name} {word}"
