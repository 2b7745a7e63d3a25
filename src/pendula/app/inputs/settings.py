"""A project's settings on the page: the list of all that hold, and the controls that change one.

The controls keep no state. They show the project, and send each change as the input `set`.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from htmltools import Tag, TagChild, tags
from shiny import ui

from pendula import InputError
from pendula.app.display.controls import card, hint, sender, standing_for
from pendula.app.display.wording import CHOICES, CONTROLS, column_control
from pendula.app.inputs.project import Project, ProjectSetting, settings_in
from pendula.errors import Argument, listed
from pendula.io import ROLES, Choice

_MOST_COLUMNS = 100
_EXAMPLES = {
    "disease": "Like influenza or measles",
    "name": "Like admissions",
    "generation_time": "Days, if not the disease's own",
    "stay": "For beds: gamma(6, 4)",
    "where": "column=value, or !=",
    "start": "If the file has none",
    "incomplete": "Without releases: 7",
    "delay": "Or: gamma(5, 3)",
    "holidays": "DE-RP",
    "merge_prefix": "5",
}
_NUMBERS = {"incomplete": int, "merge_prefix": int, "generation_time": float}


def setting_of(sent: Mapping[str, Any], project: Project) -> ProjectSetting:
    """What a control has sent. A browser can send anything, and must not name a file."""
    name, part, text = (str(sent[key]).strip() for key in ("name", "part", "value"))
    if name not in (*_EXAMPLES, *CHOICES, "sheet", "columns", "drop_unmatched"):
        raise InputError("There is no such control.")
    value: object = text
    if name == "where":
        part, _, value = (each.strip() for each in text.partition("="))
        if not (part and value):
            raise InputError(f"“{CONTROLS[name]}”: '{text}' is not column=value. Write it like sex=total.")
    elif text and name == "drop_unmatched":
        value = True
    elif text and name in _NUMBERS:
        try:
            value = _NUMBERS[name](text)
        except ValueError:
            raise InputError(f"“{CONTROLS[name]}” cannot be '{text}'. Give a number, like 7.") from None
    return next(settings_in(Argument(name, {part: value} if part else value), project.further))


def settings_card(project: Project, *, can_save: bool) -> Tag | None:
    if not (project.files or project.own):
        return None
    entries = []
    with suppress(InputError):  # a damaged project file, of which the reading tells
        entries = [
            tags.li(f"{each.label}: ", tags.strong(each.text), sender("×", "unset", repr(each), f"Remove {each.label}"))
            for each in project.settings
        ]
    ended = listed(f"{each.label}: {each.text}" for each in project.dropped)
    leaving = tags.details(
        tags.summary("Go back to the demo"),
        tags.p("That ends this project. ", sender("Forget my files and settings", "start_afresh", "yes")),
    )
    return card(
        "Your project",
        tags.ul(*entries, class_="settings") if entries else hint("Your answers and settings will be listed here."),
        tags.p(f"Dropped, since it was said of other data: {ended}.", class_="caution") if ended else None,
        tags.div(
            ui.download_button("save_project", "Save the project", class_="btn-primary") if can_save else None,
            leaving,
            class_="actions",
        ),
    )


def _labelled(label: str, control: Tag, name: str, part: str = "") -> Tag:
    # Shiny reads each control that has an id, and takes what follows a colon for its type.
    control.attrs.update(id=f"set_{name}_{part.encode().hex()}", data_setting=name, data_part=part)
    caption = tags.label(label, for_=control.attrs["id"], class_="control-label")
    return standing_for(name, tags.div(caption, control, class_="control"))


def _box(project: Project, name: str) -> Tag:
    box = tags.input(type="text", value=project.value(name), placeholder=_EXAMPLES[name], class_="form-control")
    return _labelled(CONTROLS[name], box, name)


def _menu(project: Project, name: str, part: str = "", choice: Choice | None = None, label: str = "") -> Tag:
    offered = CHOICES.get(name) or {each: each for each in (choice.candidates[:_MOST_COLUMNS] if choice else ())}
    given, chosen = project.value(name, part), choice and choice.chosen
    automatic = f"Automatic: {offered.get(chosen, chosen)}" if chosen and not given else "Automatic"
    # A choice stays on offer when it is what stopped the reading.
    options = {"": automatic, given: given or automatic, **offered}
    menu = (tags.option(text, value=value, selected=value == given) for value, text in options.items())
    return _labelled(label or CONTROLS[name], tags.select(*menu, class_="form-select"), name, part)


def table_controls(project: Project, table: str, choices: Mapping[str, Choice]) -> list[TagChild]:
    """One for each thing that reading the table had to settle."""
    aim, controls = "" if table in ROLES else table, list[TagChild]()
    if "sheet" in choices and len(choices["sheet"].candidates) > 1:
        controls.append(_menu(project, "sheet", table, choices["sheet"]))
    if aim or table == "cases":
        controls.append(_menu(project, "counts", aim, choices.get("counts")))
    roles = ROLES.get(table, ROLES["cases"])
    for role in roles:
        part, choice = f"{aim}:{role}" if aim else role, choices.get(role)
        if (choice and role != "age") or project.value("columns", part):  # the app adds up the ages
            menu = _menu(project, "columns", part, choice, column_control(role))
            is_settled = choice and (choice.chosen or role not in roles[:3])  # further columns are optional
            controls.append(standing_for("" if is_settled else "columns", menu))
    if table == "regions":
        controls.append(_menu(project, "population_unit"))
    if table == "commuters":
        controls.append(_menu(project, "commuter_unit"))
    if table == "cases":
        controls += [_box(project, name) for name in ("where", "start", "incomplete", "delay", "holidays")]
        controls += [_menu(project, name, "", choices.get(name)) for name in ("absent", "weeks", "layout")]
    return controls


def disease_controls(project: Project) -> list[TagChild]:
    return [_box(project, name) for name in ("disease", "name", "generation_time", "stay")]


def common_controls(project: Project) -> list[TagChild]:
    """Those that hold for all the files."""
    tick = tags.input(type="checkbox", checked=bool(project.value("drop_unmatched")))
    return [
        *(_menu(project, name) for name in ("dates", "decimal", "encoding")),
        _labelled(CONTROLS["drop_unmatched"], tick, "drop_unmatched"),
        _box(project, "merge_prefix"),
    ]
