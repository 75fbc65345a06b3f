"""A user's runs on any device, runs that code or a POST starts, and links and returns as they really arrive."""

from urllib.parse import quote

import pytest
from starlette.applications import Starlette
from starlette.routing import Mount

from effectful import resumable
from effectful.web import Flows, Pressed, ask, choose, current_request, render, suspend
from tests.support.web import Page, visit

from .flows import Name, button, counter, done
from .hosts import Host
from .journal import note


def signed_in(device, user):
    device.cookies.set("user", user)
    return device


def by_cookie(request):
    return request.cookies.get("user")


@resumable
async def handmade():
    await suspend(button)
    return done("Finished")


@pytest.fixture
def client(serve):
    return signed_in(serve(handmade, user=by_cookie), "ann")


def runs(client, user):
    return client.portal.call(client.flows.runs, user)


def test_a_users_unfinished_runs_are_listed_without_a_scan(client, store, later):
    store.scan = None
    visit(client, "/counter").choose("Stop")
    left, _ = visit(client, "/counter"), visit(client, "/wizard").submit(name="Ann")
    assert ([run.name for run in runs(client, "ann")], runs(client, "bea"), runs(client, None)) == (
        *(["wizard", "counter"], [], []),
    )
    left.choose("Stop")
    assert len(runs(client, "ann")) == 1
    left.choose("More")
    assert [run.name for run in runs(client, "ann")] == ["counter", "wizard"]
    later(8 * 24 * 3600)
    assert runs(client, "ann") == []


def test_the_address_works_for_that_user_on_any_device_and_for_nobody_else(client):
    laptop = visit(client, "/wizard").submit(name="Ann")
    (run,) = runs(client, "ann")
    assert [visit(each, run.url).status for each in (client.stranger(), signed_in(client.stranger(), "bea"))] == [
        403
    ] * 2
    phone = visit(signed_in(client.stranger(), "ann"), run.url)
    assert (phone.title, phone.back().inputs, phone.submit(amount="5").title) == ("Bid", {"name": "Ann"}, "Ann bids 5")
    assert (laptop.reload().inputs, visit(client, run.url).title) == ({"amount": "5"}, "Ann bids 5")


def test_a_page_that_the_flow_made_works_on_the_other_device_too(client):
    visit(client, "/handmade")
    assert visit(signed_in(client.stranger(), "ann"), runs(client, "ann")[0].url).submit().title == "Finished"


def test_a_run_is_listed_from_when_its_visitor_signs_in(client):
    anonymous = client.stranger()
    page = visit(anonymous, "/counter")
    signed_in(anonymous, "cy")
    assert (runs(client, "cy"), page.reload().status, len(runs(client, "cy"))) == ([], 200, 1)


@resumable
async def approve(team, amount):
    return done(f"{await choose('Yes', 'No', title=f'{team} asks for {amount}')} to {amount}")


def test_a_run_that_code_starts_is_its_users_and_can_be_cancelled(journal):
    flows = Flows("memory://", user=by_cookie)
    routes = [Mount("/in", routes=[flows.route("/{team}/approve", approve, methods=[])])]
    with Host(Starlette(routes=routes, lifespan=flows.lifespan)) as client:
        run, same, other = (
            client.portal.call(lambda key=key: flows.start(approve, {"team": "a b", "amount": 9}, user=7, key=key))
            for key in ("one", "one", None)
        )
        assert (run.id == same.id != other.id, client.get("/in/a/approve").status_code) == (True, 405)
        page = visit(signed_in(client, "7"), run.url)
        assert (page.title, page.choose("Yes").title) == ("a b asks for 9", "Yes to 9")
        assert [client.portal.call(flows.cancel, each) for each in (run, other, other.id, "?")] == [
            False,
            True,
            False,
            False,
        ]
        assert (visit(client, other.url).status, client.portal.call(flows.runs, 7)) == (410, [])


@resumable
async def buy():
    return done((await current_request.get().form())["sku"] + (await ask(Name)).name)


def test_a_route_can_let_a_post_start_it(journal):
    flows = Flows("memory://", post_from=["https://Partner.example:443/"])
    client = Host(Starlette(routes=[flows.route("/buy", buy, methods=["POST"]), flows.route("/", counter)]))
    assert (client.get("/buy").status_code, client.get("/buy").headers["allow"]) == (405, "POST")
    for origin, status in [("https://partner.example", 200), ("https://other.example", 403)]:
        page = Page(
            client, client.post("/buy", data={"sku": "tea"}, headers={"origin": origin, "sec-fetch-site": "cross-site"})
        )
        assert page.status == status
    assert Page(client, client.post("/buy", data={"sku": "tea"})).submit(name="pot").title == "teapot"


@resumable
async def confirm():
    def mail(link):
        note(link)
        return render("message.html", title="Check your mail")

    while True:
        try:
            await suspend(mail, anywhere=True, buttons=["Send again"])
            return done("Confirmed")
        except Pressed:
            pass


def test_the_page_that_waits_for_a_mail_can_send_it_again(serve, journal):
    client = serve(confirm)
    first = visit(client, "/confirm")
    assert 'value="Send again"' in first.html
    second = first.submit(_button="Send again")
    assert (first.submit(_button="Send again").url, len(set(journal())), second.submit().status) == (second.url, 2, 405)
    assert visit(client.stranger(), journal()[1]).submit().title == "Confirmed"
    moved = second.reload()
    assert (moved.title, "expired" in moved.text, "Start again" in moved.text) == (
        "Continued on another device",
        False,
        False,
    )


@pytest.mark.parametrize("stray", [".", ").", ">", ",", "”", "。", "...", "!", " ", "%22"])
def test_a_mailed_link_opens_with_its_sentences_punctuation(serve, journal, stray):
    client = serve(confirm)
    visit(client, "/confirm")
    assert visit(client.stranger(), journal()[0] + quote(stray, "%")).submit().title == "Confirmed"


@resumable
async def gateway():
    request = await suspend(done, method="GET")
    note("returned")
    return done(f"{request.query_params['code'][:5]} {len(request.query_params['code'])}")


@pytest.mark.parametrize("address", ["/back?state={}?code=seven", "/back?site=1?state={}&code=seven", "{}&code=seven"])
def test_a_return_with_its_parameters_joined_on_wrongly_resumes(serve, address):
    client = serve(gateway)
    assert visit(client, address.format(visit(client, "/gateway").title)).title == "seven 5"


def test_a_question_mark_in_a_value_stays(serve):
    client = serve(gateway)
    assert visit(client, f"/back?state={visit(client, '/gateway').title}&code=a?b=c").title == "a?b=c 5"


@pytest.mark.parametrize("size", [5, 50_000])
@pytest.mark.parametrize("to", ["the callback", "its own address"])
def test_a_post_from_another_site_resumes_by_short_addresses(serve, journal, store, size, to):
    client = serve(gateway)
    url, without_cookies = visit(client, "/gateway").title, client.stranger()
    posted = without_cookies.post(
        "/back" if to == "the callback" else url,
        data={"state": url, "code": "x" * size},
        headers={"sec-fetch-site": "cross-site"},
        follow_redirects=False,
    )
    assert (posted.status_code, "set-cookie" in posted.headers) == (303, False)
    assert without_cookies.get(posted.next_request.url).status_code == 403
    page = visit(client, posted.next_request.url)
    assert (page.title, visit(client, posted.next_request.url).url, journal()) == (
        f"xxxxx {size}",
        page.url,
        ["returned"],
    )
    assert max(len(each.headers["location"]) for each in (posted, *page.response.history)) < 1200
    assert b"x" * 100 not in b"".join(store.contents.values())
