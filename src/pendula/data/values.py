"""Small checks that every kind of data shares."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import date
from functools import lru_cache, wraps
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pendula.errors import InputError, listed

Floats: TypeAlias = NDArray[np.float64]
DateLike: TypeAlias = str | date


def frozen_floats(values: ArrayLike, what: str) -> Floats:
    """A read-only copy, so that a value cannot change after it was checked."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}.") from None
    array.flags.writeable = False
    return array


def kept_by_content(function: Callable[..., Floats]) -> Callable[..., Floats]:
    """Decorate a pure function of arrays, to keep its last two results. They are read-only."""
    kept = lru_cache(maxsize=2)(lambda given: frozen_floats(function(*pickle.loads(given)), "Results"))
    return wraps(function)(lambda *arguments: kept(pickle.dumps(arguments)))


def in_order_of(labels: Any, values: Any, what: str, axis: int = 0) -> Any:
    """A series or frame in the order of `labels`, where that axis has labels of its own. Anything else as it is.

    Row numbers are no labels, and neither is an index that the values share with the `labels`.
    """
    values = values.to_pandas() if hasattr(values, "to_pandas") else values
    if not isinstance(values, pd.Series | pd.DataFrame) or axis >= values.ndim:
        return values
    own = values.axes[axis]
    if isinstance(own, pd.RangeIndex) or (isinstance(labels, pd.Series) and own.equals(labels.index)):
        return values
    are_dates = isinstance(labels, pd.DatetimeIndex) and own.inferred_type in ("datetime64", "date")
    given, wanted = (pd.DatetimeIndex(own).normalize(), labels) if are_dates else (own.astype(str), [*map(str, labels)])
    missing = pd.Index(wanted).difference(given)
    if len(missing) and (own.inferred_type == "integer" or len(own) == len(wanted) == 1):
        return values
    if len(missing) or not given.is_unique:
        cause = f"lack {listed(missing.astype(str))}" if len(missing) else f"have {given[given.duplicated()][0]} twice"
        raise InputError(f"The labels of {what} {cause}. Give each once, or a plain array in the right order.")
    return values.take(given.get_indexer(pd.Index(wanted)), axis=axis)


def unique_labels(labels: Iterable[object], what: str) -> tuple[str, ...]:
    texts = tuple(str(label) for label in labels)
    if not texts:
        raise InputError(f"There are no {what}. Give at least one.")
    if repeated := [text for text, count in Counter(texts).items() if count > 1]:
        raise InputError(f"These {what} stand more than once: {listed(repeated)}. Keep one of each.")
    return texts


def as_day(value: DateLike) -> pd.Timestamp:
    """A date given as an object or as ISO text; other spellings could be misread."""
    try:
        return pd.Timestamp(date.fromisoformat(value.strip()) if isinstance(value, str) else value).normalize()
    except (TypeError, ValueError):
        raise InputError(f"'{value}' is not a date. Write it as year-month-day, like 2022-02-15.") from None


def three_digits(value: float) -> float:
    """No forecast or scenario is more exact."""
    return float(f"{value:.3g}") + 0.0


def about(count: float) -> str:
    """A number of people or cases, for a sentence."""
    return f"{three_digits(count):z,.0f}"
