"""Ebola in Kenema and Kailahun, 2014: do more detailed agents describe an outbreak better?"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from pendula.engines import path_density
from pendula.errors import Argument
from pendula.studies.sierra_leone_levels import (
    AGE_SHARES,
    CALIBRATION,
    DAY_0,
    DAYS,
    FLOWS,
    PEOPLE,
    PUBLISHED,
    VALIDATION,
    Calibration,
    calibrate,
    errors,
    read_observed,
    run_level,
)
from pendula.views import Figure, PageTable, Points, Report, Section, density_panels

_PUBLISHED_RESULTS = pd.DataFrame(
    {
        "published_rmse": [12.826, 11.523, 10.548],
        "published_spread": [22, 26, 36],
        "published_seconds": [24.2, 28.6, 34.3],
    }
)
_LAST_DAY = DAYS[CALIBRATION]
_FITTED, _HELD_OUT = (f"rmse_{district.lower()}_cases" for district in DAYS)
_ERRORS = {f"rmse_{district.lower()}_{name}": f"{district}, {name}" for district in DAYS for name in FLOWS}
_SETTINGS = {"level": "Level", "beta": "Contacts a day", "fatality": "Fatality", "seeds": "Seeds", "places": "Places"}
_FORMATS = {"beta": ".3f", "fatality": ".3f", "places": ",.0f", "cases": ".1f", "deaths": ".1f"} | dict.fromkeys(
    [*_ERRORS, "spread", "seconds", "published_rmse"], ".1f"
)
_CHOICES = (
    f"Day 0 is {DAY_0.day} {DAY_0:%B %Y}, the first day of the confirmed cases. The seeds are infected on that day.",
    f"Every run has {PEOPLE:,} people, as in the study, although the counts are those of whole districts.",
    f"The age groups {', '.join(AGE_SHARES)} hold {', '.join(map(str, AGE_SHARES.values()))}% of the people "
    "(United Nations, World Population Prospects 2019). A group's factor scales the contacts of its infectious.",
    "Ages 5 to 17 are in class, and 80% of ages 18 to 64 at work, from 8:00 to 16:00 every day. All others are at "
    "home. The ill and the unburied keep their schedule, and each run builds a new town.",
    "Homes, classes and workplaces have mean sizes in the ratio 6 : 40 : 20, scaled to the number of places. With "
    "801 places a home is thus a compound of about 30 people.",
    "A case counts when it turns infectious, and a death when the funeral begins. Every case is taken as reported.",
)


def run(data: Path | None, seed: int, runs: int = 2000, replicates: int = 20, generations: int = 15) -> Report:
    observed = None if data is None else read_observed(data)
    trials = [run_level(level, runs, seed) for level in PUBLISHED]
    table = _compared(trials, observed).join(_PUBLISHED_RESULTS)
    sentences, sections = _as_published(table, runs), [_published_section(trials, table, observed, runs)]
    facts = {"runs": runs, "levels": _records(table)}
    if observed is None:
        sentences.append(
            f"Give {Argument('data')} a folder with confirmed.csv and ministry.csv to calibrate and validate them."
        )
    else:
        # Another seed, so that the scores do not profit from the luck that the search was tuned to.
        trials = [
            run_level(calibrate(level, observed, replicates, generations, seed + 1), runs, seed) for level in PUBLISHED
        ]
        table, control = _compared(trials, observed), errors(observed.sel(district=CALIBRATION, drop=True), observed)
        sentences += _after_calibration(table, control[_HELD_OUT])
        sections.append(_calibrated_section(trials, table, observed, replicates))
        facts |= {"calibrated": _records(table), "rmse_of_kenema_for_kailahun": control[_HELD_OUT]}
    sections.append(Section("What the study leaves open", [Points(_CHOICES, "Our choices", caution=True)]))
    subtitle = "A 2015 study of Kenema and Kailahun, run again with agents at three levels of detail"
    return Report("Ebola in Sierra Leone", subtitle, sentences, sections, facts)


def _compared(trials: Sequence[Calibration], observed: xr.Dataset | None) -> pd.DataFrame:
    rows = []
    for trial in trials:
        level, mean = trial.level, trial.paths.mean("run")
        settings = {"level": level.name, **level.parameters, "seeds": level.seeds, "places": level.places or 1}
        totals = {name: float(mean[name][-1]) for name in FLOWS}
        scores = {} if observed is None else errors(mean, observed)
        rows.append(settings | totals | scores | {"spread": trial.spread, "seconds": trial.seconds})
    return pd.DataFrame(rows)


def _records(table: pd.DataFrame) -> list[dict[str, object]]:
    """Without the run time, the one figure that the seed does not fix."""
    return table.drop(columns="seconds").to_dict("records")


def _series(values: pd.Series, digits: int = 1) -> str:
    *others, last = (f"{value:.{digits}f}" for value in values)
    return f"{', '.join(others)} and {last}"


def _as_published(table: pd.DataFrame, runs: int) -> list[str]:
    sentences = [
        f"With the published parameters, the three levels (one place; age groups; homes, classes and work) give "
        f"{_series(table['cases'], 0)} cases and {_series(table['deaths'], 0)} deaths by day {_LAST_DAY}, as means of "
        f"{runs:,} runs each."
    ]
    if _FITTED in table:
        sentences.append(
            f"They miss {CALIBRATION}'s confirmed cases by {_series(table[_FITTED])} (RMSE), and {VALIDATION}'s by "
            f"{_series(table[_HELD_OUT])}. The study reports {_series(table['published_rmse'])}, for a series of "
            "cases that we could not find."
        )
    return sentences


def _after_calibration(table: pd.DataFrame, control: float) -> list[str]:
    held_out, best = table[_HELD_OUT], int(table[_HELD_OUT].argmin())
    gain = 1 - held_out[best] / held_out[0]
    verdict = (
        f"After calibration, more detail helps: '{table['level'][best]}' is {gain:.0%} closer to {VALIDATION}."
        if gain >= 0.1
        else f"After calibration, more detail does not help: no level is even 10% closer to {VALIDATION}."
    )
    return [
        f"Calibrated on {CALIBRATION}'s first {_LAST_DAY} days, they miss its cases by {_series(table[_FITTED])}.",
        f"On {VALIDATION}'s first {DAYS[VALIDATION]} days, which the calibration did not see, they miss by "
        f"{_series(held_out)}. Using {CALIBRATION}'s own counts instead of a model misses by {control:.1f}.",
        verdict,
    ]


def _densities(trials: Sequence[Calibration], observed: xr.Dataset | None, stage: str) -> list[Figure]:
    figures = []
    for name in FLOWS:
        paths = {trial.level.name: trial.paths[name] for trial in trials}
        densities = {level: path_density(each) for level, each in paths.items()}
        means = {level: each.mean("run") for level, each in paths.items()}
        chart = density_panels(densities, means, None if observed is None else observed[name], f"{name.title()} so far")
        dots = "" if observed is None else " Dots are the reported totals."
        caption = f"Cumulative {name} with the {stage} parameters. The darker, the more runs pass there.{dots}"
        figures.append(Figure(f"{stage}-{name}", chart, caption))
    return figures


def _published_section(
    trials: Sequence[Calibration], table: pd.DataFrame, observed: xr.Dataset | None, runs: int
) -> Section:
    totals = {name: f"{name.title()}, day {_LAST_DAY}" for name in FLOWS}
    beside = {"level": "Level"} | {key: f"RMSE: {name}" for key, name in _ERRORS.items() if key in table}
    beside["published_rmse"] = "Published RMSE"
    effort = {"level": "Level", "spread": "Spread", "published_spread": "Published spread"}
    effort |= {"seconds": "Seconds", "published_seconds": "Published seconds"}
    return Section(
        "With the published parameters",
        [
            "People incubate for 8 to 12 days. Those who die are infectious for 10 days and for 4.5 more at their "
            "funeral; those who recover, for 20 days. The second level adds age groups that differ in their "
            "contacts. The third gives everyone a home, and a class or a workplace.",
            PageTable(
                "parameters",
                table[[*_SETTINGS, *totals]],
                "The published parameters, and the mean outcome.",
                _SETTINGS | totals,
                _FORMATS,
            ),
            *_densities(trials, observed, "published"),
            PageTable(
                "levels",
                table,
                "The error of the mean curve, by level. The published errors rest on other counts.",
                beside,
                _FORMATS,
            ),
            PageTable(
                "spread-and-time",
                table[list(effort)],
                "Our spread is the widest standard deviation of the cases between runs, and our seconds are for "
                f"{runs:,} runs on this machine. The published ones may be defined otherwise.",
                effort,
                _FORMATS,
            ),
        ],
    )


def _calibrated_section(
    trials: Sequence[Calibration], table: pd.DataFrame, observed: xr.Dataset, replicates: int
) -> Section:
    scores = {"level": "Level"} | {key: f"RMSE: {name}" for key, name in _ERRORS.items()}
    scores |= {"spread": "Spread", "seconds": "Seconds"}
    reports = " and ".join(f"{int(observed['deaths'].sel(district=name).count())} for {name}" for name in DAYS)
    cautions = [
        f"Deaths are the ministry's, and cases are confirmed ones from another source. Days with a report of deaths: "
        f"{reports}. The fatality is not fitted, but keeps its published value.",
        "Total counts say nothing about who infects whom, so the age factors keep their published values too. "
        "Fewer places and fewer contacts can make up for each other, so neither value is well determined.",
        "Validation gives the second district the seeds and the day 0 of the first. Where its outbreak began "
        "earlier or later, every level misses it, whatever its detail.",
    ]
    return Section(
        f"Calibrated on {CALIBRATION}, validated on {VALIDATION}",
        [
            f"A global search varied the contact rate, the seeds and the number of places, and judged each candidate "
            f"by the squared error of the mean of {replicates} runs, in cases and deaths. The scores use new runs.",
            PageTable("calibrated-parameters", table[list(_SETTINGS)], "What the search found.", _SETTINGS, _FORMATS),
            *_densities(trials, observed, "calibrated"),
            PageTable("calibrated-levels", table, "Error, spread and run time after calibration.", scores, _FORMATS),
            Points(cautions, "Read with care", caution=True),
        ],
    )
