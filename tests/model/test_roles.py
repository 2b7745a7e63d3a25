import pytest
from support.user_models import host_vector, sketch

import pendula

ALARMED = "S>I: beta * contact(I); I>R: gamma; S>V: alarm * contact(I)"
WATER = "S>I: beta * W; I>R: gamma; >W= shed * I; W>: decay"


@pytest.mark.parametrize(
    ("model", "infectious", "carriers"),
    [
        (pendula.load_model("mseir"), "I", "E I"),
        (pendula.load_model("seifdr"), "I F", "E I F"),
        (host_vector(), "Ih Iv", "Ih Ev Iv"),
        (sketch("S I R W", WATER, beta=1e-4, gamma=0.2, shed=1, decay=1), "W", "I W"),
        (sketch("S I D", "S>I: beta * I / N * exp(-D); I>D: gamma", beta=0.4, gamma=0.2), "I", "I"),
        (sketch("S I H R", "S>I: beta * contact(I); I>H: 0.2; H>R: 0.1", 'infected = ["I", "H"]', beta=1), "I", "I H"),
    ],
)
def test_the_flows_show_who_infects_and_who_carries_the_disease(model, infectious, carriers):
    assert (model.infectious, model.carriers) == (tuple(infectious.split()), tuple(carriers.split()))


def test_vaccination_that_follows_the_cases_is_no_infection():
    model = sketch("S I R V", ALARMED, beta=0.5, gamma=0.2, alarm=0.3)
    result = pendula.ensemble(model, 10_000, days=300, initial={"I": 10}, engine="ode", runs=1)
    assert result.outcomes.infections.item() == pytest.approx(result.summary()["final"]["R"] - 10, abs=0.1)
