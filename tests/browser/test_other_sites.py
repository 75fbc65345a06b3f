"""Frames and posts across sites, and a strict content security policy."""

from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests.web.test_browser import Tab

from .ordering import at_pay, click, polls


def elsewhere(window, site, html):
    return Tab(window, f"{site.other}/echo?{urlencode({'html': f'<h1>Partner</h1>{html}'})}", "Partner")


@pytest.mark.long
def test_a_named_site_can_frame_a_whole_flow(window, site, event, webhook):
    tab = elsewhere(window, site, f'<iframe src="{site.url}/open/order/{event}/stay" height="600"></iframe>')
    frame = tab.page.frame_locator("iframe")
    frame.get_by_label("Name").fill("Ann")
    frame.get_by_role("button", name="Continue").click()
    frame.get_by_role("button", name="Pay").click()
    webhook()
    expect(frame.locator("h1")).to_have_text("Paid for Ann", timeout=15_000)


def test_by_default_no_other_site_can_frame_a_page(window, site, event):
    tab = elsewhere(window, site, "")
    with tab.page.expect_event("requestfailed") as failed:
        tab.page.set_content(f'<iframe src="{site.url}/plain/order/{event}/stay"></iframe>')
    assert failed.value.failure == "net::ERR_BLOCKED_BY_RESPONSE"


@pytest.mark.long
@pytest.mark.parametrize(("settings", "title"), [("open", "Pay for Bea"), ("plain", "This page cannot be opened here")])
def test_only_a_named_site_can_post_to_a_page(window, site, event, settings, title):
    page = Tab(window, f"/{settings}/order/{event}/stay", "Guest").page
    form = f'<form method="post" action="{page.url}"><input name="name"><button>Send</button></form>'
    elsewhere(window, site, form).press("Send", title, name="Bea")


def test_naming_one_site_lets_no_other_in(window, site, event):
    page = Tab(window, f"/open/order/{event}/stay", "Guest").page
    stranger = window.new_page()  # about:blank, whose origin is nobody's
    stranger.set_content(
        f'<form method="post" action="{page.url}"><button name="name" value="Bea">Send</button></form>'
    )
    stranger.get_by_role("button").click()
    expect(stranger.locator("h1")).to_have_text("This page cannot be opened here")


@pytest.fixture
def complaints(window):
    found = []
    window.on("console", lambda message: "Content Security Policy" in message.text and found.append(message.text))
    return found


@pytest.mark.long
def test_the_packaged_pages_are_styled_under_a_strict_policy(window, event, webhook, complaints):
    tab = Tab(window, f"/packaged/order/{event}/stay", "Guest").press("Continue", "Guest", name=" ")
    expect(tab.page.get_by_role("alert")).to_have_css("border-top-width", "3px")
    tab = at_pay(window, f"/packaged/order/{event}/stay")
    click(tab, "Pay")
    polls(tab)
    webhook()
    expect(tab.shows("Paid for Ann").page.locator("main")).to_have_css("border-radius", "16px")
    window.clear_cookies()
    expect(tab.reload("This page cannot be opened here").page.locator("main")).to_have_css("border-radius", "16px")
    assert complaints == []
    tab.page.evaluate("document.head.append(Object.assign(document.createElement('style'), {textContent: 'p{}'}))")
    tab.page.evaluate("0")
    assert complaints, "the policy is not in force"


@pytest.mark.long
def test_a_nonce_is_that_of_the_request_that_shows_the_page(window, event, webhook, complaints):
    def ran(tab, *scripts):
        for _ in "as it came", "reloaded":
            for script in scripts:
                expect(tab.page.locator("html")).to_have_attribute(f"data-{script}", "ran")
            tab.page.reload()
        return tab

    tab = ran(Tab(window, f"/nonce/scripted/{event}", "Guest"), "layout")
    ran(tab.press("Continue", "Own", name="Ann"), "layout", "own")
    click(tab, "Next")
    polls(tab)
    webhook()
    ran(tab.shows("Drawn with nobody there"), "layout", "own")
    assert complaints == []
