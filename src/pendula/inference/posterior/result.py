"""The result of a Bayesian fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pendula._version import __version__
from pendula.data import Floats
from pendula.errors import Argument, listed
from pendula.inference.declared.evaluating import BLOCK_NOTE, assumptions_of
from pendula.inference.declared.result import LikelihoodFit
from pendula.inference.diagnostics import share_warnings, start_warnings
from pendula.inference.filtering.surface import Surface
from pendula.inference.optimize.result import Search
from pendula.inference.posterior.priors import Prior
from pendula.inference.posterior.sampler import HIGHEST_RHAT, LEAST_EFFECTIVE, Chains, Target, sampled
from pendula.inference.result import Fit
from pendula.inference.saved.drawing import affordable, draws_at
from pendula.inference.saved.draws import Draws
from pendula.inference.saved.reports import RowForm
from pendula.inference.uncertainty.coupling import coupling_warnings
from pendula.inference.uncertainty.intervals import Uncertainty, chance_note
from pendula.io import Content
from pendula.observation import Moments
from pendula.parallel import map_parts

_MOST_REPLAYS, _REPLAYS_PER_PART, _MOST_REPLAYED_VALUES = 400, 50, 4_000_000
_FEWEST_PARTICLES = 100
_LEVELS = {"low": 0.025, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "high": 0.975}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(LikelihoodFit):
    """`parameters` are posterior medians and `intervals` central 95% credible intervals."""

    _chains: Chains
    _priors: tuple[Prior, ...]

    @cached_property
    def draws(self) -> pd.DataFrame:
        """A column for each fitted value. The rows are the four chains in turn, all of one length."""
        unknowns = self._objective.unknowns
        values = np.hstack([each.reshape(len(each), -1) for each in unknowns.values(self._points)])
        return pd.DataFrame(values, columns=unknowns.labels).loc[:, unknowns.asked]

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """For each `parameter`: `mean`, `sd`, `rhat`, `ess_bulk`, `ess_tail`, and its `prior`."""
        chains, unknowns = self._chains, self._objective.unknowns
        priors = np.array([str(prior) for prior in self._priors])[unknowns.owners]
        columns = {"rhat": chains.rhat, "ess_bulk": chains.bulk, "ess_tail": chains.tail, "prior": priors}
        moments = {"parameter": self.draws.columns, "mean": self.draws.mean().values, "sd": self.draws.std().values}
        return pd.DataFrame(moments | {name: values[unknowns.asked] for name, values in columns.items()})

    @cached_property
    def densities(self) -> pd.DataFrame:
        """For each `parameter`, the `prior` and the `posterior` density on a grid of its `value`."""
        unknowns, frames = self._objective.unknowns, []
        for position in np.flatnonzero(unknowns.asked & ~unknowns.logarithmic):
            prior, values = self._priors[unknowns.owners[position]], self._points[:, position]
            low, high = np.quantile(values, [0.001, 0.999])
            span = max(low - (high - low) / 2, prior.bounds[0]), min(high + (high - low) / 2, prior.bounds[1])
            counts, edges = np.histogram(values, 50, span)
            grid, heights = (edges[1:] + edges[:-1]) / 2, counts / len(values) / np.diff(edges)
            columns = {"value": grid, "prior": prior.density(grid), "posterior": heights}
            frames.append(pd.DataFrame({"parameter": unknowns.labels[position], **columns}))
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    @cached_property
    def predictive(self) -> xr.Dataset:
        """The `observed` reports beside quantiles of those that the draws would give, by `series`, `date`, `region`.

        They are `low` (2.5%), `lower_quartile`, `median`, `upper_quartile` and `high` (97.5%). On the stochastic
        engine each row is predicted from the rows before it.
        """
        quantiles, curves = np.quantile(self._reports, list(_LEVELS.values()), axis=0), self.curves
        values = dict(zip(_LEVELS, quantiles, strict=True)) | {"observed": self._objective.observations.values}
        return xr.Dataset({name: (curves["observed"].dims, each) for name, each in values.items()}, curves.coords)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """For each `series`, its number of `reports` and the shares `within_50` and `within_95` percent intervals."""
        rows = []
        for name in self.predictive["series"].values:
            own = self.predictive.sel(series=name)
            count, observed = int(own["observed"].count()), own["observed"]
            spans = (own["lower_quartile"], own["upper_quartile"]), (own["low"], own["high"])
            rows.append((name, count, *(int(((a <= observed) & (observed <= b)).sum()) / count for a, b in spans)))
        return pd.DataFrame(rows, columns=["series", "reports", "within_50", "within_95"])

    @cached_property
    def search_warnings(self) -> list[str]:
        chains = self._chains
        if chains.converged:
            return []
        worst = self._objective.unknowns.labels[int(np.nan_to_num(chains.rhat, nan=np.inf).argmax())]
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
        misfits += [] if self._filter else coupling_warnings(self._objective, self._search.point)
        # A misfit may be the prior's doing, and then more noise would only hide it.
        causes = [*share_warnings(self._objective, self._search.point), *start_warnings(self._objective)]
        return [*self.search_warnings, *causes, *(self._prior_warnings() or misfits)]

    def _prior_warnings(self) -> list[str]:
        unknowns, warnings = self._objective.unknowns, {}
        for owner, label, draws in zip(unknowns.owners, unknowns.labels, self._points.T, strict=True):
            if (edge := self._priors[owner].edge_pressed_by(draws)) is not None:
                warnings[owner] = (
                    f"The data press {label} against {edge:g}, where its prior {self._priors[owner]} ends. So the "
                    "prior decides its value, and distorts the others. Give one that reaches further."
                )
        return list(warnings.values())

    @cached_property
    def notes(self) -> list[str]:
        objective, pairs = self._objective, zip(self._objective.unknowns.blocks, self._priors, strict=True)
        notes = assumptions_of(objective)
        if objective.start.implied and objective.unknowns.of_role("away").any():
            notes.append(
                "The prior puts some infected wherever there are early cases. If the outbreak had just been seeded, "
                f"away is then too low: give the start with {Argument('initial')} and {Argument('time_zero')}."
            )
        if guessed := [f"{block.name} is {prior}" for block, prior in pairs if prior.is_guessed]:
            notes.append(f"Without a prior or bounds, {listed(guessed)} beforehand. Give {Argument('bounds')}.")
        return notes + ([BLOCK_NOTE] * self._filter.by_blocks if self._filter else chance_note(objective))

    def findings(self) -> list[str]:
        chains, lines = self._chains, Fit.findings(self)
        said = len(lines) - len(self.warnings)
        if not chains.converged:
            return [lines.pop(said), *lines]
        lines[said:said] = [
            f"These are posterior medians from {len(self.draws):,} draws. The chains converged: R-hat is at most "
            f"{chains.rhat.max():.3f}, and the effective sample size at least "
            f"{min(chains.bulk.min(), chains.tail.min()):,.0f}."
        ]
        return lines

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
        return super().tables() | own | {"predictive.csv": predictive.dropna(subset="median").reset_index()}

    def files(self) -> dict[str, Content]:
        return {**Fit.files(self), "posterior.nc": self._write_netcdf}

    def _write_netcdf(self, path: Path) -> None:
        """ArviZ's layout: a group for each kind of data."""
        chains, observed = len(self._chains.points), self.predictive["observed"].drop_vars("label")
        names = [str(name) for name in observed["series"].values]

        def group(values: dict[str, Floats], *axes: str) -> xr.Dataset:
            # A slash in a region's id would open a group.
            variables = {
                name.replace("/", "∕"): (("chain", "draw", *axes), each.reshape(chains, -1, *each.shape[1:]))
                for name, each in values.items()
            }
            data = xr.Dataset(
                variables, attrs={"inference_library": "pendula", "inference_library_version": __version__}
            )
            own = {axis: observed[axis] for axis in axes}
            return data.assign_coords({axis: np.arange(data.sizes[axis]) for axis in ("chain", "draw")} | own)

        groups = {
            "posterior": group({str(name): values.to_numpy() for name, values in self.draws.items()}),
            "posterior_predictive": group(
                dict(zip(names, self._reports.swapaxes(0, 1), strict=True)), "date", "region"
            ),
            "observed_data": observed.assign_coords(series=[name.replace("/", "∕") for name in names]).to_dataset(
                "series"
            ),
        }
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
            slack=np.inf,
            quantile=float(special.ndtri(0.975)),
            autocorrelation=0.0,
        )

    def _plausible(self, count: int) -> Floats:
        """Evenly spaced draws, as many from each chain."""
        points = self._chains.points
        chosen = np.linspace(0, points.shape[1] - 1, min(-(-count // len(points)), points.shape[1])).astype(int)
        return points[:, chosen].reshape(-1, points.shape[-1])

    @cached_property
    def _replays(self) -> Moments:
        """Some draws, run once more for their reports."""
        values = self._objective.observations.values.size
        points = self._plausible(int(np.clip(_MOST_REPLAYED_VALUES // values, 40, _MOST_REPLAYS)))
        parts = [
            (first, points[first : first + _REPLAYS_PER_PART]) for first in range(0, len(points), _REPLAYS_PER_PART)
        ]
        found = map_parts(_replayed, self._chains.surface, parts, "Checking the posterior", resumable=True)
        return Moments(*np.concatenate(list(found), axis=1))

    @cached_property
    def _reports(self) -> Floats:
        """[draw, stream, date, region]"""
        (mean, spread), random = self._replays, np.random.default_rng(self._objective.setup.seed)
        streams = enumerate(self._objective.observations.series)
        return np.stack([each.drawn(Moments(mean[:, k], spread[:, k]), random) for k, each in streams], axis=1)

    def _fitted_curves(self) -> Floats:
        return self._replays.mean.mean(axis=0)

    def _draws(self, forms: Mapping[str, RowForm]) -> Draws:
        points = self._plausible(affordable(self._objective, _MOST_REPLAYS))
        particles = max(self._chains.surface.particles, _FEWEST_PARTICLES) if self._filter else 1
        return draws_at(self._objective, points, "posterior", forms, self._filter, particles)


def _replayed(surface: Surface, part: tuple[int, Floats]) -> Moments:
    return surface.predicted(part[1], np.random.default_rng(surface.objective.setup.random_stream(part[0])))


def posterior_of(surface: Surface, priors: tuple[Prior, ...], steps: int | None) -> Posterior:
    objective = surface.objective
    objective.moments(objective.unknowns.first[None])  # a model that cannot run at all says why
    chains = sampled(Target(surface, priors), steps)
    path = np.array([objective.unknowns.first, np.median(chains.points, axis=(0, 1))])
    heights = chains.surface.at(path, np.random.default_rng(objective.setup.seed))
    search = Search(path, -2 * heights, chains.converged)
    return Posterior(objective, search, "bayes", surface.filter, _chains=chains, _priors=priors)
