"""The answers for someone with one minute: a few tiles and sentences, alike in the report and the app."""

from typing import Any

import numpy as np
import pandas as pd

from pendula.data import Tables, capitalised
from pendula.errors import Argument
from pendula.forecasting import Backtest, Forecast
from pendula.io import counted
from pendula.spatial import NetworkTest
from pendula.views.pages import Tile, readable

UNTESTED = "The forecast is untested here, since no earlier one could be scored."

_FEWEST_INSIDE = 0.85
"""95% intervals that held fewer counts than this are called too narrow."""


def outlook_tiles(forecast: Forecast) -> list[Tile]:
    subject, total, local = forecast.present.subject, forecast.trends.iloc[0], forecast.trends.iloc[1:]["trend"]
    low, middle, high = map(subject.roughly, forecast.quantiles[0, 0].sel(level=[0.025, 0.5, 0.975]).values)
    rising, falling, unclear = ((local == trend).sum() for trend in ("rising", "falling", "unclear"))
    regions = Tile("Regions rising", f"{rising:,} of {len(local):,}", f"{falling:,} falling, {unclear:,} unclear")
    growth = "after a week without any" if np.isnan(total["growth"]) else _interval(total, "growth", "+z.0%", -1)
    level = (levels := forecast.prospects.levels).summary()["level"]
    tiles = [
        _last_week(forecast),
        *([Tile("Level", level, f"against {levels.basis}")] if level else []),
        Tile("Change on the week before", readable(total["growth"] - 1, "+z.0%"), f"{total['trend']}; {growth}"),
        Tile("Expected next week", middle, f"95% interval {low} to {high}"),
        *([regions] if len(local) > 1 else []),
    ]
    if forecast.transmission.generation_time is None:
        return tiles
    r = {name: float(values[-1, 0]) for name, values in forecast.transmission.data.items()}
    detail = f"too few {subject.noun}" if np.isnan(r["r"]) else _interval(r, "r", ".2f")
    return [*tiles, Tile("Reproduction number R", readable(r["r"], ".2f"), detail)]


def _interval(figures: Any, name: str, spec: str, shift: float = 0) -> str:
    return f"95% interval {figures[f'{name}_low'] + shift:{spec}} to {figures[f'{name}_high'] + shift:{spec}}"


def _last_week(forecast: Forecast) -> Tile:
    """What was reported, with any estimate beside it."""
    present, total = forecast.present, forecast.trends.iloc[0]
    title, subject = (
        f"{'Total, week' if len(forecast.regions) > 1 else 'Week'} up to {forecast.origin:%Y-%m-%d}",
        present.subject,
    )
    reported = "–" if np.isnan(total["reported"]) else subject.exactly(total["reported"])
    if present.is_estimated:
        return Tile(title, reported, f"{subject.noun} reported so far; expect {present.estimate()}")
    rate = f", {readable(total['incidence'], 'rate')} per 100,000" if subject.is_of_people else ""
    return Tile(title, reported, f"{subject.noun} reported{rate}")


def briefing(
    tables: Tables, forecast: Forecast | None, skill: Backtest | None, test: NetworkTest | None
) -> dict[str, list[str]]:
    """The sentences by topic. A topic whose result is None has none."""
    topics = {
        **(
            _weekly_topics(forecast)
            if forecast and forecast.course
            else {"What comes": forecast and forecast.outlook()}
        ),
        "How far to trust it": skill and [_trust(skill)],
        "What commuting does": test and [f"{_verdict(test, tables)}{_gain(skill, tables)}."],
    }
    return {topic: sentences or [] for topic, sentences in topics.items()}


def _weekly_topics(forecast: Forecast) -> dict[str, list[str]]:
    present, prospects = forecast.present, forecast.prospects
    course, rising = [present.course()], present.rising()
    if len(present.history.regions) > 1 and rising:
        *first, last = rising[:3]
        names = f"{', '.join(first)} and {last}" if first else last
        course.append(f"They rise {'most clearly in' if len(rising) > 3 else 'in'} {names}.")
    return {
        "How high": [present.last_week(), *prospects.levels.findings()],
        "Which way": [*course, *present.doubts()],
        "What is unusual": [prospects.alerts.headline()] if prospects.alerts else [],
        "What comes": [*forecast.outlook(), *prospects.of_levels(), *prospects.of_beds()],
        "Where next": prospects.of_spread(),
    }


