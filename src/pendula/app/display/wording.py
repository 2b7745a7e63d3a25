"""The library's arguments as the controls that stand for them."""

from collections.abc import Mapping

from pendula.errors import Argument

CONTROLS = {
    "cases": "Cases",
    "regions": "Regions",
    "commuters": "Commuters",
    "shapes": "Outlines",
    "series": "Further series",
    "disease": "Disease",
    "name": "What is counted",
    "generation_time": "Generation time",
    "stay": "Days in hospital",
    "thresholds": "Your own levels",
    "mobility": "Mobility",
    "without": "Going on without",
    "missing": "Mark for a missing value",
    "aliases": "Other names",
    "merge": "Regions to merge",
    "project": "Project",
    "merge_prefix": "Merge by the first … characters of ids",
    "layout": "Layout",
    "weeks": "Weeks",
    "counts": "Kind of count",
    "sheet": "Sheet",
    "start": "First date",
    "where": "Keep only rows",
    "dates": "Order in dates",
    "decimal": "Decimal mark",
    "encoding": "Encoding",
    "absent": "A missing row means",
    "delay": "Reporting delay",
    "holidays": "Public holidays",
    "incomplete": "Incomplete last days",
    "drop_unmatched": "Leave out regions without a population",
    "drop_withheld": "Leave out commuter flows without a number",
    "population_unit": "Populations are in",
    "commuter_unit": "Commuters are in",
}
CHOICES = {
    "counts": {
        "new": "New cases",
        "cumulative": "Cumulative cases",
        "incidence7": "7-day incidence per 100,000",
        "sum7": "7-day sum",
        "sum14": "14-day sum",
        "sum28": "28-day sum",
        "prevalence": "People infectious (prevalence)",
        "percent": "Percentages",
        "level": "A level, such as a viral load",
    },
    "dates": {"dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"},
    "layout": {
        "long": "A row for each date and region",
        "wide": "A column for each region or date",
        "line-list": "A row for each case",
    },
    "weeks": {
        "iso": "ISO, ending on Sunday",
        "mmwr": "MMWR (US), ending on Saturday",
        "starting": "Starting on their dates",
        "ending": "Ending on their dates",
    },
    "population_unit": {"people": "People", "thousands": "Thousands", "millions": "Millions"},
    "commuter_unit": {"people": "People", "thousands": "Thousands"},
    "decimal": {"point": "Point (1.5)", "comma": "Comma (1,5)"},
    "encoding": {
        "utf-8": "Unicode (UTF-8)",
        "cp1252": "Western European",
        "cp1250": "Central European",
        "cp1251": "Cyrillic",
        "cp1253": "Greek",
        "cp1254": "Turkish",
        "cp1255": "Hebrew",
        "cp1256": "Arabic",
        "cp1257": "Baltic",
        "cp932": "Japanese",
        "gb18030": "Chinese, simplified",
        "big5": "Chinese, traditional",
        "cp949": "Korean",
    },
    "absent": {"missing": "Not known", "zero": "No cases"},
}

_OTHERS = {"since": "“First day”", "until": "the last day", "as_of": "“As known on”", "days": "“Days”"}


def column_control(role: str) -> str:
    return f"Column: {role}"


def as_control(argument: Argument) -> str:
    """What has no control is left to the command line."""
    name, value = argument.name, argument.value
    if name == "columns":
        roles = value.items() if isinstance(value, Mapping) else [("…", None)]
        return " and ".join(_set_to(f"“{column_control(role)}”", column) for role, column in roles)
    if name not in CONTROLS | _OTHERS:
        return f"the command line's {argument.flag}"
    if isinstance(value, Mapping):
        value = ", ".join(f"{key}={'…' if item is ... else item}" for key, item in value.items())
    return _set_to(_OTHERS.get(name) or f"“{CONTROLS[name]}”", CHOICES.get(name, {}).get(str(value), value))


def _set_to(control: str, value: object) -> str:
    return control if value is True or value in (None, ..., "") else f"{control} as “{value}”"
