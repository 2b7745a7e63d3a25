"""The uncertainty of a fit as it is stored: draws of its values, each with the epidemic that goes with it."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from pendula.data import Floats
from pendula.engines import State, TimeVarying

Kind: TypeAlias = Literal["posterior", "normal approximation", "none"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Draws:
    """One draw a run: the `values` by label, and the `tracks` of the fitted parameters.

    `first` holds the people of each at time 0, and `last` at the end of the data. `history[name][draw, day, group,
    region]` has what is observed, over the days that lead up to `last`, as an engine records it: flows are running
    totals that reach 0 at the end. Reports that are still on their way follow from it. After a start in mid-wave,
    a flow's events are `known_from` some time on, and the history lacks the earlier ones. Only a filter's last states
    have seen the data; `is_filtered` says so.
    """

    kind: Kind
    values: pd.DataFrame
    tracks: Mapping[str, TimeVarying]
    first: State
    last: State
    history: Mapping[str, Floats]
    is_filtered: bool
    known_from: Mapping[str, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def spread_over(self, runs: int) -> "Draws":
        """One for each run, evenly from all. With more runs than draws, they repeat."""
        picks = np.arange(runs) * len(self) // runs
        return replace(
            self,
            values=self.values.iloc[picks],
            tracks={name: replace(track, values=track.values[:, picks]) for name, track in self.tracks.items()},
            first=replace(self.first, people=self.first.people[picks]),
            last=replace(self.last, people=self.last.people[picks]),
            history={name: values[picks] for name, values in self.history.items()},
        )

    def to_dict(self) -> dict[str, Any]:
        states = {
            key: {"time": state.time, "stages": state.stages, "people": _packed(state.people)}
            for key, state in (("first", self.first), ("last", self.last))
        }
        return {
            "kind": self.kind,
            "filtered": self.is_filtered,
            "values": {"labels": list(self.values.columns), "rows": _packed(self.values.to_numpy(float))},
            "parameters": {name: _packed(track.values) for name, track in self.tracks.items()},
            **states,
            "trail": {name: _packed(values, "<f4") for name, values in self.history.items()},
            "known_from": dict(self.known_from),
        }

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], tracks: Mapping[str, TimeVarying], start: State) -> "Draws":
        """`tracks` and `start` are those of the fit, whose shapes the draws must have."""
        cells = start.people.shape[2:]
        labels = content["values"]["labels"]
        values = pd.DataFrame(_unpacked(content["values"]["rows"], "a value", (-1, len(labels))), columns=labels)
        count = len(values)
        first, last = (
            State(
                time=float(state["time"]),
                people=_unpacked(state["people"], "a state", (count, len(state["stages"]), *cells)),
                stages=tuple(state["stages"]),
            )
            for state in (content["first"], content["last"])
        )
        drawn = {}
        for name, packed in content["parameters"].items():
            knots, _, *rest = tracks[name].values.shape
            drawn[name] = replace(tracks[name], values=_unpacked(packed, name, (knots, count, *rest)))
        return cls(
            kind=content["kind"],
            values=values,
            tracks=drawn,
            first=first,
            last=last,
            history={name: _unpacked(each, name, (count, -1, *cells)) for name, each in content["trail"].items()},
            is_filtered=bool(content["filtered"]),
            known_from={name: float(time) for name, time in content.get("known_from", {}).items()},
        )


def _packed(values: Floats, dtype: str = "<f8") -> dict[str, Any]:
    """As JSON numbers, the draws of 400 regions would take ten times the room, and seconds to write."""
    return {"dtype": dtype, "shape": values.shape, "base64": base64.b64encode(values.astype(dtype).tobytes()).decode()}


def _unpacked(content: Mapping[str, Any], what: str, shape: tuple[int, ...]) -> Floats:
    """-1 in `shape` stands for any length above 0."""
    dtype = "<f4" if content["dtype"] == "<f4" else "<f8"
    values = np.frombuffer(base64.b64decode(content["base64"]), dtype).reshape(content["shape"]).astype(float)
    pairs = zip(values.shape, shape, strict=True)
    if not (all(found == wanted or wanted < 0 < found for found, wanted in pairs) and np.isfinite(values).all()):
        raise ValueError(f"{what} of its draws lacks numbers")
    return values