def _trust(skill: Backtest) -> str:
    known = skill.skill().dropna(subset="relative_wis")
    scores, total = (known[known["scope"] == scope] for scope in ("regions", "total"))
    if scores.empty:
        return UNTESTED

    def margin(row: pd.Series) -> str:
        change = row["relative_wis"] - 1
        return f"{abs(change):.0%} {'more' if change > 0 else 'less'}"

    first, last, worst = scores.iloc[0], scores.iloc[-1], scores.loc[scores["relative_wis"].idxmax()]
    is_beaten = worst["relative_wis"] >= 1
    other = worst if is_beaten and worst["horizon"] != first["horizon"] else last
    later = f" ({margin(other)} for {skill.period} {other['horizon']})" if len(scores) > 1 else ""
    inside, weeks = _coverage(scores), counted(skill.quantiles.sizes["origin"], f"past {skill.period}")
    is_narrow, whose, together = inside < _FEWEST_INSIDE, "the forecast", ""
    if len(total) and skill.quantiles.sizes["region"] > 2:
        whose = "each region's forecast"
        together = f" The total's missed by {margin(total.iloc[0])}, and held {_coverage(total):.0%}."
    if skill.may_be_learned:
        together += " That may flatter it: it learned from public series of those weeks."
    return (
        f"{'Use it with care: tried' if is_beaten or is_narrow else 'Tried'} on {weeks}, {whose} for the next "
        f"{skill.period} missed by {margin(first)} than assuming no change{later}, and its 95% intervals held "
        f"{'only ' if is_narrow else ''}{inside:.0%} of the counts.{together}"
    )


def _coverage(scores: pd.DataFrame) -> float:
    return float(np.average(scores["coverage_95"], weights=scores["forecasts"]))


def _verdict(test: NetworkTest, tables: Tables) -> str:
    noun = tables.subject.noun
    if test.verdict == "too little data":
        if len(tables.require_regions()) == 1:
            return "One region is too little data to tell whether commuting matters"
        opening = "Without a table of commuters, there" if test.lacks_commuters else "There"
        return f"{opening} is too little data to tell whether commuting matters"
    if test.verdict == "no evidence":
        return f"There is no evidence that {noun} follow the commuters, nor proof that they do not"
    beyond, share = test.beyond_nearness and test.beyond_nearness.verdict, test.nearness_share
    if beyond == "no evidence" and test.lacks_outlines:
        return (
            f"{capitalised(noun)} follow the commuters, but without outlines ({Argument('shapes')}) that cannot be "
            "told apart from mere nearness"
        )
    if beyond == "no evidence":
        return f"{capitalised(noun)} follow the commuters, but mere nearness explains them about as well"
    if beyond != "matters":
        return f"{capitalised(noun)} follow the commuters, though these data cannot tell that from mere nearness"
    if share is None or share < 0.5:
        return f"Commuting matters: it tells more about where {noun} turn up than mere nearness does"
    return (
        f"Commuting matters, though mere nearness does {min(share, 0.99):.0%} as well at telling where {noun} turn up"
    )


def _gain(skill: Backtest | None, tables: Tables) -> str:
    gains = [gain for gain in (skill and skill.commuting_gain) or () if not np.isnan(gain)]
    if not gains or tables.commuting is None:
        return ""
    low, high = (round(100 * gain) for gain in (min(gains), max(gains)))
    if low == high == 0:
        effect = "no better or worse"
    elif low < 0 < high:
        effect = f"between {-low}% worse and {high}% better"
    else:
        least, most = sorted([abs(low), abs(high)])
        size = f"{most}%" if least == most else f"{least}–{most}%" if least else f"up to {most}%"
        effect = f"{size} {'better' if high > 0 else 'worse'}"
    return f"; the {'modelled' if tables.commuting.is_modelled else 'commuter'} flows made recent forecasts {effect}"
