"""What if: compose measures, and set them against the forecast without any."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache
from itertools import count
from typing import Any

from htmltools import Tag, TagChild, tags
from shiny import Inputs, reactive, ui

from pendula import InputError, Measure, Plan
from pendula.app.display.blocks import Part, blocks_of
from pendula.app.display.controls import (
    by_name,
    card,
    drawn,
    hint,
    number,
    panel,
    problems,
    region_chooser,
    region_picker,
    sender,
    slider,
    with_sidebar,
)
from pendula.app.inputs.datasets import Dataset
from pendula.app.jobs import Answer, Job
from pendula.app.pages.outlook import Origin
from pendula.data import about
from pendula.errors import listed
from pendula.interventions import ON_COMMUTING, Reruns, Scenarios
from pendula.model import ModelError
from pendula.observation import TOTAL
from pendula.views import Figure, Points, Tile, scenario_figures, scenario_sections

_SCENARIOS = [f"Scenario {letter}" for letter in "ABCDEF"]
_MOST_DAYS = 182
_PLAN_FILE = "plan.toml"
_FIRST_PATHS = 41
"""In 40 even steps, so that one lies at each quantile shown, from 2.5% on."""
_AT_ONCE = 500_000
"""Paths × regions × days. Up to here a scenario takes under half a second, and needs no first answer."""


@dataclass(frozen=True)
class _Kind:
    """`size` names the slider, which is in per cent. `further` is another: its key in a measure, name and value."""

    title: str
    size: str
    usual: float
    most: float = 100
    step: float = 1
    further: tuple[str, str, float] | None = None


_KINDS = {
    "fewer-contacts": _Kind("Fewer contacts", "Fewer by (%)", 20),
    "home-working": _Kind(
        "Working from home", "Commuters (%)", 50, further=("contacts_lost", "Contacts lost (%)", 100)
    ),
    "close-link": _Kind("Closing links between regions", "Less travel (%)", 100),
    "quarantine": _Kind("Isolating cases", "Of cases (%)", 30),
    "vaccination": _Kind(
        "Vaccination", "People a day (%)", 0.5, most=5, step=0.05, further=("efficacy", "Efficacy (%)", 80)
    ),
}


@dataclass(frozen=True)
class RunScenarios(Origin):
    plan: Plan
    days: int
    reruns: Reruns = field(compare=False)

    def sketch(self) -> dict[str, list[Part]]:
        paths = self.reruns.known.usual_runs
        if paths * len(self.dataset.regions) * self.days <= _AT_ONCE:
            return {}
        result = self.reruns.scenarios(self.plan, self.days, only=_FIRST_PATHS)
        mark = f"first answer, from {_FIRST_PATHS} of {paths:,} paths"
        return {
            "tiles": [replace(_tile(result, name), title=f"{name}: {mark}") for name in result.names],
            "course": [replace(figure, caption=f"A {mark}. {figure.caption}") for figure in scenario_figures(result)],
        }

    def answer(self) -> Answer[Scenarios]:
        result = self.reruns.scenarios(self.plan, self.days)
        _, *details = blocks_of(scenario_sections(result))
        sentences = Points([*result.outcomes(), *result.warnings])
        panels: dict[str, list[Part]] = {
            "tiles": [_tile(result, name) for name in result.names],
            "course": [block for block in details if isinstance(block, Figure)],
            "details": [result.baseline(), sentences, *(block for block in details if not isinstance(block, Figure))],
        }
        command = ["scenarios", *self.flags(), "--plan", _PLAN_FILE, "--days", str(self.days)]
        return Answer(result, panels, command, {_PLAN_FILE: self.plan.to_toml()})


def _tile(result: Scenarios, name: str) -> Tile:
    total = result.data.sel(scenario=name, region=TOTAL)
    averted = total["averted"].sel(quantile=[0.025, 0.5, 0.975]).values
    sign, what = (-1, "more cases") if averted[1] <= -0.5 else (1, "cases averted")
    low, middle, high = map(about, sorted(sign * averted))
    share = abs(float(total["averted_share"].fillna(0).sel(quantile=0.5)))
    detail = f"{share:.{0 if 0.1 <= share < 0.99 else 1}%}; 95% interval {low} to {high}. {result.premise(name)}"
    return Tile(f"{name}, all regions", f"{middle} {what}", detail)


def layout() -> Tag:
    return with_sidebar(
        [
            tags.h2("Measures"),
            hint("Those in one scenario act together."),
            ui.output_ui("left_out"),
            tags.div(id="measures"),
            tags.div(
                ui.input_select("measure_kind", "Another measure", {name: kind.title for name, kind in _KINDS.items()}),
                ui.input_action_button("add_measure", "Add", class_="btn-primary"),
                class_="control adding",
            ),
            slider("days_ahead", "Days ahead", 28, (7, _MOST_DAYS), 1, "From the date on the Outlook page."),
        ],
        problems("scenarios"),
        panel("scenarios", "tiles", "tiles"),
        card(
            "With and without measures", ui.output_ui("what_if_region", class_="toolbar"), panel("scenarios", "course")
        ).add_class("picking"),
        card("In detail", panel("scenarios", "details")),
    )


def _form(key: str, name: str, scenario: str, dataset: Dataset) -> Tag:
    kind = _KINDS[name]
    where, linked = ("Between the regions", dataset.largest(2)) if name == "close-link" else ("In the regions", [])
    return tags.fieldset(
        tags.legend(kind.title, sender("Remove", "remove_measure", key, f"Remove: {kind.title}")),
        ui.input_select(
            f"{key}_scenario", tags.span("Scenario", class_="visually-hidden"), _SCENARIOS, selected=scenario
        ),
        slider(f"{key}_size", kind.size, kind.usual, (0, kind.most), kind.step),
        slider(f"{key}_further", *kind.further[1:], (0, 100), 1) if kind.further else None,
        tags.details(
            tags.summary("When and where"),
            tags.div(
                ui.input_numeric(f"{key}_since", "From day", 1, min=1),
                ui.input_numeric(f"{key}_until", "To day", None, min=1),  # type: ignore[arg-type]
                class_="two",
            ),
            region_chooser(f"{key}_regions", where, dataset.labels, linked),
            ui.input_numeric(f"{key}_above", "Only above a 7-day incidence of", None, min=0),  # type: ignore[arg-type]
            open=bool(linked),
        ),
        id=key,
        class_="measure",
    )


def _measure(input: Inputs, key: str, name: str) -> Measure:
    kind, regions = _KINDS[name], input[f"{key}_regions"]()
    if name == "close-link" and len(regions or ()) < 2:
        raise InputError("A link has two ends. Choose at least two regions.")
    shares: dict[str, Any] = {"share": number(input[f"{key}_size"](), kind.size, 0, 100) / 100}
    if kind.further:
        shares[kind.further[0]] = number(input[f"{key}_further"](), kind.further[1], 0, 100) / 100
    try:
        return Measure(
            name,
            scenario=input[f"{key}_scenario"](),
            since=input[f"{key}_since"](),
            until=input[f"{key}_until"](),
            regions=regions or None,
            above=input[f"{key}_above"](),
            **shares,
        )
    except ModelError as error:
        raise InputError(f"{kind.title}: {error.args[1]}") from None


def server(input: Inputs, dataset: Callable[[], Dataset], until: Callable[[], date | None]) -> Job[Scenarios]:
    kinds: reactive.Value[dict[str, str]] = reactive.Value({})
    keys = (f"measure{serial}" for serial in count())

    def add(name: str, scenario: str) -> None:
        key = next(keys)
        ui.insert_ui(_form(key, name, scenario, dataset()), "#measures")
        kinds.set(kinds() | {key: name})

    def remove(key: str) -> None:
        ui.remove_ui(f"#{key}")
        kinds.set({other: name for other, name in kinds().items() if other != key})

    with reactive.isolate():
        for name, scenario in zip(list(_KINDS)[:2], _SCENARIOS, strict=False):
            add(name, scenario)

    @reactive.effect
    @reactive.event(dataset, ignore_init=True)
    def offer_regions() -> None:
        for control in (f"{key}_regions" for key in kinds()):
            # A region that the new data lack stays chosen: without it, the measure might hold everywhere.
            chosen = list(input[control]() or () if control in input else ())
            choices = {region: region for region in chosen} | by_name(dataset().labels)
            ui.update_selectize(control, choices=choices, selected=chosen)

    def usable() -> dict[str, str]:
        has_commuters = dataset().tables.commuting is not None
        return {key: name for key, name in kinds().items() if has_commuters or name not in ON_COMMUTING}

    @drawn
    def left_out() -> TagChild:
        titles = dict.fromkeys(_KINDS[name].title for key, name in kinds().items() if key not in usable())
        return tags.p(f"Left out until you add commuters: {listed(titles)}.", class_="caution") if titles else None

    @reactive.effect
    @reactive.event(input.add_measure)
    def add_chosen() -> None:
        taken = {input[name]() for key in kinds() if (name := f"{key}_scenario") in input}
        add(input.measure_kind(), next((name for name in _SCENARIOS if name not in taken), _SCENARIOS[-1]))

    @reactive.effect
    @reactive.event(input.remove_measure)
    def remove_chosen() -> None:
        if input.remove_measure() in kinds():
            remove(input.remove_measure())

    @drawn
    def what_if_region() -> Tag:
        return region_picker(dataset().labels)

    @lru_cache(maxsize=1)
    def reruns(data: Dataset, last: date | None) -> Reruns:
        return Reruns(data.tables.between(end=last))

    def question() -> RunScenarios:
        if not usable():
            raise InputError("There is no measure to weigh. Add one.")
        measures = [_measure(input, key, name) for key, name in usable().items()]
        plan = Plan(sorted(measures, key=lambda measure: measure.scenario or ""))
        days = round(number(input.days_ahead(), "Days ahead", 1, _MOST_DAYS))
        return RunScenarios(dataset(), until(), plan, days, reruns(dataset(), until()))

    return Job("scenarios", "Running the scenarios", question, about=dataset, when=lambda: input.page() == "what-if")
