from dataclasses import replace

import pytest
from support.setups import prepare
from support.user_models import host_vector, sketch, superinfection

import pendula
from pendula.model.linting import lint


def notes_on(model, **options):
    return " ".join(prepare(model, 10_000, days=1, **options).notes)


@pytest.mark.parametrize(
    ("compartments", "flows", "said"),
    [
        ("S I R", "S>I: beta * S * I / N; I>R: gamma", "S counts twice"),
        ("S I R", "S>I: beta * contact(I); I>R: gamma * I", "I counts twice"),
        ("S I R", "S>I: beta * contact(I) / N; I>R: gamma", "a share already"),
        ("S I R", "S>I= beta * I / N; I>R: gamma", "does not grow with S"),
        ("S I R", "S>I: beta * contact(I); I>R: 0.2", "uses gamma"),
    ],
)
def test_a_likely_slip_gets_a_note(compartments, flows, said):
    assert said in notes_on(sketch(compartments, flows, beta=0.4, gamma=0.2))


def test_sound_models_get_none():
    for model in (*pendula.builtin_models(), host_vector(), superinfection()):
        assert not list(lint(pendula.load_model(model)))


def test_a_start_with_undeclared_vectors_is_asked_about():
    with pytest.raises(pendula.InputError, match=r'vectors = \["Sv", "Ev", "Iv"\]'):
        notes_on(host_vector(), initial={"Ih": 5, "Sv": 100})


def test_a_unit_in_the_plural_is_the_same_unit():
    assert replace(pendula.load_model("sir"), time_unit="days") == pendula.load_model("sir")
