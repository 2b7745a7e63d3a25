"""The exact likelihood of a tiny stochastic SIR, by summing over all its states. It shares no code with Pendula."""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy import linalg


def one_day(sizes, mixing, beta, gamma):
    """The states, each (S, I) of every region in turn, and the chances of going from one to another in a day."""
    each = [[(s, i) for s in range(size + 1) for i in range(size + 1 - s)] for size in sizes]
    states = [sum(parts, ()) for parts in product(*each)]
    rows, rates = {state: row for row, state in enumerate(states)}, np.zeros((len(states), len(states)))
    for state in states:
        force = beta * mixing @ np.array(state[1::2])
        for k in range(len(sizes)):
            s, i = state[2 * k : 2 * k + 2]
            for after, rate in (((s - 1, i + 1), force[k] * s), ((s, i - 1), gamma * i)):
                if rate > 0:
                    rates[rows[state], rows[(*state[: 2 * k], *after, *state[2 * k + 2 :])]] = rate
    return states, linalg.expm(rates - np.diag(rates.sum(axis=1)))


def forward(states, chances, start, days, memory, weight):
    """`weight(day, infections, state)` gets the new infections of the last `memory` days, the latest first."""
    regions = len(start) // 2
    beliefs, total = {(states.index(start), ((0,) * regions,) * (memory - 1)): 1.0}, 0.0
    for day in range(1, days + 1):
        following = defaultdict(float)
        for (row, earlier), belief in beliefs.items():
            for column in np.flatnonzero(chances[row] > 1e-12):
                new = tuple(states[row][2 * k] - states[column][2 * k] for k in range(regions))
                recent = (new, *earlier)
                following[column, recent[:-1]] += belief * chances[row, column] * weight(day, recent, states[column])
        mass = sum(following.values())
        beliefs, total = {key: value / mass for key, value in following.items() if value}, total + np.log(mass)
    return total
