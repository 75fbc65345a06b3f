"""Series of events, waiting for several, and how long an event stays."""

import asyncio
import contextlib
import json
import logging
from datetime import datetime, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import pytest
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse, RedirectResponse

from effectful import Dynamic, resumable
from effectful.stores import MemoryStore
from effectful.testing import Driver
from effectful.web import (
    DeadlinePassed,
    Flows,
    LimitExceeded,
    Limits,
    Pressed,
    choose,
    commit,
    deadline,
    hold,
    receive,
    receive_any,
    send,
    sleep,
)
from tests.web.hosts import Host

from .operating import DAY, logged, size_of, stored
from .workers import LOG, NEW, OLD, note, until


@resumable
async def until_paid(log):
    while (result := await receive("payment")) != "paid":
        log.append(result)
    log.append("served")


async def test_a_decline_and_then_a_payment_under_one_name(driver, log):
    await driver.open(until_paid)
    sent = [await driver.send("payment", value, id=id) for id, value in [(1, "declined"), ("1", "again"), (2, "paid")]]
    assert (sent, log) == ([True, False, True], ["declined", "served"])


async def test_a_loop_over_an_event_without_ids_says_what_to_do(driver, log, caplog):
    await driver.open(until_paid)
    with pytest.raises(RuntimeError, match="id="):
        await driver.send("payment", "declined")
    assert log == ["declined"]
    await driver.flows.send("payment", "declined")
    assert not logged(caplog, logging.WARNING, "was dropped")
    await driver.flows.send("payment", "paid")
    assert logged(caplog, logging.WARNING, "a different one was dropped")


@resumable
async def asks_twice(log):
    log.append(await receive("once"))
    log.append(await receive("once"))


async def test_at_another_place_the_first_value_stays(driver, log):
    await driver.open(asks_twice)
    await driver.send("once", 1)
    assert log == [1, 1]


@resumable
async def collects(who, count):
    note(who, [await receive("numbers") for _ in range(count)])


async def test_each_run_gets_each_event_once_and_in_one_order(process):
    one, two = process([NEW, OLD]), process([OLD, NEW])
    async with one.lifespan(), two.lifespan():
        await one.start(collects, {"who": "early", "count": 12})
        await two.start(collects, {"who": "early", "count": 12})
        sent = await asyncio.gather(*(flows.send("numbers", n, id=n) for n in range(12) for flows in (one, two)))
        await one.start(collects, {"who": "late", "count": 12})
        await until(lambda: len(LOG) == 3)
    (order,) = {line.partition(" ")[2] for line in LOG}
    assert (sent.count(True), sorted(json.loads(order))) == (12, list(range(12)))


@resumable
async def either(log):
    await choose("Go")
    log.append(await receive_any(["paid", "cancelled"], title="Waiting"))
    await choose("Go on")
    log.append(await receive("paid"))


async def test_receive_any_gives_the_earliest_and_consumes_no_other(driver, log):
    tab = await driver.open(either)
    await driver.send("cancelled", "c", id=1)
    await driver.advance(1)
    await driver.send("paid", "p", id=1)
    await tab.answer("Go")
    await tab.answer("Go on")
    assert log == [("cancelled", "c"), "p"]


async def test_receive_any_shows_what_it_waits_for(driver, log):
    tab = await driver.open(either)
    assert (await tab.answer("Go")).events == ("paid", "cancelled")
    await driver.send("paid", 1)
    assert log == [("paid", 1)]


@resumable
async def waits_for(names):
    await receive_any(names)


@pytest.mark.parametrize(
    ("names", "error"),
    [("paid", "a list of names"), ([], "1 to"), ([1], "a string"), ([*map(str, range(1001))], "names=1000")],
)
async def test_bad_names_are_refused(driver, names, error):
    with pytest.raises((TypeError, ValueError), match=error):
        await driver.open(waits_for, {"names": names})


@resumable
async def announces(rows):
    await choose("Go")
    rows.append("row")
    await send("inserted", len(rows), id=len(rows))
    await choose("Next")


@resumable
async def listens(log):
    log.append(f"heard {await receive('inserted')}")


