"""The result of a Bayesian fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pendula._version import __version__
from pendula.data import Floats
from pendula.errors import Argument, listed
from pendula.inference.diagnostics import assumptions, share_warnings, warnings_on_ends
from pendula.inference.filtering.states import QUANTILES, filtered_states
from pendula.inference.filtering.surface import Surface, one_after_another
from pendula.inference.likelihoods import BLOCK_NOTE
from pendula.inference.optimize import Search
from pendula.inference.posterior.priors import Prior, Priors
from pendula.inference.posterior.sampler import HIGHEST_RHAT, LEAST_EFFECTIVE, Chains, Target, sampled
from pendula.inference.result import Fit
from pendula.inference.saved.draws import Kind
from pendula.inference.uncertainty.coupling import coupling_warnings
from pendula.inference.uncertainty.intervals import Uncertainty
from pendula.io import Content
from pendula.observation import Moments
from pendula.parallel import map_parts

_MOST_REPLAYS, _REPLAYS_PER_PART, _MOST_REPLAYED_VALUES = 400, 50, 4_000_000
_FEWEST_PARTICLES = 100
_FILTERED_DRAWS = 40
_REPLAYS_FOR_LOO = 2000
"""With a few hundred, the Pareto shapes of leave-one-out weights are too noisy, and give false warnings."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Fit):
    """`parameters` are posterior medians and `intervals` central 95% credible intervals."""

    _chains: Chains
    _priors: tuple[Prior, ...]
    _drawn: ClassVar[tuple[Kind, int]] = "posterior", _MOST_REPLAYS

    @cached_property
    def draws(self) -> pd.DataFrame:
        """A column for each fitted value. The rows are the four chains in turn, all of one length."""
        unknowns = self._problem.unknowns
        values = np.hstack([each.reshape(len(each), -1) for each in unknowns.values(self._points)])
        return pd.DataFrame(values, columns=unknowns.labels).loc[:, unknowns.asked]

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """For each `parameter`: `mean`, `sd`, `rhat`, `ess_bulk`, `ess_tail`, and its `prior`."""
        chains, unknowns = self._chains, self._problem.unknowns
        priors = np.array([str(prior) for prior in self._priors])[unknowns.owners]
        columns = {"rhat": chains.rhat, "ess_bulk": chains.bulk, "ess_tail": chains.tail, "prior": priors}
        moments = {"parameter": self.draws.columns, "mean": self.draws.mean().values, "sd": self.draws.std().values}
        return pd.DataFrame(moments | {name: values[unknowns.asked] for name, values in columns.items()})

    @cached_property
    def densities(self) -> pd.DataFrame:
        """For each `parameter`, the `prior` and the `posterior` density on a grid of its `value`."""
        unknowns, frames = self._problem.unknowns, []
        for position in np.flatnonzero(unknowns.asked & ~unknowns.logarithmic):
            prior, values = self._priors[unknowns.owners[position]], self._points[:, position]
            low, high = np.quantile(values, [0.001, 0.999])
            span = max(low - (high - low) / 2, prior.bounds[0]), min(high + (high - low) / 2, prior.bounds[1])
            counts, edges = np.histogram(values, 50, span)
            grid, density = (edges[1:] + edges[:-1]) / 2, counts / len(values) / np.diff(edges)
            columns = {"value": grid, "prior": prior.density(grid), "posterior": density}
            frames.append(pd.DataFrame({"parameter": unknowns.labels[position], **columns}))
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    @cached_property
    def predictive(self) -> xr.Dataset:
        """The `observed` reports beside quantiles of those that the draws would give, by `series`, `date`, `region`.

        They are `low` (2.5%), `lower_quartile`, `median`, `upper_quartile` and `high` (97.5%). On the stochastic
        engine each row is predicted from the rows before it.
        """
        quantiles, curves = np.quantile(self._reports, list(QUANTILES.values()), axis=0), self.curves
        values = dict(zip(QUANTILES, quantiles, strict=True)) | {"observed": self._problem.streams.values}
        return xr.Dataset({name: (curves["observed"].dims, each) for name, each in values.items()}, curves.coords)

    @cached_property
    def states(self) -> pd.DataFrame | None:
        """On the stochastic engine, quantiles of each compartment by date and region, from filters at many draws."""
        points = self._plausible(_FILTERED_DRAWS)[0]
        return self._filter and filtered_states(self._problem, self._filter, points, self._surface.particles)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """For each `series`, its number of `reports` and the shares `within_50` and `within_95` percent intervals."""
        rows = []
        for name in self.predictive["series"].values:
            own = self.predictive.sel(series=name)
            count, observed = int(own["observed"].count()), own["observed"]
            spans = (own["lower_quartile"], own["upper_quartile"]), (own["low"], own["high"])
            shares = (int(((a <= observed) & (observed <= b)).sum()) / count if count else np.nan for a, b in spans)
            rows.append((name, count, *shares))
        return pd.DataFrame(rows, columns=["series", "reports", "within_50", "within_95"])

    @cached_property
    def search_warnings(self) -> list[str]:
        chains = self._chains
        if chains.converged:
            return []
        worst = self._problem.unknowns.labels[int(np.nan_to_num(chains.rhat, nan=np.inf).argmax())]
        return [
            f"The chains have not converged, so do not rely on these values. R-hat reaches {chains.rhat.max():.3f} "
            f"({worst}; at most {HIGHEST_RHAT} is wanted), the effective sample size falls to "
            f"{min(chains.bulk.min(), chains.tail.min()):,.0f} (at least {LEAST_EFFECTIVE}), and a walker moved "
            f"{chains.moves:,.0f} times. Allow more {Argument('steps')}, free fewer values, or give firmer priors."
        ]

    @cached_property
    def warnings(self) -> list[str]:
        misfits = [
            f"Only {share:.0%} of the reports of {name} lie within their 95% predictive intervals, so the model misses "
            "something and the intervals are too narrow. Allow for more noise, or let transmission vary."
            for name, count, _, share in self.checks.itertuples(index=False)
            if share < 0.9 and special.bdtr(round(share * count), count, 0.95) < 0.001
        ]
        misfits += [] if self._filter else coupling_warnings(self._problem, self._search.point)
        # A misfit may be the prior's doing, and then more noise would only hide it.
        causes = [*share_warnings(self._problem, self._search.point), *warnings_on_ends(self._problem)]
        return [*self.search_warnings, *causes, *(self._prior_warnings() or misfits)]

    def _prior_warnings(self) -> list[str]:
        unknowns, warnings = self._problem.unknowns, {}
        for owner, label, draws in zip(unknowns.owners, unknowns.labels, self._points.T, strict=True):
            if (edge := self._priors[owner].edge_pressed_by(draws)) is not None:
                warnings[owner] = (
                    f"The data press {label} against {edge:g}, where its prior {self._priors[owner]} ends. So the "
                    "prior decides its value, and distorts the others. Give one that reaches further."
                )
        return list(warnings.values())

    @cached_property
    def notes(self) -> list[str]:
        problem, pairs = self._problem, zip(self._problem.unknowns.blocks, self._priors, strict=True)
        notes = assumptions(problem, self._search.point)
        if problem.start.implied and problem.unknowns.of_role("away").any():
            notes.append(
                "The prior puts some infected wherever there are early cases. If the outbreak had just been seeded, "
                f"away is then too low: give the start with {Argument('initial')} and {Argument('time_zero')}."
            )
        if guessed := [f"{block.name} is {prior}" for block, prior in pairs if prior.is_guessed]:
            notes.append(f"Without a prior or bounds, {listed(guessed)} beforehand. Give {Argument('bounds')}.")
        if self._filter is None and problem.setup.regions.population.max() > 1:
            notes.append(
                "The intervals allow for noise in the reports, but not for chance in who infects whom and when. In an "
                "outbreak that began with few people they are therefore too narrow. A fit with "
                f"{Argument('method', 'bayes')} and {Argument('engine', 'stochastic')} includes that chance."
            )
        return [*notes, BLOCK_NOTE] if self._filter and self._filter.by_blocks else notes

    def _on_method(self) -> list[str]:
        chains = self._chains
        converged = (
            f"These are posterior medians from {len(self.draws):,} draws. The chains converged: R-hat is at most "
            f"{chains.rhat.max():.3f}, and the effective sample size at least "
            f"{min(chains.bulk.min(), chains.tail.min()):,.0f}."
        )
        return [converged] if chains.converged else []

    def _quality(self) -> dict[str, Any]:
        table, chains = self.diagnostics.set_index("parameter"), self._chains
        return {
            "diagnostics": {
                "converged": chains.converged,
                **{name: table[name].to_dict() for name in ("rhat", "ess_bulk", "ess_tail")},
                "chains": len(chains.points),
                "draws": len(self.draws),
                "particles": chains.surface.particles if self._filter else None,
                "predictive": self.checks.set_index("series").to_dict("index"),
            },
            "priors": table["prior"].to_dict(),
            "log_evidence": chains.log_evidence if chains.converged else None,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        predictive = self.predictive.drop_vars("label").to_dataframe(["series", "date", "region"])
        own = {"draws.csv": self.draws, "diagnostics.csv": self.diagnostics}
        return self._estimates_and_curves() | own | {"predictive.csv": predictive.dropna(subset="median").reset_index()}

    def files(self) -> dict[str, Content]:
        return {**super().files(), "posterior.nc": self._write_netcdf}

    def _write_netcdf(self, path: Path) -> None:
        """ArviZ's layout: a group for each kind of data. A draw has the same label in all of them."""
        streams, (chains, length) = self._problem.streams, self._chains.points.shape[:2]
        observed = self.predictive["observed"].drop_vars("label")
        names = [stream.name.replace("/", "∕") for stream in streams.series]  # a slash would open a group

        def group(values: dict[str, Floats], draws: np.ndarray, *axes: str) -> xr.Dataset:
            variables = {
                name: (("chain", "draw", *axes), each.reshape(chains, -1, *each.shape[1:]))
                for name, each in values.items()
            }
            about = {"inference_library": "pendula", "inference_library_version": __version__}
            return xr.Dataset(variables, {"chain": np.arange(chains), "draw": draws}, about)

        values = {str(name).replace("/", "∕"): each.to_numpy() for name, each in self.draws.items()}
        reports = dict(zip(names, self._reports.swapaxes(0, 1), strict=True))
        axes = {axis: observed[axis] for axis in ("date", "region")}
        groups = {
            "posterior": group(values, np.arange(length)),
            "posterior_predictive": group(reports, self._replayed, *axes).assign_coords(axes),
            "observed_data": observed.assign_coords(series=names).to_dataset("series"),
        }
        if self._filter is None:  # a filter's terms depend on each other, and cannot be left out one by one
            terms = streams.log_likelihoods(streams.terms(self._replays, with_background=False))
            cells = zip(observed.dims, streams.cells, strict=True)
            labels = {axis: ("report", observed[axis].values[cell]) for axis, cell in cells}
            groups["log_likelihood"] = group({"reports": terms}, self._replayed, "report").assign_coords(labels)
        xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")

    @cached_property
    def _points(self) -> Floats:
        return self._chains.points.reshape(-1, self._chains.points.shape[-1])

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        low, high = np.quantile(self._points, [0.025, 0.975], axis=0)
        return Uncertainty(
            method="posterior quantiles",
            low=low,
            high=high,
            covariance=np.atleast_2d(np.cov(self._points.T)),
            edges=self._search.point[None],
        )

    def _plausible(self, count: int) -> Floats:
        return np.array([self._chains.points[:, self._evenly(count)].reshape(-1, self._points.shape[1])] * 2)

    def _evenly(self, count: int) -> np.ndarray:
        """The positions in each chain that give about so many draws in all."""
        chains, length = self._chains.points.shape[:2]
        return np.linspace(0, length - 1, min(-(-count // chains), length)).astype(int)

    @cached_property
    def _replayed(self) -> np.ndarray:
        """The positions of the draws that are run once more for their reports."""
        most = _MOST_REPLAYS if self._filter else _REPLAYS_FOR_LOO
        return self._evenly(int(np.clip(_MOST_REPLAYED_VALUES // self._problem.streams.values.size, 40, most)))

    @cached_property
    def _replays(self) -> list[Moments]:
        points = self._chains.points[:, self._replayed].reshape(-1, self._points.shape[1])
        parts = [(k, points[k : k + _REPLAYS_PER_PART]) for k in range(0, len(points), _REPLAYS_PER_PART)]
        return one_after_another(
            map_parts(_replay, self._chains.surface, parts, "Checking the posterior", resumable=True)
        )

    @cached_property
    def _reports(self) -> Floats:
        """[draw, stream, date, region]"""
        streams, random = self._problem.streams, np.random.default_rng(self._problem.setup.seed)
        pairs = zip(streams.series, self._replays, strict=True)
        return streams.on_dates([stream.drawn(moments, random) * stream.unit for stream, moments in pairs])

    def _fitted_curves(self) -> Floats:
        return self._problem.streams.curves(self._replays).mean(axis=0)


def _replay(surface: Surface, part: tuple[int, Floats]) -> list[Moments]:
    return surface.predicted(part[1], np.random.default_rng(surface.problem.setup.random_stream(part[0])))


def posterior_of(surface: Surface, priors: Priors, steps: int | None) -> Posterior:
    problem = surface.problem
    problem.moments(problem.unknowns.first[None])  # a model that cannot run at all says why
    chains = sampled(Target(surface, priors), steps)
    path = np.array([problem.unknowns.first, np.median(chains.points, axis=(0, 1))])
    search = Search(path, -2 * chains.surface.at(path, np.random.default_rng(problem.setup.seed)), chains.converged)
    particles = max(chains.surface.particles, _FEWEST_PARTICLES) if surface.filter else 1
    return Posterior(replace(surface, particles=particles), search, "bayes", _chains=chains, _priors=priors.at(path[1]))
