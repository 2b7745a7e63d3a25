"""The app as its users meet it. The fixture `visit` also checks each test's requests and errors."""

import html
import json
import re
import shlex
import zipfile

import pandas as pd
import pytest
from playwright.sync_api import expect

import pendula
from pendula.app.hosting.guards import UPLOAD_BYTES
from pendula.data import about
from pendula.model.catalog import builtin_text

SHOWN = {"beta": ".6f", "rmse": ",.3f", "rmse_held_out": ",.3f"}


def with_county(visitor, files):
    visitor.upload(**files)
    expect(visitor.panel("reading", "understood")).to_contain_text("Shapes: 4 outlines")
    expect(visitor.in_use).to_have_text("cases.csv · 4 regions")
    return visitor


def cells(panel):
    return panel.locator("tbody").evaluate("body => [...body.rows].map(row => [...row.cells].map(c => c.innerText))")


def test_the_demo_opens_with_results_and_its_map_can_be_used(visit):
    visitor = visit()
    page, expected = visitor.page, pendula.forecast(pendula.demo_tables())
    expect(visitor.panel("forecast", "tiles")).to_contain_text(about(expected.quantiles[0, 0].sel(level=0.5).item()))
    page.get_by_role("button", name="See the whole outlook").click()

    chart = visitor.panel("map", "map")
    expect(chart.locator(".mark-shape path")).to_have_count(30)
    expect(chart.locator(".mark-rule.role-mark line").first).to_be_attached()
    expect(chart).to_contain_text("2025-12-13, forecast")
    chart.get_by_role("slider").press("ArrowLeft")
    expect(chart).to_contain_text("2025-12-06, estimated")

    fan = visitor.panel("forecast", "region").locator(".mark-line path").first
    in_total = fan.get_attribute("d")
    chart.locator(".mark-shape path").last.click()
    expect(page.locator(".picker:visible")).to_have_value("D30")
    expect(fan).not_to_have_attribute("d", in_total)

    table = visitor.panel("forecast", "trends")
    table.get_by_role("button", name="Per 100,000").press("Enter")
    expect(table.locator("td").first).to_have_text(expected.trends.set_index("name")["incidence"].idxmax())
    table.get_by_role("searchbox").fill("hazel")
    expect(table.locator("tbody tr:visible")).to_have_count(5)
    expect(visitor.panel("network", "network")).to_contain_text("Verdict: matters")
    expect(visitor.panel("skill", "skill").locator("tbody tr")).to_have_count(8)


def test_from_upload_to_download_and_the_commands_repeat_it(visit, county, cli, monkeypatch):
    files = county()
    visitor = with_county(visit(), files)
    visitor.open("Outlook")
    briefing = visitor.panel("briefing", "briefing").locator("dd")
    expect(visitor.panel("briefing", "briefing")).to_contain_text(re.compile("trust it.*What commuting", re.DOTALL))
    answers = [*briefing.all_inner_texts(), *visitor.panel("forecast", "tiles").locator("p").all_inner_texts()]
    visitor.open("What if")
    visitor.set("Fewer by (%)", 35)
    expect(visitor.panel("scenarios", "details")).to_contain_text("35% fewer contacts")
    visitor.open("Explore")
    visitor.set("gamma", 0.25)
    expect(visitor.panel("comparison", "numbers")).to_contain_text("0.250000")
    expect(visitor.panel("projection", "peaks").locator("strong").first).to_have_text("1.00")
    assert visitor.download(visitor.page.get_by_role("button", name="Save as svg").first).read_text().startswith("<svg")

    visitor.open("Take away")
    ready = visitor.page.locator('.when-done[data-state="done"]')
    report = html.unescape(visitor.download(ready.get_by_role("link", name="The report")).read_text("utf-8"))
    assert [text for text in ["Firstham", *answers] if text not in report] == []
    folder = files["cases"].parent
    with zipfile.ZipFile(visitor.download(ready.get_by_role("link", name="Tables and figures"))) as archive:
        archive.extractall(folder)
    assert (folder / "compare/figures/curves.png").read_bytes().startswith(b"\x89PNG")
    commands = (folder / "commands.txt").read_text().splitlines()
    assert commands == visitor.page.locator(".command code").all_inner_texts()

    monkeypatch.chdir(folder)
    tables = {"report": "forecast", "forecast": "forecast", "scenarios": "scenarios", "compare": "comparison"}
    assert [command.split()[1] for command in commands] == list(tables)
    for command, (name, table) in zip(commands, tables.items(), strict=True):
        ran = cli(*shlex.split(command)[1:])
        assert ran.status == 0, ran.stderr
        pd.testing.assert_frame_equal(pd.read_csv(ran.out / f"{table}.csv"), pd.read_csv(f"{name}/{table}.csv"))
    assert json.loads((folder / "compare/summary.json").read_text())["network"] == ran.summary["network"]


