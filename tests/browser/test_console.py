"""Support staff at the console, with axe's verdict on every page."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.servers import wait_until
from tests.support.web import Site, browser, visit

AXE = Path(__file__).parent / "node_modules/axe-core/axe.min.js"
CONSOLE = "/staff/console/"


@pytest.fixture
def theatre(tmp_path):
    with Site("tests.operations.console.theatre:make", tmp_path, options=["--factory"]) as site:
        yield site


def audit(page):
    """In the light on a desk, and in the dark on a phone."""
    page.evaluate(AXE.read_text())
    for scheme, width in ("dark", 320), ("light", 1200):
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": width, "height": 800})
        violations = page.evaluate("axe.run({preload: false}).then(result => result.violations)")
        assert [(each["id"], each["nodes"][0]["html"]) for each in violations] == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.long
def test_a_stuck_booking_is_found_by_its_key_and_retried(chromium, theatre, npm_packages):
    with browser(theatre.url) as buyer, chromium.new_context(base_url=theatre.url) as window:
        visit(buyer, "/orders/6/book")
        waiting = visit(buyer, "/orders/7/book").submit(name="Ann").choose("Pay")
        buyer.post("/switch/printer")
        buyer.post("/paid/Ann")
        wait_until(lambda: "is stuck" in theatre.log.read_text(), "the failures")

        window.add_cookies([{"name": "staff", "value": "sam", "url": theatre.url}])
        page, complaints = window.new_page(), []
        page.on("console", lambda message: "Content Security" in message.text and complaints.append(message.text))
        page.goto(CONSOLE + "flows")
        audit(page)
        page.get_by_role("link", name="book", exact=True).click()
        audit(page)
        page.get_by_role("link", name="Runs", exact=True).click()
        page.get_by_label("Key").fill("order:7")
        page.get_by_role("button", name="Find").click()
        expect(page.locator("tbody tr")).to_have_count(1)
        audit(page)
        page.locator("tbody").get_by_role("link").click()
        expect(page.locator("h1")).to_have_text("book stuck")
        why = page.get_by_role("region", name="What is wrong")
        expect(why).to_contain_text("ConnectionError: the ticket service did not answer for …")
        audit(page)

        page.get_by_role("link", name="Cancel").click()
        page.get_by_role("button", name="Cancel the run").click()  # without saying that the key has been looked up
        expect(page.get_by_role("checkbox")).to_be_focused()
        audit(page)
        page.get_by_role("link", name="Keep it").click()

        buyer.post("/switch/printer")
        page.get_by_role("button", name="Retry").click()
        expect(page.locator("h1")).to_have_text("book finished")
        expect(page.get_by_role("status")).to_contain_text("no longer in trouble")
        audit(page)
        assert (waiting.reload().title, complaints) == ("Your ticket", [])
        assert "'sam' asked to retry flow" in theatre.log.read_text()
