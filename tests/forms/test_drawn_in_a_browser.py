"""What only a browser can tell of the packaged pages: what is hidden, what is where, and what the script does."""

from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect
from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.testclient import TestClient

from effectful import resumable
from effectful.web import Flows, ask, review
from effectful.web._http.pages.assets import SCRIPT
from effectful.web._http.pages.time_limits import TimeLimit
from tests.web.test_browser import chromium  # noqa: F401

from .pages import Templates, drawn, form, posted, single
from .test_unions import Person


@pytest.fixture
def show(chromium):  # noqa: F811
    def show(html, now=None, **options):
        contexts.append(context := chromium.new_context(**options))
        context.route("**/page", lambda route: route.fulfill(body=html, content_type="text/html"))
        context.route("**/*.css", lambda route: route.fulfill(body="", content_type="text/css"))
        context.route("**/*.js", lambda route: route.fulfill(body=SCRIPT.content, content_type="text/javascript"))
        context.route("**/flow/page", lambda route: route.fulfill(json=now or {}))
        page = context.new_page()
        page.goto("http://localhost/page")
        return page

    contexts = []
    yield show
    for context in contexts:
        context.close()


@pytest.mark.long
def test_a_kind_shows_its_fields_when_it_is_chosen_by_keyboard(show):
    page = show(drawn(form(Person)), java_script_enabled=False)
    address, line = (page.locator(f'[name="contact.{name}"]') for name in ("email.address", "post.address.0.text"))
    expect(address).to_be_hidden()
    for key in "Tab", "Space", "Tab":
        page.keyboard.press(key)
    expect(address).to_be_focused()
    for key in "Shift+Tab", "ArrowDown":
        page.keyboard.press(key)
    expect(address).to_be_hidden()
    expect(line).to_be_visible()


def test_a_phone_number_keeps_its_order_on_an_arabic_page(show):
    page = show(drawn(single(str, name="phone"), posted(phone="+44 20 7946"), templates=Templates(language="ar")))
    expect(page.locator("html")).to_have_css("direction", "rtl")
    expect(page.locator("[name=phone]")).to_have_css("direction", "ltr")


class Caller(BaseModel):
    phone: str


@resumable
async def call():
    await ask(Caller)
    await review()


LEFT_EDGES = """(dd) => {
    const text = document.createTreeWalker(dd, NodeFilter.SHOW_TEXT).nextNode(), range = new Range();
    const edge = (at) => (range.setStart(text, at), range.setEnd(text, at + 1), range.getBoundingClientRect().x);
    return [0, 4, 7].map(edge);
}"""


def test_and_on_its_review(show):
    client = TestClient(Starlette(routes=[Flows("memory://", language="ar").route("/", call)]))
    page = show(client.post(client.get("/").url, data={"phone": "+44 20 7946 0958"}).text)
    edges = page.locator("dd").evaluate(LEFT_EDGES)
    assert edges == sorted(edges)


def limited(seconds):
    limit = TimeLimit(datetime(2027, 4, 23, 14, 30, tzinfo=UTC), seconds, 1, "/flow/page")
    return drawn(single(str), templates=Templates(language="en-GB"), _deadline=limit, _script="/pages.js")


@pytest.mark.parametrize(("scripts", "said"), [(False, "23 April 2027, 14:30 UTC"), (True, "23:30 GMT+9")])
def test_a_time_limit_is_right_in_any_zone(show, scripts, said):
    page = show(limited(590), java_script_enabled=scripts, timezone_id="Asia/Tokyo")
    expect(page.locator(".deadline p")).to_have_text(f"Your time runs out in 9 minutes ({said}).")


@pytest.mark.long
@pytest.mark.parametrize(("seconds", "said"), [(0, "The time for it has run out."), (590, "in 9 minutes")])
def test_at_its_end_it_looks_whether_another_tab_has_been_given_more_time(show, seconds, said):
    page = show(limited(0), now={"deadline": {"ends": "2027-04-23T14:40:00+00:00", "seconds": seconds}})
    expect(page.locator(".deadline")).to_contain_text(said)


def test_enter_does_not_ask_for_more_time(show):
    page = show(limited(590))
    with page.expect_request("**/flow/page") as sent:
        page.locator("[name=x]").press("Enter")
    assert sent.value.post_data == "x="