def test_the_last_fitted_day_refits_and_the_days_project(visit, county):
    visitor = visit()
    visitor.open("Explore")
    expect(visitor.panel("comparison", "curves")).to_contain_text("Fitted from 2025-10-12")
    visitor.open("Data")
    with_county(visitor, county()).open("Explore")
    curves, numbers = visitor.panel("comparison", "curves"), visitor.panel("comparison", "numbers")
    expect(curves).to_contain_text("Fitted from 2025-09-28 to 2025-11-22")
    before = numbers.inner_text()
    visitor.page.get_by_label("Last fitted day").fill("2025-09-28")
    expect(visitor.problem).to_contain_text("A fit needs at least 3 dates")
    visitor.page.get_by_label("Last fitted day").fill("2025-11-21")
    expect(curves).to_contain_text("Fitted from 2025-09-28 to 2025-11-21")
    expect(numbers).not_to_have_text(before, use_inner_text=True)

    visitor.slider("Days").press("End")
    expect(curves).to_contain_text(re.compile("Fitted from 2025-09-28 to 2025-11-21.*Projected to 2026-04-16"))
    expect(curves.locator("svg")).to_have_count(2)
    for compartment in "SR":
        visitor.page.get_by_role("checkbox", name=compartment, exact=True).check()
    expect(visitor.panel("comparison", "compartments").locator("svg")).to_have_count(4)
    expect(visitor.panel("comparison", "compartments")).to_contain_text("People in R")

    visitor.set("Hours at work", 30)
    expect(visitor.page.locator(".slider:has(#hours) + .problem")).to_contain_text("cannot be 30. Give 0 to 24")
    expect(visitor.page.locator(".gallery svg")).to_have_count(6)
    visitor.set("Hours at work", 0)
    _, isolated, commuting, *_ = cells(numbers)
    assert float(isolated[1]) == pytest.approx(float(commuting[1]), abs=1e-5)
    expect(visitor.problem).to_have_count(0)


def test_the_model_alone_follows_its_sliders_on_a_tablet(visit, tmp_path):
    visitor = visit(width=820, height=1180)
    visitor.open("Explore")
    visitor.page.get_by_label("The model alone").check()
    tiles = visitor.panel("simulation", "tiles").locator("strong")
    expect(tiles.first).to_have_text("2")
    visitor.slider("beta").fill("0.6")
    expect(tiles.first).to_have_text("3")
    # The peak of SIR is 1 - (1 + ln R0) / R0 of the people.
    assert float(tiles.nth(2).inner_text().replace(",", "")) == pytest.approx(30_046, rel=0.01)
    visitor.choose("Engine", "stochastic")
    expect(visitor.panel("simulation", "course")).to_contain_text("90% of the runs")

    visitor.choose("Engine", "ode")
    visitor.choose("Model", "seirs-treatment")
    expect(visitor.panel("branches", "branches")).to_contain_text("Fold at beta")
    assert visitor.page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    visitor.choose("Model", "model.toml")
    own = tmp_path / "mine.toml"
    own.write_text(builtin_text("sis").replace("gamma", "mending"))
    visitor.upload(model=own)
    visitor.set("mending", 0.05)
    expect(tiles.first).to_have_text("8")


