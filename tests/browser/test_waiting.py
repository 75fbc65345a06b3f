"""The waiting page, and the way to a hosted payment and back."""

import pytest

from tests.web.journal import Journal
from tests.web.test_browser import Tab

from .ordering import at_pay, click, polls


@pytest.fixture
def scriptless(chromium, site):
    with chromium.new_context(base_url=site.url, java_script_enabled=False) as context:
        yield context


def test_it_is_not_reloaded_while_nothing_changes_and_then_moves_on(scriptless, event, webhook):
    tab, commits = at_pay(scriptless, f"/plain/order/{event}/stay"), []
    tab.page.on("framenavigated", lambda frame: commits.append(frame.url))
    click(tab, "Pay")
    polls(tab, 3)
    assert len(commits) == 1
    webhook()
    tab.shows("Paid for Ann")
    assert len(commits) == 2


def test_the_focus_stays_where_it_was_and_cancel_works_during_a_poll(scriptless, event):
    tab = at_pay(scriptless, f"/plain/order/{event}/stay")
    click(tab, "Pay")
    polls(tab)
    for _ in "Check now", "Cancel":
        tab.page.keyboard.press("Tab")
    polls(tab, 2)
    tab.page.keyboard.press("Enter")
    tab.shows("Cancelled")


def test_it_keeps_waiting_through_a_commit_that_a_worker_is_finishing(scriptless, site, event, webhook):
    tab, journal = at_pay(scriptless, f"/plain/order/{event}/stay"), Journal(site.folder)
    click(tab, "Pay")
    with journal.holding(event):
        polls(tab)
        webhook()
        journal.wait_for(event)
        polls(tab, 2)
        other = Tab(scriptless, tab.page.url, "Not finished yet")
    tab.shows("Paid for Ann")
    other.shows("Paid for Ann")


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
