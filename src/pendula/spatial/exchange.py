"""Who infects whom across regions, as far as it follows from the mixing model.

A week's cases among the residents of i are put down to the regions j in proportion to C[i, j] · x[j], where
C = P · diag(1 / Pᵀ·N) · Pᵀ and x holds the cases of about a generation before: the mean of this week and the last.
This is the attribution of Wallinga and Teunis (2004), between regions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pendula.data import DEFAULT_AWAY, Commuting, Floats, Mixing, Regions, Tables, about, per_head
from pendula.io import Result
from pendula.observation import screen, weekly_totals
from pendula.spatial.permutation import has_modelled_flows

_MOST_LINKS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Exchange(Result):
    """Reported cases that crossed a border. No case was traced: all of this follows from the flows and from `away`.

    `by_region` has each region's `cases`, those `imported` from other regions' residents, those `exported` to them,
    and `net`, exports less imports. `links` has the commuter links that carry most: infections `brought_home` from
    the residents of the `destination`, those `taken_to_work` to them, and their sum, `cases`.
    `is_hypothetical` says that the tests of commuting did not show such spread.
    """

    by_region: pd.DataFrame
    links: pd.DataFrame
    regions: Regions
    away: float
    is_modelled: bool
    noun: str
    is_hypothetical: bool = False

    @property
    def imported_share(self) -> float:
        return float(self.by_region["imported"].sum() / self.by_region["cases"].sum())

    def findings(self) -> list[str]:
        source, sink = (self.by_region.iloc[end] for end in (0, -1))
        names = dict(zip(self.regions.ids, self.regions.names, strict=True))
        link = self.links.iloc[0]
        opening = "If commuters did spread it, then in" if self.is_hypothetical else "In"
        would = "would have " if self.is_hypothetical else ""
        sentences = [
            f"{opening} the model, with {'modelled ' if self.is_modelled else ''}commuters at work for "
            f"{24 * self.away:.2g} hours a day, {self.imported_share:.{0 if self.imported_share > 0.02 else 1}%} of "
            f"{self.noun} were caught from a resident of another region. This follows from the flows; no case was "
            "traced.",
        ]
        if link["cases"] >= 1:
            sentences.append(
                f"By the same reckoning, commuters from {names[link['origin']]} to {names[link['destination']]} "
                f"{would}carried most, about {about(link['cases'])} {self.noun}."
            )
        if min(source["net"], -sink["net"]) >= 1:
            sentences[-1] += (
                f" On balance {source['name']} {would}exported most ({about(source['net'])}), and {sink['name']} "
                f"{would}imported most ({about(-sink['net'])})."
            )
        return sentences

    def summary(self) -> dict[str, Any]:
        basis = f"the mixing model, with {'modelled' if self.is_modelled else 'counted'} flows"
        return {"imported_share": self.imported_share, "away": self.away, "follows_from": basis}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"exchange.csv": self.by_region.round(3), "exchange_links.csv": self.links.round(3)}


def exchange_of(tables: Tables, away: float = DEFAULT_AWAY) -> Exchange | None:
    """None without commuters, or without new cases to put down to anyone."""
    regions, commuting = tables.require_regions(), tables.commuting
    are_new = tables.require_cases().counts in ("new", "incidence7")
    if not (commuting and commuting.flows.nnz and away and are_new):
        return None
    weeks, people = weekly_totals(screen(tables.require_cases(), regions).repaired, regions), regions.population
    cases = np.nan_to_num(weeks.values).clip(0) * (people > 0)
    if not cases.any():
        return None
    sources = cases if weeks.period == "month" else (cases + np.vstack([cases[:1], cases[:-1]])) / 2
    mobility = None if commuting.mobility is None else commuting.mobility.behind(weeks.dates, weeks.period)
    mixing = Mixing(people, commuting.residence(away), mobility)
    risk = cases * per_head(mixing.met(sources))
    at_home = risk * sources * mixing.own * per_head(people)
    # C is symmetric, so the mixing that gathers the sources also hands the cases back to them.
    imported, exported = ((each - at_home).sum(axis=0).clip(0) for each in (cases, sources * mixing.met(risk)))
    columns = {"cases": cases.sum(axis=0), "imported": imported, "exported": exported, "net": exported - imported}
    by_region = pd.DataFrame({"region": regions.ids, "name": regions.names, **columns})
    by_region = by_region.sort_values("net", ascending=False, kind="stable", ignore_index=True)
    links = _links(commuting, away, mixing, risk, sources)
    return Exchange(by_region, links, regions, away, has_modelled_flows(tables), tables.subject.noun)


def _links(commuting: Commuting, away: float, mixing: Mixing, risk: Floats, sources: Floats) -> pd.DataFrame:
    """A link's commuters meet the residents where they work. Meetings of two visitors belong to no link."""
    links, shares = commuting.flows.tocoo(), away * commuting.shares()
    factors = np.ones_like(risk) if mixing.mobility is None else mixing.mobility
    residents = (1 - factors * shares.sum(axis=1)) * mixing.per_present

    def met(commuters: Floats, hosts: Floats) -> Floats:
        weeks = zip(commuters * factors, hosts * residents, strict=True)
        return shares[links.row, links.col] * sum(home[links.row] * work[links.col] for home, work in weeks)

    home, work = met(risk, sources), met(sources, risk)
    frame = commuting.to_frame().assign(brought_home=home, taken_to_work=work, cases=home + work)
    return frame.nlargest(_MOST_LINKS, "cases").reset_index(drop=True)
