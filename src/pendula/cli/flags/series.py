"""The flags that name the series to fit, and what the model observes in each."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import pendula
from pendula.cli.flags.shared import Population, names_in_list, option
from pendula.cli.flags.tables import TableFlags
from pendula.errors import InputError, listed, require_known

if TYPE_CHECKING:
    from pendula import AgeGroups, Model, Series, Tables
    from pendula.inference import SavedFit


@dataclass(frozen=True)
class NamedTableFlags(TableFlags):
    """With a `name` for the first series, also where a project has its file, and each series' default kind."""

    name: str | None = None
    default_counts: dict[str, str] | None = None


@dataclass(frozen=True)
class SeriesFlags:
    tables: TableFlags = TableFlags()  # noqa: RUF009 - frozen
    population: Population = None
    observe: Annotated[
        str | None,
        option(
            "NAMES",
            "The observation, compartment or flow that --cases counts, then that of each --series. With "
            "--population they may instead be columns of --cases: I,R or I=ill,R=recovered.",
        ),
    ] = None

    def read(self, model: "Model", ages: "AgeGroups | None" = None) -> "Tables":
        """With the series under the names that --observe gives them."""
        from pendula.model import summands

        wanted = [name.partition("=") for name in names_in_list(self.observe)]
        names, files = [name for name, _, _ in wanted], self.tables.series or []
        if len(set(names)) < len(names):
            raise InputError(f"--observe {self.observe} names a series twice. Name each once.")
        known = [*model.observations, *model.flows, *model.compartments]
        for name in (name for name in names if name not in known):
            for part in summands(name):
                require_known(part, known, f"an observation, flow or compartment of {model.name}")
        is_one_file = not files and not self.tables.regions and (not self.tables.project or len(names) == 1)
        if self.population is not None and names and is_one_file:
            columns = {name: column or name for name, _, column in wanted}
            return self._columns(model, columns, ages)
        if names and len(names) < 1 + len(files):
            raise InputError(
                f"--observe needs a name for --cases and one for each --series, {1 + len(files)} in all. "
                "Write it like --observe onset,death."
            )
        tables = self._flags_for(model, names).read(ages=ages)
        for series in tables.further[len(tables.further) - len(files) :]:
            require_known(series.name, [*known, *names], f"what {model.name} has. Say with --observe what it counts")
        if stray := [name for name in names if name not in tables.series]:
            raise InputError(f"--observe names {listed(stray)} too many: one for --cases, and one for each --series.")
        return tables.with_population(self.population)

    def beside(self, fit: "SavedFit | None", ages: "AgeGroups | None" = None) -> "Tables":
        """The tables for `forecast` and `backtest`. Beside a fit, the cases and the regions may be left out."""
        if fit is None:
            if self.observe:
                raise InputError("--observe names what a model observes. Give it with --model.")
            tables = self.tables.read(ages=ages).with_population(self.population)
            if tables.series and tables.regions is None:
                raise InputError("This needs populations. Give their table with --regions, or one with --population N.")
            return tables
        if self.tables.cases is None and not (self.observe or self.tables.project):
            tables = self.tables.read(fit.regions)
            people = tables.regions if self.population is None else pendula.Regions.single(self.population)
            return replace(tables, regions=people)
        has_regions = self.population is not None or self.tables.regions or self.tables.project
        is_closed = not has_regions and fit.regions.ids == ("all",)
        flags = replace(self, population=fit.regions.population[0]) if is_closed else self
        is_declared = not self.observe and not self.tables.series and fit.end and fit.model.observations
        return (replace(flags, observe=fit.main_stream) if is_declared else flags).read(fit.model, fit.ages)

    def _flags_for(self, model: "Model", names: list[str]) -> TableFlags:
        """The first of the `names` is for --cases, and the last ones are for --series."""
        from pendula.io import name_and_file
        from pendula.observation import counts_compartments

        files = self.tables.series or []
        if not names and len(model.observations) == 1 and not files:
            names = list(model.observations)
        if not names:
            return self.tables
        named = zip(names[len(names) - len(files) :], files, strict=True)
        series = [Path(f"{name}={name_and_file(file)[1]}") for name, file in named]
        people = {name: "prevalence" for name in names if counts_compartments(model, name)}
        return NamedTableFlags(**vars(replace(self.tables, series=series)), name=names[0], default_counts=people)

    def _columns(self, model: "Model", columns: dict[str, str], ages: "AgeGroups | None") -> "Tables":
        """One population's series, as the columns of one file."""
        series = {}
        for name, column in columns.items():
            others = tuple(f"{other}=" for other in columns if other != name)
            own = [kind for kind in self.tables.counts or () if not kind.startswith(others)]
            tables = replace(self, tables=replace(self.tables, counts=own))._flags_for(model, [name]).read(ages=ages)
            ids = tables.require_cases().ids
            if not len(ids) == len(columns) == 1:
                require_known(column, ids, f"a column of {self.tables.cases}")
            series[name] = _as_one(tables.first, column if column in ids else ids[0])
        return replace(tables, series=series).with_population(self.population)


def _as_one(series: "Series", region: str) -> "Series":
    return series.mapped(lambda cases: cases.select([region]).as_region("all"))
