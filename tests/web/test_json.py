"""Every page as JSON, and bodies that are neither that nor a form."""

import base64
from dataclasses import dataclass

import pytest
from starlette.responses import JSONResponse, RedirectResponse

from effectful import resumable
from effectful.web import Limits, Pressed, ask, choose, commit, receive, review, suspend
from tests.support.web import visit

from .flows import filed
from .journal import note


@dataclass
class Item:
    qty: int = 1
    gift: bool = True


@resumable
async def shop():
    item = await ask(Item, title="Item", text="How many?", buttons=["Cancel"])
    seat = await choose({7: "Aisle", 8: "Aisle"})
    await review()
    note(f"charge {await commit()}")
    try:
        await receive("paid", page=lambda url: RedirectResponse("https://pay.example/"), buttons=["Give up"])
    except Pressed:
        await suspend(lambda url: JSONResponse({"own": url}))
    return JSONResponse([item.qty, item.gift, seat])


@pytest.fixture
def client(serve):
    client = serve(shop, background=True)
    client.headers["accept"] = "application/json"
    return client


def post(client, page, **answer):
    return client.post(page["url"], json=answer).json()


def test_a_whole_flow(client, journal):
    form = client.get("/shop").json()
    assert [form[key] for key in ("type", "title", "text", "back", "buttons", "values")] == [
        *("form", "Item", "How many?", None, ["Cancel"], {"qty": 1, "gift": True})
    ]
    assert form["schema"]["properties"]["qty"]["type"] == "integer"
    choice = post(client, form, qty=5)
    assert choice["options"] == [{"value": 7, "label": "Aisle"}, {"value": 8, "label": "Aisle"}]
    summary = post(client, choice, choice=8)
    assert (summary["type"], summary["answers"][0]["rows"][0]) == ("review", {"label": "Qty", "text": "5"})
    summary = post(client, client.get(summary["answers"][0]["change"]).json(), qty=6)
    away = post(client, summary)
    assert (away["type"], away["location"], post(client, summary)) == ("redirect", "https://pay.example/", away)
    waiting = client.get(away["url"]).json()
    assert (waiting["type"], waiting["buttons"]) == ("wait", ["Give up"])
    own = post(client, waiting, _button="Give up")
    assert (client.post(own["own"], content="anything").json(), len(journal("charge"))) == ([6, True, 8], 1)


def test_back_is_an_address_and_a_command(client):
    choice = post(client, client.get("/shop").json(), qty=5, gift=False)
    for response in (
        client.get(choice["back"]),
        client.post(choice["back"]),
        client.post(choice["url"], json={"_back": True}),
    ):
        assert response.json()["values"] == {"qty": 5, "gift": False}


def test_the_same_object_runs_once_however_it_is_written(client):
    url, headers = client.get("/shop").json()["url"], {"content-type": "application/json; charset=utf-8"}
    bodies = ['{"qty":5,"gift":true}', ' {"gift": true,\n "qty": 5}', '\ufeff{"qty":5,"gift":true}']
    assert len({client.post(url, content=body, headers=headers).url for body in bodies}) == 1


@pytest.mark.parametrize(("answer", "pointer"), [({"qty": "x"}, "/qty"), ({"qyt": 5}, "/qyt"), ({"gift": 1}, "/gift")])
def test_a_refused_answer_is_a_problem_with_pointers(client, answer, pointer):
    url = client.get("/shop").json()["url"]
    for accept in ("application/json", "*/*"):
        refusal = client.post(url, json=answer, headers={"accept": accept})
        assert (refusal.status_code, refusal.headers["content-type"]) == (422, "application/problem+json")
        assert [each["pointer"] for each in refusal.json()["errors"]] == [pointer]


@pytest.mark.parametrize(
    ("content_type", "body", "status", "reason"),
    [
        ("text/plain", '{"qty": 5}', 415, "application/json"),
        ("application/xml", "<qty>5</qty>", 415, "application/json"),
        ("", "qty=5", 415, "application/json"),
        ("application/json", "", 400, "not valid JSON"),
        ("application/json", '{"qty": 5', 400, "not valid JSON"),
        ("application/json", "[5]", 400, "object"),
        ("application/json", '{"qty": NaN}', 400, "NaN"),
        ("application/json", '{"qty": 1, "qty": 2}', 400, "twice"),
        ("application/json", '{"qty": "\\ud800"}', 400, "half"),
        pytest.param("application/json", '{"a":' * 100 + "1" + "}" * 100, 400, "nested", id="deep"),
        pytest.param("application/json", "[" * 500_000, 400, "nested", id="deeper"),
        pytest.param("application/json", '{"qty": ' + "9" * 10_000 + "}", 400, "digits", id="long"),
    ],
)
def test_what_cannot_be_an_answer_is_refused_and_no_default_goes_on(client, store, content_type, body, status, reason):
    url, before = client.get("/shop").json()["url"], len(store.writes)
    refusal = client.post(url, content=body, headers={"content-type": content_type})
    assert (refusal.status_code, refusal.json()["status"], len(store.writes)) == (status, status, before)
    assert reason in refusal.json()["detail"]


@pytest.mark.parametrize("how", ["base64", "multipart"])
def test_an_upload_is_sent_either_way_and_kept_through_back(client, how):
    form = client.get("/filing").json()
    if how == "base64":
        page = post(client, form, file={"filename": "a.txt", "data": base64.b64encode(b"words").decode()})
    else:
        page = client.post(form["url"], files={"file": ("a.txt", b"words")}).json()
    form = client.get(page["back"]).json()
    page = post(client, post(client, form, **form["values"] | {"pages": 2}), choice="Next")
    assert filed("a.txt", b"words") in client.post(page["url"], json={"choice": "File it"}).text


def test_every_refusal_is_a_problem(client, later):
    url = client.get("/shop").json()["url"]
    later(Limits().idle + 1)
    for response, status in [(client.get(url), 410), (client.get(url[:-1]), 404), (client.post("/shop"), 405)]:
        assert (response.headers["content-type"], response.json()["status"]) == ("application/problem+json", status)
        assert response.json()["restart"] == "/shop"


def test_a_step_that_streams_to_a_browser_gives_a_json_client_its_page(client):
    assert post(client, client.get("/report").json(), choice="Run")["title"] == "Result"


@pytest.mark.parametrize(
    ("accept", "json"),
    [
        ("application/json, text/plain, */*", True),
        ("text/html;q=0.5, application/json", True),
        ("Application/JSON", True),
        ("text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8", False),
        ("application/json;q=0.1, */*", False),
        ("application/json;q=0", False),
        ("*/*", False),
        (";q=,", False),
    ],
)
def test_accept_decides(client, accept, json):
    assert ("json" in client.get("/shop", headers={"accept": accept}).headers["content-type"]) == json


def test_a_client_without_cookies_works_when_user_identifies_it(serve):
    client = serve(user=lambda request: request.headers.get("authorization"))

    def call(method, url, user, **options):
        client.cookies.clear()
        headers = {"accept": "application/json"} | ({"authorization": user} if user else {})
        return client.request(method, url, headers=headers, **options)

    first = call("GET", "/counter", "ann")
    assert "set-cookie" not in first.history[0].headers
    url = first.json()["url"]
    assert call("POST", url, "ann", json={"choice": "More"}).json()["title"] == "Count 1"
    assert [call("GET", url, user).status_code for user in ("bea", None)] == [403, 403]
    assert visit(client, "/counter").title == "Count 0"
