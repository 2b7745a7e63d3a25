"""The forecasts' skill on real data, each set with weights that saw neither it nor anything from its September on.

`python -m training CORPUS OUT --trials FOLDER` makes those weights, and `PENDULA_TRIALS` names that folder.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import scoringrules
import xarray as xr

import pendula
from benchmarks.timing import print_table, real_data
from pendula.forecasting import Backtest, read_weights

SEASONS = [("influenza-us", 2023), ("influenza-us", 2024), ("covid-us", 2024), ("ili-europe", 2024)]
DRAWS = 2


def weights(trial: str) -> Path:
    return Path(os.environ["PENDULA_TRIALS"]) / f"{trial}.npz"


def read(folder: Path, cases: str = "cases.csv", **options: object) -> pendula.Tables:
    return pendula.read_tables(cases=folder / cases, regions=folder / "regions.csv", **options)


def draws(year: int, scratch: Path) -> Iterator[Path]:
    """The members of each draw of the training, which share no random number, as a file of their own."""
    whole = read_weights(weights(f"until-{year}"))
    for layers in zip(*(np.split(layer, DRAWS) for layer in whole.layers), strict=True):
        replace(whole, layers=layers).save(file := scratch / "draw.npz")
        yield file


def real_time(folder: Path, year: int, further: str | None, file: Path | None = None) -> list[object]:
    """Scored on the final counts, and on the tasks that all of the hub's models share."""
    tables, final = read(folder, "releases.csv.gz"), read(folder).require_cases()
    if further == "visits":
        tables = tables.with_series({further: read(folder, "ed_visits.csv", counts="percent").require_cases()})
    elif further == "noise":
        noise = np.random.default_rng(0).poisson(np.random.default_rng(1).lognormal(5, 0.3, final.values.shape))
        tables = tables.with_series({further: replace(final, values=noise)})
    span = {"since": f"{year}-09-01", "until": f"{year + 1}-08-31", "weights": file or weights(f"until-{year}")}
    result = pendula.backtest(tables, origins=folder / "origins.csv", **span)
    quantiles = result.quantiles.drop_sel(region="total")
    dates = quantiles["origin"] + quantiles["horizon"] * np.timedelta64(7, "D")
    counts = xr.DataArray(final.values, {"date": final.dates, "region": list(final.ids)})
    truth = counts.reindex(date=np.unique(dates), region=quantiles["region"]).sel(date=dates).drop_vars("date")
    rivals = pd.read_csv(folder / "rivals.csv.gz", dtype={"region": str}, parse_dates=["origin"])
    theirs = rivals.set_index(["model", "origin", "horizon", "region"])["wis"].to_xarray().reindex_like(truth)
    ensemble = theirs.sel(model=next(name for name in theirs["model"].values if "nsemble" in name))
    wis = scoringrules.crps_quantile(truth.values, quantiles.values, quantiles["level"].values, backend="numpy")
    is_shared = theirs.notnull().all("model").values & ~np.isnan(wis)
    inside = [
        ((quantiles.sel(level=low) <= truth) & (truth <= quantiles.sel(level=high))).values[is_shared].mean()
        for low, high in ((0.25, 0.75), (0.025, 0.975))
    ]
    total = result.scores["coverage_95"].sel(region="total")
    ratio = wis[is_shared].sum() / ensemble.values[is_shared].sum()
    name = f"{folder.name} {year}, with {further or 'nothing'}"
    return [name, f"{ratio:.3f}", *(f"{share:.1%}" for share in inside), f"{int(total.sum())} of {int(total.count())}"]


def seasons(data: Path) -> Iterator[list[object]]:
    for further, (name, year) in product((None, "visits", "noise"), SEASONS):
        if further != "visits" or (data / name / "ed_visits.csv").exists():
            with TemporaryDirectory() as scratch:
                files = () if further == "noise" else draws(year, Path(scratch))
                apart = ", ".join(str(real_time(data / name, year, further, file)[1]) for file in files)
            yield [*real_time(data / name, year, further), apart]


