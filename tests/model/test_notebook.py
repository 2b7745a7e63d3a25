"""What a notebook shows, and a model's way back to its file."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support.generated_models import generated
from support.outbreaks import outbreak
from support.user_models import VARIANTS

import pendula
from pendula.model import model_from_toml

STRATIFIED = model_from_toml(VARIANTS, "m.toml", "m")
MODELS = [
    *map(pendula.load_model, pendula.builtin_models()),
    *(generated(seed, time=True, rough=True).model for seed in range(5)),
    STRATIFIED.with_values({"beta": np.int64(1)}),
]
SCRIPT = '<script>alert("x")</script>'


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_a_model_goes_back_to_its_file_and_shows_every_compartment(model, tmp_path):
    (tmp_path / "other.toml").write_text(model.to_toml(), "utf-8")
    loaded = pendula.load_model(tmp_path / "other.toml")
    assert loaded == model and list(loaded.flows) == list(model.flows)
    boxes = ElementTree.fromstring(model._repr_html_()).findall("svg/rect")
    places = {(box.get("x"), box.get("y")) for box in boxes}
    assert len(places) == len({name.partition("[")[0] for name in model.compartments})


def test_the_equations_are_shown():
    lines = ElementTree.fromstring(pendula.load_model("sir")._repr_html_()).findtext("pre").splitlines()
    assert {"dI/dt = infection − recovery", "infection = beta * contact(I) * S"} <= set(lines)


def test_the_users_text_stays_text():
    model = replace(pendula.load_model("sir"), name=SCRIPT, about=SCRIPT)
    tables = replace(outbreak(days=30, regions=pendula.Regions([SCRIPT], [1e5])), notes=(SCRIPT,))
    fit = pendula.fit(model, tables, free=pendula.Free("beta", by_region=True))
    for each in (model, tables, fit, fit.likelihood):
        assert "&lt;script&gt;" in each._repr_html_() and "<script" not in each._repr_html_()


@pytest.mark.parametrize(("unit", "last"), [("day", "02-02"), ("week", "02-14"), ("month", "04-01")])
def test_a_dated_run_has_dates(unit, last):
    model, zero = replace(pendula.load_model("sir"), time_unit=unit), "2023-02-01" if unit == "month" else "2023-01-31"
    dates = pendula.simulate(model, 1000, days=2, time_zero=zero)["date"].values
    assert (dates[0], dates[-1]) == (pd.Timestamp(zero), pd.Timestamp(f"2023-{last}"))
    assert "date" not in pendula.simulate(model, 1000, days=2).coords
