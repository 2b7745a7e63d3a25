"""The ODE engine beside SciPy and diffrax: SEIR for a year with daily output, at equal error, on one core.

Each contender gets the loosest tolerance at which every curve is within 1e-4 of its own peak.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import pendula
from benchmarks.timing import against, on_one_core, print_table, race
from benchmarks.workload import ALPHA, BETA, DAYS, GAMMA, SEEDS, gravity_network

ALLOWED_ERROR = 1e-4
TOLERANCES = [factor * 10.0**-power for power in range(3, 8) for factor in (5, 3, 2, 1.4, 1, 0.7)]
BATCH = np.linspace(0.9 * BETA, 1.1 * BETA, 256)
LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
TIMES = np.arange(DAYS + 1.0)

Solve = Callable[[], Any]
"""Returns [compartment, time, region]."""


class Problem:
    def __init__(self, regions: int, links: int | None = None) -> None:
        self.commuting = gravity_network(regions, links)
        people, residence = self.commuting.regions.population, self.commuting.residence()
        self.start = np.zeros((4, regions))
        self.start[2, ::400] = SEEDS
        self.seeds = dict.fromkeys(self.commuting.regions.ids[::400], SEEDS)
        self.start[0] = people - self.start[2]
        gather = sparse.csr_array(sparse.diags_array(1 / (residence.T @ people)) @ residence.T)
        if links is None:
            self.folded = (residence @ gather).toarray()
            self.contact = self.folded.dot
        else:
            self.contact = lambda infectious: residence @ (gather @ infectious)
        self.exact = self.scipy("DOP853", 1e-10, 1e-12)()

    def scipy(self, method: str, tolerance: float, floor: float) -> Solve:
        def slope(_: float, state: np.ndarray) -> np.ndarray:
            S, E, I, _ = state.reshape(4, -1)
            new, onsets, recoveries = BETA * S * self.contact(I), ALPHA * E, GAMMA * I
            return np.concatenate([-new, new - onsets, onsets - recoveries, recoveries])

        def solve() -> np.ndarray:
            found = solve_ivp(slope, (0, DAYS), self.start.ravel(), method, TIMES, rtol=tolerance, atol=floor)
            return found.y.reshape(4, -1, len(TIMES)).swapaxes(1, 2)

        return solve

    def pendula(self, tolerance: float) -> Solve:
        def solve() -> list[np.ndarray]:
            engine, initial = pendula.Ode(tolerance=tolerance), {"I": self.seeds}
            result = pendula.simulate("seir", commuting=self.commuting, days=DAYS, initial=initial, engine=engine)
            return [result[name].values[0] for name in "SEIR"]

        return solve

    def quantiles(self, tolerance: float) -> object:
        setting = {"commuting": self.commuting, "initial": {"I": self.seeds}, "parameters": {"beta": BATCH}}
        return pendula.ensemble("seir", days=DAYS, engine=pendula.Ode(tolerance=tolerance), levels=LEVELS, **setting)

    def diffrax(self) -> Callable[..., Solve]:
        """Tsit5 in single precision, with the mixing folded into one matrix."""
        import diffrax
        import jax
        import jax.numpy as jnp

        folded, start = jnp.asarray(self.folded, jnp.float32), jnp.asarray(self.start, jnp.float32)

        def slope(_: Any, state: Any, beta: Any) -> Any:
            S, E, I, _ = state
            new, onsets, recoveries = beta * S * (folded @ I), ALPHA * E, GAMMA * I
            return jnp.stack([-new, new - onsets, onsets - recoveries, recoveries])

        def one(beta: Any, tolerance: Any, floor: Any) -> Any:
            control = diffrax.PIDController(rtol=tolerance, atol=floor)
            saved = diffrax.SaveAt(ts=jnp.asarray(TIMES, jnp.float32))
            term = diffrax.ODETerm(slope)
            return diffrax.diffeqsolve(
                term, diffrax.Tsit5(), 0, DAYS, 0.1, start, beta, saveat=saved, stepsize_controller=control
            ).ys

        run = jax.jit(one)

        def solver(tolerance: float, floor: float, beta: Any = BETA) -> Solve:
            return lambda: np.asarray(run(beta, tolerance, floor)).swapaxes(-3, -2)

        return solver

    def loosest(self, solver: Callable[[float], Solve]) -> float | None:
        peaks = self.exact.max(axis=1, keepdims=True)

        def is_accurate(tolerance: float) -> bool:
            return (np.abs(np.asarray(solver(tolerance)()) - self.exact) / peaks).max() <= ALLOWED_ERROR

        found = bisect_left(TOLERANCES, True, key=is_accurate)
        return TOLERANCES[found] if found < len(TOLERANCES) else None

    def best(self, solvers: list[Callable[..., Solve]], rounds: int) -> Callable[..., Solve]:
        """The fastest of a contender's forms, with its tolerance."""
        tuned = [partial(solver, found) for solver in solvers if (found := self.loosest(solver))]
        return tuned[int(np.argmin(race([form() for form in tuned], rounds)))]


def _scipy_forms(problem: Problem, floors: tuple[float, ...]) -> list[Callable[..., Solve]]:
    return [partial(problem.scipy, method, floor=floor) for method in ("RK45", "DOP853") for floor in floors]


def _rows() -> Iterator[list[object]]:
    dense = Problem(400)
    solver = dense.diffrax()
    ours, scipy, diffrax = (
        dense.best(forms, 5)
        for forms in (
            [dense.pendula],
            _scipy_forms(dense, (1e-3, 1e-6)),
            [partial(solver, floor=floor) for floor in (1e-3, 1e-6)],
        )
    )
    alone, by_scipy, by_diffrax = race([ours(), scipy(), diffrax()], rounds=15, repeats=3)
    yield ["400 dense regions, one run", "SciPy", by_scipy, alone, against(by_scipy / alone, 3)]
    yield ["The same", "diffrax", by_diffrax, alone, against(by_diffrax / alone, 2)]

    def their_quantiles() -> np.ndarray:
        """One by one, which is faster than its `vmap`."""
        return np.quantile(np.stack([diffrax(beta=beta)() for beta in BATCH]), LEVELS, axis=0)

    batches = [partial(dense.quantiles, dense.loosest(dense.pendula)), their_quantiles]
    in_batch, theirs = (time / len(BATCH) for time in race(batches, rounds=2))
    yield ["Quantiles of 256 runs, per run", "diffrax and NumPy", theirs, in_batch, against(theirs / in_batch, 3)]

    large = Problem(10_000, links=30)
    alone, by_scipy = race([large.best(forms, 1)() for forms in ([large.pendula], _scipy_forms(large, (1e-9,)))], 2)
    yield ["10,000 regions, 30 links each", "SciPy sparse", by_scipy, alone, against(by_scipy / alone, 3)]


def main() -> None:
    with on_one_core():
        print_table(["ODE", "Peer", "Peer, s", "Pendula, s", "Faster by"], _rows())


if __name__ == "__main__":
    main()
