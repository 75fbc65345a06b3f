"""What belongs to the request is solved for each one, and what belongs to the start travels."""

from functools import partial
from typing import Annotated

import pytest
from fastapi import APIRouter, BackgroundTasks, Cookie, Depends, FastAPI, Form, Header, HTTPException, Query, Request
from fastapi.responses import PlainTextResponse, Response
from pydantic import BaseModel

from effectful import Dynamic, resumable
from effectful.web import Invalid, Upload, ask, commit, output
from tests.support.web import Page, visit

from .parts import Db, Member, Name, greet, is_admin, member, seen, session


@pytest.mark.parametrize("where", ["app", "router", "include", "outer", "route"])
def test_a_guard_runs_on_every_request(flows, browse, where):
    def guard(place):
        return [Depends(member)] * (place == where)

    app = FastAPI(dependencies=guard("app"))
    outer, router = APIRouter(dependencies=guard("outer")), APIRouter(prefix="/in", dependencies=guard("router"))
    flows.add(router, "/greet", greet, dependencies=guard("route"))
    outer.include_router(router, dependencies=guard("include"))
    app.include_router(outer, prefix="/out")
    client = browse(app)
    assert client.get("/out/in/greet").status_code == client.head("/out/in/greet").status_code == 401
    client.headers["x-user"] = "ada"
    page = visit(client, "/out/in/greet")
    del client.headers["x-user"]
    assert page.reload().status == page.submit(name="Ada").status == 401
    client.headers["x-user"] = "ada"
    receipt = page.submit(name="Ada")
    assert receipt.text == "Hello Ada"
    del client.headers["x-user"]
    assert receipt.reload().status == 401


@resumable
async def order(item: int, qty: int, tags: Annotated[list[str], Query()] = [], admin: bool = Depends(is_admin)):  # noqa: B006
    await ask(Name)
    return PlainTextResponse(f"{item + 1} {qty * 3} {tags} {admin}")


def test_parameters_are_validated_at_the_start_and_travel(app, flows, browse):
    flows.add(app, "/order/{item}", order)
    client = browse(app)
    for url, place in [("/order/1", ["query", "qty"]), ("/order/x?qty=2", ["path", "item"])]:
        refused = client.get(url)
        assert (refused.status_code, refused.json()["detail"][0]["loc"]) == (422, place)
    page = visit(client, "/order/1?qty=2&tags=a&tags=b")
    assert client.post(page.url + "?qty=9", data={"name": "x"}).text == "2 6 ['a', 'b'] False"


@pytest.mark.parametrize("first, then", [("admin", ""), ("", "admin")])
def test_a_flag_has_the_value_of_the_resuming_request(app, flows, browse, first, then):
    flows.add(app, "/order/{item}", order)
    client = browse(app, headers={"x-role": first})
    page = visit(client, "/order/1?qty=2")
    client.headers["x-role"] = then
    assert page.submit(name="x").text == f"2 6 [] {then == 'admin'}"


def check_name(db, admin, answer):
    seen.append(("check", db.open, admin))
    if not admin:
        raise Invalid("Admins only")


@resumable
async def inner(db, admin):
    await ask(Name, check=partial(check_name, db, admin))
    await ask(Name, check=lambda answer: check_name(db, admin, answer))
    return db, admin


@resumable
async def outer(db: Db, admin: Annotated[bool, Depends(is_admin)]):
    theirs, flag = await inner(db, admin)
    return PlainTextResponse(f"{theirs is db} {db.open} {flag}")


def test_subflows_and_checks_have_the_values_of_the_resuming_request(app, flows, browse):
    flows.add(app, "/outer", outer)
    client = browse(app)
    page = visit(client, "/outer")
    for _ in range(2):
        client.headers["x-role"] = ""
        assert "Admins only" in page.submit(name="refused").text
        client.headers["x-role"] = "admin"
        page = page.submit(name="x")
    assert page.text == "True True True"
    assert {each for each in seen if each[0] == "check"} == {("check", True, False), ("check", True, True)}


@resumable
async def parts(
    request: Request,
    response: Response,
    tasks: BackgroundTasks,
    x_tag: Annotated[str, Header()] = "",
    theme: Annotated[str, Cookie()] = "",
):
    name = (await ask(Name)).name
    response.set_cookie("last", name)
    tasks.add_task(seen.append, f"mail {name}")
    if name == "bad":
        raise HTTPException(409)
    return PlainTextResponse(f"{request.method} {x_tag} {theme}")


def stamp(response: Response):
    response.headers["x-stamp"] = "yes"


def test_the_request_its_parts_and_its_response_are_lent(app, flows, browse):
    flows.add(app, "/parts", parts, dependencies=[Depends(stamp)])
    client = browse(app, headers={"x-tag": "old"})
    page = visit(client, "/parts")
    assert page.response.headers["x-stamp"] == page.response.history[0].headers["x-stamp"] == "yes"
    assert page.submit(name="bad").status == 409
    assert "last" not in client.cookies
    client.headers["x-tag"] = "new"
    client.cookies["theme"] = "dark"
    assert page.submit(name="good").text == page.submit(name="good").text == "POST new dark"
    assert (client.cookies["last"], seen) == ("good", ["mail good"])


@resumable
async def talkative():
    await ask(Name)
    await output.get().write("<p>Working</p>")
    return PlainTextResponse("done")


def test_a_dependencys_header_goes_with_a_streamed_step(app, flows, browse):
    flows.add(app, "/talk", talkative, dependencies=[Depends(stamp)])
    streamed = visit(browse(app), "/talk").submit(name="x")
    assert "Working" in streamed.text
    assert streamed.response.headers.get_list("x-stamp") == ["yes"]


