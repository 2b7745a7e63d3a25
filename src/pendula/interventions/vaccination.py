"""Who gets a dose on which day, and the rate at which that protects people."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pendula.data import Floats, per_head
from pendula.engines import Setup
from pendula.errors import InputError, suggestion
from pendula.interventions.measure import Measure
from pendula.model import ModelError, at_key

_LEFT_AFTER_A_DAY = 1e-4
"""Protecting the very last people within a day would take an infinite rate."""


@dataclass(frozen=True, eq=False)
class Campaign:
    """`doses` a day go to the eligible `people[group, region]`. The `pace` and the `stock` are for each of them."""

    measure: Measure
    people: Floats
    doses: float
    pace: Floats
    stock: Floats

    @classmethod
    def of(cls, measure: Measure, setup: Setup, is_eligible: np.ndarray) -> "Campaign":
        """The doses of each day are divided as the stock is, so it runs out everywhere at once."""
        people, stock = is_eligible * setup.local_shares * setup.regions.population, measure.total_stock
        doses = measure.doses if measure.share is None else measure.share * people.sum()
        doses = (stock or 0.0) if doses is None else doses
        with at_key("stock"):
            parts = _by_cell(measure.stock, people, setup) if isinstance(measure.stock, Mapping) else people
        shares = parts / max(parts.sum(), 1e-300) * per_head(people)
        return cls(measure, people, doses, doses * shares, shares + np.inf if stock is None else stock * shares)

    @property
    def coverage(self) -> float:
        return 1.0 if self.measure.coverage is None else self.measure.coverage

    @property
    def efficacy(self) -> float:
        return 1.0 if self.measure.efficacy is None else self.measure.efficacy

    @property
    def most(self) -> float:
        """The doses that it can give in all."""
        return float((np.minimum(self.stock, self.coverage) * self.people).sum())

    @property
    def vaccine(self) -> tuple[float, float]:
        """The share of their risk that the protected keep, and the rate at which they lose protection."""
        return 1 - self.efficacy if self.measure.leaky else 0.0, self.measure.waning or 0.0


def _by_cell(stock: Mapping[str, float], people: Floats, setup: Setup) -> Floats:
    """From doses by REGION, GROUP or REGION@GROUP. Within each they go by population."""
    regions = {name: slice(k, k + 1) for k, name in enumerate(setup.regions.ids)}
    groups = {name: slice(k, k + 1) for k, name in enumerate(setup.ages.names if setup.ages else ())}
    doses, every = np.zeros(people.shape), slice(None)
    for key, amount in stock.items():
        region, _, group = (key, "", "") if key in regions else key.rpartition("@")
        if (region and region not in regions) or (key not in regions and group not in groups):
            unknown = group if region in ("", *regions) else region
            raise InputError(f"'{unknown}' is no region's id or age group. {suggestion(unknown, [*groups, *regions])}")
        cells = groups.get(group, every), regions.get(region, every)
        if amount and not people[cells].any():
            raise ModelError("stock", f"this measure reaches nobody in {key}. Look at its regions and groups.")
        doses[cells] += amount * people[cells] / max(people[cells].sum(), 1e-300)
    return doses


class Vaccinated:
    """The shares `[run, group, region]` of the residents who have had a dose, and who are protected.

    `parameters` are the rate of protection, the leak and the rate of waning, as the extended model takes them.
    """

    def __init__(self, campaigns: Sequence[Campaign], shape: tuple[int, ...]) -> None:
        self.campaigns, self.day = campaigns, 0
        self.dosed, self.protected, self.parameters = np.zeros(shape), np.zeros(shape), np.zeros((3, *shape))
        self.stocks = [campaign.stock for campaign in campaigns]
        self.due: dict[int, Floats | float] = defaultdict(float)
        for campaign in campaigns:
            self.parameters[1:, :, campaign.people > 0] = np.reshape(campaign.vaccine, (2, 1, 1))

    def go_on(self, day: int, are_on: Sequence[np.ndarray]) -> None:
        """One day's doses go to residents who have had none, whether or not they are still susceptible."""
        for k, (campaign, on) in enumerate(zip(self.campaigns, are_on, strict=True)):
            given = np.clip(campaign.coverage - self.dosed, 0, np.minimum(campaign.pace, self.stocks[k])) * on[:, None]
            self.dosed, self.stocks[k] = self.dosed + given, self.stocks[k] - given
            take = 1 if campaign.measure.leaky else campaign.efficacy
            self.due[day + (campaign.measure.delay or 0)] += given * take
        unprotected = 1 - self.protected * np.exp(-self.parameters[2] * (day - self.day))
        self.day, self.protected = day, 1 - unprotected + self.due.pop(day, 0.0)
        left = np.divide(1 - self.protected, unprotected, out=np.ones_like(unprotected), where=unprotected > 1e-12)
        self.parameters[0] = np.log(1 / np.clip(left, _LEFT_AFTER_A_DAY, 1))
