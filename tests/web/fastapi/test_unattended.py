"""Dependencies in a step, an unwinding or a release that has no request."""

import enum
import typing
from functools import partial
from typing import Annotated

import fastapi.params
import pytest
from fastapi import APIRouter, BackgroundTasks, Depends, FastAPI, HTTPException, Query, Request
from fastapi.responses import PlainTextResponse

from effectful import resumable
from effectful.web import ask, commit, deadline, hold, receive, sleep
from tests.support.servers import wait_until
from tests.support.web import visit

from .parts import Db, Member, Name, member, seen, session


def send(client, flows, name="go"):
    client.portal.call(flows.send, name)


def price(show: int, currency: str = "EUR"):
    return f"{show * 10} {currency}"


@resumable
async def ticket(db: Db, cost: Annotated[str, Depends(price)], user: Member, tasks: BackgroundTasks):
    name = user.upper()
    await receive("go")
    tasks.add_task(seen.append, "mailed")
    seen.append((name, cost, db.open))
    return PlainTextResponse("Issued")


def test_what_needs_no_request_is_solved_and_ended(app, flows, browse):
    router = APIRouter(dependencies=[Depends(member)])
    flows.add(router, "/ticket", ticket)
    app.include_router(router, prefix="/{show}")
    client = browse(app, headers={"x-user": "ada"})
    page = visit(client, "/3/ticket?currency=USD")
    seen.clear()
    send(client, flows)
    wait_until(lambda: "mailed" in seen, "the step")
    assert seen == ["enter", ("ADA", "30 USD", True), "exit", "mailed"]
    assert page.reload().text == "Issued"


@resumable
async def plain():
    await receive("go")
    seen.append("step")


def closed():
    if "closed" in seen:
        raise HTTPException(403)


def test_a_routers_transaction_surrounds_it_and_its_guard_has_nobody_to_refuse(app, flows, browse):
    async def other():
        seen.append("other")
        yield

    router = APIRouter(dependencies=[Depends(closed)])
    flows.add(router, "/plain", plain)
    app.include_router(router, prefix="/other", dependencies=[Depends(other)])
    app.include_router(router, prefix="/this", dependencies=[Depends(session)])
    client = browse(app)
    visit(client, "/this/plain")
    seen[:] = ["closed"]
    send(client, flows)
    wait_until(lambda: "exit" in seen, "the step")
    assert seen == ["closed", "enter", "step", "exit"]


@resumable
async def waits(user: Member):
    await receive("go")
    seen.append(user)


@resumable
async def sleeps(user: Member):
    await sleep(60)
    seen.append(user)


@resumable
async def hurries(user: Member):
    with deadline(60):
        await ask(Name)
    seen.append(user)


@resumable
async def holds(user: Request):
    async with hold(partial(note, "taken"), partial(note, user)):
        await ask(Name)


def note(value):
    seen.append(value)


@pytest.mark.parametrize("flow", [waits, sleeps, hurries, holds])
def test_a_flow_that_would_need_the_request_is_told_at_once(app, flows, browse, flow):
    flows.add(app, "/x", flow)
    with pytest.raises(TypeError, match="still needs `user`, which is a dependency that only a request can give"):
        browse(app, headers={"x-user": "ada"}).get("/x")
    assert seen == []


def test_an_override_that_needs_no_request_is_used_without_one(app, flows, browse):
    flows.add(app, "/x", waits)
    app.dependency_overrides[member] = lambda: "tester"
    client = browse(app)
    visit(client, "/x")
    send(client, flows)
    wait_until(lambda: seen == ["tester"], "the step")


def use(what, db):
    seen.append((what, db.open))


@resumable
async def seat(db: Db, user: Member):
    try:
        async with hold(partial(use, "take", db), partial(use, "release", db)):
            await ask(Name)
            return PlainTextResponse(user)
    finally:
        use("finally", db)


@pytest.mark.parametrize("ending", ["answer", "cancel"])
def test_an_unwinding_and_a_release_have_open_dependencies(app, flows, browse, ending):
    flows.add(app, "/seat", seat)
    client = browse(app, headers={"x-user": "ada"})
    page = visit(client, "/seat")
    seen.clear()
    if ending == "answer":
        client.post(page.url, data={"name": "x"}, follow_redirects=False)
    else:
        assert client.portal.call(flows.cancel, client.portal.call(flows.runs, "ada")[0])
    assert seen == ["enter", ("finally", True), "exit", "enter", ("release", True), "exit"]


