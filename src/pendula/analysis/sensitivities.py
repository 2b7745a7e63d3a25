"""Which parameters matter for R0 and for the course of an epidemic.

Locally by elasticities, ∂ ln y / ∂ ln p; globally by Sobol's variance-based indices, Var(E[y | p]) / Var(y)
(Sobol 2001, Mathematics and Computers in Simulation 55, 271-280).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pendula import limits
from pendula.analysis.outcomes import OUTCOMES, outcomes_of, recorded_for_outcomes
from pendula.analysis.populations import stated_population
from pendula.analysis.varying import elasticities, level_of, with_levels
from pendula.data import DEFAULT_AWAY, AgeGroups, Commuting, Floats, Regions
from pendula.engines import GROUP_SHARE, Schedule, Setting, Setup, Value, prepare, start_of
from pendula.errors import Argument, InputError, listed, require_known
from pendula.io import Result
from pendula.model import ModelLike, load_model

Ranges = Mapping[str, tuple[float, float]]

_TOO_WIDE = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """`indices` holds, by `outcome` and `parameter`, the `elasticity` and Sobol's `first_order` and `total` index.

    Each index has a `_margin`, half its 95% interval. An outcome that does not vary has NaN for them.
    `baseline` holds the outcomes at the given values.
    """

    baseline: Mapping[str, float]
    ranges: Ranges
    indices: xr.Dataset
    notes: tuple[str, ...]

    def ranking(self, outcome: str) -> list[str]:
        """The parameters, the one with the largest total index first."""
        require_known(outcome, OUTCOMES, "an outcome")
        return list(self.indices.total.sel(outcome=outcome).to_series().sort_values(ascending=False).index)

    def findings(self) -> list[str]:
        lines = []
        for outcome, title in OUTCOMES.items():
            indices, first = self.indices.sel(outcome=outcome), self.ranking(outcome)[0]
            opening = f"{title} ({self.baseline[outcome]:,.{'0f' if self.baseline[outcome] >= 1000 else '4g'}})"
            if np.isnan(total := float(indices.total.sel(parameter=first))):
                lines.append(f"{opening} does not vary over these ranges.")
                continue
            if (indices.total_margin > _TOO_WIDE).any():
                lines.append(
                    f"{opening} cannot be ranked: its Sobol indices are uncertain by more than {_TOO_WIDE}, as when a "
                    f"few runs cross R0 = 1 and dwarf the rest. Raise {Argument('samples')} or lower "
                    f"{Argument('spread')}."
                )
                continue
            elasticity = float(indices.elasticity.sel(parameter=first))
            local = f"; 1% more changes it by {elasticity:+.2f}%" if np.isfinite(elasticity) else ""
            rivals = indices.parameter[indices.total + indices.total_margin >= total].values
            tied = [name for name in rivals if name != first]
            tie = f" Within the margins, {listed(tied)} may matter as much." if tied else ""
            lines.append(f"{opening} depends most on {first}: total Sobol index {total:.2f}{local}.{tie}")
        return lines

    def summary(self) -> dict[str, Any]:
        frame = self.indices.to_dataframe()
        by_outcome = {name: frame.loc[name].to_dict("index") for name in OUTCOMES}
        content = {"baseline": self.baseline, "ranges": self.ranges, "indices": by_outcome}
        return {"sensitivity": content, "notes": list(self.notes)}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"sensitivity.csv": self.indices.to_dataframe().reset_index()}


def sensitivity(
    model: ModelLike,
    population: Regions | float | None = None,
    *,
    days: float = 365,
    vary: Sequence[str] | Ranges | None = None,
    spread: float = 0.2,
    samples: int = 512,
    commuting: Commuting | None = None,
    away: float = DEFAULT_AWAY,
    ages: AgeGroups | None = None,
    parameters: Mapping[str, Value | Schedule] | None = None,
    initial: Mapping[str, Value] | None = None,
    seed: int = 0,
) -> Sensitivity:
    """Elasticities and Sobol indices of R0, peak size, peak time and final size, over a run of `days`.

    `vary` names the parameters, by default all that are not 0. Each is drawn uniformly within `spread` of its
    value, or from the range that `vary` maps it to. `samples` is rounded up to a power of two, and the model
    runs that many times for each parameter and twice more. The other arguments are those of `simulate`.
    """
    model = load_model(model)
    if population is None and commuting is None:
        population = stated_population(model, start_of(model, initial))
    if population is None and commuting is None:
        raise InputError(
            f"Peak and final size depend on how many people there are. Give {Argument('population', ...)} or "
            f"{Argument('regions', python='population=tables.regions')}.",
            argument="population",
        )
    if not days > 0:
        raise InputError(
            f"A run of {days:g} days has no peak. Give {Argument('days')} a number above 0.", argument="days"
        )
    setup = prepare(
        model,
        Setting(population, commuting, away, ages),
        days=days,
        parameters=parameters,
        initial=initial,
        record=recorded_for_outcomes(model),
        seed=seed,
    )
    if setup.runs > 1:
        raise InputError("Sensitivity starts from one value for each parameter, not a list. Give ranges with vary.")
    setup = replace(setup, times=np.linspace(0, days, int(np.clip(days, 200, 2000)) + 1))
    ranges, baseline = _ranges(setup, vary, spread), dict(zip(OUTCOMES, outcomes_of(setup)[0].tolist(), strict=True))
    indices = _sobol(setup, ranges, samples)
    local = elasticities(setup, list(ranges), lambda runs: outcomes_of(runs, tolerance=1e-9), 1e-3).T
    data = xr.Dataset(
        {name: (("outcome", "parameter"), values) for name, values in {"elasticity": local, **indices}.items()},
        {"outcome": list(OUTCOMES), "parameter": list(ranges)},
    )
    notes = list(setup.notes)
    if baseline["peak_time"] == days:
        notes.append(
            f"The infectious still rise after {days:g} {model.time_unit}s. For the real peak, raise {Argument('days')}."
        )
    if baseline["peak_time"] == 0:
        notes.append("The infectious fall from the start, so the peak is the start itself.")
    return Sensitivity(baseline, ranges, data, tuple(notes))


def _ranges(setup: Setup, vary: Sequence[str] | Ranges | None, spread: float) -> Ranges:
    if not 0 < spread < 1:
        raise InputError(f"The spread is {spread:g}, but it is a share of each value. Give one between 0 and 1.")
    if vary is None:
        vary = [name for name in setup.parameters if level_of(setup, name) and name != GROUP_SHARE]
    ranges = {}
    for name in [vary] if isinstance(vary, str) else vary:
        level = level_of(setup, name)
        if isinstance(vary, Mapping):
            low, high = vary[name]
        else:
            low, high = sorted([level * (1 - spread), level * (1 + spread)])
            if (bounds := setup.model.parameters[name].bounds) and bounds[0] <= level <= bounds[1]:
                low, high = max(low, bounds[0]), min(high, bounds[1])
        if not -np.inf < low < high < np.inf:
            raise InputError(
                f"{name} has no room to vary, from {low:g} to {high:g}. Give it a range, the lower end first."
            )
        ranges[name] = (float(low), float(high))
    if not ranges:
        raise InputError(f"{setup.model.name} has no parameter to vary. Give one a value other than 0.")
    return ranges


def _sobol(setup: Setup, ranges: Ranges, samples: int) -> dict[str, Floats]:
    """Each index as [outcome, parameter]."""
    from SALib.analyze.sobol import analyze  # slow to import
    from SALib.sample.sobol import sample

    if not isinstance(samples, Integral) or samples < 8:
        raise InputError(f"There cannot be {samples!r} samples. Give a whole number of 8 or more, such as 512.")
    count = 1 << (int(samples) - 1).bit_length()
    limits.RUNS.check(count * (len(ranges) + 2))
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": [list(ends) for ends in ranges.values()]}
    drawn = sample(problem, count, calc_second_order=False, seed=setup.seed)
    try:
        outcomes = outcomes_of(with_levels(setup, dict(zip(ranges, drawn.T, strict=True))))
    except InputError as error:
        raise InputError(
            f"Within the ranges: {error} Give the parameter 'bounds', or lower {Argument('spread')}.", argument="spread"
        ) from None
    keys = {"first_order": "S1", "first_order_margin": "S1_conf", "total": "ST", "total_margin": "ST_conf"}
    indices = {name: np.full((len(OUTCOMES), len(ranges)), np.nan) for name in keys}
    for row, values in enumerate(outcomes.T):
        if np.isfinite(values).all() and np.ptp(values) > 1e-9 * np.abs(values).max():
            found = analyze(problem, values, calc_second_order=False, seed=setup.seed + 1)  # it ignores a seed of 0
            for name, key in keys.items():
                indices[name][row] = found[key]
    return indices
