"""Who gets in, and what they are shown."""

import pytest
from starlette.exceptions import HTTPException
from starlette.responses import RedirectResponse

from effectful.stores import MemoryStore, StoreUnavailable
from effectful.web import Flows
from tests.support.web import visit

from ..helpers import run_of
from .conftest import CONSOLE, words

MARKUP = "<img src=x onerror=alert(1)>'\""


def everything(run):
    return [
        "/",
        "/flows",
        "/flow?name=book",
        "/flow?name=quiz",
        *(f"/runs/{run}{end}" for end in ("", "/cancel", "/erase")),
    ]


def test_a_refusal_is_the_same_for_every_address_and_does_nothing(desk):
    run, stranger = desk.paid(1, down="printer"), desk.visitor()
    paths = [*everything(run), f"/runs/{run}/retry", "/runs/" + "x" * 22, "/console.css", "/nothing"]
    answers = [stranger.request(method, CONSOLE + path) for path in paths for method in ("GET", "POST", "PUT")]
    assert len({(each.status_code, each.text, (*each.headers.items(),)) for each in answers}) == 1
    assert (answers[0].status_code, answers[0].text, desk.state(run)) == (404, "Not Found", "stuck")


def test_allow_is_asked_on_every_request_and_may_refuse_in_its_own_way(open_desk):
    verdicts = [True, False, None, "", RedirectResponse("/sign-in"), HTTPException(401), ZeroDivisionError()]

    async def allow(request):
        if isinstance(verdict := verdicts.pop(0), Exception):
            raise verdict
        return verdict

    staff = open_desk(allow=allow).staff
    statuses = [staff.get(CONSOLE + "/", follow_redirects=False).status_code for _ in range(7)]
    assert statuses == [200, 404, 404, 404, 307, 401, 500]


def test_allow_is_required():
    with pytest.raises(TypeError, match="allow"):
        Flows("memory://").console()
    with pytest.raises(TypeError, match="allow= takes a function"):
        Flows("memory://").console(allow=True)


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Origin": "null"},
        {"Origin": "https://partner.example"},
    ],
)
def test_another_site_cannot_act_even_if_it_may_post_to_flows(open_desk, headers):
    desk = open_desk(post_from=["https://partner.example"])
    run = run_of(desk.begun(1).url)
    assert {desk.post(f"/runs/{run}/{each}", headers).status for each in ("retry", "cancel", "erase")} == {403}
    assert [desk.get(f"/runs/{run}/{each}").status for each in ("retry", "cancel", "erase")] == [404, 200, 200]
    assert desk.state(run) == "waiting"


@pytest.mark.long
@pytest.mark.parametrize(
    ("down", "error"),
    [
        ("printer", "ConnectionError: the ticket service did not answer for … "),
        ("library", "ValueError "),
        ("release", "ConnectionRefusedError: Connection refused "),
    ],
)
def test_no_answer_and_no_address_is_shown(desk, down, error):
    asked = run_of(desk.begun(1, "u1").submit(name="Zenobia").url)
    waiting = desk.paying(2, "Zenobia Two", "u2")
    stuck = desk.paid(3, "Zenobia3", "u3", down=down)
    chosen = run_of(visit(desk.visitor(), "/quiz").choose("Crimson").url)
    pages = [desk.get(path) for run in (asked, waiting, stuck, chosen) for path in everything(run)]
    assert {page.status for page in pages} == {200}
    assert not [each for page in pages for each in ("Zenobia", "Crimson", "/-/", "/orders/3") if each in page.html]
    assert "A seat for …" in desk.get(f"/runs/{asked}").text
    assert "The event paid:…" in desk.get(f"/runs/{waiting}").text
    assert error in words(desk.get(f"/runs/{stuck}"))


def test_users_text_stays_text(desk):
    run = desk.call(desk.flows.start, desk.flows._settings.offers[1].flow, user=MARKUP, key=MARKUP + "\ud800").id
    pages = [*map(desk.get, everything(run)), desk.get(user=MARKUP), desk.get(key=MARKUP, flow=MARKUP, parent=MARKUP)]
    assert {page.status for page in pages} == {200}
    assert not [page.url for page in pages if "<img" in page.html or "<script" in page.html]
    assert MARKUP in desk.get(f"/runs/{run}").text
    assert desk.found(user=MARKUP) == [run]
    policy = pages[0].response.headers["content-security-policy"]
    assert ("default-src 'none'" in policy, "frame-ancestors 'none'" in policy) == (True, True)


def test_an_outage_is_a_503(desk, monkeypatch):
    async def down(*arguments, **options):
        raise StoreUnavailable("it is down")

    monkeypatch.setattr(MemoryStore, "find", down)
    assert desk.get().status == 503