@resumable
async def who(user: Member):
    await ask(Name)
    return PlainTextResponse(user)


def test_overrides_apply_and_may_yield(app, flows, browse):
    async def stand_in():
        yield "tester"
        seen.append("ended")

    router = APIRouter()
    flows.add(router, "/who", who)
    app.include_router(router)
    app.dependency_overrides[member] = stand_in
    assert visit(browse(app), "/who").submit(name="x").text == "tester"
    assert seen == ["ended"] * 4


def test_the_user_is_asked_for_after_the_dependencies(app, flows, browse):
    flows.add(app, "/who", who)
    client = browse(app, headers={"x-user": "ada"})
    page = visit(client, "/who")
    assert [run.name for run in client.portal.call(flows.runs, "ada")] == ["who"]
    client.headers["x-user"] = "eve"
    assert page.reload().status == 403


def once():
    seen.append("guard")


def repository(db: Db):
    return [db]


@resumable
async def pay(db: Db, repository: Annotated[list, Depends(repository)], tasks: BackgroundTasks):
    name = (await ask(Name)).name
    before = db.number
    tasks.add_task(seen.append, "task before")
    await commit()
    tasks.add_task(seen.append, "task after")
    if name == "bad":
        raise HTTPException(502)
    return PlainTextResponse(f"{db.number != before} {db.open} {repository[0] is db}")


def test_only_what_has_ended_at_a_commit_is_solved_again(app, flows, browse):
    flows.add(app, "/pay", pay, dependencies=[Depends(once), Depends(session)])
    client = browse(app)
    page = visit(client, "/pay")
    seen.clear()
    answered = client.post(page.url, data={"name": "x"}, follow_redirects=False)
    assert seen == ["guard", "enter", "exit", "enter", "exit", "task before", "task after"]
    assert client.get(answered.headers["location"]).text == "True True True"


def test_a_task_from_before_a_commit_runs_although_what_follows_fails(app, flows, browse):
    flows.add(app, "/pay", pay)
    page = visit(browse(app), "/pay")
    seen.clear()
    assert page.submit(name="bad").status == 502
    assert seen[:5] == ["enter", "exit", "enter", "rollback HTTPException", "task before"]
    assert "task after" not in seen


tenant = Dynamic("tests.web.fastapi.tenant", default="nobody")


async def bind_tenant(x_tenant: Annotated[str, Header()]):
    with tenant.bind(x_tenant):
        yield


@resumable
async def tenanted():
    await ask(Name)
    before = tenant.get()
    await commit()
    return PlainTextResponse(f"{before} {tenant.get()}")


def test_a_dependency_may_bind_a_dynamic(app, flows, browse):
    flows.add(app, "/t", tenanted, dependencies=[Depends(bind_tenant)])
    client = browse(app, headers={"x-tenant": "a"})
    page = visit(client, "/t")
    client.headers["x-tenant"] = "b"
    assert page.submit(name="x").text == "b b"


def keyed(token: str, coupon: str = "none"):
    if token != "right":
        raise HTTPException(403)
    return coupon


@resumable
async def discounted(coupon: Annotated[str, Depends(keyed)]):
    await ask(Name)
    await ask(Name)
    return PlainTextResponse(coupon)


def test_a_dependency_reads_the_query_of_the_start_unless_the_request_has_its_own(app, flows, browse):
    flows.add(app, "/d", discounted)
    client = browse(app)
    page = visit(client, "/d?token=right&coupon=half")
    assert client.get(page.url + "?token=wrong").status_code == 403
    assert page.submit(name="x").submit(name="y").text == "half"
    client.cookies.clear()
    assert page.reload().title == "This page cannot be opened here"


def csrf(request: Request, csrf: Annotated[str | None, Form()] = None):
    if request.method == "POST" and csrf != "good":
        raise HTTPException(403)


async def csrf_by_hand(request: Request):
    csrf(request, (await request.form()).get("csrf"))


class Photo(BaseModel):
    photo: Upload


@resumable
async def upload():
    name = (await ask(Name)).name
    return PlainTextResponse(name + (await (await ask(Photo)).photo.read()).decode())


@pytest.mark.parametrize("guard", [csrf, csrf_by_hand])
def test_a_dependency_may_read_the_form(app, flows, browse, guard):
    flows.add(app, "/u", upload, dependencies=[Depends(guard)])
    page = visit(browse(app), "/u")
    assert page.submit(name="x").status == 403
    page = page.submit(name="x", csrf="good")
    assert page.submit({"photo": ("a.txt", b"yz")}, csrf="bad").status == 403
    assert page.submit({"photo": ("a.txt", b"yz")}, csrf="good").text == "xyz"


@resumable
async def posted(given: Name):
    return PlainTextResponse(given.name + (await ask(Name)).name)


def test_the_body_of_a_post_that_starts_the_flow_travels(app, flows, browse):
    with pytest.raises(TypeError, match=r"`given` of posted\(\) from the body"):
        flows.add(app, "/p", posted)
    flows.add(app, "/p", posted, methods=["POST"])
    client = browse(app, headers={"accept": "text/html"})
    assert client.get("/p").status_code == 405
    for content in (b"", b"{}", b"{", b"[" * 100_000):
        assert client.post("/p", content=content, headers={"content-type": "application/json"}).status_code == 422
    assert Page(client, client.post("/p", json={"name": "a"})).submit(name="b").text == "ab"
