"""Fits to noise-free cases of generated models."""

import numpy as np
import pandas as pd
import pytest
from support.generated_models import every_model, generated

import pendula

DAYS = 500


@every_model(4)
def test_a_fit_finds_the_truth_and_its_saved_form_replays_it(seed, tmp_path):
    random = np.random.default_rng(seed)
    case = generated(seed, r0=random.uniform(1.4, 2.8), rough=True)
    model, setting = case.model, case.setting
    ways_out = [name for name, each in model.flows.items() if each.source in (*case.infected, "H")]
    # Deaths of other causes are fewer than one a day, and neither water nor vectors are cases.
    counted = [name for name in ways_out if model.flows[name].target or name == "fatality"]
    flow = str(random.choice([*counted, model.case_flow]))
    exact = pendula.Ode(tolerance=1e-8)
    run = pendula.simulate(model, days=DAYS, initial=case.initial, record=[flow], engine=exact, **setting)[flow]
    counts = np.diff(run.sum("group") if "group" in run.dims else run, axis=1)[0]
    # Once the wave is over, hardly anyone is infected, and the cases no longer determine beta.
    peak = int(counts.sum(axis=1).argmax())
    first, dates = int(random.uniform(0, 1.1) * peak), pd.date_range("2024-01-01", periods=DAYS)
    cases = pendula.Cases(dates, setting["population"].ids, counts)

    result = pendula.fit(
        model,
        pendula.Tables(regions=setting["population"], commuting=setting.get("commuting")),
        series={flow: cases},
        ages=setting.get("ages"),
        since=dates[min(first, DAYS - 60)],
        until=dates[min(peak + 60, DAYS - 1)],
        parameters={"beta": model.defaults["beta"] * random.uniform(0.6, 1.6)},
        loss="poisson",
    )
    assert result.parameters["beta"] == pytest.approx(model.defaults["beta"], rel=0.02)

    result.save(tmp_path)
    saved, fitted = pendula.load_fit(tmp_path), result.fitted.values
    options = {"initial": saved.initial, "parameters": saved.parameters_for(saved.regions), "engine": exact}
    replay = pendula.simulate(saved.model, days=len(fitted), record=[flow], **options, **setting)[flow]
    replayed = np.diff(replay.sum("group") if "group" in replay.dims else replay, axis=1)[0]
    assert replayed == pytest.approx(fitted, abs=1e-4 * fitted.max())
