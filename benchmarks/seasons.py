"""The seasonal forecaster: its priors, its other constants and the ensemble's, and what holidays change.

`python -m benchmarks.seasons derive` writes the priors anew. Influenza admissions take no part in them.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import tomli_w

import pendula
from benchmarks.timing import print_table, real_data
from pendula.data import Cases, Floats, Tables
from pendula.forecasting import ensemble
from pendula.forecasting.hindcasts import Expectation, ahead_of, observed_ahead
from pendula.forecasting.seasonal import features, regression
from pendula.forecasting.trend.regression import expect_trend
from pendula.observation import MOST_WEEKS, History, history_of, weeks_of

SETS = {
    "Influenza admissions": ("influenza-us", "cases.csv", None, "2023-10-07", "2025-05-24"),
    "Influenza-like illness": ("influenza-us", "ili_visits.csv", None, "2012-10-06", "2020-01-25"),
    "Germany": ("germany", "cases.csv", None, "2021-03-06", "2023-02-25"),
    "Sweden": ("sweden", "cases.csv", None, "2020-10-03", "2022-01-29"),
    "German admissions": ("admissions-de", "cases.csv", "sum7", "2021-12-20", "2022-07-04"),
}
CONSTANTS = {
    features: "_POWER _FLOOR _HEIGHT_HALF_LIFE _WAVE_HALF_LIFE _NOISY_BELOW _YEARLY_DECAY _SHARP _BROAD "
    "_SEASONALITY_PRIOR _SEASONALITY_PRIOR_WEEKS",
    regression: "_PRIOR_WEEKS _HALF_LIFE _SETTLING _RESIDUAL_SCALE",
    ensemble: "_SEASONAL_PRIOR _DAILY_ODDS _HALF_LIFE _LEARNING_RATE _MOST_EVIDENCE _SETTLING",
}


def tables_of(data: Path, name: str) -> Tables:
    folder, file, counts, _, last = SETS[name]
    regions = pendula.read_tables(regions=data / folder / "regions.csv").require_regions()
    if name == "Influenza-like illness":  # two of the regions have no series
        visits = pd.read_csv(data / folder / file, index_col=0, parse_dates=True)
        cases = Cases(visits.index, visits.columns, visits.to_numpy(), period="week")
        return Tables(regions=regions.select(visits.columns), cases=cases)
    files = {each: data / folder / f"{each}.csv" for each in ("cases", "regions", "commuters")}
    tables = pendula.read_tables(**{each: path for each, path in files.items() if path.exists()}, counts=counts)
    return tables.between(end=pd.Timestamp(last) + pd.Timedelta(weeks=4))


def training_sets(histories: dict[str, History]) -> list[tuple[Floats, float]]:
    """Weekly counts with their weights: two thirds from a seasonal disease, and one third from one without seasons."""
    visits, germany, sweden = (weeks_of(histories[name].repaired) for name in list(SETS)[1:4])
    # Most users have one or two past seasons, and counts that all but vanish in summer.
    short = [visits[first : first + 130] for first in range(0, len(visits) - 129, 52)]
    background = pd.DataFrame(visits).rolling(52, center=True, min_periods=20).quantile(0.25).to_numpy()
    excess = np.maximum(visits - 0.85 * background, 0.1 * visits)
    return [(visits, 1), (excess, 2), *((each, 1 / len(short)) for each in short), (germany, 1), (sweden, 1)]


def derive(sets: list[tuple[Floats, float]]) -> tuple[Floats, Floats]:
    """A median regression on all sets, by reweighted least squares, and each predictor's root mean square."""
    found = [(features.seasonal_predictors(counts, MOST_WEEKS), ahead_of(counts, MOST_WEEKS)) for counts, _ in sets]
    means = []
    for week in range(MOST_WEEKS):
        rows = []
        for (predictors, ahead), (counts, weight) in zip(found, sets, strict=True):
            steps = predictors.steps_to(ahead[:, week])
            kept = ~np.isnan(steps) & (np.arange(len(counts)) >= features.YEAR)[:, None]
            weights = predictors.weights[kept]
            rows.append((predictors.values(week)[kept], steps[kept], weight * weights / weights.sum()))
        values, steps, weights = map(np.concatenate, zip(*rows, strict=True))
        if week == 1:
            spreads = np.sqrt(np.average(values**2, axis=0, weights=weights))
        robust = weights
        for _ in range(8):
            weighted = values.T * robust / robust.sum()
            coefficients = np.linalg.solve(weighted @ values + 1e-4 * np.eye(values.shape[1]), weighted @ steps)
            robust = weights / np.maximum(np.abs(steps - values @ coefficients), 0.05)
        means.append(coefficients)
    return np.array(means), spreads


