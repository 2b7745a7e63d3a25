"""A fit in the place of a model. Fits belong to a later package, so engines and analyses know only this of them."""

from collections.abc import Mapping
from typing import Protocol, Self

from pendula.data import Regions
from pendula.engines.preparing import RunOptions
from pendula.engines.setting import Setting
from pendula.engines.setup import Engine, Setup
from pendula.engines.values import Schedule, Value
from pendula.model import Model


class Saved(Protocol):
    """As `SavedFit`, which explains each."""

    @property
    def model(self) -> Model: ...
    @property
    def uncertainty(self) -> str: ...
    @property
    def warnings(self) -> list[str]: ...
    def prepare(self, setting: Setting, options: RunOptions) -> Setup: ...
    def doubts(self) -> list[str]: ...
    def engine_under(self, given: Engine | str | None) -> Engine: ...
    def filled(self, setting: Setting, *, latest: bool) -> tuple[Setting, list[str]]: ...
    def initial_in(self, regions: Regions) -> dict[str, Value] | None: ...
    def spread_over(self, runs: int, *, at_most_once: bool = False) -> Self: ...
    def parameters_under(
        self, given: Mapping[str, Value | Schedule], setting: Setting, *, latest: bool = False
    ) -> dict[str, Value | Schedule]: ...


class Fitted(Protocol):
    """A fit, fresh or loaded."""

    @property
    def saved(self) -> Saved: ...


def fit_in(model: object) -> Saved | None:
    return getattr(model, "saved", None)
