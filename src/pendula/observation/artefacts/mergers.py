"""Regions that may have merged without a word: one falls silent, and another gains about as many cases."""

from typing import NamedTuple

import numpy as np

from pendula.data import Floats, Tables
from pendula.errors import Argument
from pendula.io import Candidate, Question
from pendula.observation.artefacts.censoring import uncensored
from pendula.observation.completeness.silence import LONGEST_SILENCE

_WEEKS_COMPARED, _WEEKS_OF_NOISE = 4, 26


class LikelyMerger(NamedTuple):
    """From the row `since` on, the cases of the column `silent` may be in `gaining`."""

    silent: int
    gaining: int
    since: int


def doubts_on_mergers(tables: Tables) -> tuple[str, ...]:
    """Asks where an estimate for the silent region would count its cases twice, and nothing tells why it is silent."""
    cases, names, sentences = tables.require_cases(), tables.require_regions().names, []
    cycle = 7 if cases.period == "day" else 1
    likely = likely_mergers(uncensored(cases, cycle).values, cycle) if cases.counts == "new" else []
    for silent, gaining, since in likely:
        merge = Argument("merge", {cases.ids[silent]: cases.ids[gaining]})
        doubt = (
            f"From {cases.dates[since]:%Y-%m-%d} on, {names[silent]} may be counted in {names[gaining]}, which gained "
            "about as many."
        )
        if len(cases.dates) - since < LONGEST_SILENCE * cycle and not tables.first.tells_completeness:
            missing = f"the values of {names[silent]} are missing, and all others are complete"
            answers = [Candidate("they are one region", (merge,)), Candidate(missing, (Argument("incomplete", 0),))]
            raise Question(doubt, answers)
        sentences.append(f"{doubt} If so, give {merge}.")
    return tuple(sentences)


def likely_mergers(values: Floats, cycle: int) -> list[LikelyMerger]:
    """Among `values[date, region]`, of which `cycle` rows make a week."""
    is_told, found = ~np.isnan(values), []
    for silent in np.flatnonzero(~is_told[-1] & is_told.any(axis=0)).tolist():
        since = len(values) - int(is_told[::-1, silent].argmax())
        rows = min(len(values) - since, _WEEKS_COMPARED * cycle)
        lag, others = -(-rows // cycle) * cycle, np.flatnonzero(is_told[since : since + rows].any(axis=0))
        if not len(others) or since < max(lag, 2 * cycle):
            continue
        after, before = (np.nansum(values[start : start + rows], axis=0).clip(0) for start in (since, since - lag))
        growth = _common((after[others] + 1) / (before[others] + 1))
        gains, lost = (after - growth * before)[others], growth * before[silent]
        relative = _noise(values[:since, others], cycle) * max(cycle / rows, 1) ** 0.5
        scores = gains / np.maximum(np.sqrt(after + before + 1)[others], relative * growth * before[others])
        scores *= (gains > lost / 2) & (gains < 2 * lost)
        # A merger shows from its first week on, unlike an outbreak that comes later.
        opening, usual = (
            np.nansum(values[start:][: min(rows, cycle)], axis=0).clip(0) for start in (since, since - lag)
        )
        scores *= (opening - growth * usual + np.sqrt(opening + usual))[others] > growth * usual[silent] / 2
        # Among many regions, some gain by chance.
        if scores.max() > 2 + np.sqrt(2 * np.log(len(others))):
            found.append(LikelyMerger(silent, int(others[scores.argmax()]), since))
    return found


def _common(ratios: Floats) -> Floats:
    """How all regions have grown, along the last axis. Fewer than three cannot show that."""
    return np.median(ratios, axis=-1, keepdims=True) if ratios.shape[-1] >= 3 else np.ones(1)


def _noise(values: Floats, cycle: int) -> Floats:
    """By region, the usual sd of its weekly growth around the common one."""
    weeks = min(len(values) // cycle, _WEEKS_OF_NOISE)
    sums = np.nansum(values[-weeks * cycle :].reshape(weeks, cycle, -1), axis=1).clip(0) + 1
    ratios = sums[1:] / sums[:-1]
    return 1.48 * np.median(np.abs(np.log(ratios / _common(ratios))), axis=0)