class Size(enum.Enum):
    LARGE = "large"


@resumable
async def invite(
    size: Size, db: Db, user: Member, cost: Annotated[str, Depends(price)], qty: Annotated[int, Query(gt=0)] = 2
):
    use("start", db)
    await ask(Name)
    return PlainTextResponse(f"{size.name} {qty * 3} {cost} {user}")


@pytest.fixture
def invited(app, flows, browse):
    router = APIRouter()
    flows.add(router, "/invite/{size}", invite, methods=[])
    app.include_router(router, prefix="/shows/{show}")
    client = browse(app, headers={"x-user": "ada"})
    return client, lambda arguments: client.portal.call(partial(flows.start, invite, arguments, user="ada"))


def test_a_start_from_code_has_the_prefix_valid_arguments_and_dependencies(invited):
    client, start = invited
    run = start({"show": 4, "size": "large", "qty": "5", "currency": "USD"})
    assert (run.url.partition("/-/")[0], seen) == ("/shows/4/invite/large", ["enter", ("start", True), "exit"])
    assert visit(client, run.url).submit(name="x").text == "LARGE 15 40 USD ada"
    assert visit(client, start({"show": 1, "size": Size.LARGE}).url).submit(name="x").text == "LARGE 6 10 EUR ada"
    assert client.get("/shows/4/invite/large").status_code == 405


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"show": 1}, "needs the argument 'size'"),
        ({"size": "large"}, "needs the argument 'show'"),
        ({"show": 1, "size": "large", "qty": 0}, "qty=0: Input should be greater than 0"),
        ({"show": 1, "size": "large", "colour": "red"}, "'colour', which invite.. does not take"),
        ({"show": 1, "size": "large", "user": "eve"}, "cannot be given 'user'"),
    ],
)
def test_a_start_from_code_refuses_bad_arguments(invited, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        invited[1](arguments)


@resumable
async def eager(user: Member):
    await ask(Name, title=f"Hello {user}")


def test_a_start_from_code_says_that_it_has_no_request(app, flows, browse):
    flows.add(app, "/eager", eager)
    with pytest.raises(LookupError, match="`user` is a dependency that needs a request"):
        browse(app).portal.call(flows.start, eager)


async def test_a_start_from_code_says_if_it_cannot_know_the_prefix(flows, caplog):
    flows.add(APIRouter(), "/plain", plain)
    async with flows.lifespan():
        await flows.start(plain)
    assert "plain is not in any app that is known" in caplog.text


async def pool():
    seen.append("pool")
    yield ["the pool"]


if "lifespan" in str(typing.get_type_hints(fastapi.params.Depends)):
    Pool = Annotated[list, Depends(pool, scope="lifespan")]

    def connection(pool: Pool):
        return pool

    @resumable
    async def pooled(direct: Pool, indirect: Annotated[list, Depends(connection)]):
        await receive("go")
        seen.append((direct, direct is indirect))

    @pytest.mark.parametrize("overrides", [{}, {member: str}])
    def test_a_dependency_of_the_lifespan_is_there_before_any_request(flows, browse, overrides):
        app, router = FastAPI(lifespan=flows.lifespan), APIRouter()
        app.dependency_overrides.update(overrides)
        flows.add(router, "/pooled", pooled)
        flows.add(app, "/direct", pooled)
        app.include_router(router)
        client = browse(app)
        client.portal.call(flows.start, pooled)
        visit(client, "/direct")
        send(client, flows)
        wait_until(lambda: len(seen) == 3, "the steps")
        assert seen == ["pool", (["the pool"], True), (["the pool"], True)]


@resumable
async def charges(user: Member):
    await ask(Name)
    await commit()
    if "provider is down" in seen:
        raise ConnectionError
    return PlainTextResponse(f"Paid by {user}")


def test_the_visitor_finishes_a_commit_that_needs_a_request(app, flows, browse):
    flows.add(app, "/charges", charges)
    client = browse(app, headers={"x-user": "ada"}, raise_server_exceptions=False)
    page = visit(client, "/charges")
    seen.append("provider is down")
    failed = page.submit(name="x")
    seen.clear()
    assert (failed.status, failed.submit().text) == (500, "Paid by ada")
