"""The answers for someone with one minute: four tiles and at most five sentences, alike in the report and the app."""

import numpy as np
import pandas as pd
import xarray as xr

from pendula.data import Tables, about
from pendula.errors import Argument
from pendula.forecasting import Backtest, Forecast, notable_repair
from pendula.io import counted
from pendula.spatial import NetworkTest
from pendula.views.pages import Tile, readable

UNTESTED = "The forecast is untested here, since no earlier one could be scored."

_FEWEST_INSIDE = 0.85
"""95% intervals that held fewer counts than this are called too narrow."""


def outlook_tiles(forecast: Forecast) -> list[Tile]:
    total, local = forecast.trends.iloc[0], forecast.trends.iloc[1:]["trend"]
    low, middle, high = _band(forecast.quantiles[0, 0])
    r, r_low, r_high = (float(forecast.transmission.data[name][-1, 0]) for name in ("r", "r_low", "r_high"))
    r_interval = "too few cases" if np.isnan(r) else f"95% interval {r_low:.2f} to {r_high:.2f}"
    reported = float(forecast.observed[-1, 0])
    cases, kind = (reported, "cases") if reported >= 0 else (total["cases"], "cases, estimated")
    rate = readable(cases * 1e5 / forecast.regions.population.sum(), "rate")
    detail = "; ".join([f"{kind}, {rate} per 100,000", *_repaired(forecast)])
    week = Tile(f"Week up to {forecast.origin:%Y-%m-%d}", f"{cases:,.0f}", detail)
    if (nowcast := forecast.nowcast) is not None:
        least, final, most = _band(nowcast.last_week[0])
        so_far = f"95% interval {least} to {most}; {nowcast.last_week_reported[0]:,.0f} reported so far"
        week = Tile(f"Nowcast, week up to {forecast.origin:%Y-%m-%d}", final, so_far)
    rising, falling, unclear = ((local == trend).sum() for trend in ("rising", "falling", "unclear"))
    caveat = " if no reports are late" * bool(forecast.assumes_complete and falling)
    others = f"{falling:,} falling{caveat}, {unclear:,} unclear"
    return [
        week,
        Tile("Expected next week", middle, f"95% interval {low} to {high}"),
        Tile("Reproduction number R", readable(r, ".2f"), r_interval),
        Tile("Regions with rising cases", f"{rising:,} of {len(local):,}", others)
        if len(local) > 1
        else Tile("Trend", total["trend"].capitalize(), caveat.strip() or "judged by R"),
    ]


def briefing(
    tables: Tables, forecast: Forecast | None, skill: Backtest | None, test: NetworkTest | None
) -> dict[str, list[str]]:
    """The sentences by topic. A topic whose result is None has none."""
    topics = {
        "What is happening": forecast and [_present(forecast)],
        "What comes": forecast and [_future(forecast), *filter(None, [forecast.disagreement])],
        "How far to trust it": skill and [_trust(skill)],
        "What commuting does": test and [f"{_verdict(test, tables)}{_gain(skill, tables)}."],
    }
    return {topic: sentences or [] for topic, sentences in topics.items()}


def _band(quantiles: xr.DataArray) -> list[str]:
    return [about(value) for value in quantiles.sel(level=[0.025, 0.5, 0.975]).values]


def _repaired(forecast: Forecast) -> list[str]:
    repaired = notable_repair(forecast)
    return [] if repaired is None else [f"{repaired:,.0f} without reporting anomalies"]


def _present(forecast: Forecast) -> str:
    total, local = forecast.trends.iloc[0], forecast.trends.iloc[1:]
    reported, week = float(forecast.observed[-1, 0]), f"in the week up to {forecast.origin:%Y-%m-%d}"
    if forecast.nowcast is not None:
        count = f"about {_band(forecast.nowcast.last_week[0])[1]} {week} once late reports are in"
    elif repaired := _repaired(forecast):
        count = f"{reported:,.0f} reported {week}, or {repaired[0]}"
    else:
        count = f"{reported:,.0f} {week}" if reported >= 0 else f"about {about(total['cases'])} {week}"
    caveat = " (unless reports are late, which looks just the same)" * forecast.assumes_complete
    course = {"rising": "are rising", "falling": f"are falling{caveat}", "unclear": "show no clear trend"}
    sentence = f"Cases {course[total['trend']]}, with {count}"
    rising = local[local["trend"] == "rising"].sort_values("r_low", ascending=False)["name"].tolist()
    if len(local) == 1 or not rising:
        return f"{sentence}."
    *first, last = rising[:3]
    names = f"{', '.join(first)} and {last}" if first else last
    yet = "" if total["trend"] == "rising" else "yet "
    return f"{sentence}; {yet}they rise {'most clearly ' * (len(rising) > 3)}in {names}."


def _future(forecast: Forecast) -> str:
    total = forecast.quantiles[:, 0]
    low, middle, high = _band(total[0])
    sentence = f"Expect about {middle} cases next week (95% interval {low} to {high})"
    if len(total) == 1:
        return f"{sentence}."
    low, middle, high = _band(total[-1])
    return f"{sentence}, and {middle} in week {len(total)} ({low} to {high})."


def _trust(skill: Backtest) -> str:
    scores = skill.skill().query("scope == 'regions'").dropna(subset="relative_wis")
    if scores.empty:
        return UNTESTED

    def margin(row: pd.Series) -> str:
        change = row["relative_wis"] - 1
        return f"{abs(change):.0%} {'more' if change > 0 else 'less'}"

    first, last, worst = scores.iloc[0], scores.iloc[-1], scores.loc[scores["relative_wis"].idxmax()]
    is_beaten = worst["relative_wis"] >= 1
    other = worst if is_beaten and worst["horizon"] != first["horizon"] else last
    later = f" ({margin(other)} for week {other['horizon']})" if len(scores) > 1 else ""
    inside = float(np.average(scores["coverage_95"], weights=scores["forecasts"]))
    is_narrow, weeks = inside < _FEWEST_INSIDE, counted(skill.quantiles.sizes["origin"], "past week")
    return (
        f"{'Use it with care: tried' if is_beaten or is_narrow else 'Tried'} on {weeks}, the forecast for the next "
        f"week missed by {margin(first)} than assuming no change{later}, and its 95% intervals held "
        f"{'only ' * is_narrow}{inside:.0%} of the counts."
    )


def _verdict(test: NetworkTest, tables: Tables) -> str:
    if test.verdict == "too little data":
        if len(tables.require_regions()) == 1:
            return "One region is too little data to tell whether commuting matters"
        opening = "Without a table of commuters, there" if test.lacks_commuters else "There"
        return f"{opening} is too little data to tell whether commuting matters"
    if test.verdict == "no evidence":
        return "There is no evidence that cases follow the commuters, nor proof that they do not"
    beyond, share = test.beyond_nearness and test.beyond_nearness.verdict, test.nearness_share
    if beyond == "no evidence" and test.lacks_outlines:
        return (
            f"Cases follow the commuters, but without outlines ({Argument('shapes')}) that cannot be told apart from "
            "mere nearness"
        )
    if beyond == "no evidence":
        return "Cases follow the commuters, but mere nearness explains them about as well"
    if beyond != "matters":
        return "Cases follow the commuters, though these data cannot tell that from mere nearness"
    if share is None or share < 0.5:
        return "Commuting matters: it tells more about where cases turn up than mere nearness does"
    return (
        f"Commuting matters, though mere nearness does {min(share, 0.99):.0%} as well at predicting where cases turn up"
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
