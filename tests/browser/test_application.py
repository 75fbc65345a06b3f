"""The demo's application, by keyboard alone on a narrow screen, with axe's verdict on every page."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.web import Site

AXE = Path(__file__).parent / "node_modules/axe-core/axe.min.js"
SHAPE = "[...new Set([...document.querySelectorAll('main *')].map(each => each.tagName + each.className))].join()"
PHONE = {"width": 320, "height": 640}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Site("webapp_demo.app:app", tmp_path_factory.mktemp("application")) as site:
        yield site


class Keyboard:
    def __init__(self, page):
        self.page = page
        self.audited = set()

    def reach(self, control):
        for _ in range(60):
            if control.evaluate("element => element === document.activeElement"):
                return
            self.page.keyboard.press("Tab")
        pytest.fail(f"Tab never reaches {control}")

    def type(self, label, text):
        self.reach(self.page.get_by_label(label))
        self.page.keyboard.type(text)

    def press(self, name, title):
        self.reach(self.page.get_by_role("button", name=name, exact=True).last)
        with self.page.expect_navigation():
            self.page.keyboard.press("Enter")
        expect(self.page.locator("h1")).to_have_text(title)
        self.audit()

    def audit(self):
        """Once for each page that differs in more than its words."""
        shape = self.page.evaluate(SHAPE)
        if shape not in self.audited:
            self.audited.add(shape)
            self.page.evaluate(AXE.read_text())
            violations = self.page.evaluate("axe.run().then(result => result.violations)")
            assert [(each["id"], each["nodes"][0]["html"]) for each in violations] == []
        assert self.page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


@pytest.mark.long
def test_a_household_of_three_applies(chromium, demo, npm_packages):
    tasks, household = "Apply for help with heating", "Who lives with you?"
    with chromium.new_context(base_url=demo.url, viewport=PHONE) as window:
        (page := window.new_page()).goto("/application")
        keys = Keyboard(page)
        keys.audit()
        keys.press("Continue", tasks)
        expect(page.get_by_role("alert")).to_contain_text("Complete all the tasks")

        keys.press("Your household", household)
        for add, name in ("Add", "Ann"), ("Add another", "Bob Featherstonehaugh-Cholmondeley"), ("Add another", "Cy"):
            keys.press(add, "Their details")
            keys.type("Full name", name)
            keys.type("Date of birth", "04042015")
            keys.press("Continue", "Who are they to you?")
            keys.press("Child", household)
        keys.press("Remove: Ann", "Are you sure you want to remove Ann?")
        keys.press("Yes", household)
        keys.press("Continue", tasks)
        expect(page.get_by_role("button", name="Your household")).to_have_accessible_description("Completed")

        keys.press("About you", "About you")
        keys.type("Full name", "Dee")
        keys.type("Postcode", "AB1 2CD")
        keys.press("Continue", tasks)
        keys.press("Your income", "Do you have an income?")
        keys.press("Yes", "How much is it?")
        keys.type("Income each month", "1200")
        keys.press("Continue", tasks)
        keys.press("Continue", "Declaration")
        keys.type("What I have said is true", " ")
        keys.press("Continue", "Check your answers")

        keys.press("Change: Cy: Who are they to you?", "Who are they to you?")
        keys.press("Partner", "Check your answers")
        expect(page.locator("main h2")).to_have_text(["About you", "Your income", "Your household"])
        expect(page.locator("dd")).to_have_text(
            [
                *("Dee", "AB1 2CD", "Yes", "€1,200.00"),
                *("Bob Featherstonehaugh-Cholmondeley", "April 4, 2015", "Child", "Cy", "April 4, 2015", "Partner"),
            ]
        )
        keys.press("Send the application", "Application sent")
        expect(page.locator("main")).to_contain_text("a household of 3")
