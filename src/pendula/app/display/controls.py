"""The pieces that pages are laid out with."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date

import pandas as pd
from htmltools import Tag, TagChild, tags
from shiny import Inputs, render, ui
from shiny.session import require_active_session

from pendula import InputError
from pendula.observation import TOTAL


def drawn(draw: Callable[[], TagChild], id: str | None = None) -> None:
    """Like `render.ui`, but also while it is out of sight: Shiny does not always notice that it has come back."""
    require_active_session(None).output(id=id, suspend_when_hidden=False)(render.ui(draw))


def with_sidebar(controls: list[TagChild], *content: TagChild) -> Tag:
    return tags.div(tags.aside(*controls, class_="controls"), tags.div(*content, class_="content"), class_="split")


def card(title: TagChild, *content: TagChild) -> Tag:
    return tags.section(tags.h2(title), *content, class_="sheet")


def side_by_side(*cards: Tag) -> Tag:
    return tags.div(*cards, class_="pair")


def panel(job: str, name: str, kind: str = "") -> Tag:
    """Shows the panel `name` of the job's answer."""
    return tags.div(class_=f"panel {kind}".strip(), data_job=job, data_panel=name)


def problems(job: str) -> Tag:
    """Where a job says that it was cancelled, or why it failed if no control is to blame."""
    return tags.div(class_="problems", data_job=job, role="alert")


def standing_for(argument: str, control: Tag) -> Tag:
    """The page points at `control` while an error names this argument of the library."""
    control.attrs["data-argument"] = argument
    return control


def hint(text: TagChild) -> Tag:
    return tags.p(text, class_="hint")


def sender(label: str, event: str, value: str, about: str | None = None) -> Tag:
    """A button that sends `value` as the input `event`."""
    return tags.button(label, type="button", class_="link", data_event=event, data_value=value, aria_label=about)


def slider(id: str, label: str, value: float, span: tuple[float, float], step: float, about: str = "") -> Tag:
    """A slider beside a box for the exact number. Both work with the keyboard; the box is the input `id`."""
    low, high = span
    track = tags.input(type="range", min=low, max=high, step=step, value=value, aria_label=f"{label}, slider")
    box = ui.input_numeric(id, label, value, min=low, max=high, step=step)
    return tags.div(box, track, hint(about) if about else None, class_="control slider")


def date_box(id: str, label: str, value: pd.Timestamp, dates: pd.DatetimeIndex) -> Tag:
    """The browser's own, which suits keyboards and tablets. The input `id` is unset until it is changed."""
    shown, first, last = (f"{day:%Y-%m-%d}" for day in (value, dates[0], dates[-1]))
    box = tags.input(id=id, type="date", value=shown, min=first, max=last, class_="form-control")
    return tags.div(tags.label(label, for_=id, class_="control-label"), box, class_="shiny-input-container")


def date_in(input: Inputs, id: str, unchanged: pd.Timestamp, dates: pd.DatetimeIndex) -> date:
    """What a `date_box` holds."""
    first, last = dates[0].date(), dates[-1].date()
    with suppress(ValueError):
        if first <= (day := date.fromisoformat(input[id]()) if id in input else unchanged.date()) <= last:
            return day
    raise InputError(f"There are no cases for that date. Give one from {first} to {last}.")


def fine_step(size: float) -> float:
    """The power of ten that gives a slider of this size from 100 to 1,000 positions."""
    return 10.0 ** math.floor(math.log10(size or 1) - 2)


def region_chooser(id: str, label: str, labels: Mapping[str, str], chosen: list[str], most: int | None = None) -> Tag:
    options = {"maxItems": most, "placeholder": "Type a name" if most else "Everywhere", "closeAfterSelect": True}
    choices = {region: labels[region] for region in chosen} | by_name(labels)
    return ui.input_selectize(id, label, choices, selected=chosen, multiple=True, options=options)  # type: ignore[arg-type]


def region_picker(labels: Mapping[str, str]) -> Tag:
    """Picks the region that the page's figures show, without asking the server."""
    options = (tags.option(name, value=region) for region, name in ({TOTAL: "All regions"} | by_name(labels)).items())
    return tags.label("Region", tags.select(*options, class_="form-select picker"))


def by_name(labels: Mapping[str, str]) -> dict[str, str]:
    return dict(sorted(labels.items(), key=lambda item: item[1].casefold()))


def number(value: object, label: str, low: float = -math.inf, high: float = math.inf) -> float:
    """What a box holds, which may be nothing, or beyond its slider."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"“{label}” is empty. Give a number.")
    if not low <= value <= high:
        raise InputError(f"“{label}” cannot be {value:g}. Give {low:,g} to {high:,g}.")
    return value
