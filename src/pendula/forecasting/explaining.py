"""In plain words: what drives a forecast, and what the further series and the commuters have added."""

import numpy as np
from scipy.special import exprel

from pendula.data import Floats, capitalised
from pendula.forecasting.known import STEPS_OF_A_YEAR, WEEKS, Known

_FEWEST_CASES = 20
_LEAST_EFFECT, _LEAST_ADJUSTMENT = 0.02, 0.05


def drivers(known: Known, medians: Floats) -> str:
    """Why the total's `medians[step]` differ from the last value, as far ahead as the recent course still tells."""
    last, period = known.past.iloc[-1, 0], known.period
    reference = f"the last {period}"
    screened = known.predictor.panel.values[-1] @ known.predictor.panel.weights
    if abs(screened - last) > _LEAST_ADJUSTMENT * last:
        last, reference = screened, f"{reference} freed of its oddities in reporting"
    step = min(len(medians), WEEKS if period == "week" else 2)
    median = medians[step - 1]
    if min(last, median) <= (_FEWEST_CASES if known.tables.subject.is_of_people else 0):
        return "With values this low, the forecast rests mostly on how other epidemics went on from such a state."
    names = {
        "season": "the time of year" + (" and earlier years" if len(known.past) > STEPS_OF_A_YEAR[period] else ""),
        "latest": "the last three days",
        "further": " and ".join(name.replace("_", " ") for name in known.predictor.followed),
    }
    effects = {names[key]: float(values[step - 1]) for key, values in known.predictor.effects().items()}
    effects["public holidays"] = np.log(known.holiday_factors(step)[-1])
    if known.season is not None:
        # In a usual season, the recent course and the earlier years each tell the same, so they share it (Shapley).
        effects[names["season"]] = (effects[names["season"]] + _usual_change(known, step)) / 2
    # The effects multiply. By the logarithmic mean they become points that add up; small ones go to the rest.
    percent, scale = round(100 * (median / last - 1)), 100 * exprel(np.log(median / last))
    points = {name: round(scale * size) for name, size in effects.items() if abs(size) >= _LEAST_EFFECT}
    points[f"the course of the recent {period}s"] = percent - sum(points.values())
    parts = [f"{name} ({size:+d}%)" for name, size in sorted(points.items(), key=lambda each: -abs(each[1])) if size]
    against = f"{abs(percent)}% {'above' if percent > 0 else 'below'}" if percent else "level with"
    opening = f"By {period} {step} the forecast is {against} {reference}"
    if len(points) == 1:
        return f"{opening}, from the course of the recent {period}s."
    return f"{opening}, the sum of: {'; '.join(parts)}."


def _usual_change(known: Known, steps: int) -> float:
    """Of the total's logarithm, from this time of the earlier years."""
    total, year = known.past[0].to_numpy(), STEPS_OF_A_YEAR[known.period]
    logs, then = np.log(total + 0.01 * total.mean()), np.arange(len(total) - 1 - year, -1, -year)
    return float(np.mean(logs[then + steps] - logs[then]))


def gain_in_words(name: str, gain: float) -> str:
    name = name.replace("_", " ")
    if np.isnan(gain):
        return f"It is too early to tell what {name} add to the forecast."
    effect = f"{abs(gain):.0%} {'better' if gain > 0 else 'worse'}" if abs(gain) >= 0.005 else "no better or worse"
    return f"{capitalised(name)} made recent forecasts {effect}."
