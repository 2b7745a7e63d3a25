"""Models with observations, and tables for them."""

from dataclasses import replace

import numpy as np
import pandas as pd

import pendula

ZERO = "2024-01-01"


def observing(model, parameters=None, **observations):
    model = pendula.load_model(model)
    return replace(model, parameters={**model.parameters, **(parameters or {})}, observations=observations)


def counts(values, regions, period="day", kind="new"):
    """Rows that follow the end of `ZERO`."""
    values, days = np.reshape(values, (-1, len(regions))), 7 if period == "week" else 1
    dates = pd.Timestamp(ZERO) + pd.to_timedelta(days * np.arange(1, len(values) + 1), "D")
    return pendula.Cases(dates, regions.ids, values, kind, period)


def town(values, people, **keywords):
    regions = pendula.Regions.single(people)
    return pendula.Tables(regions=regions, cases=counts(values, regions, **keywords))
