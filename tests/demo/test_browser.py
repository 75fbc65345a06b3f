import pytest
from playwright.sync_api import expect

from tests.web.test_browser import Tab, chromium  # noqa: F401


@pytest.mark.long
def test_the_script_drives_the_checkout_as_json(chromium, demo):  # noqa: F811
    with chromium.new_context(base_url=demo.url) as window:
        page = Tab(window, "/json", "The checkout as JSON").page

        def press(label, title, **fields):
            for name, value in fields.items():
                page.fill(f"[name={name}]", value)
            page.get_by_role("button", name=label, exact=True).last.click()
            expect(page.locator("h2")).to_have_text(title, timeout=15_000)

        press("Continue", "Choose a tea")
        page.get_by_label("Tea").select_option(label="Sencha, €9.00")
        press("Continue", "Choose a tea", quantity="100")
        expect(page.get_by_role("alert")).to_contain_text("Quantity: ")
        press("Continue", "Added", quantity="2")
        press("Back", "Choose a tea")
        expect(page.get_by_label("Quantity")).to_have_value("2")
        press("Continue", "Added")
        page.reload()
        press("Check out", "How would you like to get it?")
        press("Collect it", "Collection")
        press("Continue", "Check your order", name="A Buyer")
        press("Change", "Collection")
        press("Continue", "Check your order", name="A <b>Friend</b>")
        expect(page.locator("#page")).to_contain_text("A <b>Friend</b>")
        page.get_by_role("button", name="Confirm").click()
        expect(page.locator("#total")).to_have_text("€18.00", timeout=15_000)


@pytest.mark.long
def test_a_booking_goes_by_the_payment_site_to_its_ticket(chromium, demo):  # noqa: F811
    with chromium.new_context(base_url=demo.url, java_script_enabled=False) as window:
        tab = Tab(window, "/book", "Pick a seat").press("Row B, seat 1", "Who is coming?")
        tab.press("Continue", "Check your answers", name="A Guest").press("Pay", "Payment site")
        tab.press("Pay €24.00", "Your ticket for B1")
