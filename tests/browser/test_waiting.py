"""The waiting page, and the way to a hosted payment and back."""

import pytest

from tests.web.journal import Journal
from tests.web.test_browser import Tab

from .ordering import at_pay, click, polls


@pytest.fixture
def scriptless(chromium, site):
    with chromium.new_context(base_url=site.url, java_script_enabled=False) as context:
        yield context


def at_wait(window, start):
    return at_pay(window, start).press("Pay", "Waiting")


@pytest.mark.long
@pytest.mark.parametrize("navigation_api", [True, pytest.param(False, marks=pytest.mark.long)])
def test_it_is_not_reloaded_while_nothing_changes_and_then_moves_on(window, event, webhook, navigation_api):
    if not navigation_api:
        window.add_init_script("window.navigation = undefined")
    tab, commits = at_pay(window, f"/strict/order/{event}/stay"), []
    tab.page.on("framenavigated", lambda frame: commits.append(frame.url))
    click(tab, "Pay")
    polls(tab, 2)
    assert len(commits) == 1
    webhook()
    tab.shows("Paid for Ann")
    assert len(commits) == 2


@pytest.mark.long
def test_the_focus_stays_where_it_was_and_cancel_works_during_a_poll(window, event):
    tab = at_wait(window, f"/plain/order/{event}/stay")
    for _ in "Check now", "Cancel":
        tab.page.keyboard.press("Tab")
    polls(tab, 2)
    tab.page.keyboard.press("Enter")
    tab.shows("Cancelled")


@pytest.mark.long
def test_it_keeps_waiting_through_a_commit_that_a_worker_is_finishing(window, site, event, webhook):
    tab, journal = at_wait(window, f"/plain/order/{event}/stay"), Journal(site.folder)
    with journal.holding(event):
        webhook()
        journal.wait_for(event)
        polls(tab)
        other = Tab(window, tab.page.url, "Not finished yet")
    tab.shows("Paid for Ann")
    other.shows("Paid for Ann")


@pytest.mark.long
def test_ten_tabs_leave_the_site_usable_and_outlast_a_restart(window, site, event, webhook):
    first = at_wait(window, f"/strict/order/{event}/stay")
    tabs = [first, *(Tab(window, first.page.url, "Waiting") for _ in range(9))]
    for tab in tabs:
        tab.page.evaluate("window.mark = true")
    at_pay(window, f"/strict/order/{event}-other/stay")
    site.kill()
    try:
        tabs[-1].page.wait_for_event("requestfailed")
    finally:
        site.start()
    assert all(tab.page.evaluate("window.mark") for tab in tabs)
    webhook()
    for tab in tabs:
        tab.shows("Paid for Ann")


@pytest.mark.long
def test_it_outlasts_the_errors_of_a_proxy(window, event, webhook):
    statuses = [502]
    window.route("**/*_poll=ask", lambda route: route.fulfill(status=statuses.pop()) if statuses else route.fallback())
    tab = at_wait(window, f"/plain/order/{event}/stay")
    tab.page.evaluate("window.mark = true")
    polls(tab, 2)
    assert tab.page.evaluate("window.mark")
    webhook()
    tab.shows("Paid for Ann")


@pytest.mark.long
def test_a_refusal_is_shown(window, event):
    tab = at_wait(window, f"/plain/order/{event}/stay")
    window.clear_cookies()
    tab.shows("This page cannot be opened here")


@pytest.mark.long
def test_without_scripts_it_is_refreshed(scriptless, event, webhook):
    tab = at_wait(scriptless, f"/plain/order/{event}/stay")
    polls(tab, 2)
    webhook()
    tab.shows("Paid for Ann")
    assert "_poll" not in tab.page.url


@pytest.mark.long
@pytest.mark.parametrize("name", ["unscripted", pytest.param("unconnected", marks=pytest.mark.long)])
def test_it_moves_on_under_a_policy_that_refuses_the_script_or_its_question(window, event, webhook, name):
    tab = at_wait(window, f"/{name}/order/{event}/stay")
    webhook()
    tab.shows("Paid for Ann")


@pytest.mark.long
@pytest.mark.parametrize("way_back", ["Return", "Post back"])
@pytest.mark.parametrize("first", ["browser", "webhook"])
def test_returning_from_the_provider(window, site, event, webhook, way_back, first):
    tab = at_pay(window, f"/plain/order/{event}/redirect").press("Pay", "Provider")
    assert tab.page.url.startswith(site.other)
    if first == "webhook":
        webhook()
    click(tab, way_back)
    if first == "browser":
        polls(tab)
        webhook()
    tab.shows("Paid for Ann").reload("Paid for Ann")


def test_never_returning(window, site, event, webhook):
    journal = Journal(site.folder)
    at_pay(window, f"/plain/order/{event}/redirect").press("Pay", "Provider").page.close()
    webhook()
    journal.wait_for(event)


@pytest.mark.long
@pytest.mark.parametrize("how", ["redirect", "form"])
def test_back_from_the_provider_shows_the_waiting_page_and_does_not_bounce(window, event, webhook, how):
    tab, visits = at_pay(window, f"/plain/order/{event}/{how}").press("Pay", "Provider"), []
    tab.page.on("request", lambda request: "/provider" in request.url and visits.append(request.url))
    tab.page.go_back(wait_until="commit")
    polls(tab, 2)
    assert visits == []
    for key in "Tab", "Tab", "Enter":  # "Go back to the other site"
        tab.page.keyboard.press(key)
    tab.shows("Provider")
    click(tab, "Return")
    webhook()
    tab.shows("Paid for Ann")