def revised(data: Path) -> Iterator[tuple[str, Backtest]]:
    for country, since, until in (("germany", "2021-03-06", "2023-02-25"), ("sweden", "2020-10-03", "2022-01-29")):
        tables = read(data / country, commuters=data / country / "commuters.csv")
        yield country, pendula.backtest(tables, since=since, until=until, weights=weights("without-germany-and-sweden"))
    rows = pd.read_parquet(data / "corpus" / "weekly.parquet").query("set == 'nicaragua-dengue'")
    weeks = rows.pivot(index="date", columns="region", values="value").asfreq("7D")
    regions = pendula.Regions(list(weeks), [500_000] * weeks.shape[1])
    months = (weeks.asfreq("D").bfill(limit=6) / 7).resample("MS").sum(min_count=28).round()[1:-1]
    for period, table, since in (("week", weeks, "2018-01-01"), ("month", months, "2010-01-01")):
        tables = pendula.Tables(regions=regions, cases=pendula.Cases(table.index, regions.ids, table, period=period))
        yield f"dengue by {period}", pendula.backtest(tables, since=since, weights=weights("without-dengue"))
    visits = read(data / "influenza-us", "ed_visits.csv", counts="percent")
    yield "percent of visits", pendula.backtest(visits, since="2024-09-07", weights=weights("until-2024"))
    tables = read(data / "influenza-us")
    moved = tables.with_cases(replace(tables.cases, dates=tables.cases.dates + pd.Timedelta(weeks=26)))
    yield "influenza half a year later", pendula.backtest(moved, since="2025-03-08", weights=weights("until-2024"))


def skill(name: str, result: Backtest) -> list[object]:
    ratios = ", ".join(f"{each:.3f}" for each in result.skill().query("scope == 'regions'")["relative_wis"])
    local, total = result.scores.isel(region=slice(1, None)), result.scores["coverage_95"].isel(region=0)
    inside = (f"{float(local[column].mean()):.1%}" for column in ("coverage_50", "coverage_95"))
    gain = ", ".join(f"{each:.1%}" for each in result.commuting_gain or ())
    return [name, ratios, *inside, f"{int(total.sum())} of {int(total.count())}", gain]


def peaks(data: Path) -> Iterator[list[object]]:
    """Each region alone, from six weeks before its peak to one, against the median of its earlier seasons' peaks."""
    corpus = pd.read_parquet(data / "corpus" / "weekly.parquet")
    for name, first in (
        ("us-influenza-admissions", 2022),
        ("de-influenza-cases", 2012),
        ("us-rsv-net-admissions", 2018),
    ):
        table, errors = corpus[corpus["set"] == name].pivot(index="date", columns="region", values="value"), []
        for region in table.columns[:: max(table.shape[1] // 12, 1)]:
            values = table[region].asfreq("7D")
            seasons = {year: values[f"{year}-08" : f"{year + 1}-07"].dropna() for year in range(first, 2025)}
            tops = {
                year: (each.max(), (each.idxmax() - pd.Timestamp(year, 8, 1)).days / 7)
                for year, each in seasons.items()
                if len(each) > 20 and year not in (2020, 2021)  # the pandemic's winters had no wave
            }
            cases = pendula.Cases(values.index, ["all"], values.to_numpy()[:, None], period="week")
            tables = pendula.Tables(regions=pendula.Regions.single(10**7), cases=cases, incomplete=0)
            for year in {2023, 2024} & set(tops):
                earlier, start = [top for other, top in tops.items() if other < year], pd.Timestamp(year, 8, 1)
                for weeks in range(6, 0, -1) if earlier else ():
                    until = seasons[year].idxmax() - pd.Timedelta(weeks=weeks)
                    if peak := pendula.forecast(tables, until=until, weights=weights(f"until-{year}")).peak:
                        ours = peak["size"]["median"], (peak["date"]["median"] - start).days / 7
                        for size, week in (ours, np.median(earlier, axis=0)):
                            errors += [abs(np.log(size / tops[year][0])), abs(week - tops[year][1])]
                        errors.append(peak["size"]["low"] <= tops[year][0] <= peak["size"]["high"])
        yield [name, len(errors) // 5, *(f"{each:.2f}" for each in np.reshape(errors, (-1, 5)).mean(axis=0))]


def main() -> None:
    if (data := real_data()) is None or "PENDULA_TRIALS" not in os.environ:
        print(__doc__)
        return
    inside = ["In 50%", "In 95%", "Totals in 95%"]
    print_table(["In real time", "WIS over the hub ensemble's", *inside, "Each draw alone"], seasons(data))
    headings = ["As revised", "WIS over the baseline's", *inside, "Commuters' gain"]
    print_table(headings, (skill(*each) for each in revised(data)))
    headings = ["Peaks", "Forecasts", "Error of log size", "In weeks", "Earlier seasons: size", "In weeks", "In 95%"]
    print_table(headings, peaks(data))


if __name__ == "__main__":
    main()
