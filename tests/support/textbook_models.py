"""Models from the textbooks, each with R0 in the closed form of its next-generation matrix, for 1,000 people."""

from dataclasses import replace
from math import sqrt
from typing import NamedTuple

import numpy as np
from support.user_models import sketch

from pendula import Model
from pendula.model import Name, as_text, call, substitute
from pendula.model.expressions import Call

PEOPLE = 1000


class Textbook(NamedTuple):
    model: Model
    r0: float
    initial: dict


def _book(compartments, flows, r0, header="", dying="", initial=None):
    """`b` is 0.6. Those who are `dying` do so at the rate 0.01."""
    flows += "".join(f"; {name}>: 0.01" for name in dying.split())
    return Textbook(sketch(compartments, flows, header, b=0.6), r0, initial or {"I": 1})


_WATER = '[roles]\nnot_people = ["W"]'
_MOSQUITOES = ">X= 400; X>Y: 0.5 * b * I / (S + I); X>: 0.1; Y>: 0.1"

TEXTBOOK = {
    "cholera, SIWR": _book(
        "S I W R", "S>I: b * contact(I) + 1e-5 * b * W; I>R: 0.25; >W= 10 * I; W>: 0.1", 0.6 * (1 + 1) / 0.25, _WATER
    ),
    "cholera, hyperinfectious": _book(
        "S I H W R",
        "S>I: b * H / (1e3 + H) + b * W / (1e6 + W); I>R: 0.2; >H= 10 * I; H>W: 5; W>: 0.04",
        0.6 * PEOPLE * 10 / 0.2 * (1 / 1e3 / 5 + 1 / 1e6 / 0.04),
        '[roles]\nnot_people = ["H", "W"]',
    ),
    "Ross-Macdonald": _book(
        "S I X Y",
        f"S>I: 0.2 * b * Y / (S + I); I>S: 0.05; {_MOSQUITOES}",
        sqrt(4 * 0.6**2 * 0.2 * 0.5 / (0.05 * 0.1)),
        '[roles]\nvectors = ["X", "Y"]',
        initial={"I": 1, "X": 4000},
    ),
    "vectors and direct contact": _book(
        "S I X Y",
        f"S>I: 0.2 * b * Y / N + 0.1 * b * contact(I); I>S: 0.05; {_MOSQUITOES}",
        0.6 + sqrt(0.6**2 + 4 * 0.6**2 * 0.2 * 0.5 / (0.05 * 0.1)),
        '[roles]\nvectors = ["X", "Y"]',
        initial={"I": 1, "X": 4000},
    ),
    "SEIAR": _book(
        "S E I A R",
        "S>E: b * contact(I + 0.5 * A); E>I: 0.7 * 0.5; E>A: 0.3 * 0.5; I>R: 0.25; A>R: 0.2",
        0.6 * (0.7 / 0.25 + 0.5 * 0.3 / 0.2),
    ),
    "SEIQR": _book(
        "S E I Q R",
        ">S= 10; S>E: b * I / (N - Q); E>I: 0.3; I>Q: 0.1; I>R: 0.1; Q>R: 0.1",
        0.6 * 0.3 / 0.31 / 0.21,
        dying="S E I Q R",
    ),
    "tuberculosis, fast and slow, with reinfection": _book(
        "S L I T",
        ">S= 10; S>L: 0.9 * b * contact(I); S>I: 0.1 * b * contact(I); L>I: 0.004 + 0.3 * b * contact(I); I>T: 0.1;"
        "T>L: 0.5 * b * contact(I)",
        0.6 * (0.1 + 0.9 * 0.004 / 0.014) / 0.11,
        dying="S L I T",
    ),
    "relapse and reinfection": _book(
        "S I T",
        ">S= 10; S>I: b * contact(I); I>T: 0.4; T>I: 0.02 + 0.5 * b * contact(I)",
        0.6 / (0.41 - 0.4 * 0.02 / 0.03),
        dying="S I T",
    ),
    "HIV, staged": _book(
        "S I J K A",
        ">S= 10; S>I: b * (I + 0.1 * J + 0.4 * K) / (S + I + J + K); I>J: 0.5; J>K: 0.05; K>A: 0.2; A>: 0.5",
        0.6 / 0.51 * (1 + 0.5 / 0.06 * (0.1 + 0.4 * 0.05 / 0.21)),
        dying="S I J K",
    ),
    "two sexes": _book(
        "S I X Y",
        ">S= 5; >X= 5; S>I: b * Y / (X + Y); X>Y: 0.5 * b * I / (S + I); I>S: 0.1; Y>X: 0.2",
        sqrt(0.6 * 0.3 / 0.11 / 0.21),
        dying="S I X Y",
        initial={"I": 1, "X": 500},
    ),
    "SIS with vaccination": _book(
        "S V I",
        ">S= 10; S>I: b * contact(I); V>I: 0.1 * b * contact(I); S>V: 0.03; V>S: 0.01; I>S: 0.1",
        0.6 / 0.11 * (0.02 + 0.1 * 0.03) / 0.05,
        dying="S V I",
    ),
    "vaccination at birth": _book(
        "S I R", ">S= 3; >R= 7; S>I: b * contact(I); I>R: 0.2", 0.3 * 0.6 / 0.21, dying="S I R"
    ),
    "two strains": _book(
        "S I J R", "S>I: b * contact(I); S>J: 0.5 * b * contact(J); I>R: 0.2; J>R: 0.25", 3, initial={"I": 1, "J": 1}
    ),
    "two strains in turn": _book(
        "S I J P Q K L R",
        "S>I: b * contact(I + K); S>J: b * contact(J + L); I>P: 0.2; J>Q: 0.3; P>L: 0.7 * b * contact(J + L);"
        "Q>K: 0.7 * b * contact(I + K); K>R: 0.2; L>R: 0.3",
        3,
    ),
    "two risk groups": _book(
        "S I X Y",
        "S>I: b * (I + 4 * Y) / (S + I + 4 * (X + Y)); X>Y: 4 * b * (I + 4 * Y) / (S + I + 4 * (X + Y));"
        "I>S: 0.5; Y>X: 0.5",
        0.6 / 0.5 * (0.8 + 0.2 * 4**2) / (0.8 + 0.2 * 4),
        initial={"I": 1, "X": 200},
    ),
    "two susceptible classes": _book(
        "S X I R",
        "S>I: b * contact(I); X>I: 0.2 * b * contact(I); I>R: 0.25",
        0.6 * (0.5 + 0.5 * 0.2) / 0.25,
        initial={"I": 0, "X": 500},
    ),
    "vertical transmission": _book(
        "S I R",
        ">S= 0.01 * (S + R) + 0.006 * I; >I= 0.004 * I; S>I: b * contact(I); I>R: 0.2",
        (0.6 + 0.004) / 0.21,
        dying="S I R",
    ),
    "Ebola, hospital and funeral": _book(
        "S E I H F R",
        "S>E: b * (I + 0.2 * H + 2 * F) / N; E>I: 0.1; I>H: 0.2; I>F: 0.05; I>R: 0.05; H>F: 0.1; H>R: 0.1; F>R: 0.5",
        0.6 / 0.3 * (1 + 0.2 * 0.2 / 0.2 + 2 * (0.05 + 0.2 * 0.5) / 0.5),
    ),
    "chronic carriers": _book(
        "S I C R",
        ">S= 10; S>I: b * contact(I) + 0.1 * b * C / N; I>C: 0.05; I>R: 0.45; C>R: 0.02",
        0.6 / 0.51 * (1 + 0.1 * 0.05 / 0.03),
        dying="S I C R",
    ),
    "maternal immunity": _book(
        "M S E I R",
        ">S= 0.01 * S; >M= 0.01 * (N - S); M>S: 0.1; S>E: b * contact(I); E>I: 0.2; I>R: 0.2",
        0.6 * 0.2 / 0.21**2,
        dying="M S E I R",
    ),
    "saturated incidence": _book("S I R", "S>I: 1e-3 * b * I / (1 + 0.1 * I); I>R: 0.8; R>S: 0.1", 0.6 / 0.8),
    "imports": _book("S I R", "S>I: b * contact(I) + 1e-4; I>R: 0.4; R>S: 0.02", 0.6 / 0.4),
}


