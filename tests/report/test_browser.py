"""The report in a real browser, offline."""

import shutil
from collections import Counter
from contextlib import contextmanager

import pytest

from lotsize_mip import Item, Link, Problem, read_problem, solve

sync_api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
expect = sync_api.expect
NAMES = ["</script><img src=x onerror=alert(1)>", "10 歯車", '9 "&amp;"']


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if not found:
        pytest.skip("there is no Chromium on the PATH")
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@contextmanager
def opened(browser, result, tmp_path):
    """Fails if the page asks for anything, or has an error."""
    result.write_report(path := tmp_path / "plan.html")
    assert path.stat().st_size < 5e6
    with browser.new_context(offline=True) as context:
        page, events = context.new_page(), []
        page.on("request", lambda request: events.append(request.url))
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(str(event)))
        page.goto(path.as_uri())
        yield page
        assert events == [path.as_uri()]


def column(page, table, number=1):
    return page.locator(f"{table} tbody tr td:nth-child({number})").all_text_contents()


def sort_by(page, heading):
    page.locator("#plan-table th").get_by_text(heading, exact=True).click()
    return column(page, "#plan-table")


def test_three_items(browser, tmp_path):
    items = [  # daily lots of 10, 70 and 140 are each item's own best
        Item(name, lot**2 / 20, echelon_holding_cost=1, resource=NAMES[0], setup_time=2)
        for name, lot in zip(NAMES, (10, 70, 140), strict=True)
    ]
    links = [Link(NAMES[1], NAMES[0]), Link(NAMES[2], NAMES[1])]
    result = solve(Problem(items, links, 10, period="day", capacities={NAMES[0]: 2.5}))
    with opened(browser, result, tmp_path) as page:
        assert page.locator("h1").text_content() == f"Lot sizes for {NAMES[0]}"
        assert column(page, "#plan-table", 5) == ["1 day", "1 week", "2 weeks"]
        assert sort_by(page, "interval") == NAMES[::-1]
        assert sort_by(page, "interval") == NAMES
        assert sort_by(page, "lot") == NAMES[::-1]
        assert sort_by(page, "item")[1:] == [NAMES[2], NAMES[1]]  # 9 before 10

        page.locator("#plan-table").get_by_role("link", name=NAMES[1]).click()
        expect(page.locator("#item-name")).to_have_text(NAMES[1])
        assert column(page, "#item") == [NAMES[0], NAMES[2]]
        page.locator("#item").get_by_role("link", name=NAMES[0]).click()
        expect(page.locator("#item")).to_contain_text("it is a finished item")
        page.go_back()
        expect(page.locator("#item-name")).to_have_text(NAMES[1])
        page.keyboard.press("Escape")
        expect(page.locator("#item")).to_be_hidden()

        # Weeks alternate between 9 and 8 setups of 2, against a capacity of 17.5.
        expect(page.locator(".load figcaption")).to_contain_text("peak 18, capacity 17.5")
        assert (page.locator(".bars i").count(), page.locator(".bars .over").count()) == (52, 26)
        expect(page.locator(".caveat")).to_contain_text("not staggered")
        page.set_viewport_size({"width": 380, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


@pytest.mark.parametrize(("file", "base"), [("adventureworks.csv", "1w"), ("willems_38.csv", "1d")])
def test_a_real_plant(browser, data, tmp_path, file, base):
    problem = read_problem(data / "plants" / file, carrying_rate=0.25, period="year", calendar=base)
    result = solve(problem)
    part = Counter(link.item for link in problem.links).most_common(1)[0][0]
    with opened(browser, result, tmp_path) as page:
        counts = sorted(Counter(result.intervals.values()).items())
        assert column(page, "#intervals-table", 2) == [f"{count:,}" for _, count in counts]
        intervals = [*map(result.intervals.get, sort_by(page, "interval"))]
        assert intervals == sorted(result.intervals.values(), reverse=True)

        rows = page.locator("#plan-table tbody tr")
        expect(rows.nth(250)).to_be_hidden()
        rows.nth(199).scroll_into_view_if_needed()
        expect(rows.nth(250)).to_be_visible()
        page.locator("#plan ~ .search input").first.fill(part.upper())
        found = column(page, "#plan-table")
        assert sorted(found) == sorted(name for name in result.lots if part in name)
        page.locator("#plan-table").get_by_role("link", name=part, exact=True).click()
        expect(page.locator("#item-name")).to_have_text(part)
        parents = [link.parent for link in problem.links if link.item == part]
        parts = [link.item for link in problem.links if link.parent == part]
        assert column(page, "#item") == parents + parts
