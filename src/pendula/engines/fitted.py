"""A fit in the place of a model. Fits belong to a later package, so engines and analyses know only this of them."""

from typing import Any, Protocol


class Fitted(Protocol):
    """A fit, fresh or loaded."""

    @property
    def saved(self) -> Any:
        """Its `SavedFit`."""


def fit_in(model: object) -> Any:
    """The `SavedFit` of a fit, or else None."""
    return getattr(model, "saved", None)
