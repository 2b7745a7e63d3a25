"""Strata against flat twins that are written out by loops, and against the model without them."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq
from support import variant_example
from support.generated_models import every_model
from support.outbreaks import outbreak
from support.user_models import VARIANTS, superinfection

import pendula
from pendula import Flow, InputError, Measure, Model, Plan
from pendula.model import model_from_dict, model_from_toml, model_to_dict

EXACT = pendula.Ode(tolerance=1e-9)
MODEL = model_from_toml(VARIANTS, "m.toml", "m")
START = {"I[old,none]": 100, "I[new,none]": 1}


def generated(seed, alike=False):
    """A model with strata, its flat twin, and the model without strata that it equals if its levels are `alike`."""
    random = np.random.default_rng(seed)
    kinds, classes = ([f"{letter}{k}" for k in range(random.integers(1, 4))] for letter in "vc")
    rates, risks = ({k: 1.0 if alike else random.uniform(0.6, 1.4) for k in levels} for levels in (kinds, classes))
    stay = [{"rate": "0.25"}, {"duration": "gamma(4, 2)"}][random.integers(2)]
    wanes, moving = random.choice([0, 0.02]), random.uniform(0, 0.1)
    flows = {
        "infection": Flow("S[class]", "I[kind, class]", "0.5 * rate[kind] * risk[class] * contact(I[kind])"),
        "recovery": Flow("I[class, kind]", "R[class]", **stay),
        "waning": Flow("R[class]", "S[class]", wanes),
    }
    if len(classes) > 1:
        flows |= {"move": Flow("I[kind, c0]", "I[kind, c1]", moving)}
    compartments, strata = ["S[class]", "I[kind, class]", "R[class]"], {"kind": kinds, "class": classes}
    divided = Model("divided", compartments, {"rate[kind]": rates, "risk[class]": risks}, flows, strata=strata)

    pairs = list(product(kinds, classes))
    met = {v: " + ".join(f"I_{v}_{c}" for c in classes) for v in kinds}
    forces = {(v, c): f"0.5 * {rates[v]} * {risks[c]} * contact({met[v]})" for v, c in pairs}
    flat = {f"infection_{v}_{c}": Flow(f"S_{c}", f"I_{v}_{c}", forces[v, c]) for v, c in pairs}
    flat |= {f"recovery_{v}_{c}": Flow(f"I_{v}_{c}", f"R_{c}", **stay) for v, c in pairs}
    flat |= {f"waning_{c}": Flow(f"R_{c}", f"S_{c}", wanes) for c in classes}
    flat |= {f"move_{v}": Flow(f"I_{v}_c0", f"I_{v}_c1", moving) for v in kinds if len(classes) > 1}
    names = [*(f"S_{c}" for c in classes), *(f"I_{v}_{c}" for v, c in pairs), *(f"R_{c}" for c in classes)]
    whole = {
        "infection": Flow("S", "I", "0.5 * contact(I)"),
        "recovery": Flow("I", "R", **stay),
        "waning": Flow("R", "S", wanes),
    }
    start = {f"S[{c}]": 60 for c in classes[1:]} | {f"I[{v},c0]": 10 for v in kinds}
    return divided, Model("flat", names, {}, flat), Model("whole", ["S", "I", "R"], {}, whole), start


@every_model(1)
def test_a_model_with_strata_is_its_flat_twin(seed):
    divided, flat, _, start = generated(seed)
    if any(map(divided.keeps_clock, divided.flows.values())):  # between plain names, a move starts a new stay
        divided, flat = (
            replace(m, flows={k: f for k, f in m.flows.items() if "move" not in k}) for m in (divided, flat)
        )
    plain = dict(zip(divided.compartments, flat.compartments, strict=True))
    starts = {divided: start, flat: {plain[name]: people for name, people in start.items()}}
    for engine in (EXACT, "stochastic", "agents"):
        ours, theirs = (pendula.simulate(m, 300, days=12, initial=k, engine=engine) for m, k in starts.items())
        np.testing.assert_allclose(ours.to_dataarray(), theirs.to_dataarray(), rtol=1e-6, atol=1e-6)
    ours, theirs = (pendula.analyze(model, 300, initial=initial).r0 for model, initial in starts.items())
    assert ours == pytest.approx(theirs, rel=1e-9)


@every_model(1)
def test_levels_that_are_alike_add_up(seed):
    divided, _, whole, start = generated(seed, alike=True)
    starts = {divided: start, whole: {"I": 10 * len(divided.strata["kind"])}}
    options = {"days": 25, "record": ["S", "I", "R", "infection"], "engine": EXACT}
    ours, theirs = (pendula.simulate(model, 2000, initial=initial, **options) for model, initial in starts.items())
    np.testing.assert_allclose(ours.to_dataarray(), theirs.to_dataarray(), rtol=1e-5, atol=1e-5)
    assert pendula.analyze(divided, 2000, initial=start).r0 == pytest.approx(2)


def test_names_are_flat_and_the_rest_start_in_the_first_level():
    assert MODEL.observations["sequenced"].of == "infection[new,none] + infection[new,dosed] + escape"
    assert MODEL.parameters["advantage[new]"].bounds == (0, 4)
    assert pendula.simulate(MODEL, 1000, days=0, initial=START)["S[none]"].item() == 899


def test_it_is_stored_whole_as_format_3():
    stored = json.loads(json.dumps(model_to_dict(MODEL)))
    assert (stored["format"], model_from_dict(stored)) == (3, MODEL)


def test_each_variant_has_an_r0_and_an_invasion_number():
    """After its wave, the old variant leaves the share z immune, and those keep 0.4 of their risk."""
    result = pendula.analyze(MODEL, 1e6, initial=START)
    z_old, z_new = (brentq(lambda z, r0=r0: 1 - z - np.exp(-r0 * z), 1e-3, 1) for r0 in (1.5, 2.25))
    assert result.variants["old"] == pytest.approx((1.5, 1.5 * (1 - z_new)), rel=1e-4)
    assert result.variants["new"] == pytest.approx((2.25, 2.25 * (1 - 0.6 * z_old)), rel=1e-4)


def test_a_variant_invades_the_endemic_state_of_the_other():
    """A third stay free of A. B infects them and those with A alike, while A needs those whom B leaves free."""
    variants = pendula.analyze(superinfection()).variants
    assert variants["B"] == pytest.approx((1.5, 1.5))
    assert variants["A"] == pytest.approx((3, 0.6 * (2 / 3) / (0.2 + 0.3 / 3)))


def test_a_number_as_noise_is_one_draw_for_all_levels():
    noisy = model_from_toml(VARIANTS.replace('* force[variant]"', '* force[variant]", noise = 0.1'), "m.toml", "m")
    assert {flow.noise for name, flow in noisy.flows.items() if "infection" in name} == {"noise_of_infection"}


def test_measures_act_on_every_level():
    measures = Measure("vaccination", doses=1e9, scenario="a"), Measure("quarantine", share=1, scenario="b")
    result = pendula.scenarios(plan=Plan(measures), model=MODEL, population=1e5, initial=START)
    assert result.data["averted_share"].sel(quantile=0.5, region="total")[1:].values == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("R[old]", "R[olt]", "line 18, flows.escape: 'olt' is not a level.*'old'"),
        ('"0.2"', '"beta[old]"', r"line 19, flows.recovery: there is no beta\[old\]"),
        ('"0.2"', '"0.2 * gamma"', r"line 19, flows.recovery\[old,none\]: 'gamma' is not"),
        ("force[new]", "force[variant]", "line 18, flows.escape: nothing says which variant"),
        ("I[new, none]", "I[new]", r"line 18, flows.escape: I\[new\] could be"),
        ("* advantage[variant] *", "* advantage *", r"line 14, derived.force\[variant\]: advantage could be"),
        ("old = 1, ", "", r"line 10, parameters.advantage\[variant\]: it has no value for old"),
        ("[0, 4]", "[4, 0]", r"line 10, parameters.advantage\[new\]: the bounds"),
        ('"R[variant]"]', '"R[strain]"]', "line 2, compartments: 'strain' is not a stratum"),
        ('"dosed"]', '"new"]', "line 6, strata.vaccine: 'new' already names"),
        ("infection[new]", "dose[new]", r"line 24, observations.sequenced: there is no dose\[new\]"),
        ("format = 3", "format = 2", "line 1, format: format 2 has no"),
        ('"none", "dosed"]', str([f"d{k}" for k in range(300)])[1:], "line 2, compartments: 600 combinations"),
    ],
)
def test_an_error_has_the_users_own_line(old, new, said):
    with pytest.raises(InputError, match=said):
        model_from_toml(VARIANTS.replace(old, new), "m.toml", "m")


def test_scenarios_do_not_guess_how_cases_divide_between_variants():
    with pytest.raises(InputError, match="how the infected divide between old, new"):
        pendula.scenarios(outbreak(days=28), plan=Plan([Measure("quarantine", share=0.5)]), model=MODEL)


def test_the_manuals_example_finds_the_advantage(tmp_path):
    [(low, high)] = variant_example.intervals_of_advantage(tmp_path, [0])
    assert 1.3 < low < variant_example.ADVANTAGE < high < 1.5
    assert (variant_example.MODEL + variant_example.COMMAND).count("\n") <= 25