async def test_send_happens_after_the_transaction_or_not_at_all(log):
    failing = [True]

    @contextlib.asynccontextmanager
    async def transaction():
        yield
        if rows and failing and failing.pop():
            raise ConnectionError
        log.append(f"committed {len(rows)}")

    async with Driver(around_step=transaction, dependencies={"rows": (rows := []), "log": log}) as driver:
        await driver.open(listens)
        tab = await driver.open(announces)
        earlier = tab.fork()
        with pytest.raises(ConnectionError):
            await tab.answer("Go")
        log.clear()
        page = await tab.answer("Go")
        assert (log[:2], page.back) == (["committed 2", "heard 2"], False)
        assert (await earlier.answer({"choice": "Stop"})).options == page.options  # it is retired
        assert len(rows) == 2


@resumable
async def sends_at_once(flows):
    for _ in range(2):
        await flows.send("x")


@pytest.mark.parametrize("around", [None, lambda: contextlib.AsyncExitStack()])
async def test_flows_send_in_a_transaction_warns_once_for_each_place(caplog, around):
    async with Driver(around_step=around) as driver:
        driver.dependencies["flows"] = driver.flows
        await driver.flows.start(sends_at_once, {"flows": driver.flows})
    assert [each.getMessage().count("await send(") for each in caplog.records] == [1] * bool(around)


@resumable
async def two_approvals(log):
    with deadline(90 * DAY):
        log.append(await receive("first"))
        log.append(await receive("second"))


@resumable
async def impatient(log):
    with contextlib.suppress(DeadlinePassed), deadline(1):
        log.append(await receive("second"))


async def test_an_early_event_stays_for_the_runs_that_were_alive(driver, log):
    await driver.open(two_approvals)
    await driver.send("second", 2)
    await driver.advance(30 * DAY)
    await driver.open(impatient)
    await driver.advance(1)
    assert log == []
    await driver.send("first", 1)
    assert log == [1, 2]
    await driver.advance(20 * DAY)
    assert await stored(driver) == []


async def test_but_only_for_as_long_as_the_limit_says(log):
    async with Driver(limits=Limits(unreceived=20 * DAY), dependencies={"log": log}) as driver:
        await driver.open(two_approvals)
        await driver.send("second", 2)
        await driver.advance(30 * DAY)
        await driver.send("first", 1)
        assert (log, await driver.send("second", 3), log) == ([1, 3], True, [1, 3])


@resumable
async def slow_reader(pause, log):
    await sleep(pause)
    log.append([await receive("news") for _ in range(2)])


async def test_a_series_stays_for_a_slow_run_although_another_has_had_it(driver, log):
    for pause in (1, 30 * DAY):
        await driver.open(slow_reader, {"pause": pause})
    for number in range(2):
        await driver.send("news", number, id=number)
    await driver.advance(20 * DAY)
    await driver.open(slow_reader, {"pause": 1})
    for number in range(2, 4):
        await driver.send("news", number, id=number)
    await driver.advance(11 * DAY)
    assert log == [[0, 1], [2, 3], [0, 1]]


@resumable
async def sends_one():
    await send("short", id="more")


async def test_a_series_past_its_limit_is_refused_and_loses_nothing():
    async with Driver(limits=Limits(series=2)) as driver:
        assert [await driver.send("short", id=id) for id in (1, 2, 2)] == [True, True, False]
        with pytest.raises(LimitExceeded, match="2 events"):
            await driver.send("short", id=3)
        with pytest.raises(LimitExceeded, match="series=2"):
            await driver.open(sends_one)


@resumable
async def subscription(provider):
    while True:
        await sleep(30 * DAY)
        key = await commit()
        provider.append(key)
        while await receive(f"payment:{key}") != "paid":
            await sleep(DAY)


@pytest.mark.long
async def test_a_subscription_runs_for_ten_years_and_stops_growing(driver):
    driver.dependencies["provider"] = keys = []
    await driver.open(subscription)
    sizes = []
    for _ in range(120):
        await driver.advance(30 * DAY)
        await driver.send(f"payment:{keys[-1]}", "declined", id=1)
        await driver.advance(DAY)
        await driver.send(f"payment:{keys[-1]}", "paid", id=2)
        sizes.append(size_of(driver))
    assert (len(set(keys)), sizes[-1] < sizes[59] * 1.05) == (120, True)


