"""Seeded, synthetic models of many shapes, for properties that must hold of any model.

CI tries a few of them. For a thorough run, set PENDULA_MODELS=300.
"""

import os
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from pendula import AgeGroups, Commuting, Flow, Model, Regions


def every_model(quick):
    """Run a test on the first `quick` seeds, or on as many as PENDULA_MODELS says."""
    return pytest.mark.parametrize("seed", range(int(os.environ.get("PENDULA_MODELS", quick))))


@dataclass(frozen=True)
class Generated:
    """`beta` scales every route of infection. `setting` and `initial` are arguments of `simulate`.

    `infected` and `reservoirs` are the truth about the roles, which the model does not declare, except that a
    reservoir holds no people. `r0` is worked out by hand for one closed region of one age, at constant rates.
    """

    model: Model
    setting: dict
    initial: dict
    r0: float
    infected: tuple[str, ...]
    reservoirs: tuple[str, ...] = ()
    features: frozenset = field(default_factory=frozenset)


def generated(seed, *, time=False, structure=True, r0=None, rough=False):
    """With `time`, a rate switches or pulses with t. With `structure`, there may be ages and regions.

    With `rough`, there may be vaccines, vectors and a saturating dose, and `r0` and `infected` leave these out.
    """
    random = np.random.default_rng([seed, 2024])
    chances = {"latent": 0.6, "timed": 0.5, "asymptomatic": 0.4, "chronic": 0.3, "reservoir": 0.3, "hospital": 0.4}
    chances |= {"waning": 0.3, "vital": 0.3, "ages": 0.3 * structure, "regions": 0.4 * structure}
    has = {name for name, chance in chances.items() if random.random() < chance}
    chances = {"fatal": 0.3, "traced": 0.25, "shielded": 0.2}
    chances |= dict.fromkeys(["vaccine", "leaky", "vectors", "dose"], 0.3 * rough)
    draws = np.random.default_rng([seed, 2025]).random(len(chances))
    has |= {name for (name, chance), draw in zip(chances.items(), draws, strict=True) if draw < chance}
    regions, setting = _setting(has, random)
    days = dict(zip("EIACWH", random.uniform([1, 3, 3, 3, 2, 4], [5, 7, 8, 9, 8, 12]).round(1).tolist(), strict=True))
    mild, severe = random.uniform([0.2, 0.05], [0.6, 0.3]).round(2).tolist()
    mild, severe = mild * ("asymptomatic" in has), severe * ("hospital" in has)
    mu = 1e-4 * ("vital" in has)
    flows, stays = {}, {}

    def leave(source, ways):
        """Add the ways out, {flow: (target, share)}, and return the chance of living to take one."""
        stages = int(random.choice([2, 4])) if "timed" in has and random.random() < 0.7 else None
        for name, (target, share) in ways.items():
            if share and stages:
                duration = f"gamma({days[source]}, {days[source] / stages**0.5!r})"
                flows[name] = Flow(source, target, duration=duration, probability=share)
            elif share:
                flows[name] = Flow(source, target, f"{share} / {days[source]}")
        survives = (1 + mu * days[source] / (stages or 1)) ** -(stages or 1)
        stays[source] = (1 - survives) / mu if mu else days[source]
        return survives

    ill = leave("E", {"onset": ("I", 1 - mild), "silent_onset": ("A", mild)}) if "latent" in has else 1.0
    after = "C" if "chronic" in has else "R"
    fatal = 0.4 * ("fatal" in has)
    ways = {"recovery": (after, 1 - severe - fatal), "admission": ("H", severe), "fatality": (None, fatal)}
    goes_on = leave("I", ways) * (1 - severe - fatal)
    routes = {"contact(I)": ill * (1 - mild) * stays["I"]}
    if mild:
        leave("A", {"clearance": ("R", 1)})
        routes["0.5 * contact(A)"] = 0.5 * ill * mild * stays["A"]
    if "chronic" in has:
        leave("C", {"cure": ("R", 1)})
        routes["0.7 * C / N"] = 0.7 * ill * (1 - mild) * goes_on * stays["C"]
    if severe:
        leave("H", {"discharge": ("R", 0.75), "death": ("D", 0.25)})
    if "reservoir" in has:
        flows |= {"shedding": Flow(None, "W", total="20 * I"), "decay": Flow("W", None, f"1 / {days['W']}")}
        dose = "0.01 * W / (2e5 + 0.01 * W)" if "dose" in has else "0.01 * W / N"
        routes[dose] = 0.01 * 20 * days["W"] * routes["contact(I)"]
    if "vectors" in has:
        flows |= {"hatching": Flow(None, "U", total="2e4"), "bite": Flow("U", "Y", "0.3 * contact(I)")}
        flows |= {f"end_of_{name}": Flow(name, None, 0.1) for name in "UY"}
        routes["0.3 * contact(Y)"] = 0.3 * routes["contact(I)"]
    if "waning" in has:
        flows["loss_of_immunity"] = Flow("R", "S", "1 / 200")

    when = round(random.uniform(20, 70), 2)
    switch = f"(1 - 0.6 * max(0, min(1, 50 * (t - {when}))))"
    pulses = [
        f"max(0, 1 - abs(t - {when}) / 0.7)",
        f"exp(-((t - {when}) / 0.4) ^ 2)",
        "max(0, sin(t / 9) - 0.99) * 100",
    ]
    kind = int(random.integers(4))
    force = " + ".join(f"beta * {route}" for route in routes)
    force = f"{switch} * ({force})" if time and kind == 3 else force
    if time and kind < 3:
        flows["campaign"] = Flow("S", "R", f"0.4 * {pulses[kind]}")
    if "latent" in has:
        flows["infection"] = Flow("S", "E", force)
    else:
        flows["infection"] = Flow("S", "I", f"{1 - mild} * ({force})" if mild else force)
        flows |= {"silent_infection": Flow("S", "A", f"{mild} * ({force})")} if mild else {}
    if "traced" in has:
        flows |= {"tracing": Flow("S", "Q", f"0.3 * ({force})"), "end_of_isolation": Flow("Q", "R", 0.1)}
    if "shielded" in has:
        flows |= {"shielding": Flow("S", "P", f"2 * ({force})"), "release": Flow("P", "S", "1 / 14")}
    if has & {"vaccine", "leaky"}:
        flows |= {"vaccination": Flow("S", "V", 0.003), "loss_of_protection": Flow("V", "S", 0.015)}
    if "leaky" in has:
        flows["breakthrough"] = Flow("V", flows["infection"].target, f"0.3 * ({force})")
    names = [name for name in "SPVEQIACHWRDUY" if any(name in (flow.source, flow.target) for flow in flows.values())]
    if mu:
        living = [name for name in names if name not in "WDUY"]
        flows["birth"] = Flow(None, "S", total=f"{mu} * ({' + '.join(living)})")
        flows |= {f"death_of_{name}": Flow(name, None, mu) for name in living}
    r0 = r0 or float(random.choice([random.uniform(0.4, 0.9), random.uniform(1.15, 3.5)], p=[0.3, 0.7]))
    order = random.permutation(list(flows)).tolist()
    model = Model(
        f"synthetic-{seed}",
        names,
        {"beta": r0 / sum(routes.values())},
        {name: flows[name] for name in order},
        roles={key: list(own) for key, own in (("not_people", "W"), ("vectors", "UY")) if own[0] in names},
    )
    initial = {"I": {regions.ids[0]: 20.0, **dict.fromkeys(regions.ids[1:], 5.0)}}
    initial |= {"U": 2e5} if "vectors" in has else {}
    infected, reservoirs = (tuple(name for name in names if name in kind) for kind in ("EQIACW", "W"))
    return Generated(model, setting, initial, r0, infected, reservoirs, frozenset(has))


def _setting(has, random):
    count = int(random.integers(2, 5)) if "regions" in has else 1
    regions = Regions([f"r{k}" for k in range(count)], random.uniform(5e4, 1e6, count).round())
    setting = {"population": regions}
    if count > 1:
        setting["commuting"] = Commuting(regions, random.uniform(0, 0.1, (count, count)) * regions.population[:, None])
    if "ages" in has:
        meets = random.uniform(0.5, 2, 3).tolist()
        contacts = {"young": {"young": 3 * meets[0], "old": meets[1]}, "old": {"young": meets[1] / 2, "old": meets[2]}}
        setting["ages"] = AgeGroups({"young": 1, "old": 2}, contacts=contacts)
    return regions, setting


def reordered(model, random):
    """The same model with its flows in another order."""
    return replace(model, flows={name: model.flows[name] for name in random.permutation(list(model.flows)).tolist()})
