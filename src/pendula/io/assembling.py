"""Reading the tables together, so that they speak of the same regions."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pendula.data import (
    FIRST_SERIES,
    MODELLED,
    TOTAL,
    Cases,
    Commuting,
    Disease,
    Mobility,
    Regions,
    Series,
    Shapes,
    Tables,
    gravity_commuting,
)
from pendula.errors import Argument, InputError, listed, suggestion
from pendula.io.cases.series_file import SeriesFile, aimed_at, is_about
from pendula.io.options import ReadingLog, aim_of
from pendula.io.parsing.loading import load_table, rows_wanted
from pendula.io.parsing.table import Table
from pendula.io.parsing.vocabulary import counted
from pendula.io.projects.drift import check_unit, load_watched
from pendula.io.regions.commuter_table import order_on_diagonal, read_commuters
from pendula.io.regions.mappings import Link, as_aliases, read_links
from pendula.io.regions.matching import Directory
from pendula.io.regions.merging import Merger
from pendula.io.regions.mobility_table import read_mobility
from pendula.io.regions.prefixes import grouped, is_of_areas, with_areas_of
from pendula.io.regions.region_table import is_unlabelled_matrix, read_regions, regions_on_diagonal
from pendula.io.regions.shapes import read_shapes
from pendula.io.regions.totals import totals_of_population
from pendula.io.requests import Request
from pendula.io.thresholds import read_thresholds

GRAVITY = "gravity"
"""In place of a commuter table."""


@dataclass(frozen=True)
class Contents:
    """The tables `without_commuters`, and those as `pairs`, which can stand without populations."""

    without_commuters: Tables
    pairs: pd.DataFrame | None
    mobility: Mobility | None = None
    is_modelled: bool = False

    def tables(self) -> Tables:
        if self.pairs is None:
            return self.without_commuters
        if (regions := self.without_commuters.regions) is None:
            raise InputError(
                f"Commuters need the regions' populations. Give their table with {Argument('regions')}.",
                argument="regions",
            )
        ends = regions.positions(self.pairs.origin.tolist()), regions.positions(self.pairs.destination.tolist())
        flows = sparse.coo_array((self.pairs.commuters, ends), shape=(len(regions), len(regions)))
        commuting = Commuting(regions, flows, mobility=self.mobility, is_modelled=self.is_modelled)
        return replace(self.without_commuters, commuting=commuting)


@dataclass(frozen=True)
class _Parts:
    """What has been read, for the regions `ids`."""

    ids: list[str]
    regions: Regions | None
    series: list[Series]
    pairs: pd.DataFrame | None
    shapes: Shapes | None
    mobility: Mobility | None


def assemble(request: Request, log: ReadingLog) -> Contents:
    options, disease = request.options, Disease(request.disease, request.generation_time, request.stay)
    is_modelled = isinstance(request.commuters, str) and request.commuters == GRAVITY
    file = None if request.cases is None else SeriesFile.load(request, log)
    sources = {"regions": request.regions, "commuters": None if is_modelled else request.commuters}
    loaded = {
        role: load_watched(source, role, options, log, request.project)
        for role, source in sources.items()
        if source is not None
    }
    conditions = _conditions(({"cases": file.table} if file else {}) | loaded, request.where)
    wanted = {role: rows_wanted(table, conditions[role]) for role, table in loaded.items()}
    aliases = as_aliases(read_links(request.aliases, "aliases", options, log))
    links = read_links(request.merge, "merge", options, log)
    bare = loaded["commuters"] if "commuters" in loaded and is_unlabelled_matrix(loaded["commuters"]) else None

    areas, of_areas = None, Directory("", {}, aliases)
    if "regions" in loaded:
        areas, of_areas = read_regions(loaded["regions"], wanted["regions"], aliases)
        log.people = areas.population.sum()
        if request.project:
            check_unit(log, request.project)
        of_areas = _with_merged_parts(of_areas, links)
        # Offices list many former regions without a population; one or two are more likely an oversight.
        if file is None and 0 < len(of_areas.unpeopled) < 3 and not options.drop_unmatched:
            raise of_areas.no_population(next(iter(of_areas.unpeopled)), "a row")
    elif bare is not None:
        areas, of_areas = regions_on_diagonal(bare, aliases)

    with aimed_at(FIRST_SERIES) if request.further else nullcontext():
        first, everywhere, directory = _in_groups(file, areas, of_areas, bare, options.merge_prefix, log)
    regions, cases = everywhere, None if first is None else first.cases
    if everywhere is not None:
        regions = _regions_in_use(everywhere, cases, directory, log)
        directory = replace(directory, outside=directory.outside | set(everywhere.ids) - set(regions.ids))
    series = [] if first is None else [first]
    for further in request.further if first else ():
        with aimed_at(further.name):
            series.append(_further(further, areas, of_areas, regions, log))

    pairs = None
    if "commuters" in loaded:
        flows = loaded["commuters"].take(wanted["commuters"])
        pairs = read_commuters(flows, with_areas_of(directory, flows, options.merge_prefix), everywhere)
    _require_timely(log, cases)
    ids = list(regions.ids if regions else first.cases.ids if first else ())
    if regions is None:
        ids = list(dict.fromkeys([*ids, *([] if pairs is None else [*pairs.origin, *pairs.destination])]))
        directory = replace(directory, spellings=dict.fromkeys(ids, ()))
    shapes = None if request.shapes is None else read_shapes(request.shapes, directory, ids, options, log)
    parts = _Parts(ids, regions, series, pairs, shapes, _mobility(request, directory, ids, cases, log))
    if links and ids:
        parts = _merged(parts, links, directory, log)

    named = {each.name: each for each in parts.series}
    tables = Tables(regions=parts.regions, series=named, shapes=parts.shapes, disease=disease)
    if request.thresholds is not None:
        tables = replace(tables, thresholds=read_thresholds(request.thresholds, tables.require_regions()))
    pairs = _modelled(tables, log) if is_modelled else parts.pairs
    if options.as_of is not None:
        tables = tables.as_of(options.as_of)
    notes = [*log.notes, *(note for each in log.further.values() for note in each.notes), *tables.notes]
    return Contents(replace(tables, notes=tuple(dict.fromkeys(notes))), pairs, parts.mobility, is_modelled)


def _require_timely(log: ReadingLog, cases: Cases | None) -> None:
    """Of several years the latest goes with the cases, unless it lies beyond them. Projections lie beyond today."""
    end, until = (pd.Timestamp.today().year, "this is") if cases is None else (cases.dates[-1].year, "the cases end in")
    for role, answers in log.years.items():
        if len(answers) > 1 and max(answers) > end:
            nearest = sorted(answers, key=lambda year: abs(year - end + 0.25))
            problem = f"it has several years, up to {max(answers)}, but {until} {end}. Which is to be used?"
            raise log.tables[role].ask(problem, *(answers[year] for year in nearest))


def _in_groups(
    file: SeriesFile | None,
    regions: Regions | None,
    directory: Directory,
    bare: Table | None,
    length: int | None,
    log: ReadingLog,
) -> tuple[Series | None, Regions | None, Directory]:
    """The series, and all regions, after those whose ids begin alike for `length` characters have been added up."""

    def order() -> Sequence[str]:
        return () if regions is None else regions.ids if bare is None else order_on_diagonal(bare, regions)

    series = None
    if length:
        if file and (regions is None or is_of_areas(file.table, directory, length)):
            series = file.read(directory, regions, order())
        regions = None if regions is None else _regions_in_use(regions, None, directory, log)
        regions, series, directory = grouped(regions, series, directory, length, log)
    if file and series is None:
        series = file.read(with_areas_of(directory, file.table, length), regions, order())
    if file and series and regions and file.table.options.absent == "zero" and series.cases.counts == "new":
        series = _with_zeros(series, regions, file.table)
    return series, regions, directory


def _with_zeros(series: Series, regions: Regions, table: Table) -> Series:
    """If a missing row means no case, a region without any row has had none."""
    totals = totals_of_population(dict(zip(regions.ids, regions.population, strict=True)))
    known = {*series.cases.ids, *totals}
    if series.cases.ids == (TOTAL,) or not (silent := [region for region in regions.ids if region not in known]):
        return series
    table.note(f"{counted(len(silent), 'region')} without any row counted as having no case: {listed(silent, 5)}.")

    def widened(cases: Cases) -> Cases:
        values = np.pad(cases.values, ((0, 0), (0, len(silent))))
        return replace(cases, ids=(*cases.ids, *silent), values=values).with_details_of(cases)

    return series.mapped(lambda cases: cases.mapped(widened))


def _further(
    request: Request, areas: Regions | None, of_areas: Directory, regions: Regions | None, log: ReadingLog
) -> Series:
    """The first series has decided the `regions`, which are the `areas` or their groups."""
    own = log.further[request.name] = ReadingLog()
    file = SeriesFile.load(request, own)
    _conditions({"cases": file.table}, file.request.where)
    series, _, directory = _in_groups(file, areas, of_areas, None, request.options.merge_prefix, own)
    assert series is not None
    if regions and series.cases.ids != (TOTAL,) and (silent := sorted(set(regions.ids) - set(series.cases.ids))):
        own.notes.append(
            f"{file.table.place} does not mention {counted(len(silent), 'region')} of {directory.place}: "
            f"{listed(map(directory.show, silent), most=5)}."
        )
    return series


def _merged(parts: _Parts, links: Sequence[Link], directory: Directory, log: ReadingLog) -> _Parts:
    merger, regions, flag = Merger.of(links, parts.ids, directory), parts.regions, Argument("merge")
    labels = [label for label, _, _ in links if not directory.alias_of(label.text)]
    if lacking := [label for label in labels if not directory.lookup(label.text)[0]]:
        log.notes.append(f"{flag} names {counted(len(lacking), 'region')} that the tables lack: {listed(lacking, 4)}.")
    log.notes.append(f"{flag} turned {counted(len(parts.ids), 'region')} into {len(merger.new):,}.")
    series = [merger.series(each, regions, log) for each in parts.series[:1]]
    for each in parts.series[1:]:
        with aimed_at(each.name):
            is_total = each.cases.ids == (TOTAL,)
            series.append(each if is_total else merger.series(each, regions, log.further[each.name], needs_all=True))
    return _Parts(
        list(merger.new),
        regions and merger.regions(regions),
        series,
        None if parts.pairs is None else merger.pairs(parts.pairs),
        parts.shapes and merger.shapes(parts.shapes),
        parts.mobility and merger.mobility(parts.mobility, regions),
    )


def _modelled(tables: Tables, log: ReadingLog) -> pd.DataFrame:
    regions, places = tables.require_regions(), tables.places
    placed = set(places.regions.ids if places else ())
    lacking = [region for region in np.compress(regions.population > 0, regions.ids) if region not in placed]
    if places is None or lacking:
        raise InputError(
            f"{Argument('commuters', GRAVITY)} needs to know where the regions lie, but there is no place for "
            f"{listed(lacking or regions.ids, most=5)}. Give outlines with {Argument('shapes')}, or the columns "
            f"latitude and longitude in {Argument('regions')}.",
            argument="shapes",
        )
    log.notes.append(MODELLED)
    return gravity_commuting(regions, places).to_frame()


def _mobility(
    request: Request, directory: Directory, ids: list[str], cases: Cases | None, log: ReadingLog
) -> Mobility | None:
    if request.mobility is None:
        return None
    if request.commuters is None:
        raise InputError(
            f"{Argument('mobility')} scales the commuters. Give their table with {Argument('commuters')}, or model "
            f"them with {Argument('commuters', GRAVITY)}.",
            argument="commuters",
        )
    # The names of columns and sheets are meant for the three tables.
    options = replace(request.options, columns={}, sheets=list(filter(aim_of, request.options.sheets)))
    return read_mobility(load_table(request.mobility, "mobility", options, log), directory, ids, cases)


def _conditions(tables: Mapping[str, Table], where: Mapping[str, Sequence[str]]) -> dict[str, dict[str, Sequence[str]]]:
    """By table. A condition applies to the cases, or, if they lack its column, to the tables that have it."""
    conditions: dict[str, dict[str, Sequence[str]]] = {role: {} for role in tables}
    for given, values in where.items():
        prefix, _, rest = given.partition(":")
        among, name = ([prefix], rest) if prefix in tables and rest else (list(tables), given)
        if not (having := [role for role in among if is_about(tables[role], name)]):
            known = [column for role in among for column in tables[role].names]
            places = " or ".join(tables[role].place for role in among) or "any table"
            raise InputError(
                f"{Argument('where')}: there is no column '{name}' in {places}. {suggestion(name, known)}",
                argument="where",
            )
        for role in ["cases"] if "cases" in having else having:
            conditions[role][name] = values
    return conditions


def _with_merged_parts(directory: Directory, links: Sequence[Link]) -> Directory:
    """Where the regions' table has only the whole, the names of its parts are aliases for it."""
    parts = {
        label.text: target
        for label, target, share in links
        if share == 1 and not directory.lookup(label.text)[0] and directory.lookup(target)[0]
    }
    return replace(directory, aliases={**parts, **directory.aliases})


def _regions_in_use(regions: Regions, cases: Cases | None, directory: Directory, log: ReadingLog) -> Regions:
    if cases is not None and len(cases.ids) < len(regions):
        observed = set(cases.ids)
        silent = [region for region in regions.ids if region not in observed]
        count, shown = counted(len(silent), "region"), listed(map(directory.show, silent), most=5)
        log.notes.append(f"{directory.place}: left out {count} that the table of cases does not mention: {shown}.")
        # A project that said so would bring these regions back, as having no cases.
        log.settled.pop("absent", None)
        regions = regions.select(region for region in regions.ids if region in observed)
    if sums := totals_of_population(dict(zip(regions.ids, regions.population, strict=True))):
        shown = listed((directory.show(region) for region in regions.ids if region in sums), most=5)
        log.notes.append(f"{directory.place}: left out {counted(len(sums), 'total')} of other regions: {shown}.")
        regions = regions.select(region for region in regions.ids if region not in sums)
    directory.require_apart(regions, bool(sums))
    return regions