def test_measures_can_be_composed(visit, county):
    files = county()
    visitor = with_county(visit(), files)
    visitor.open("What if")
    visitor.page.get_by_role("button", name="Remove: Working from home").click()
    expect(visitor.page.get_by_role("group", name="Working from home")).to_have_count(0)
    visitor.choose("Another measure", "quarantine")
    visitor.page.get_by_role("button", name="Add", exact=True).click()
    visitor.page.get_by_role("group", name="Isolating cases").get_by_label("Scenario").select_option("Scenario A")
    details = visitor.panel("scenarios", "details")
    expect(details).to_contain_text(
        re.compile("Scenario A: people have 20% fewer contacts.*; 30% of cases are isolated")
    )
    plan = pendula.Plan([pendula.Measure("fewer-contacts", share=0.2), pendula.Measure("quarantine", share=0.3)])
    averted = pendula.scenarios(pendula.read_tables(**files), plan).data["averted"].sel(region="total", quantile=0.5)
    expect(visitor.panel("scenarios", "tiles").locator("strong")).to_have_text(
        [f"{about(averted[1].item())} cases averted"]
    )


def test_a_slider_gives_a_marked_first_answer_and_then_the_full_one(visit):
    visitor = visit()
    visitor.open("What if")
    tiles = visitor.panel("scenarios", "tiles")
    # The page notes all that it draws, so that nothing depends on when the test looks.
    drawn = tiles.evaluate_handle(
        """({ parentElement: panel }) => {
          const drawn = [];
          panel.addEventListener("drawn", () => drawn.push([!!panel.querySelector(".rough"), panel.innerText]));
          return drawn;
        }"""
    )
    visitor.set("Fewer by (%)", 35)
    expect(tiles).to_contain_text("35% fewer")
    (is_rough, first), (is_still_rough, full) = drawn.json_value()
    assert is_rough and "Scenario A: first answer, from 41 of 1,000 paths" in first and "35%." in first
    assert not is_still_rough and "first answer" not in full
    measures = [
        pendula.Measure("fewer-contacts", share=0.35, scenario="A"),
        pendula.Measure("home-working", share=0.5, contacts_lost=1, scenario="B"),
    ]
    averted = pendula.scenarios(pendula.demo_tables(), pendula.Plan(measures)).data["averted"].sel(region="total")
    low, _, middle, _, high = map(about, averted[1].values)
    assert f"{middle} cases averted" in full and f"95% interval {low} to {high}." in full


def test_measures_outlast_new_data(visit, county):
    files, visitor = county(), visit()
    with_county(visitor, files).page.get_by_role("button", name="Remove commuters.csv").click()
    visitor.open("What if")
    expect(visitor.page.locator("#left_out")).to_contain_text("Working from home")
    visitor.set("Fewer by (%)", 35)
    form = visitor.page.get_by_role("group", name="Fewer contacts").first
    form.get_by_text("When and where").click()
    form.locator(".selectize-input").click()
    form.locator('.option[data-value="D01"]').click()
    details = visitor.panel("scenarios", "details")
    expect(details).to_contain_text(re.compile("35% fewer contacts in Firstham"))
    expect(form.locator(".selectize-input")).to_contain_text("Firstham")
    visitor.upload(commuters=files["commuters"])
    expect(visitor.panel("scenarios", "tiles").locator("strong")).to_have_count(2)
    expect(details).to_contain_text(re.compile("35% fewer contacts in Firstham"))
    visitor.upload(regions=county("Elsewhere")["regions"])
    expect(visitor.page.locator("#left_out")).to_contain_text("was dropped, since these data lack Firstham")
    expect(visitor.panel("scenarios", "tiles").locator("strong")).to_have_count(1)


def test_a_result_of_other_settings_is_dimmed_and_says_what_it_is_of(visit, county, tmp_path):
    visitor = with_county(visit(), county())
    page = visitor.page
    visitor.open("What if")
    expect(visitor.panel("scenarios", "tiles")).to_contain_text("over 28 days")
    visitor.set("Days ahead", 999)
    expect(visitor.outdated("scenarios", "tiles")).to_contain_text(re.compile("20% fewer contacts.*Days ahead: 28"))
    expect(page.locator('[data-job="scenarios"][data-panel="tiles"] > .shown')).to_have_css("opacity", "0.4")
    visitor.set("Days ahead", 7)
    expect(visitor.panel("scenarios", "tiles")).to_contain_text("over 7 days")

    visitor.open("Outlook")
    page.get_by_label("As known on").fill("2025-11-29")
    visitor.open("Take away")
    expect(page.locator(".command code")).to_contain_text(["--until 2025-11-29"] * 3)

    (tmp_path / "empty.csv").write_text("\n")
    visitor.upload(cases=tmp_path / "empty.csv")
    expect(visitor.outdated("report", "findings")).to_contain_text("cases.csv · 4 regions")
    expect(page.get_by_text("Your files cannot be used yet")).to_be_visible()
    expect(page.locator('.command, .when-done[data-state="done"]')).to_have_count(0)
    visitor.upload(cases=county()["cases"])
    expect(page.get_by_text("“As known on” was 2025-11-29")).to_be_visible()


