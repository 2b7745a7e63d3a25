"""The forecast hubs' baseline (Cramer and others 2022): the last week carried forward, spread by a random walk.

The walk's steps are the past weekly changes and their negatives.
"""

import numpy as np

from pendula.data import Floats
from pendula.forecasting.known import Known
from pendula.observation import weeks_of


def flat_baseline(known: Known, steps: int, runs: int) -> Floats:
    values = known.past.to_numpy()[:, 1:]
    if known.weekly:
        history = known.weekly.history
        reported = np.vstack([known.earlier, history.in_unit(weeks_of(history.reported))[:, 1:]])
        values = np.where(np.isnan(reported), values, reported).clip(0)
        # A baseline that carried a gross slip forward would flatter the forecast.
        excess = history.in_unit(weeks_of(np.sqrt(history.doubt)))[:, 1:]
        excess = np.pad(excess, ((len(known.earlier), 0), (0, 0)))
        is_slip = (2 * excess > values + 30 / history.per_unit[1:].clip(1e-9)) & (excess < values)
        values = np.where(is_slip, values - excess, values)
    return random_walks(values, steps, runs, known.random(3))


def random_walks(counts: Floats, weeks: int, runs: int, rng: np.random.Generator) -> Floats:
    """`[run, week, region]` from `counts[week, region]`. Each walk has its mirror image, so the median is the last
    week.

    All regions take the step of the same past week, so that their total is such a walk too.
    """
    changes = np.diff(counts, axis=0)
    steps = np.vstack([changes, -changes])[rng.integers(2 * len(changes), size=(weeks, (runs + 1) // 2))]
    walks = steps.cumsum(axis=0).swapaxes(0, 1)
    return counts[-1] + np.concatenate([walks, -walks])
