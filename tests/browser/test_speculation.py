"""What browsers and their libraries do unasked: fetch a link before it is followed, and save a page."""

from urllib.parse import urlencode

import pytest

from tests.web.test_browser import Tab

pytestmark = [pytest.mark.usefixtures("npm_packages"), pytest.mark.long]

PREFETCHERS = {
    "turbo": '<script src="/npm/@hotwired/turbo/dist/turbo.es2017-umd.js"></script>',
    "link": '<link rel="prefetch" href="{url}">',
}


@pytest.mark.parametrize("prefetcher", PREFETCHERS)
def test_a_prefetch_starts_nothing_and_the_click_works(window, event, prefetcher):
    url = f"/turbo/order/{event}/stay"
    html = (
        f'<!doctype html><head>{PREFETCHERS[prefetcher].format(url=url)}</head><h1>Shop</h1><a href="{url}">Order</a>'
    )
    tab = Tab(window, "/echo?html=<h1>Blank</h1>", "Blank")
    with tab.page.expect_response(lambda response: response.url.endswith(url)) as prefetched:
        tab.page.goto(f"/echo?{urlencode({'html': html})}")
        tab.page.hover("a")
    assert prefetched.value.status == (200 if prefetcher == "turbo" else 503)
    assert window.cookies() == []
    tab.page.click("a")
    tab.shows("Guest").press("Continue", "Pay for Ann", name="Ann")


@pytest.mark.parametrize("url", ["/htmx2/order/{}/stay", "/embedding/htmx2/{}/stay"])
def test_htmx_saves_no_answers(window, event, url):
    tab = Tab(window, url.format(event), "Guest").press("Continue", "Pay for Renate", name="Renate")
    tab.press("Back", "Guest").press("Continue", "Pay for Bea", name="Bea")
    assert "Renate" not in tab.page.evaluate("JSON.stringify([localStorage, sessionStorage])")
