from tests.web.test_browser import Tab


def at_pay(window, start):
    return Tab(window, start, "Guest").press("Continue", "Pay for Ann", name="Ann")


def click(tab, label):
    tab.page.get_by_text(label, exact=True).click()


def polls(tab, count=1):
    """Wait until the waiting page has asked so often whether it is over."""
    for _ in range(count):
        tab.page.wait_for_event("request", lambda request: "_poll=" in request.url)
