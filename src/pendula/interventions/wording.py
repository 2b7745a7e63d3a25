"""A measure in words."""

from collections.abc import Mapping
from datetime import date

from pendula.errors import listed
from pendula.interventions.measure import KINDS, Measure
from pendula.io import counted


def described(measure: Measure, unit: str, names: Mapping[str, str]) -> str:
    """Without a full stop. `names` are those of the regions, and `unit` is the model's unit of time."""
    parts = [_action(measure, unit)]
    if measure.contacts_lost:
        parts.append(f"(and lose {_percent(measure.contacts_lost)} of their contacts in working hours)")
    if measure.stock is not None:
        parts.append(f"from a stock of {measure.total_stock:,.10g} doses")
    if isinstance(measure.stock, Mapping):
        parts.append("in fixed parts")
    if measure.layers:
        parts.append(f"({listed(measure.layers)})")
    if measure.groups:
        parts.append(f"at ages {listed(measure.groups)}")
    if measure.regions:
        regions = listed(names.get(each, each) for each in measure.regions)
        parts.append(f"between {regions}" if measure.kind == "close-link" else f"in {regions}")
    for word, when in (("from", measure.since), ("until", measure.until)):
        if when is not None:
            parts.append(f"{word} {when}" if isinstance(when, date) else f"{word} {unit} {when}")
    if measure.above is not None:
        whose = "the overall" if measure.watch == "total" else "a region's"
        lifted = measure.above if measure.below is None else measure.below
        watched = f"count of {measure.of}" if measure.of else "7-day incidence"
        parts.append(f"once {whose} {watched} per 100,000 is above {measure.above:g}, lifted at {lifted:g}")
    parts += [f"({file_key(key)} to be chosen from {low} to {high})" for key, (low, high) in measure.between.items()]
    return " ".join(parts)


def _action(measure: Measure, unit: str) -> str:
    share = _percent(measure.share)
    doses = f"{share} of the residents" if measure.doses is None else f"{measure.doses:,.10g} people"
    pace = "people" if measure.doses is None and measure.share is None else f"{doses} a {unit}"
    vaccine = f"efficacy {_percent(measure.efficacy)}, coverage up to {_percent(measure.coverage)}"
    change = f"is set to {measure.value}" if measure.factor is None else f"is multiplied by {measure.factor:g}"
    return {
        "home-working": f"{share} of commuters work from home",
        "close-link": f"commuting falls by {share}",
        "fewer-contacts": f"people have {share} fewer contacts",
        "vaccination": f"{pace} are vaccinated ({vaccine})",
        "quarantine": f"{share} of cases are isolated",
        "safe-burial": f"{share} of burials are safe",
        "parameter": f"{measure.parameter} {change}",
    }[measure.kind]


def named(position: int, kind: object) -> str:
    return f"measure {position + 1} ({kind})" if isinstance(kind, str) and kind in KINDS else f"measure {position + 1}"


def file_key(key: str) -> str:
    return "from" if key == "since" else key


def premise_of(measure: Measure, unit: str) -> str:
    """The assumption that drives the measure's effect, as a clause."""
    protects = "lowers the risk of each contact by" if measure.leaky else "protects"
    begins = f"after {counted(measure.delay, unit)}" if measure.delay else "at once"
    lasts = f"for {1 / measure.waning:,.4g} {unit}s on average" if measure.waning else "for good"
    travel_alone = "those who stop commuting meet as many people at home instead"
    lost = "all" if measure.contacts_lost == 1 else f"{_percent(measure.contacts_lost)} of"
    at_home = f"those at home lose {lost} their working-hour contacts"
    return {
        "home-working": at_home if measure.contacts_lost else travel_alone,
        "close-link": travel_alone,
        "fewer-contacts": f"contacts fall at once by the full {_percent(measure.share)}",
        "vaccination": f"the vaccine {protects} {_percent(measure.efficacy)} {begins} and {lasts}",
        "quarantine": "isolated cases are found at once and infect nobody",
        "safe-burial": "safe burials infect nobody",
        "parameter": f"the change of {measure.parameter} takes full effect at once",
    }[measure.kind]


def _percent(share: float | None) -> str:
    return f"{100 * (1 if share is None else share):.4g}%"
