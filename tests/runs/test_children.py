"""`spawn`."""

import contextlib
from functools import partial

import pytest
from starlette.applications import Starlette
from starlette.responses import JSONResponse, PlainTextResponse

from effectful import Dynamic, NotSerializable, resumable
from effectful.testing import Driver
from effectful.web import (
    Abandoned,
    Flows,
    LimitExceeded,
    Limits,
    PageExpired,
    PageForbidden,
    choose,
    commit,
    deadline,
    hold,
    receive,
    receive_any,
    sleep,
    spawn,
)
from effectful.web._runs import machine
from effectful.web._runs.support import operating
from tests.support.servers import wait_until
from tests.support.web import visit
from tests.web.hosts import Host

from .operating import DAY, stored
from .workers import LOG, note, until

STAFF = ("ann", "bob", "cem")


@resumable
async def decide():
    return await choose("Yes", "No", title="Approve?") == "Yes"


@resumable
async def loan():
    voters, yes = [await spawn(decide, user=name) for name in STAFF], 0
    with deadline(60 * DAY):
        while voters and yes < 2:
            try:
                voter, approved = await receive_any(voters)
            except Abandoned as error:
                voter, approved = error.child, False
            voters.remove(voter)
            yes += approved
    return JSONResponse({"approved": yes == 2})


@pytest.fixture
async def driver(log):
    flows = Flows("memory://", background=True)
    flows.route("/decide", decide, methods=[])
    flows.route("/hurried", hurried, methods=[], limits=Limits(idle=DAY))
    flows.route("/pays", pays, methods=[])
    async with Driver(flows, dependencies={"log": log}) as driver:
        yield driver


async def task_of(driver, user):
    (run,) = await driver.flows.runs(user)
    return await driver.open(run.url, user=user)


async def test_two_of_three_decide_and_the_third_task_goes_away(driver):
    tab = await driver.open(loan)
    assert [(run.title, run.parent) for run in await driver.flows.runs("cem")] == [("Approve?", tab.run)]
    await driver.advance(30 * DAY)
    third = await task_of(driver, "cem")
    for user in ("bob", "ann"):
        page = await (await task_of(driver, user)).answer("Yes")
        assert (page.type, page.context["title"]) == ("final", "Thank you")
    assert ((await tab.reload()).response.body, await driver.flows.runs("cem")) == (b'{"approved":true}', [])
    with pytest.raises(PageExpired):
        await third.answer("No")
    await driver.advance(8 * DAY)
    assert await stored(driver) == []


async def test_a_decision_cannot_be_taken_back(driver):
    await driver.open(loan)
    task = await task_of(driver, "ann")
    earlier = task.fork()
    await task.answer("No")
    assert (await earlier.answer("Yes")).type == "final"


async def test_a_cancelled_child_is_abandoned(driver):
    tab = await driver.open(loan)
    for user in ("ann", "bob"):
        assert await driver.flows.cancel((await driver.flows.runs(user))[0])
    await (await task_of(driver, "cem")).answer("Yes")
    assert (await tab.reload()).response.body == b'{"approved":false}'


@resumable
async def hurried():
    await choose("Go")
    return PlainTextResponse("own page")


@resumable
async def pays(log):
    async with hold(partial(log.append, "take"), partial(log.append, "release")):
        await choose("Pay")
        await commit()
        await receive("paid")


@resumable
async def parent(child, log, detach=False, user="ann"):
    handle = await spawn(child, user=user, detach=detach)
    log.append(handle)
    try:
        with deadline(20 * DAY):
            log.append(await receive(handle, buttons=["Stop"]))
    except Exception as error:
        log.append(type(error).__name__)
    return PlainTextResponse("over")


@pytest.mark.parametrize(("child", "detach", "days"), [(hurried, False, 1), (decide, True, 7)])
async def test_a_child_with_a_life_of_its_own_expires_and_its_parent_is_told(driver, log, child, detach, days):
    await driver.open(parent, {"child": child, "detach": detach})
    await driver.advance(days * DAY - 1)
    assert log[1:] == []
    await driver.advance(1)
    assert log[1:] == ["Abandoned"]


async def test_a_child_that_returns_a_response_shows_it_and_gives_none(driver, log):
    await driver.open(parent, {"child": hurried})
    page = await (await driver.open(log[0], user="ann")).answer("Go")
    assert (page.response.body, log[1:]) == (b"own page", [None])


@pytest.mark.parametrize(("detach", "paying"), [(False, False), (True, False), (False, True)])
async def test_when_the_parent_ends_only_a_detached_or_paying_child_goes_on(driver, log, detach, paying):
    tab = await driver.open(parent, {"child": pays, "detach": detach})
    task = await task_of(driver, "ann")
    if paying:
        await task.answer("Pay")
    await tab.press("Stop")
    assert (len(await driver.flows.runs("ann")), "release" in log) == (detach or paying, not (detach or paying))
    await driver.advance(30 * DAY)
    assert (log.count("release"), await stored(driver)) == (1, [])


async def test_a_link_belongs_to_the_browser_that_first_uses_it(driver, log):
    await driver.open(parent, {"child": decide, "user": None})
    first = await driver.open(log[0].url)
    with pytest.raises(PageExpired, match="already been used"):
        await driver.open(log[0].url)
    assert (await first.follow(log[0].url)).title == "Approve?"
    await first.answer("Yes")
    assert log[1:] == [True]


