"""Rows, Back, Enter and the styles, in real Chromium and without scripts."""

import pytest
from playwright.sync_api import expect

from tests.support.web import Site
from tests.web.test_browser import Tab, chromium  # noqa: F401


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Site("tests.forms.site:app", tmp_path_factory.mktemp("forms")) as site:
        yield site


@pytest.mark.long
@pytest.mark.parametrize("path", ["/own", "/packaged"])
def test_nothing_is_typed_twice(chromium, site, path):  # noqa: F811
    with chromium.new_context(base_url=site.url, java_script_enabled=False) as window:
        refused = []
        window.on("console", lambda message: "Content Security" in message.text and refused.append(message.text))
        tab = Tab(window, path, "Tempo").press("Schnell", "Sendung")
        page = tab.page
        page.get_by_label("Gramm").fill("7")
        tab.press("Weiteren Eintrag hinzufügen: Pakete", "Sendung")
        expect(page.get_by_role("group", name="Paket 2")).to_be_focused()
        page.get_by_label("Gramm").last.fill("1.500")
        tab.press("Entfernen: Paket 1", "Sendung")
        expect(page.get_by_label("Gramm")).to_have_count(1)

        back = page.get_by_role("button", name="Zurück")
        assert back.bounding_box()["y"] < page.locator("h1").bounding_box()["y"]
        expect(back).to_have_css("text-decoration-line", "underline")
        tab.press("Zurück", "Tempo", notiz="halb")
        expect(page.locator("[aria-current]")).to_have_text("Schnell")
        tab.press("Schnell", "Sendung")
        page.get_by_label("Notiz").press("Enter")
        tab.shows("Prüfen Sie Ihre Angaben").press("Weiter", "2 halb [1500]")
        assert refused == []
        if path == "/own":
            expect(page.get_by_role("button", name="Menü")).to_have_css("font-weight", "400")
