"""Back, Reload, tabs and other sites, in real Chromium."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.servers import need

from .flows import filed
from .hosts import two_workers

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@pytest.fixture(scope="module")
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    need(path, "Chromium is not installed")
    with sync_playwright() as playwright:
        # People's browsers have the back/forward cache, which Playwright would turn off.
        yield playwright.chromium.launch(
            executable_path=path, args=QUIET, ignore_default_args=["--disable-back-forward-cache"]
        )


@pytest.fixture(scope="module")
def workers(chromium, tmp_path_factory):
    with two_workers(tmp_path_factory.mktemp("browser"), STORE="sqlite:///store.db") as workers:
        yield workers


@pytest.fixture
def window(chromium, workers, journal):
    with chromium.new_context(base_url=workers.one.url) as context:
        yield context


class Tab:
    """Each action names the heading that it must lead to. A prompt to send a form again has none."""

    def __init__(self, window, url, title):
        self.page = window.new_page()
        self.page.goto(url)
        self.shows(title)

    def shows(self, title):
        expect(self.page.locator("h1")).to_have_text(title, timeout=15_000)
        return self

    def press(self, label, title, **fields):
        for name, value in fields.items():
            self.page.fill(f"[name={name}]", value)
        self.page.get_by_role("button", name=label, exact=True).click()
        return self.shows(title)

    def back(self, title):
        self.page.go_back(wait_until="commit")
        return self.shows(title)

    def reload(self, title):
        self.page.reload()
        return self.shows(title)


@pytest.mark.long
def test_back_gives_a_second_branch_and_the_old_tab_cannot_confirm(window, journal):
    tab = Tab(window, "/auction", "Bid").press("Continue", "Confirm 25", amount="25").reload("Confirm 25")
    old = Tab(window, tab.page.url, "Confirm 25")
    tab.back("Bid").press("Continue", "Confirm 23", amount="23")
    old.reload("Confirm 25")
    tab.press("Pay", "Paid 23").reload("Paid 23")
    old.press("Pay", "Paid 23")
    tab.back("Paid 23").back("Paid 23")
    assert (journal("start"), journal("bid"), len(journal("charge "))) == (["start"], ["bid 25", "bid 23"], 1)


@pytest.mark.long
def test_invalid_attempts_share_one_address_and_are_not_in_the_way_back(window):
    tab = Tab(window, "/wizard", "Name").press("Continue", "Bid", name="Ann")
    address = tab.page.url
    for attempt in ("one", "two", "three"):
        tab.press("Continue", "Bid", amount=attempt)
        expect(tab.page.locator("[name=amount]")).to_have_attribute("value", attempt)
        expect(tab.page.get_by_role("alert")).to_be_visible()
        assert (tab.page.url, tab.page.locator("script").count()) == (address, 0)
    tab.press("Continue", "Ann bids 5", amount="5").back("Bid")
    expect(tab.page.locator("[name=amount]")).to_have_value("5")
    expect(tab.page.get_by_role("alert")).to_have_count(0)
    tab.press("Back", "Name")


@pytest.mark.long
def test_without_scripts_forms_and_both_kinds_of_back_work(chromium, workers):
    with chromium.new_context(base_url=workers.one.url, java_script_enabled=False) as window:
        tab = Tab(window, "/wizard", "Name").press("Continue", "Name", name="admin")
        expect(tab.page.get_by_role("alert")).to_contain_text("taken")
        tab.reload("Name").press("Continue", "Bid", name="Ann").press("Back", "Name")
        expect(tab.page.locator("[name=name]")).to_have_value("Ann")
        tab.back("Bid").back("Name")


def test_a_streamed_page_can_be_reloaded_without_running_its_step_again(window, journal):
    tab = Tab(window, "/report", "Report").press("Run", "Result")
    expect(tab.page.get_by_text("Worked")).to_be_visible()
    tab.reload("Result").press("Finish", "Finished")
    assert journal("worked") == ["worked"]


def test_a_second_click_that_cancels_the_first_still_signs_in(window, journal):
    tab = Tab(window, "/members", "Welcome").press("Sign in", "Sign in")
    tab.page.fill("[name=name]", "ann")
    tab.page.fill("[name=password]", "secret")
    posts = []
    tab.page.on("request", lambda request: request.method == "POST" and posts.append(request))
    with journal.holding("signing-in"), tab.page.expect_request(lambda _: len(posts) == 2):
        tab.page.evaluate("for (const delay of [0, 300]) setTimeout(() => document.forms[0].submit(), delay)")
    tab.shows("Hello ann").press("Finish", "Bye ann")
    assert journal("signing-in") == ["signing-in"]
    assert "session" in {cookie["name"] for cookie in window.cookies()}


@pytest.mark.long
@pytest.mark.parametrize("host", ["localhost", "127.0.0.1"], ids=["another site", "another port"])
def test_a_post_from_another_origin_is_refused_and_costs_the_visitor_nothing(window, workers, journal, host):
    tab = Tab(window, "/auction", "Bid").press("Continue", "Confirm 5", amount="5")
    Tab(window, "/invitation", "Name").press("Continue", "Check your mail", name="Ann")
    for target in (tab.page.url, journal("link")[0].split()[1]):
        other = Tab(window, f"http://{host}:{workers.other.port}/authorize", "Provider")
        other.page.evaluate(
            "url => { document.forms[0].action = url; document.forms[0].user.name = 'choice' }", arg=target
        )
        other.press("Allow", "This page cannot be opened here", choice="Pay")
    assert journal("deciding") + journal("confirming") == []
    tab.press("Pay", "Paid 5")


@pytest.mark.long
@pytest.mark.parametrize("mode", ["query", "form_post"])
def test_oauth_in_two_tabs_gives_the_provider_no_referer(window, mode):
    tabs = {name: Tab(window, f"/connect/{mode}", "Label").press("Continue", "Provider", name=name) for name in "AB"}
    for name, tab in tabs.items():
        assert tab.page.evaluate("document.referrer") == ""
        if mode == "query":
            tab.press("Allow", f"{name} is ann", user="ann")
        else:
            tab.press("Allow", "Returning", user="ann").press("Return", f"{name} is ann")
        tab.reload(f"{name} is ann")


def test_a_form_fits_a_phone_takes_a_file_and_loads_nothing_else(window):
    tab, loaded = Tab(window, "/filing", "Document"), []
    tab.page.on("request", lambda request: loaded.append(request.resource_type))
    tab.page.set_viewport_size({"width": 320, "height": 568})
    name = "a-very-long-name" * 6 + ".txt"
    tab.page.get_by_label("File").set_input_files({"name": name, "mimeType": "text/plain", "buffer": b"words"})
    tab.press("Continue", f"Got {name}").press("Back", "Document")
    assert tab.page.evaluate("document.documentElement.scrollWidth") == 320
    tab.press("Continue", f"Got {name}").press("Next", "Sure?").press("File it", filed(name, b"words"))
    assert set(loaded) == {"document", "stylesheet"}
