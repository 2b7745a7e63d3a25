"""Commuting that changes during a run, as the steady flows of one stretch after another."""

from weakref import WeakKeyDictionary

from pendula.data import Commuting

_MOST_LINKS_KEPT = 1_000_000
"""Engines keep their mixing matrices for as long as the flows live. A fit gains by that, if they are small."""
_KEPT: WeakKeyDictionary[Commuting, dict[bytes, Commuting]] = WeakKeyDictionary()


def changes_of(commuting: Commuting | None, unit: str) -> list[float]:
    return [] if commuting is None or commuting.mobility is None else commuting.mobility.steps(unit)[0].tolist()


def commuting_at(commuting: Commuting | None, time: float, unit: str) -> Commuting | None:
    if commuting is None or commuting.mobility is None:
        return commuting
    times, steps = commuting.mobility.steps(unit)
    factors, kept = steps[max(int(times.searchsorted(time, side="right")) - 1, 0)], _KEPT.setdefault(commuting, {})
    if (steady := kept.get(factors.tobytes())) is None:
        steady = commuting.scaled(factors)
        if len(kept) * (commuting.flows.nnz + len(factors)) < _MOST_LINKS_KEPT:
            kept[factors.tobytes()] = steady
    return steady
