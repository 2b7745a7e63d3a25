"""What the latest weeks say about the next ones, at the last date and at every seventh day before it.

Each predictor is a difference of logarithms. It comes with the effect that it is believed to have on weeks 1
to 4 until the data say otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pendula.data import Floats, per_head
from pendula.observation import History, ewma, lagged_sums, weeks_of

_FEW = 10
"""Added to counts before comparing them, so that a change among few cases means little."""
_LATEST_DAYS = 3


@dataclass(frozen=True, eq=False)
class Predictors:
    """`level[origin, series]` is the weekly count that the predictors `values[origin, series, predictor]` act on.

    `beliefs[week, predictor]` are their effects before any data, and `doubts` the standard deviations of those.
    `trend` is the last week's growth, and `settled` the change that would lead back to the mean of recent weeks.
    """

    level: Floats
    trend: Floats
    settled: Floats
    values: Floats
    beliefs: Floats
    doubts: Floats

    @classmethod
    def of(
        cls, level: Floats, trend: Floats, settled: Floats, rows: Sequence[tuple[Floats, Sequence[float], float]]
    ) -> "Predictors":
        values, beliefs, doubts = zip(*rows, strict=True)
        return cls(level, trend, settled, np.stack(values, axis=-1), np.array(beliefs).T, np.array(doubts))


def common_predictors(history: History) -> Predictors:
    """For the growth of all regions together."""
    total = weeks_of(history.repaired).sum(axis=1, keepdims=True)
    # Among few cases a week's change is mostly chance, so two weeks against the two before take its place.
    trust, fortnight = total / (total + 5 * _FEW), total + _before(total)
    weekly, slower = _ratio(total, _before(total)), _ratio(fortnight, _before(_before(fortnight))) / 2
    growth = _tamed(trust * weekly + (1 - trust) * slower * fortnight / (fortnight + _FEW))
    level = total + (1 - trust) ** 2 * (_before(total) * np.exp(growth) - total) * 0.4
    latest, earlier = (days.sum(axis=1, keepdims=True) for days in _latest_days(history))
    # Growth, two signs that it is changing, and the height of the wave over the last months.
    rows = [
        (growth, (0.75, 1.3, 1.65, 1.85), 0.06),
        (trust * _tamed(_ratio(latest, earlier * np.exp(weekly)), 0.3), (0.45, 0.75, 1.1, 1.3), 0.15),
        (trust * _tamed(weekly - _before(weekly), 0.3), (0.05, 0.15, 0.2, 0.25), 0.1),
        (_tamed(_ratio(level, ewma(total, 12)), 1.5), (-0.025, -0.07, -0.12, -0.17), 0.015),
    ]
    return Predictors.of(level, growth, np.log((ewma(total, 3) + 0.1) / (level + 0.1)), rows)


def local_predictors(history: History) -> Predictors:
    """For each region's departure from the common growth. `level` is its share of the cases."""
    weeks, people = weeks_of(history.repaired), history.regions.population
    total = weeks.sum(axis=1, keepdims=True)
    even = _shares(np.broadcast_to(people, weeks.shape)) * total
    near = _nearby(history, weeks, even)
    wider = _nearby(history, near, even)

    def scaled(cases: Floats) -> Floats:
        return _shares(cases + 1e-3 * _shares(people)) * total

    # A region with few cases borrows from its earlier weeks and from its neighbours.
    usual = scaled(ewma(weeks + 0.1 * _shares(people), 1))
    guess = 0.8 * usual + 0.2 * near
    level = scaled(guess * (weeks + _FEW / 2) / (guess + _FEW / 2))
    latest, earlier = _latest_days(history)
    common = (latest.sum(axis=1, keepdims=True) + 1) / (earlier.sum(axis=1, keepdims=True) + 1)
    growth = _ratio(weeks, scaled(_before(weeks)))
    reported = weeks_of(history.reported)
    rows = [
        # The region's own growth, beyond the common one
        (growth, (0, 0, 0, 0), 0.15),
        (_before(growth), (0, 0, 0, 0), 0.1),
        (_ratio(latest, earlier * common) - growth, (0.1, 0.1, 0.1, 0.1), 0.1),
        # The pull towards the common incidence, and towards that of the commuters' regions and theirs
        (_ratio(even, level), (0.03, 0.06, 0.1, 0.14), 0.05),
        (_ratio(near, level), (0.05, 0.1, 0.12, 0.14), 0.1),
        (_ratio(wider, near), (0, 0, 0, 0), 0.1),
        # The growth in those regions
        (_ratio(near, scaled(_before(near))), (0.2, 0.3, 0.3, 0.3), 0.2),
        (_ratio(wider, scaled(_before(wider))), (0, 0, 0, 0), 0.2),
        # The pull towards the region's usual share, and reports that are overdue
        (_ratio(scaled(ewma(_shares(weeks), 26)), level), (0.03, 0.06, 0.09, 0.12), 0.1),
        (_ratio(weeks, np.where(reported >= 0, reported, weeks)), (0, 0, 0, 0), 0.2),
    ]
    shares = _shares(level + 1e-9 * _shares(people))
    settled = _ratio(scaled(ewma(_shares(weeks), 3)), level)

    def centred(values: Floats) -> Floats:
        tamed = _tamed(values, 1.5)
        return tamed - (tamed * shares).sum(axis=1, keepdims=True)

    return Predictors.of(shares, _tamed(growth), settled, [(centred(x), belief, doubt) for x, belief, doubt in rows])


def _ratio(cases: Floats, others: Floats) -> Floats:
    return np.log((cases + _FEW) / (others + _FEW))


def _tamed(values: Floats, most: float = 1.0) -> Floats:
    return most * np.tanh(values / most)


def _before(weeks: Floats) -> Floats:
    return np.concatenate([weeks[:1], weeks[:-1]])


def _shares(cases: Floats) -> Floats:
    return cases * per_head(cases.sum(axis=-1, keepdims=True))


def _latest_days(history: History) -> tuple[Floats, Floats]:
    """The cases of each week's last days, and of the same days a week before. Without daily counts, whole weeks."""
    if history.daily is None:
        latest = weeks_of(history.repaired)
    else:
        latest = weeks_of(lagged_sums(history.daily, np.ones(_LATEST_DAYS)))
        latest[0] = weeks_of(history.repaired)[0] * _LATEST_DAYS / 7
    return latest, _before(latest)


def _nearby(history: History, cases: Floats, otherwise: Floats) -> Floats:
    """The cases that a region would have at the incidence of the people from elsewhere whom its residents meet."""
    contacts, people = history.contacts, history.regions.population
    strangers = 1 - contacts.own
    incidence = (contacts.met(cases) - contacts.own * cases * per_head(people)) * per_head(strangers)
    return np.where(strangers > 1e-9, np.maximum(incidence, 0) * people, otherwise)