def disguised(model, seed=0):
    """The same model with its compartments' names swapped round, all in another order, and a flow for each term.

    Also gives the new name of each compartment.
    """
    random, old = np.random.default_rng(seed), model.compartments
    names = dict(zip(old, [*old[2:], "F" if "F" not in old else "Z", old[0]], strict=True))
    renamed, flows = {name: Name(new) for name, new in names.items()}, {}
    for name, flow in model.flows.items():
        moved = replace(flow, source=names.get(flow.source), target=names.get(flow.target))
        size = flow.per_person or flow.amount
        for k, term in enumerate(_terms(substitute(size, renamed)) if size else []):
            flows[f"{name}_{k}"] = replace(moved, **{"rate" if flow.per_person else "total": as_text(term)})
        flows |= {} if size else {name: moved}
    roles = {key: [names[name] for name in listed] for key, listed in model.roles.declared.items()}
    flows = {name: flows[name] for name in random.permutation(list(flows)).tolist()}
    return Model(
        model.name, random.permutation(list(names.values())).tolist(), model.parameters, flows, roles=roles
    ), names


def _terms(node):
    if isinstance(node, Call) and node.function == "+":
        return [term for part in node.arguments for term in _terms(part)]
    if isinstance(node, Call) and node.function == "*":
        return [call("*", a, b) for a in _terms(node.arguments[0]) for b in _terms(node.arguments[1])]
    return [node]