def test_settings_are_in_sight_and_last_until_a_fresh_start(visit, county, tmp_path):
    files, visitor = county(), visit()
    cases, settings = pd.read_csv(files["cases"]), visitor.page.locator(".settings li")
    cases.loc[cases.index[-8:], "cases"] = 0
    cases.replace("D02", "D2x").to_csv(files["cases"], index=False)
    visitor.upload(cases=files["cases"], regions=files["regions"])
    visitor.answer("it is 'D02'")
    visitor.answer("days are incomplete")
    listed = ["Other names: D2x → D02", "Incomplete last days"]
    expect(settings).to_contain_text(listed)
    visitor.upload(cases=files["cases"].rename(tmp_path / "next-week.csv"))
    expect(visitor.in_use).to_have_text("next-week.csv · 4 regions")
    expect(visitor.panel("forecast", "tiles")).to_contain_text("reported so far")
    expect(settings).to_contain_text(listed)

    visitor.page.get_by_text("Disease, beds and levels").click()
    visitor.type("Disease", "measles")
    expect(visitor.panel("reading", "understood")).to_contain_text("Disease: measles")
    visitor.start_afresh()
    visitor.upload(cases=tmp_path / "next-week.csv", regions=files["regions"])
    expect(visitor.page.locator(".question:visible")).to_contain_text("D2x")
    expect(settings).to_have_count(0)


def test_downloads_and_a_further_series_are_read_together(visit, county, tmp_path):
    files, visitor = county(), visit()
    cases = pd.read_csv(files["cases"])
    downloads = [tmp_path / f"cases-{day}.csv" for day in ("2025-11-29", "2025-12-06")]
    for path in downloads:
        cases[cases["date"] <= path.stem[6:]].to_csv(path, index=False)
    cases.assign(cases=cases.groupby("region")["cases"].cumsum()).to_csv(tmp_path / "tests.csv", index=False)
    visitor.page.set_input_files("#cases_file", downloads)
    visitor.upload(regions=files["regions"], series=tmp_path / "tests.csv")
    visitor.answer("running totals")
    expect(visitor.page.locator(".settings li")).to_contain_text(["Kind of count (tests)"])
    expect(visitor.panel("reading", "understood")).to_contain_text(
        re.compile("Tests: new cases.*2 releases", re.DOTALL)
    )
    cases[cases["date"] <= "2025-11-22"].to_csv(tmp_path / "cases-2025-11-22.csv", index=False)
    cases.to_csv(tmp_path / "visits.csv", index=False)
    visitor.page.set_input_files("#cases_file", tmp_path / "cases-2025-11-22.csv")
    visitor.upload(series=tmp_path / "visits.csv")
    expect(visitor.panel("reading", "understood")).to_contain_text(re.compile("Tests:.*Visits:.*3 releases", re.DOTALL))


def test_explore_takes_the_timing_of_the_disease(visit, county):
    files, visitor = county(), visit()
    visitor.upload(cases=files["cases"], regions=files["regions"])
    visitor.page.get_by_text("Disease, beds and levels").click()
    visitor.page.get_by_label("Disease", exact=True).fill("influenza")
    visitor.page.keyboard.press("Enter")
    expect(visitor.page.locator(".settings li")).to_contain_text(["influenza"])
    visitor.open("Explore")
    visitor.panel("comparison", "curves").wait_for()
    visitor.open("Take away")
    expect(visitor.page.locator("body")).to_contain_text("--set gamma=0.3125")


