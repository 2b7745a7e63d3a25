"""Candidate plans, run as one batch. All have the same runs and random numbers, so only the plan sets them apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil, prod

import numpy as np

from pendula.data import Floats
from pendula.errors import InputError
from pendula.interventions.best.choices import Choices
from pendula.interventions.experiment import Experiment
from pendula.interventions.goal import CASES, COST, Goal
from pendula.interventions.triggers import Trigger
from pendula.parallel import map_parts

KEPT_IN = 0.9
"""The share of the runs in which all limits must hold."""
JOB = "Looking for the best plan"
_FEWEST_RUNS, _MOST_RUNS, _MOST_VALUES = 8, 100, 400_000
"""Of a rough trial, in which a value is one day in one cell of one run. Such a trial takes about 0.1 s."""


@dataclass(frozen=True, eq=False)
class Score:
    """`sums[run]` of what the goal keeps low, and its mean `course[day]`.

    `highest` has the value of each limit that `KEPT_IN` of the runs keep, and `load` is the share of the limits that it
    takes to keep them. By region, `of_goal` has the mean sum and `of_limits` the mean peaks as shares of their limits.
    The mean of the limits that are `rising` is highest on the last day.
    """

    sums: Floats
    course: Floats
    highest: Mapping[str, float]
    load: float
    of_goal: Floats
    of_limits: Floats
    rising: Sequence[str]

    @property
    def mean(self) -> float:
        return float(self.sums.mean())

    @property
    def excess(self) -> float:
        return max(self.load - 1, 0.0)


@dataclass(eq=False)
class Trials:
    """Scores the points of the `choices` against the `goal`, and remembers them so that no plan is run twice."""

    experiment: Experiment
    goal: Goal
    choices: Choices
    _known: dict[str, Score] = field(default_factory=dict)

    def scores(self, points: Sequence[Floats] | Floats, job: str | None = None) -> list[Score | None]:
        """None for a plan that cannot be, as one whose measure ends before it starts."""
        keys, new, setup = [], {}, self.experiment.start.setup
        for point in points:
            try:
                measures = self.choices.measures(point)
                if (key := repr(measures)) not in self._known:
                    new[key] = [Trigger.of(measure, setup, self.experiment.origin) for measure in measures]
            except InputError:
                key = ""
            keys.append(key)
        found = map_parts(_score, (self.experiment, self.goal), list(new.values()), job)
        self._known |= zip(new, found, strict=True)
        return list(map(self._known.get, keys))

    def score(self, point: Floats) -> Score:
        (found,) = self.scores([point])
        assert found is not None
        return found

    def losses(self, points: Sequence[Floats] | Floats) -> Floats:
        """Below 1 for a plan that keeps the limits. Of the others the nearest comes first, to within 0.01%.

        Of plans that are equal, as divisions of a stock are in their cost, the one with more room to the limits wins.
        """
        scale = self.score(self.choices.first).mean or 1.0
        return np.array(
            [
                ceil(each.excess * 1e4) + each.mean / (each.mean + scale) + 1e-10 * each.load if each else np.inf
                for each in self.scores(points)
            ]
        )

    def best_of(self, points: Sequence[Floats]) -> Floats:
        """Of equals, the first."""
        return points[int(self.losses(points).argmin())]

    def rough(self) -> "Trials":
        """On a systematic sample of the runs, at evenly spaced ranks of their sums."""
        setup = self.experiment.start.setup
        count = int(np.clip(_MOST_VALUES // (prod(setup.cells) * len(setup.times)), _FEWEST_RUNS, _MOST_RUNS))
        if count >= setup.runs:
            return self
        ranks = ((np.arange(count) + 0.5) * setup.runs / count).astype(int)
        runs = self.score(self.choices.first).sums.argsort(kind="stable")[ranks].tolist()
        return Trials(self.experiment.of_runs(runs), self.goal, self.choices)


def _score(shared: tuple[Experiment, Goal], triggers: Sequence[Trigger]) -> Score:
    experiment, goal = shared
    scenario = replace(experiment.baseline, triggers=triggers, chosen=range(len(triggers)))
    outputs, start = experiment.outputs(scenario), experiment.start
    streams = {CASES: start.cases, start.noun: start.cases} | start.streams
    daily = {
        name: experiment.counts(streams[name], scenario, outputs).sum(axis=2) for name in goal.names if name != COST
    }
    of_limits = np.zeros(outputs.shape[-1])
    for name in daily.keys() & goal.at_most.keys():
        of_limits += daily[name].max(axis=1).mean(axis=0) / goal.at_most[name]
    of_goal = daily[goal.fewest].sum(axis=1).mean(axis=0) if goal.fewest in daily else of_limits
    if COST in goal.names:
        daily[COST] = scenario.costs(outputs)[:, None, None]
    peaks = {name: daily[name].sum(axis=2).max(axis=1) for name in goal.at_most}
    worst = np.max([np.zeros(len(outputs)), *(peaks[name] / most for name, most in goal.at_most.items())], axis=0)
    highest = {name: _mostly(each) for name, each in peaks.items()}
    courses = {name: daily[name].sum(axis=2).mean(axis=0) for name in goal.at_most}
    rising = [name for name, course in courses.items() if 0 < course.argmax() == len(course) - 1]
    sums, course = daily[goal.fewest].sum(axis=(1, 2)), daily[goal.fewest].sum(axis=2).mean(axis=0)
    return Score(sums, course, highest, _mostly(worst), of_goal, of_limits, rising)


def _mostly(values: Floats) -> float:
    return float(np.quantile(values, KEPT_IN, method="inverted_cdf"))
