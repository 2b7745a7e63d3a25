"""Influenza in an English boarding school, January 1978: the common test of inference for epidemic models.

The model and the priors are those of Grinsztajn, Semenova, Margossian and Riou (2021), Statistics in Medicine 40,
6209-6234. The references were computed apart from Pendula: by quadrature for the ODE, and by the forward algorithm over
all states for the stochastic model.
"""

from dataclasses import replace
from math import inf
from pathlib import Path

import pandas as pd

import pendula
from pendula import Flow, Model, Observation, Parameter
from pendula.errors import Argument, InputError
from pendula.inference import Posterior
from pendula.views import Figure, PageTable, Report, Section, likelihood_figure, posterior_sections

FILE, BOYS, TIME_ZERO = "in_bed.csv", 763, "1978-01-21"
MODEL = Model(
    "school",
    ["S", "I", "R"],
    {
        "beta": Parameter(1.8, (0, inf), prior="normal(2, 1)"),
        "gamma": Parameter(0.5, (0, inf), prior="normal(0.4, 0.5)"),
        "overdispersion": Parameter(0.1, (0, inf), prior="exponential(0.2)"),
    },
    {"infection": Flow("S", "I", "beta * contact(I)"), "recovery": Flow("I", "R", "gamma")},
    initial={"I": 1},
    observations={"in_bed": Observation("I", distribution="negbin", dispersion="1 / overdispersion")},
)

POSTERIOR = {"beta": (1.7349, 0.0529), "gamma": (0.5420, 0.0454), "overdispersion": (0.1375, 0.0748)}
"""The references' mean and sd."""
MAXIMUM = {"beta": 1.72664, "gamma": 0.54105, "overdispersion": 0.08351, "log-likelihood": -60.8350}
LOG_EVIDENCE, EXACT_NEGBIN, EXACT_POISSON = -67.240, -62.0558, -60.8733


def read(data: Path | None) -> pendula.Tables:
    if data is None or not (data / FILE).is_file():
        raise InputError(
            f"This study needs the boys in bed on each day. Give {Argument('data')} a folder with {FILE}, whose "
            "columns are date and cases. The manual's page on the study says where the numbers are published.",
            argument="data",
        )
    cases = pendula.read_tables(cases=data / FILE, counts="prevalence").require_cases()
    return pendula.Tables(regions=pendula.Regions(cases.ids[:1], [BOYS]), cases=cases)


def run(data: Path | None, seed: int) -> Report:
    tables, free = read(data), list(POSTERIOR)
    posterior = pendula.fit(MODEL, tables, free=free, method="bayes", time_zero=TIME_ZERO, seed=seed)
    assert isinstance(posterior, Posterior)
    best = pendula.fit(MODEL, tables, free=free, time_zero=TIME_ZERO)
    poisson = replace(MODEL, observations={"in_bed": Observation("I")})
    filtered, strict = (
        pendula.likelihood(model, tables, time_zero=TIME_ZERO, engine="stochastic", seed=seed)
        for model in (MODEL, poisson)
    )
    moments = posterior.draws.agg(["mean", "std"])
    maximum = best.parameters | {"log-likelihood": best.summary()["log_likelihood"]}
    rows = [
        *(
            (f"Posterior {kind} of {name}", reference, ours)
            for name, references in POSTERIOR.items()
            for kind, reference, ours in zip(("mean", "sd"), references, moments[name], strict=True)
        ),
        ("Log evidence", LOG_EVIDENCE, posterior.summary()["log_evidence"]),
        *((f"At the maximum: {name}", reference, maximum[name]) for name, reference in MAXIMUM.items()),
        ("Stochastic log-likelihood, size 10", EXACT_NEGBIN, filtered.log_likelihood),
        ("Stochastic log-likelihood, Poisson", EXACT_POISSON, strict.log_likelihood),
    ]
    frame = pd.DataFrame(rows, columns=["quantity", "reference", "ours"])
    gap = max(abs(moments[name].to_numpy() - pair).max() / pair[1] for name, pair in POSTERIOR.items())
    findings = [
        *posterior.search_warnings,
        f"The ODE's posterior means and sds differ from the references by at most {gap:.2f} sd.",
        f"At β = 1.8 and γ = 0.5 the particle filter gives {filtered.log_likelihood:.3f} (standard error "
        f"{filtered.standard_error:.3f}), and the exact value is {EXACT_NEGBIN:.3f}.",
        f"With Poisson counts it gives {strict.log_likelihood:.2f} (standard error {strict.standard_error:.2f}), "
        f"against {EXACT_POISSON:.2f}.",
    ]
    caption = "The references come from quadrature, and for the stochastic model from the forward algorithm."
    headings = {"quantity": "Quantity", "reference": "Reference", "ours": "Pendula"}
    table = PageTable("references", frame, caption, headings, {"reference": ".4f", "ours": ".4f"})
    by_date = Figure("filter", likelihood_figure(filtered), "Few effective particles would mark a surprising day.")
    return Report(
        "Influenza in a boarding school, 1978",
        f"SIR among {BOYS} boys, one of them infectious at the end of {TIME_ZERO}. Those in bed count the infectious.",
        findings,
        [Section("References beside ours", [table]), *posterior_sections(posterior), Section("The filter", [by_date])],
        facts={
            "references": frame.to_dict("records"),
            "posterior": {name: {"mean": mean, "sd": sd} for name, (mean, sd) in moments.items()},
            "log_likelihood": filtered.log_likelihood,
            "standard_error": filtered.standard_error,
        },
        further_tables={"draws.csv": posterior.draws},
    )