def test_swedens_raw_files_give_its_totals_by_buttons_alone(visit, real_data):
    raw, visitor = real_data / "sweden/raw", visit()
    visitor.upload(cases=next(raw.glob("*.xlsx")), regions=next(raw.glob("BE0101*")))
    for label in ("Antal per dag region", "it is '23'", "it is '04'"):
        visitor.answer(label)
    total = pd.read_csv(real_data / "sweden/cases.csv", index_col="date").values.sum()
    expect(visitor.panel("reading", "understood")).to_contain_text(re.compile(f"in 21 regions.*{total:,} in all"))


def test_a_bad_file_is_explained_and_can_be_mended(visit, county, tmp_path):
    files, visitor = county(), visit()
    (tmp_path / "empty.csv").write_text("\n")
    visitor.upload(cases=tmp_path / "empty.csv")
    visitor.drop("regions", files["regions"])
    expect(visitor.page.locator("#cases_reading .problem")).to_have_text(re.compile(r"^empty\.csv is empty"))
    expect(visitor.in_use).to_contain_text("Synthetic demo")

    cases = pd.read_csv(files["cases"])
    cases.assign(cases=cases.groupby("region")["cases"].cumsum()).to_csv(tmp_path / "sums.csv", index=False)
    visitor.upload(cases=tmp_path / "sums.csv")
    expect(visitor.page.locator(".question:visible")).to_contain_text("look cumulative")
    visitor.choose("Kind of count", "cumulative")
    expect(visitor.in_use).to_have_text("sums.csv · 4 regions")
    expect(visitor.panel("forecast", "tiles")).to_contain_text(f"{cases['cases'].tail(4 * 7).sum():,}")
    expect(visitor.problem).to_have_count(0)

    visitor.start_afresh()


def test_a_doubtful_sheet_and_column_are_settled_by_controls(visit, county, tmp_path):
    files, visitor = county(), visit()
    cases = pd.read_csv(files["cases"]).rename(columns={"cases": "north"})
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for sheet in ("spring", "autumn"):
            cases.assign(south=3 * cases["north"]).to_excel(book, sheet_name=sheet, index=False)
    visitor.upload(cases=tmp_path / "book.xlsx", regions=files["regions"])
    expect(visitor.page.locator(".question:visible")).to_contain_text("several tables")
    visitor.page.locator("#cases_reading summary").click()
    visitor.choose("Sheet", "autumn")
    expect(visitor.page.locator(".candidates:visible")).to_contain_text("south")
    visitor.choose("Column: cases", "south")
    expect(visitor.panel("reading", "understood")).to_contain_text(f"{3 * cases['north'].sum():,} in all")


def test_questions_are_answered_by_buttons_and_a_project_remembers(visit, county, cli):
    files, visitor = county(), visit()
    page, cases = visitor.page, pd.read_csv(files["cases"]).rename(columns={"cases": "north"})
    flu = cases.assign(disease="flu", south=cases["north"].to_numpy()[::-1] + 2)
    pd.concat([flu, flu.assign(disease="<b>mumps", north=1, south=2)]).to_csv(files["cases"], index=False)
    visitor.upload(cases=files["cases"])
    expect(page.locator(".question:visible th.asked")).to_have_text(["north", "south"])
    page.locator(".candidates:visible").get_by_role("button", name="south").click()
    expect(page.locator(".candidates:visible")).to_contain_text("<b>mumps")
    page.locator(".candidates:visible").get_by_role("button", name="flu").click()
    total = f"{flu['south'].sum():,} in all"
    expect(visitor.panel("reading", "understood")).to_contain_text(total)
    expect(page.locator(".question:visible")).to_have_count(0)

    project = files["cases"].with_name("pendula.toml")
    project.write_bytes(visitor.download(page.get_by_role("link", name="Save the project")).read_bytes())
    assert total in cli("check", "--project", project).stdout
    visitor.start_afresh()
    visitor.upload(project=project)
    expect(visitor.panel("reading", "understood")).to_contain_text("Now drop cases.csv")
    visitor.upload(cases=files["cases"])
    expect(visitor.panel("reading", "understood")).to_contain_text(total)


