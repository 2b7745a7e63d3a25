"""Following one branch of equilibria by pseudo-arclength continuation (Keller 1977).

A step along the tangent τ is corrected by Newton's method on f(x, p) = 0 within a plane across τ. At a fold
the parameter's part of τ changes its sign.

The unknowns are the parameter and the logarithms of the states that are not empty. So the path keeps its
accuracy at any size, never jumps to a branch with fewer states filled, and nears such a branch only in the limit.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pendula.analysis.dynamics import Dynamics
from pendula.analysis.stability.conservation import conserved_totals
from pendula.data import Floats

_SPAN = 8.0
"""The length of the parameter's range, in the units in which all states change by a factor of e."""
_LONGEST_ALONG_PARAMETER = _SPAN / 80
_STRAIGHT_ENOUGH = np.cos(0.12)
_VANISHED = 1e-9
_MOST_POINTS = 1500


class Point(NamedTuple):
    """`kind` is "fold", "transcritical" or "hopf" at a bifurcation, and otherwise empty."""

    position: Floats
    tangent: Floats
    value: float
    states: Floats
    eigenvalues: NDArray[np.complex128]
    kind: str = ""

    @property
    def growing(self) -> int:
        return int((self.eigenvalues.real > 0).sum())


class Branch:
    """The equilibria that are connected to `states` at `value`, while the parameter stays in its range."""

    def __init__(self, dynamics: Dynamics, varied: tuple[str, float, float], states: Floats, value: float) -> None:
        self.dynamics, (self.name, self.low, self.high) = dynamics, varied
        self.filled, self.size = states > 0, states.sum()
        self.unit = float(self.filled.sum()) ** 0.5
        self.totals = conserved_totals(dynamics, states, self.filled, varied)
        self.all_totals = conserved_totals(dynamics, states, None, varied)
        self.amounts = self.totals.weights @ states[self.filled]
        self.along_parameter = np.eye(self.filled.sum() + 1)[-1]
        self.is_complete = True
        self.points: list[Point] = []
        if first := self._corrected(self._position(states, value), self.along_parameter):
            path = [first, *self._onwards(first)]
            if not np.array_equal(path[-1].position, first.position) or len(path) == 1:
                behind = list(self._onwards(first._replace(tangent=-first.tangent)))
                path = [*(point._replace(tangent=-point.tangent) for point in reversed(behind)), *path]
            self.points = [path[0], *(point for a, b in pairwise(path) for point in (*self._between(a, b), b))]

    def passes(self, states: Floats, value: float) -> bool:
        if not (self.points and np.array_equal(states > 0, self.filled)):
            return False
        position, path = self._position(states, value), np.array([point.position for point in self.points])
        nearest = self.points[int(np.linalg.norm(path - position, axis=1).argmin())]
        if np.linalg.norm(position - nearest.position) > 1:
            return False
        abreast = nearest.position + nearest.tangent * (nearest.tangent @ (position - nearest.position))
        own = self._corrected(abreast, nearest.tangent)
        return own is not None and bool(np.linalg.norm(own.position - position) < 1e-3)

    def _position(self, states: Floats, value: float) -> Floats:
        return np.append(np.log(states[self.filled]) / self.unit, _SPAN * (value - self.low) / (self.high - self.low))

    def _onwards(self, first: Point) -> Iterator[Point]:
        point, length = first, 0.05
        for _ in range(_MOST_POINTS):
            length = min(length, 1.0, _LONGEST_ALONG_PARAMETER / (abs(point.tangent[-1]) + 1e-12))
            guess = point.position + length * point.tangent
            if is_last := not 0 <= guess[-1] <= _SPAN:
                end = np.clip(guess[-1], 0, _SPAN)
                guess = point.position + point.tangent * (end - point.position[-1]) / point.tangent[-1]
            after = self._corrected(
                guess, self.along_parameter * np.sign(point.tangent[-1]) if is_last else point.tangent
            )
            if after is None or np.linalg.norm(after.position - guess) > 0.3 * length + 1e-5:
                is_smooth = False
            else:  # a short step is taken even round a corner, as min and max make them
                is_smooth = (after.tangent @ point.tangent > _STRAIGHT_ENOUGH or length < 1e-4) and (
                    -1e-9 <= after.position[-1] <= _SPAN + 1e-9
                )
            if after is None or not is_smooth:
                if (length := length / 2) > 1e-7:
                    continue
                if (after := self._round_corner(point)) is None:
                    self.is_complete &= not 1e-5 < point.position[-1] < _SPAN - 1e-5
                    return
                length, is_last = 1e-4, False
            home = first.position - point.position
            if np.linalg.norm(home) < length and min(home @ point.tangent, first.tangent @ point.tangent - 0.9) > 0:
                yield first  # the branch is a closed loop
                return
            yield after
            fading = (after.states < _VANISHED * after.states.sum()) & (after.states < point.states)
            is_gone = not _VANISHED < after.states.sum() / self.size < 1 / _VANISHED
            if is_last or is_gone or (fading.any() and abs(after.tangent[-1]) < 1e-5):
                return
            point, length = after, 1.6 * length
        self.is_complete = False

    def _round_corner(self, point: Point) -> Point | None:
        """Past a kink, where the branch may even turn back: hold one unknown a little further on, each in turn."""
        for unknown in np.argsort(-np.abs(point.tangent)):
            direction = np.eye(len(point.tangent))[unknown] * np.sign(point.tangent[unknown])
            after = self._corrected(point.position + 1e-5 * point.tangent, direction)
            if after and np.linalg.norm(after.position - point.position) < 1e-2 and 0 <= after.position[-1] <= _SPAN:
                return after
        return None

    def _corrected(self, guess: Floats, normal: Floats) -> Point | None:
        """The equilibrium in the plane through `guess`, with its tangent on the side of `normal`."""
        position, rows = guess, self.totals.replacing(np.exp(guess[:-1] * self.unit)).independent
        for _ in range(12):
            value = self.low + (self.high - self.low) * position[-1] / _SPAN
            people, dynamics = np.exp(position[:-1] * self.unit), self.dynamics.with_value(self.name, value)
            rate, _, jacobian = (part[0] for part in dynamics.change(people[None], self.filled, (self.name,)))
            jacobian = jacobian * np.append(people * self.unit, (self.high - self.low) / _SPAN)
            jacobian[:, :-1] -= np.diag(rate * self.unit)
            by_totals = np.pad(self.totals.weights * people * self.unit, ((0, 0), (0, 1)))
            matrix = np.vstack([jacobian[rows], by_totals, normal])
            residual = np.concatenate([rate[rows], self.totals.weights @ people - self.amounts, [0]])
            scale = np.abs(matrix).max(axis=1, keepdims=True)
            if not (np.isfinite(scale).all() and scale.all()):
                return None
            try:
                step, tangent = np.linalg.solve(matrix / scale, np.c_[-residual, self.along_parameter] / scale).T
            except np.linalg.LinAlgError:
                return None
            if not np.abs(step).max() < 2:
                return None
            if np.abs(step).max() < 1e-10 or np.abs(residual / scale[:, 0]).max() < 1e-15:
                states = np.zeros(len(self.filled))
                states[self.filled] = people
                eigenvalues = self.all_totals.replacing(states + _VANISHED * self.size).eigenvalues(dynamics, states)
                return Point(position, tangent / np.linalg.norm(tangent), value, states, eigenvalues)
            position = position + step
        return None

    def _between(self, first: Point, last: Point, depth: int = 3) -> list[Point]:
        """Each bifurcation between two neighbours, with an ordinary point on either side of it."""
        # Where the branch fades into another, the parameter stands still and both signs are rounding noise.
        if not depth or first.growing == last.growing or max(abs(first.tangent[-1]), abs(last.tangent[-1])) < 1e-6:
            return []
        turns = bool(first.tangent[-1] * last.tangent[-1] < 0 and (first.growing - last.growing) % 2)
        before, after = self._narrowed(first, last, turns, 10)
        found = max(self._narrowed(before, after, turns, 26), key=lambda point: point.growing)
        kind = "fold" if turns else "hopf" if found.eigenvalues[max(found.growing - 1, 0)].imag else "transcritical"
        earlier, later = self._between(first, before, depth - 1), self._between(after, last, depth - 1)
        return [*earlier, before, found._replace(kind=kind), after, *later]

    def _narrowed(self, before: Point, after: Point, turns: bool, halvings: int) -> tuple[Point, Point]:
        """Bisection for where an eigenvalue crosses: a real one, if the branch turns. At a kink tangents mislead."""
        chord = after.position - before.position
        for _ in range(halvings):
            if (middle := self._corrected((before.position + after.position) / 2, chord)) is None:
                break
            is_before = (middle.growing - before.growing) % 2 == 0 if turns else middle.growing == before.growing
            before, after = (middle, after) if is_before else (before, middle)
        return before, after