@resumable
async def wakes_at(when, log):
    await sleep(when)
    log.append("awake")


async def test_sleep_until_a_time_across_a_change_of_the_clocks(log):
    nine = datetime(2027, 3, 27, 9, tzinfo=ZoneInfo("Europe/Berlin"))
    async with Driver(now=nine, dependencies={"log": log}) as driver:
        await driver.open(wakes_at, {"when": nine + timedelta(days=1)})
        await driver.advance(23 * 3600 - 1)
        assert log == []
        await driver.advance(1)
        assert log == ["awake"]
        with pytest.raises(ValueError, match="zone"):
            await driver.open(wakes_at, {"when": datetime(2030, 1, 1)})


@resumable
async def checkout(buttons=("Cancel & go back",)):
    def page(url):
        return RedirectResponse("https://pay.example", headers={"x-cancel": url.pressing("Cancel & go back")})

    try:
        await receive("paid", page=page, buttons=buttons)
    except Pressed:
        return PlainTextResponse("cancelled")
    return PlainTextResponse("paid")


@pytest.mark.parametrize("paid", [False, True])
async def test_the_way_back_can_press_a_button_unless_the_event_is_there(driver, paid):
    tab = await driver.open(checkout)
    if paid:
        await driver.flows.send("paid")
    page = await tab.follow(tab.page.response.headers["x-cancel"])
    assert page.response.body == (b"paid" if paid else b"cancelled")


async def test_it_must_be_one_of_the_buttons(driver):
    with pytest.raises(ValueError, match="buttons="):
        await driver.open(checkout, {"buttons": ()})


@pytest.mark.parametrize("way", ["get", "second query", "post", "callback"])
def test_a_provider_comes_back_by_it_over_http(way):
    flows = Flows("memory://", background=True)
    app = Starlette(routes=[flows.route("/pay", checkout), flows.callback("/back")], lifespan=flows.lifespan)
    with Host(app) as client:
        handover = client.get(client.get("/pay", follow_redirects=False).headers["location"], follow_redirects=False)
        url = handover.headers["x-cancel"]
        if way == "post":
            url = client.stranger().post(url, data={"token": "1"}, follow_redirects=False).headers["location"]
        elif way == "callback":
            url = client.get("/back", params={"state": url}, follow_redirects=False).headers["location"]
        assert client.get(url + "?token=1" * (way == "second query"), follow_redirects=True).text == "cancelled"


@resumable
async def comes_back_to_it(log):
    log.append(await receive("pay"))
    await sleep(3 * DAY)
    await receive("other")
    log.append(await receive("pay"))


async def test_a_flows_own_limits_do_not_make_it_forget_what_it_has_had(log):
    flows = Flows("memory://", background=True)
    flows.route("/", comes_back_to_it, methods=[], limits=Limits(idle=DAY, unreceived=DAY))
    async with Driver(flows, dependencies={"log": log}) as driver:
        await driver.open(comes_back_to_it)
        await driver.send("pay", "first", id=1)
        await driver.advance(3 * DAY)
        await driver.send("other")
        await driver.send("pay", "second", id=2)
    assert log == ["first", "second"]


tenant = Dynamic("tests.series.tenant")


@resumable
async def lasts():
    async with hold(list, partial(note, "released")):
        for _ in range(3):
            note(tenant.get(), await receive("numbers"))


async def test_a_series_and_a_lasting_run_outlive_their_first_secret(caplog):
    store = MemoryStore()
    LOG.clear()
    for number, secrets in enumerate(([OLD], [OLD, NEW], [NEW])):
        async with (flows := Flows(store, secrets, background=True, inherit=[tenant])).lifespan():
            with tenant.bind("acme"):
                run = await flows.start(lasts, key="k")
            await flows.send("numbers", number, id=number)
            await until(lambda number=number: len(LOG) > number)
    assert LOG == ["acme 0", "acme 1", "acme 2", "released"]
    await flows.start(collects, {"who": "new", "count": 2})
    assert (LOG[-1], await flows.send("numbers", id=0), bool(await flows.history(run))) == ("new [1, 2]", False, True)
    assert logged(caplog, logging.ERROR, "its secret has been dropped")