def test_two_visitors_keep_apart_and_uploads_end_with_the_visit(visit, county, app_folder, tmp_path):
    one, other = visit(), visit()
    with_county(one, county("Secretham"))
    for visitor in (one, other):
        visitor.open("Outlook")
    expect(one.panel("forecast", "trends")).to_contain_text("Secretham")
    expect(other.panel("forecast", "trends").locator("tbody tr")).to_have_count(31)
    assert "Secretham" not in other.page.content()

    other.open("Data")
    with (tmp_path / "huge.csv").open("wb") as huge:
        huge.truncate(UPLOAD_BYTES + 1)
    other.page.set_input_files("#cases_file", tmp_path / "huge.csv")
    expect(other.problem).to_contain_text("up to 200 MB")

    (upload,) = app_folder.rglob("regions.csv")
    one.context.close()
    for _ in range(600):
        if not upload.exists():
            break
        other.page.wait_for_timeout(100)
    assert not upload.exists()


def test_a_region_named_like_a_script_stays_text(visit, county):
    name = "<script>window.ran = 1</script><b class=mine>"
    visitor = with_county(visit(), county(name))
    page = visitor.page
    visitor.open("Outlook")
    expect(visitor.panel("forecast", "trends")).to_contain_text(name)
    visitor.panel("map", "map").locator(".mark-shape path").first.dispatch_event("pointermove")
    expect(page.locator("#vg-tooltip-element")).to_contain_text(name)
    expect(page.locator(".picker:visible")).to_contain_text(name)
    visitor.open("Explore")
    expect(visitor.panel("comparison", "curves").get_by_role("heading").first).to_have_text(name)
    expect(page.locator(".selectize-input:visible")).to_contain_text(name)
    visitor.open("What if")
    expect(visitor.panel("scenarios", "details")).to_contain_text(name)
    assert page.evaluate("window.ran") is None
    expect(page.locator(".mine")).to_have_count(0)


def test_long_work_can_be_cancelled_and_run_again(visit, county):
    visitor = with_county(visit(), county())
    # From within the page, so that no machine is fast enough to finish first.
    visitor.page.evaluate("""() => new MutationObserver((_, observer) => {
        const cancel = document.querySelector("#report-working:has(progress) button");
        if (!cancel) return;
        cancel.parentElement.style.animation = "none";
        cancel.focus();
        cancel.click();
        observer.disconnect();
    }).observe(document.getElementById("working"), { childList: true })""")
    visitor.open("Take away")
    again = visitor.page.locator('.problems[data-job="report"]').get_by_role("button", name="Run it again")
    expect(again).to_be_visible()
    expect(visitor.page.locator('[data-panel="findings"]')).to_be_empty()
    expect(again).to_be_focused()
    again.click()
    expect(visitor.panel("report", "findings")).to_contain_text("2025-12-06")


def test_the_rhineland_files_give_the_numbers_of_compare(visit, real_data, cli):
    folder = real_data / "rhineland"
    files = {"cases": folder / "incidence.csv"} | {role: folder / f"{role}.csv" for role in ("regions", "commuters")}
    flags = [word for role, path in files.items() for word in (f"--{role}", path)]
    study = ["--counts", "prevalence", "--until", "2022-02-15", "--r0", 0.93, "--set", "gamma=0.1"]
    expected = [
        [row["name"], *("–" if row[key] is None else format(row[key], spec) for key, spec in SHOWN.items())]
        for row in cli("compare", *flags, *study).summary["scenarios"]
    ]
    visitor = visit()
    visitor.upload(**files)
    # The file is a rate, so Pendula asks.
    expect(visitor.page.get_by_text("Please answer the question about this file.")).to_be_visible()
    visitor.page.locator("#cases_reading summary").click()
    visitor.choose("Kind of count", "prevalence")
    expect(visitor.panel("reading", "understood")).to_contain_text(re.compile("prevalence in 2.*Commuters", re.DOTALL))
    visitor.open("Explore")
    visitor.page.get_by_label("Last fitted day").fill("2022-02-15")
    for label, value in {"gamma": 0.1, "R0, fixed curve": 0.93, "Days": 200}.items():
        visitor.set(label, value)
    expect(visitor.panel("comparison", "curves")).to_contain_text(re.compile("2022-01-01 to 2022-02-15.*to 2022-07-20"))
    assert [row[:4] for row in cells(visitor.panel("comparison", "numbers"))] == expected
