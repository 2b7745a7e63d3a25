"""Writes synthetic cases and sequenced samples for variants.toml, in the regions and ages of wave_tables.py."""

import numpy as np
import pandas as pd

import pendula


def write_tables(seed: int = 0) -> None:
    random, every, new = np.random.default_rng(seed), "infection + escape", "infection[new] + escape"
    run = pendula.simulate(
        "variants.toml",
        commuting=pendula.read_tables(regions="regions.csv", commuters="commuters.csv").commuting,
        ages=pendula.read_ages("ages.csv", "contacts.csv"),
        parameters={"beta": 0.28, "advantage[new]": 1.4},
        initial={"I[old,none]": 400, "I[new,none]": 12},
        time_zero="2023-12-31",
        days=84,
        record=[every, new],
        engine="stochastic",
        seed=seed,
    )
    run = run.isel(run=0, drop=True).swap_dims(time="date").rename(group="age")
    daily, weekly = run[every].diff("date"), run.sum("age").isel(date=slice(None, None, 7)).diff("date")
    cases = daily.copy(data=random.negative_binomial(20, 20 / (20 + 0.3 * daily.values)))
    cases.to_series().rename("cases").to_csv("variant_cases.csv")
    chance = (weekly[new] / weekly[every]).to_series()
    pd.DataFrame({"found": random.binomial(100, chance), "tested": 100}, chance.index).to_csv("new_share.csv")


if __name__ == "__main__":
    write_tables()
