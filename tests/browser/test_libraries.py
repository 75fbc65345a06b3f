"""htmx and Turbo, as npm has them."""

import pytest
from playwright.sync_api import expect

from tests.web.test_browser import Tab

from .ordering import click, polls

pytestmark = [pytest.mark.usefixtures("npm_packages"), pytest.mark.long]


@pytest.fixture(params=["htmx2", "htmx4", "turbo", "htmx2 embedded", "htmx4 embedded"])
def start(request, window, event):
    """`start(how)` is a tab at the first page. Its document has a mark, which a full load would remove."""
    library, _, embedded = request.param.partition(" ")

    def start(how="stay"):
        url = f"/embedding/{library}/{event}/{how}" if embedded else f"/{library}/order/{event}/{how}"
        tab = Tab(window, url, "Guest")
        tab.page.evaluate("window.mark = true")
        tab.around = ["Around"] * bool(embedded)
        return tab

    return start


def assert_swapped(tab):
    assert tab.page.evaluate("window.mark")
    assert tab.page.locator("nav").all_inner_texts() == tab.around


def test_a_refused_form_both_kinds_of_back_and_reload(start):
    tab = start().press("Continue", "Guest", name=" ", age="41")
    expect(tab.page.get_by_role("alert")).to_be_visible()
    expect(tab.page.locator("[name=age]")).to_have_value("41")
    tab.press("Continue", "Pay for Ann", name="Ann").press("Back", "Guest")
    expect(tab.page.locator("[name=name]")).to_have_value("Ann")
    tab.press("Continue", "Pay for Bea", name="Bea")
    assert_swapped(tab)
    tab.back("Guest").press("Continue", "Pay for Cy", name="Cy")
    assert tab.page.locator("nav").all_inner_texts() == tab.around
    tab.reload("Pay for Cy").back("Guest").press("Continue", "Pay for Di", name="Di")


def test_a_refusal_is_shown(start, window):
    tab = start()
    window.clear_cookies()
    tab.press("Continue", "This page cannot be opened here", name="Ann")
    click(tab, "Start again")
    tab.shows("Guest").press("Continue", "Pay for Ann", name="Ann")


def test_a_wait_moves_on_by_itself(start, webhook):
    tab = start().press("Continue", "Pay for Ann", name="Ann")
    click(tab, "Pay")
    polls(tab)
    webhook()
    tab.shows("Paid for Ann").reload("Paid for Ann")


@pytest.mark.parametrize("how", ["redirect", "form"])
def test_a_hand_over_leaves_the_site_and_back_does_not_bounce(start, site, webhook, how):
    tab = start(how).press("Continue", "Pay for Ann", name="Ann").press("Pay", "Provider")
    assert tab.page.url.startswith(site.other)
    tab.page.go_back(wait_until="commit")
    polls(tab)
    webhook()
    tab.shows("Paid for Ann")
