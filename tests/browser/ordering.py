from tests.web.test_browser import Tab


def at_pay(window, start):
    return Tab(window, start, "Guest").press("Continue", "Pay for Ann", name="Ann")


def click(tab, label):
    """For a click that leads to the waiting page. Chromium answers no query about a page while its poll is open."""
    tab.page.get_by_text(label, exact=True).click(no_wait_after=True)


def polls(tab, count=1):
    """Wait until the waiting page has asked so often whether it is over."""
    for _ in range(count):
        tab.page.wait_for_event("request", lambda request: "_poll=" in request.url)