async def test_a_users_child_opens_for_nobody_else(driver, log):
    await driver.open(parent, {"child": decide})
    with pytest.raises(PageForbidden):
        await driver.open(log[0].url, user="eve")


async def test_no_child_starts_from_a_step_that_is_rolled_back():
    @contextlib.asynccontextmanager
    async def failing():
        yield
        raise ConnectionError

    async with Driver(around_step=failing) as driver:
        with pytest.raises(ConnectionError):
            await driver.open(loan)
        assert await stored(driver) == []


@resumable
async def forgets_to_remove():
    children = [await spawn(square, {"number": 2})]
    while True:
        await receive_any(children)


@resumable
async def spawns(count, number):
    for _ in range(count):
        await spawn(square, {"number": number()})


async def test_slips_are_named():
    async with Driver(limits=Limits(children=2)) as driver:
        with pytest.raises(LimitExceeded, match="children=2"):
            await driver.open(spawns, {"count": 3, "number": int})
        with pytest.raises(NotSerializable):
            await driver.open(spawns, {"count": 1, "number": lambda: (each for each in ())})
        await driver.open(forgets_to_remove)
        with pytest.raises(RuntimeError, match="out of the list"):
            await driver.advance(1)


tenant = Dynamic("tests.tenant", default="default")


@resumable
async def square(number):
    await sleep(0.01)
    return f"{tenant.get()} {number**2}"


@resumable
async def squares():
    children = [await spawn(square, {"number": number}) for number in range(3)]
    note(tenant.get(), [await receive(child) for child in children])


async def test_children_without_routes_on_every_store(process):
    one, two = process(), process()
    async with one.lifespan(), two.lifespan():
        await one.start(squares)
        await until(lambda: LOG)
    assert LOG == ["default ['default 0', 'default 1', 'default 4']"]


async def test_inherited_bindings_reach_steps_without_a_request_their_transactions_and_children():
    LOG.clear()
    seen = set()

    @contextlib.asynccontextmanager
    async def around():
        seen.add(tenant.get())
        yield

    async with Driver(Flows("memory://", background=True, inherit=[tenant], around_step=around)) as driver:
        with tenant.bind("acme"):
            await driver.flows.start(squares)
        await driver.advance(1)
    assert (LOG, seen) == (["acme ['acme 0', 'acme 1', 'acme 4']"], {"acme"})


@resumable
async def invites():
    child = await spawn(decide)
    return JSONResponse({"approved": await receive(child, text=child.url), "tenant": tenant.get()})


def test_over_http_as_html_and_json():
    flows = Flows("memory://", background=True, inherit=[tenant])
    app = Starlette(routes=[flows.route("/invite", invites), flows.route("/d", decide)], lifespan=flows.lifespan)

    async def bound(scope, receive, send):
        with tenant.bind("acme" if scope.get("path") == "/invite" else "other"):
            await app(scope, receive, send)

    with Host(bound) as client:
        as_json = {"headers": {"accept": "application/json"}, "follow_redirects": True}
        waiting = client.get("/invite", **as_json).json()
        scanner, guest = client.stranger(), client.stranger()
        assert visit(scanner, waiting["text"]).title == "Confirm"  # looking uses nothing up
        task = visit(guest, waiting["text"]).submit()
        assert (visit(scanner, waiting["text"]).status, task.choose("Yes").title) == (410, "Thank you")
        wait_until(lambda: "approved" in client.get(waiting["url"], **as_json).json(), "the parent")
        assert client.get(waiting["url"], **as_json).json() == {"approved": True, "tenant": "acme"}


@resumable
async def charges_at_once(log):
    log.append(await commit())


@resumable
async def spawns_one(log):
    await receive(await spawn(charges_at_once))
    log.append("told")


async def test_a_child_that_is_over_is_not_started_again_by_a_repeated_delivery(log, monkeypatch):
    flows = Flows("memory://", background=True)
    flows.route("/child", charges_at_once, methods=[], limits=Limits(finished=0.1))
    async with Driver(flows, dependencies={"log": log}) as driver:
        monkeypatch.setattr(machine, "delivered", _unless_spawning)
        await driver.open(spawns_one)
        await driver.advance(60)
    assert (len(log), log[-1]) == (2, "told")


def _unless_spawning(state, messages, delivered=machine.delivered):
    """As if each worker died between starting a child and noting that."""
    return delivered(state, [each for each in messages if each.kind != "spawn"])


@resumable
async def mails_a_link(log):
    await choose("Go")
    key = await commit()
    log.append((key, (await spawn(decide)).url))
    await choose("Sent")


async def test_a_retry_gives_a_child_the_same_link(driver, log):
    tab = await driver.open(mails_a_link)
    with driver.crash(after_commit=True):
        await tab.answer("Go")
    await driver.advance(60)
    first, second = log
    assert (first, (await driver.open(first[1])).page.title) == (second, "Approve?")


async def test_a_parent_that_is_being_erased_does_not_hear_of_its_children(driver, log, monkeypatch):
    tab, erase = await driver.open(parent, {"child": decide}), operating.erase

    async def with_workers_at_work(*arguments, **options):
        removed = await erase(*arguments, **options)
        await driver._bench.look()
        return removed

    monkeypatch.setattr(operating, "erase", with_workers_at_work)
    assert (await driver.flows.erase(tab.run), log[1:], await stored(driver)) == (2, [], [])
