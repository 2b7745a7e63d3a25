"""The top and the curvature of a normal likelihood, seen through a filter's kind of noise."""

from types import SimpleNamespace

import numpy as np
import pytest

from pendula.inference.filtering.quadratic import Quadratic, Unbounded, summit
from pendula.inference.parameters.vector import Block, Unknowns

REGIONS = 8
NAMES = {"knots": np.zeros(1), "dates": (None,)}
UNKNOWNS = Unknowns(
    [
        Block(name="beta", role="parameter", first=np.ones((1, 1)), bounds=(0, 2), regions=(None,), **NAMES),
        Block(
            name="start",
            role="start",
            first=np.ones((1, REGIONS)),
            bounds=(1e-9, 1e4),
            regions=tuple("abcdefgh"),
            is_helper=True,
            **NAMES,
        ),
    ]
)
TOP = np.array([-1.0, *np.linspace(-0.5, 0.5, REGIONS)])
# Each region tells the sum of its start and 10 times the logit of beta. The last tells nothing.
SLOPES = np.vstack([np.column_stack([np.full(REGIONS, 10), np.eye(REGIONS)])[:-1] / 0.2, 30 * np.eye(REGIONS + 1)[0]])


def noisy(variance, random):
    def spread(points, _):
        offsets = np.array([Unbounded(UNKNOWNS).logits(point) for point in points]) - TOP
        failures = 100 * (random.random(len(points)) < 0.01)
        return -((offsets @ SLOPES.T) ** 2).sum(axis=1) / 2 + random.normal(0, variance**0.5, len(points)) - failures

    setup, streams = SimpleNamespace(cells=(1, REGIONS), seed=0), SimpleNamespace(days=range(40))
    surface = SimpleNamespace(problem=SimpleNamespace(unknowns=UNKNOWNS, setup=setup, streams=streams), filter=True)
    surface.spread, surface.steadied = spread, lambda *_: (surface, variance)
    return surface


@pytest.mark.parametrize("variance", [0.05, 3])
@pytest.mark.parametrize("seed", range(3))
def test_noise_failures_and_a_start_without_a_top_leave_the_interval_right(variance, seed):
    random, information = np.random.default_rng(seed), SLOPES.T @ SLOPES
    covariance = np.linalg.inv(information + np.diag([0, *np.ones(REGIONS)]))
    centre, sd = covariance @ information @ TOP, covariance[0, 0] ** 0.5
    top = summit(noisy(variance, random), Quadratic(centre + 0.05, covariance / 4), 6, random)
    assert top.is_settled and top.centre[0] == pytest.approx(centre[0], abs=sd / 3)
    assert top.covariance[0, 0] ** 0.5 == pytest.approx(sd, rel=0.15)
