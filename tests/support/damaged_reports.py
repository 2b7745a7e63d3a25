"""A known epidemic, reported as offices do: with gaps, backlogs, dumps, jumps, stops, running totals and unknowns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

WEEKS = 12
FAULTS = ("gap", "backlog", "dump", "jump", "stop", "merge", "running", "unassigned", "censored", "correction")
FAULTS += ("slow backlog", "lapse")


@dataclass
class Damaged:
    """`file[date, label]` holds the new counts behind the table in `keywords`. `fell` are the regions whose epidemic
    shrank in the last week, and `parts` the labels that make up each region."""

    file: pd.DataFrame
    keywords: dict
    parts: dict
    fell: set
    faults: set


def damaged(seed):
    random = np.random.default_rng(seed)
    ids, is_daily = [f"R{k}" for k in range(random.integers(2, 9))], random.random() < 0.7
    rows = 7 if is_daily else 1
    dates = pd.date_range("2024-01-01", periods=WEEKS * rows, freq="D" if is_daily else "7D", name="date")
    growth = random.choice([0.7, 0.8, 1.0, 1.2], len(ids))
    weeks = np.arange(1 - len(dates), 1)[:, None] / rows
    means = random.lognormal(5, 1.2, len(ids)) / rows * growth ** np.maximum(weeks, -5)
    if is_daily:
        means *= np.array([1.2, 1.2, 1.1, 1.1, 1, 0.8, 0.6])[dates.day_of_week, None]
    file = pd.DataFrame(random.poisson(means * random.gamma(200, 1 / 200, means.shape)), dates, ids, float)
    faults = set(random.choice(FAULTS, random.integers(1, 4), replace=False))
    fell, parts = {region for region, factor in zip(ids, growth, strict=True) if factor < 1}, {k: [k] for k in ids}
    keywords = {"regions": pd.DataFrame({"id": ids, "population": 2e6}), "counts": "new", "incomplete": 0}

    def span():
        length = random.integers(1, 6) if is_daily else 1
        start = len(dates) - random.integers(length + 1, 3 * rows + length)
        return random.integers(len(ids)), start, start + length

    if "backlog" in faults:
        region, start, end = span()
        file.iloc[end, region] += file.iloc[start:end, region].sum()
        file.iloc[start:end, region] = random.choice([0, np.nan])
    if "slow backlog" in faults:  # zeros for up to a week, made up for over as long
        region, length = random.integers(len(ids)), random.integers(3, 8) if is_daily else 1
        end = len(dates) - length - random.integers(rows)
        file.iloc[end : end + length, region] += file.iloc[end - length : end, region].fillna(0).to_numpy()
        file.iloc[end - length : end, region] = 0
    if "lapse" in faults:
        file.iloc[-random.integers(1, 12 if is_daily else 3) :, random.integers(len(ids))] = 0
    if "dump" in faults and is_daily:  # old cases on one day; in weekly counts that is a jump
        region, start, _ = span()
        file.iloc[start, region] += round(means[start, region] * random.uniform(3, 40))
    if "jump" in faults:
        region = random.integers(len(ids))
        file.iloc[-rows:, region] *= 10
        fell.discard(ids[region])
    if "correction" in faults:
        region, start, _ = span()
        file.iloc[start, region] = -round(means[start, region] * random.uniform(0.5, 5))
    if "gap" in faults:
        region, start, end = span()
        file.iloc[start + 1 : end + 1, region] = np.nan
    if "unassigned" in faults:
        lost = pd.DataFrame(
            random.binomial(file[-2 * rows :].fillna(0).clip(0).astype(int), 0.2), dates[-2 * rows :], ids
        )
        file.iloc[-2 * rows :] -= lost
        file["Unknown"] = lost.sum(axis=1).reindex(dates, fill_value=0)
    if "merge" in faults:
        keywords |= {"merge": dict.fromkeys(ids[:2], "M"), "absent": "missing"}
        parts = {"M": ids[:2]} | {k: [k] for k in ids[2:]}
        fell = fell - set(ids[:2]) | ({"M"} if fell >= set(ids[:2]) else set())
    if "stop" in faults and len(ids) > 2:
        file.iloc[-random.integers(1, 7) * rows :, len(ids) - 1] = np.nan
    table = file.astype(object)
    if "running" in faults:
        table, keywords["counts"] = (file.fillna(0).cumsum() + 5000).where(file.notna()), "cumulative"
        table.iloc[0] = 5000 + file.iloc[0]
    elif "censored" in faults:
        is_small = (file[ids] >= 0) & (file[ids] < 5)
        table[ids], file[ids] = table[ids].mask(is_small, "<5"), file[ids].mask(is_small)
    rows_of_file = table.rename_axis(columns="region").stack().dropna().rename("cases").reset_index()
    return Damaged(file, keywords | {"cases": rows_of_file}, parts, fell, faults)
