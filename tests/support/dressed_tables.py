"""Seeded synthetic tables of cases, dressed as offices dress theirs."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

WORDS = ("AR", "SK", "ID", "DC", "NO", "CD", "NM", "LK", "KW", "KM", "AK", "ON", "NE", "PE")
PLACES = ("Ashby", "New Brill", "Corve", "Denby", "Fall River", "Elton", "Newport", "Test Valley", "Gorse", "Hale")
PLAIN = ("cases", "new_cases", "Anzahl Fälle", "confirmed", "casos", "Number of cases", "entries")
UNKNOWN = ("FLUTOTAL", "ILI", "Erkrankte", "value", "count", "testedPositive", "newCasesBySpecimenDate", "admissions")
TEMPTING = ("NUM. OF CLINICS", "number_reporting", "new_sites", "n", "count_of_labs", "total_patients", "Anzahl Praxen")
PARTS = ("cases_imported", "new_cases_in_care_homes", "entries_late", "Fälle Kinder")
OTHERS = ("deaths", "new_deaths", "tests", "cases_recovered", "Number of tests", "hospitalised")
DISEASES = (("Flu", "RSV", "Corona"), ("Measles", "Mumps", "Rubella"), ("Sweats", "Ague", "Quinsy"))


@dataclass
class Dressed:
    """`truth[date, region]` is hidden in `table`. `answers` are what someone who knows it would say."""

    truth: pd.DataFrame
    table: pd.DataFrame
    regions: pd.DataFrame | None
    decoys: list[str] = field(default_factory=list)
    answers: dict = field(default_factory=dict)


def dressed(seed):
    random = np.random.default_rng(seed)

    def pick(choices):
        return choices[random.integers(len(choices))]

    count, length = random.integers(3, 9), random.integers(12, 32)
    codes = [f"{k + 11}0{random.integers(1, 9)}" for k in range(10)]
    ids = random.permutation(pick([WORDS, PLACES, codes]))[:count].tolist()
    people = pd.Series(random.integers(30_000, 400_000, count), ids)
    dates = pd.date_range("2021-02-07", periods=length, freq=pick(["D", "D", "7D"])).strftime("%Y-%m-%d")
    curves = 1.2 + np.sin(np.arange(length)[:, None] / 2 + random.uniform(0, pick([0.1, 2]), count))
    truth = pd.DataFrame(random.poisson(curves * people.to_numpy() / pick([300, 3000, 20_000])), dates, ids)
    layout = pick(["long"] * 6 + ["wide", "wide", "across", "line-list"])
    share = pick([0, 0.15, 0.3, 0.5])
    found = Dressed(truth, truth, None, answers={"counts": "new", "columns": {"region": "region"}, "where": {}})

    def wears(decoy):
        if is_worn := random.random() < share:
            found.decoys.append(decoy)
        return is_worn

    if layout == "line-list":
        found.truth = truth = truth // max(1, truth.to_numpy().sum() // 400) + 1
        found.decoys.append(layout)
        found.table = _line_list(found, random, wears, pick)
    else:
        shown = truth
        if wears("nested totals"):
            shown, people = _with_totals(truth, people, random, pick)
        if layout == "long":
            found.table = _long(found, shown, people, random, wears, pick)
        elif layout == "wide":
            found.table = _wide(shown, people, wears, pick)
        else:
            found.table = shown.T.rename_axis("region").reset_index()
    found.answers["weeks"] = "ending"
    if dates[1] == "2021-02-14" and "date" not in found.table:
        found.decoys.append("Sundays that may start their weeks")
    found.answers["layout"] = "wide" if layout == "across" else layout
    if random.random() < 0.5:
        listed = people if random.random() < 0.5 else people[ids]
        found.regions = pd.DataFrame({"id": listed.index, "population": listed.to_numpy()})
    if layout == "wide" and {"Fall River", "New Brill", "Newport", "Test Valley"} & set(ids):
        found.decoys.append("places called like measures")
    return found


def _with_totals(truth, people, random, pick):
    ids, cut = list(truth), random.integers(2, len(truth.columns))
    groups = {"Upland": ids[:cut], "Ruritania": ids}
    if len(ids) - cut > 1:
        groups["Lowland"] = ids[cut:]
    if cut > 2:
        groups["Vale"] = ids[:2]
    shown = truth.assign(**{name: truth[members].sum(axis=1) for name, members in groups.items()})
    people = pd.concat([people, pd.Series({name: people[members].sum() for name, members in groups.items()})])
    order = pick([list(shown), list(shown)[::-1], random.permutation(list(shown)).tolist()])
    return shown[order], people[order]


def _wide(shown, people, wears, pick):
    table, total = shown.rename_axis("date").reset_index(), shown.sum(axis=1).to_numpy()
    if wears("year"):
        table[pick(["year", "season"])] = 2021
    if wears("deaths"):
        table["deaths"] = total // 20
    elif wears("rate"):
        table[pick(["incidence", "R"])] = (1e5 * total / people.sum() + 0.013).round(2)
    return table


def _long(found, shown, people, random, wears, pick):
    name = pick(UNKNOWN) if wears("unknown header") else pick(PLAIN)
    found.answers["columns"]["cases"] = name
    table = shown.rename_axis(index="date", columns="region").stack().rename(name).reset_index()
    keys = ["region"]
    if wears("sexes"):
        men = random.binomial(table[name], 0.5)
        parts = {"m": men, "f": table[name] - men} | ({"total": table[name]} if random.random() < 0.5 else {})
        table = pd.concat([table.assign(sex=sex, **{name: part}) for sex, part in parts.items()], ignore_index=True)
        keys.append("sex")
    if wears("diseases"):
        header, diseases = pick(["pathogen", "disease_name", "Erkr", "target"]), pick(DISEASES)
        blocks = [
            table.assign(**{header: each, name: table[name] * k}) for k, each in zip((2, 7), diseases[1:], strict=True)
        ]
        table = pd.concat([table.assign(**{header: diseases[0]}), *blocks], ignore_index=True)
        found.answers["where"][header] = diseases[0]
        keys.append(header)
    values, size = table[name], len(table)
    decoys = {
        "running total": (
            pick(["cumulative_cases", "total_cases", "sumTotal", "cum"]),
            table.groupby(keys)[name].cumsum(),
        ),
        "rate": (pick(["incidence", "cases_per_100000", "pc"]), (1e5 * values / table.region.map(people)).round(2)),
        "tempting": (pick(TEMPTING), random.poisson(pick([5, 30, 3000]), size)),
        "other measure": (pick(OTHERS), random.binomial(values, 0.1)),
        "id": (pick(["case_id", "id", "record", "ObjectId"]), pick([1, 50_000]) + random.permutation(size)),
        "population": (pick(["population", "denominator"]), table.region.map(people)),
        "year": (pick(["year", "season"]), 2021),
        "part": (pick(PARTS), random.binomial(values, 0.2)),
    }
    table = table.assign(**{header: cells for decoy, (header, cells) in decoys.items() if wears(decoy)})
    if wears("unknown header of regions"):
        table = table.rename(columns={"region": "savivaldybe"})
        found.answers["columns"]["region"] = "savivaldybe"
    if wears("stray date"):
        table.loc[size] = table.loc[0].to_dict() | {
            "date": "2022-01-02",
            found.answers["columns"]["region"]: found.truth.columns[0],
        }
        found.answers["where"]["date!"] = "2022-01-02"
    if random.random() < 0.3:
        table = table.sample(frac=1, random_state=random)
    return table[random.permutation(list(table))] if random.random() < 0.5 else table


def _line_list(found, random, wears, pick):
    cells = found.truth.rename_axis(index="date", columns="region").stack()
    table = cells.index.repeat(cells).to_frame(index=False)
    size = len(table)
    decoys = {
        "id": (pick(["case_id", "case_number", "id", "Nr"]), pick([1, 70_000]) + pick([1, 7]) * np.arange(size)),
        "age": (pick(["age", "years_old", "yrs"]), random.integers(0, 95, size)),
        "sex": ("sex", random.choice(["m", "f"], size)),
        "flag": (pick(["hospitalised", "lab_confirmed", "travel"]), random.integers(0, 2, size)),
        "contacts": (pick(["number_of_contacts", "household"]), random.poisson(3, size)),
    }
    return table.assign(**{header: cells for decoy, (header, cells) in decoys.items() if wears(decoy) or wears(decoy)})