def write_priors(means: Floats, spreads: Floats) -> None:
    lines = ["# Written by `python -m benchmarks.seasons derive`: each coefficient for weeks 1 to 8."]
    for name, mean, spread in zip(features.PREDICTORS, means.T, spreads, strict=True):
        key = tomli_w.dumps({name: 0}).partition(" =")[0]
        lines.append(f"{key} = {{ spread = {spread:.3f}, means = {mean.round(3).tolist()} }}")
    Path(regression.__file__).with_name("priors.toml").write_text("\n".join(lines) + "\n", "utf-8")


def errors(histories: dict[str, History], trends: dict[str, Floats]) -> list[float]:
    """The ensemble's absolute error in weeks 1 to 4 over the trend's alone, from hindcasts on the final counts."""
    ratios = []
    for name, history in histories.items():
        observed, dates = observed_ahead(history, 4)[0], weeks_of(history.dates)
        both = [Expectation(trends[name], {}), regression.expect_season(history, 4)]
        members = np.array([member.cases for member in both])
        mean = np.einsum("mow,mowr->owr", ensemble._weights(both, observed, history), members)
        kept = (dates >= SETS[name][3]) & (dates <= SETS[name][4])
        kept[: regression.SHORTEST_SEASONAL] = False
        ratios.append(float(np.nansum(np.abs(mean - observed)[kept]) / np.nansum(np.abs(members[0] - observed)[kept])))
    return ratios


def variations(histories: dict[str, History]) -> Iterator[list[object]]:
    trends = {name: expect_trend(history, 4).cases for name, history in histories.items()}
    yield ["As released", *errors(histories, trends)]
    for name in list(SETS)[1:4]:
        kept = {"Germany": slice(-2, -1), "Sweden": slice(-1, None)}.get(name, slice(0, -2))
        sets = training_sets(histories)
        del sets[kept]
        with patch.object(regression, "priors", lambda priors=derive(sets): priors):  # noqa: B008
            yield [f"Priors without {name}", *errors(histories, trends)]
    for module, names in CONSTANTS.items():
        for name in names.split():
            for factor in (0.5, 2):
                value = getattr(module, name)
                other = np.minimum(np.multiply(value, factor), 0.99) if isinstance(value, tuple) else value * factor
                other = value ** (1 / factor) if name == "_YEARLY_DECAY" else other
                with patch.object(module, name, int(other) if name == "_SETTLING" else other):
                    priors = derive(training_sets(histories)) if module is features else regression.priors()
                    with patch.object(regression, "priors", lambda priors=priors: priors):
                        yield [f"{module.__name__.rpartition('.')[2]}.{name} × {factor}", *errors(histories, trends)]


def holidays(data: Path) -> Iterator[list[object]]:
    for name, code, years in (("Germany", "DE", (2020, 2021, 2022)), ("Sweden", "SE", (2020, 2021))):
        tables, scores = tables_of(data, name), []
        for calendar in (None, code):
            spans = [{"since": f"{year}-12-04", "until": f"{year + 1}-01-15"} for year in years]
            results = [pendula.backtest(replace(tables, holidays=calendar), **span) for span in spans]
            scores.append(sum(each.scores["log_wis"][..., 1:].mean(["origin", "region"]).values for each in results))
        yield [name, ", ".join(f"{ratio:.2f}" for ratio in scores[1] / scores[0])]


def main() -> None:
    if (data := real_data()) is None:
        return
    histories = {name: history_of(tables_of(data, name), 1 / 3, 3) for name in SETS}
    if sys.argv[1:] == ["derive"]:
        write_priors(*derive(training_sets(histories)))
        return
    print_table(["Around Christmas", "Log-scale WIS with the calendar over without, weeks 1 to 4"], holidays(data))
    print_table(["The ensemble's error over the trend's", *SETS], variations(histories))


if __name__ == "__main__":
    main()
