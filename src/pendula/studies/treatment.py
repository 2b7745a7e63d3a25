"""SEIRS when hospitals fill: a 2020 study of first waves in Europe and Indonesia."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

import pendula
from pendula.studies.treatment_waves import COUNTS, RATES, Part, daily_rates, first_waves
from pendula.views import (
    Block,
    Figure,
    PageTable,
    Points,
    Report,
    Section,
    bifurcation_sections,
    equilibria_table,
    prevalence_figure,
    r0_elasticity_figure,
    sensitivity_sections,
)

SHARES = "seirs-treatment"
PUBLISHED_CRITICAL_BETA = {"Indonesia": 0.4285, "France": 0.3005, "Norway": 0.2035, "Spain": 0.2348, "Ukraine": 0.2255}

# Our choices, for the runs in real counts.
PEOPLE, SEEDS, DAYS = 1_000_000, 100, 240
RESTRICTED_FROM = 60
CONTACTS_CUT = {"none": 0.0, "mild": 0.2, "strict": 0.5}
NEED_A_BED = 0.05


def run(data: Path | None, seed: int) -> Report:
    parts = [_critical_beta(), _bistable_case(), _ranking(seed), _restrictions(), _waning(), first_waves(data)]
    return Report(
        title="SEIRS when hospitals fill",
        subtitle="A 2020 study of first waves in Europe and Indonesia, with its figures beside ours",
        sentences=[part.finding for part in parts],
        sections=[Section(part.title, part.blocks) for part in parts],
        facts={key: value for part in parts for key, value in part.facts.items()},
    )


def _critical_beta() -> Part:
    rows = []
    for country, published in PUBLISHED_CRITICAL_BETA.items():
        rates = RATES[country]
        ours = pendula.analyze(SHARES, parameters=rates).critical_value("beta")
        rows.append({"country": country, **rates, "published": published, "ours": ours})
    frame = pd.DataFrame(rows)
    headings = {
        "country": "Country",
        "births": "Births Λ",
        "mu": "Deaths μ",
        "published": "Critical β, published",
        "ours": "Ours",
    }
    gaps = (frame.ours / frame.published - 1).abs()
    blocks: list[Block] = [
        "People recover at γ + ξ/(1 + b·I): treatment helps less as more are ill. "
        f"From the model's definition, R0 = {pendula.analyze(SHARES).formula}. The critical β makes it 1.",
        PageTable("critical-beta", frame, "Norway's μ is printed as 0.081; we read 0.0081.", headings, {"ours": ".6f"}),
        "No parameters that the countries share can give the published column. By the formula, β·Λ/μ at the threshold "
        "must rise with μ, and in that column it falls. The study also uses yearly birth and death rates beside daily "
        "rates of disease. We keep that mixture in this section and the next, and convert the rates after that.",
    ]
    finding = (
        f"The critical β runs from {frame.ours.min():.4f} to {frame.ours.max():.4f} by country. Ours differ from the "
        f"published values by {gaps.min():.0%} to {gaps.max():.0%}."
    )
    return Part("The critical β by country", finding, blocks, {"critical_beta": frame.to_dict("records")})


def _bistable_case() -> Part:
    analysis, branches = pendula.analyze(SHARES), pendula.follow_branches(SHARES, "beta", (0.1, 0.3))
    _, divide, _ = analysis.equilibria
    courses = {}
    for name, factor in {"a tenth fewer infected than the divide": 0.9, "a tenth more": 1.1}.items():
        start = {**divide.state, "E": factor * divide.state["E"], "I": factor * divide.state["I"]}
        courses[name] = pendula.simulate(SHARES, days=1500, initial=start)["I"].squeeze().to_series()
    caption = "Two runs with the same parameters, which start on either side of the unstable endemic equilibrium."
    blocks: list[Block] = [
        f"With Indonesia's rates, b = {analysis.parameters['saturation']:g} and β = {analysis.parameters['beta']:g}, "
        f"R0 is {analysis.r0:.6f}. The study reports a bifurcation; this case, which shows it, is our choice.",
        equilibria_table(analysis),
        Figure("two-fates", prevalence_figure(pd.DataFrame(courses), "Infectious (share of the population)"), caption),
        *bifurcation_sections(branches)[0].blocks,
        Points(branches.findings()[:-1]),
    ]
    facts = {"bistable": {"r0": analysis.r0, "equilibria": analysis.summary()["equilibria"], **branches.summary()}}
    return Part("When R0 below 1 is not enough", branches.findings()[-1], blocks, facts)


def _ranking(seed: int) -> Part:
    as_published = pendula.analyze(SHARES)
    converted = pendula.sensitivity(
        COUNTS, PEOPLE, days=DAYS, spread=0.1, parameters=daily_rates("Indonesia"), initial={"I": SEEDS}, seed=seed
    )
    leaders = ", ".join(f"{name} ({value:+.2f})" for name, value in list(as_published.elasticities.items())[:3])
    finding = (
        f"The study ranks β first. In its own form the largest elasticities of R0 are those of {leaders}. With daily "
        f"rates and real counts, {converted.ranking('r0')[0]} matters most for R0, and "
        f"{converted.ranking('peak_size')[0]} for the peak."
    )
    blocks: list[Block] = [
        "Under mass action the birth and death rates set the size of the population, and so enter R0 as strongly as β.",
        Figure("r0-elasticities", r0_elasticity_figure(as_published), "The model as published."),
        f"From here on the model is {COUNTS}: transmission by the share of contacts who are infectious, births per "
        f"head, and saturation by the share infected. Runs have {PEOPLE:,} people, {SEEDS} of them infectious at the "
        f"start, and last {DAYS} days. The final size counts every infection, repeated ones too.",
        *sensitivity_sections(converted)[0].blocks,
        Points(converted.findings()),
    ]
    facts = {"r0_elasticities": as_published.elasticities, "sensitivity": converted.summary()["sensitivity"]}
    return Part("Which parameter matters most", finding, blocks, facts)


def _restrictions() -> Part:
    beta = pendula.load_model(COUNTS).defaults["beta"]
    schedules = {name: {0.0: beta, RESTRICTED_FROM: beta * (1 - cut)} for name, cut in CONTACTS_CUT.items()}
    beds = NEED_A_BED * _infectious({name: {"beta": pendula.Schedule(steps)} for name, steps in schedules.items()})
    frame = _peaks(beds).assign(
        cut=list(CONTACTS_CUT.values()),
        r0=[
            pendula.analyze(COUNTS, parameters=daily_rates("Indonesia") | {"beta": beta * (1 - cut)}).r0
            for cut in CONTACTS_CUT.values()
        ],
    )
    headings = {"case": "Restrictions", "cut": "Contacts cut by", "r0": "R0", "peak": "Most beds", "day": "On day"}
    blocks: list[Block] = [
        f"Our choices: β is {beta:g} until restrictions begin on day {RESTRICTED_FROM}, and {NEED_A_BED:.0%} of the "
        "infectious need a bed.",
        Figure(
            "beds", prevalence_figure(beds, f"Beds needed for {PEOPLE:,} people"), "Demand for beds by restrictions."
        ),
        PageTable(
            "restrictions", frame, "R0 is that under the restrictions.", headings, {"cut": ".0%", "peak": ",.0f"}
        ),
    ]
    peaks = ", ".join(f"{row.peak:,.0f} ({row.case})" for row in frame.itertuples())
    finding = f"The most beds that {PEOPLE:,} people need, by restrictions: {peaks}."
    return Part("No, mild and strict restrictions", finding, blocks, {"restrictions": frame.to_dict("records")})


def _waning() -> Part:
    infectious = _infectious({f"δ = {waning}": {"waning": waning} for waning in (0.3, 0.5)})
    frame = _peaks(infectious)
    slower, faster = frame.itertuples()
    blocks: list[Block] = [
        "δ is the rate at which immunity is lost. It does not enter R0. Both published values mean that immunity lasts "
        "only days, so people fall ill again and again, and the curves fall only because the disease thins the "
        "population. Read them as properties of the model, not of COVID-19.",
        Figure("waning", prevalence_figure(infectious, "Infectious (people)"), "Without restrictions."),
        PageTable("waning", frame, "The peak of the infectious.", {"case": "Case", "peak": "Peak", "day": "On day"}),
    ]
    finding = (
        f"With {slower.case} the peak is {slower.peak:,.0f} infectious people, "
        f"against {faster.peak:,.0f} with {faster.case}."
    )
    return Part("Slower and faster loss of immunity", finding, blocks, {"waning": frame.to_dict("records")})


def _infectious(cases: Mapping[str, Mapping[str, float | pendula.Schedule]]) -> pd.DataFrame:
    """A column for each named set of parameters."""
    courses = {}
    for name, changes in cases.items():
        parameters = {**daily_rates("Indonesia"), **changes}
        course = pendula.simulate(COUNTS, PEOPLE, days=DAYS, parameters=parameters, initial={"I": SEEDS})
        courses[name] = course["I"].squeeze().to_series()
    return pd.DataFrame(courses)


def _peaks(courses: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"peak": courses.max(), "day": courses.idxmax()}).rename_axis("case").reset_index()
