"""A model as the sliders have set it."""

from dataclasses import dataclass

from pendula import Model, Parameter, load_model
from pendula.app.inputs.datasets import as_flags
from pendula.data import DEFAULT_AWAY
from pendula.model import builtin_text, model_from_toml

OWN = "model.toml"
"""Stands for an uploaded model, among the built-in names and in commands."""


@dataclass(frozen=True)
class ChosenModel:
    """`source` is a built-in name, or `OWN` with the file's `text`. `timing` has the rates that suit the disease."""

    model: Model
    source: str
    text: str
    values: tuple[tuple[str, float], ...] = ()
    away: float = DEFAULT_AWAY
    timing: tuple[tuple[str, float], ...] = ()

    @classmethod
    def builtin(cls, name: str) -> "ChosenModel":
        text = builtin_text(name)  # refuses all other names, which `load_model` would take for paths
        return cls(load_model(name), name, text)

    @classmethod
    def own(cls, text: str, file_name: str) -> "ChosenModel":
        return cls(model_from_toml(text, file_name, file_name.removesuffix(".toml")), OWN, text)

    @property
    def needs(self) -> dict[str, str]:
        return {OWN: self.text} if self.source == OWN else {}

    def inputs(self) -> dict[str, object]:
        return {"Model": self.model.name, **dict(self.values), "Hours at work": f"{24 * self.away:g}"}

    def flags(self) -> list[str]:
        # Left out, a rate of the disease's timing would be the disease's in one command, and the model's in another.
        usual = {name: value for name, value in self.model.defaults.items() if name not in dict(self.timing)}
        changed = [("set", f"{name}={value}") for name, value in self.values if value != usual.get(name)]
        return as_flags([*changed, ("away", None if self.away == DEFAULT_AWAY else self.away)])


def slider_span(parameter: Parameter) -> tuple[float, float]:
    """From 0 to a few times the default, within the bounds, which are often too wide to set a value in."""
    value = parameter.value
    low, high = parameter.bounds or (min(5 * value, 0), max(5 * value, 0) or 1)
    return low, min(high, 5 * value) if value > max(low, 0) else high
