"""The report's page on a laptop, on paper and on a phone."""

import re

from playwright.sync_api import expect

import pendula


def test_the_report_can_be_read_searched_and_printed(browser, county, tmp_path):
    file = tmp_path / "report.html"
    file.write_text(pendula.report(pendula.read_tables(**county("Öland"))).html(), "utf-8")
    page, errors = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(file.as_uri())
    page.wait_for_selector("body[data-drawn]")

    expect(page.locator(".tile")).to_have_count(4)
    left, right = (chart.bounding_box() for chart in page.locator(".beside .chart").all())
    assert left["x"] + left["width"] <= right["x"]
    assert max(box["y"] + box["height"] for box in (left, right)) <= 768
    assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) <= 4

    page.get_by_text("The measures in detail").click()
    table = page.locator("details[open] figure:has(table)")
    table.get_by_role("searchbox").fill("oland")
    table.get_by_role("button", name="Cases").click()
    expect(table.locator("tbody tr:visible")).to_have_count(3)
    expect(table.locator("tbody tr:visible").first).to_contain_text("No measures")

    page.set_viewport_size({"width": 390, "height": 844})
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert errors == []
    page.close()
