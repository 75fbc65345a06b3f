"""Deadlines, retries and expiry, by a clock that the test moves."""

import asyncio
import contextlib
import logging
from datetime import UTC, datetime, timedelta

import pytest
from pydantic import BaseModel
from starlette.responses import PlainTextResponse

from effectful import resumable
from effectful.testing import Driver
from effectful.web import (
    DeadlinePassed,
    Flows,
    Limits,
    PageExpired,
    Pressed,
    ask,
    choose,
    commit,
    deadline,
    receive,
    sleep,
)

from .operating import DAY, logged, retry, status_of, stored


@resumable
async def nested(outer, inner, log):
    with contextlib.suppress(DeadlinePassed), deadline(outer):
        try:
            with deadline(inner):
                await choose("Inner")
        except DeadlinePassed:
            log.append("inner")
        await choose("Outer")
    log.append("outer")


@pytest.mark.parametrize(("outer", "inner", "at_60"), [(120, 60, ["inner"]), (60, 120, ["inner", "outer"])])
async def test_the_earliest_of_nested_deadlines_counts(driver, log, outer, inner, at_60):
    await driver.open(nested, {"outer": outer, "inner": inner})
    await driver.advance(59)
    assert log == []
    await driver.advance(1)
    assert log == at_60
    await driver.advance(60)
    assert log == ["inner", "outer"]


@resumable
async def slow(work, log):
    try:
        with deadline(5):
            await choose("Go")
            await work()
            log.append("worked")
            await commit()
            log.append("committed")
            await choose("Next")
    except DeadlinePassed:
        return PlainTextResponse("late")


async def test_a_deadline_never_passes_in_the_middle_of_a_step(driver, log):
    async def work():
        driver._clock.now += 6
        await driver._bench.look()

    driver.dependencies["work"] = work
    page = await (await driver.open(slow)).answer("Go")
    assert (log, page.response.body) == (["worked", "committed"], b"late")


@resumable
async def careless(when, log):
    try:
        with deadline(when):
            await choose("Go")
    finally:
        log.append("finally")


async def test_a_deadline_that_is_not_caught_ends_the_run_and_says_so(driver, log, caplog):
    tab = await driver.open(careless, {"when": driver.now + timedelta(hours=2)}, user="ada")
    await driver.advance(timedelta(hours=2))
    assert (log, await driver.flows.runs("ada")) == (["finally"], [])
    assert logged(caplog, logging.WARNING, "does not catch DeadlinePassed")
    with pytest.raises(PageExpired):
        await tab.answer("Go")
    await driver.advance(30 * DAY)
    assert (log, await stored(driver)) == (["finally"], [])


async def test_a_deadline_needs_a_zone_and_may_be_in_the_past(driver, log):
    with pytest.raises(ValueError, match="zone"):
        await driver.open(careless, {"when": datetime(2030, 1, 1)})
    with pytest.raises(PageExpired):
        await driver.open(careless, {"when": datetime(2000, 1, 1, tzinfo=UTC)})
    assert log == ["finally"] * 2


class Note(BaseModel):
    text: str


@resumable
async def pays(log):
    try:
        with deadline(60):
            await ask(Note)
            log.append(await receive("paid", buttons=["Stop"]))
    except (DeadlinePassed, Pressed) as error:
        log.append(type(error).__name__)
        log.append(f"refund {await receive('paid')}")
    return PlainTextResponse("done")


@pytest.mark.parametrize("winner", ["DeadlinePassed", "Pressed"])
async def test_an_event_that_loses_can_be_received_later(driver, log, winner):
    tab = await driver.open(pays)
    await tab.answer({"text": "x"})
    await (tab.press("Stop") if winner == "Pressed" else driver.advance(60))
    await driver.send("paid", 5)
    assert log == [winner, "refund 5"]


async def test_a_late_form_does_not_keep_a_run_waiting_for_longer_than_its_event_looks_for_it(driver, log):
    tab = await driver.open(pays)
    await driver.advance(6 * DAY)
    await tab.answer({"text": "x"})
    await driver.advance(2 * DAY)
    with pytest.raises(PageExpired):
        await tab.reload()


@resumable
async def charges(provider):
    await choose("Pay")
    await provider(await commit())
    return PlainTextResponse("paid")


@pytest.fixture
def down(driver):
    """The times and keys of the attempts. They fail until the list has None in it."""
    attempts, start = [], driver.now

    async def provider(key):
        attempts.append(((driver.now - start).total_seconds(), key))
        if None not in attempts:
            raise ConnectionError("the provider is down")

    driver.dependencies["provider"] = provider
    return attempts


async def get_stuck(driver):
    tab = await driver.open(charges)
    with pytest.raises(ConnectionError):
        await tab.answer("Pay")
    with pytest.raises(ConnectionError):
        await driver.advance(100 * DAY)
    return tab


async def test_a_failing_step_is_tried_with_growing_pauses_and_is_then_stuck_until_it_is_retried(driver, down, caplog):
    tab = await get_stuck(driver)
    assert [time for time, _ in down] == [0, *(2**n for n in range(Limits().attempts))]
    assert (await status_of(driver, tab)).failure == (10, None, "ConnectionError: the provider is down")
    assert logged(caplog, logging.ERROR, "is stuck")
    assert (await tab.reload()).type == "unfinished"
    with pytest.raises(ConnectionError):
        await retry(driver, tab)
    assert (await status_of(driver, tab)).failure[1] is None
    down.append(None)
    await retry(driver, tab)
    assert (await tab.reload()).response.body == b"paid"
    assert len({each[1] for each in down if each}) == 1


async def test_cancelling_a_stuck_run_leaves_its_key_in_the_log(driver, down, caplog):
    assert await driver.flows.cancel((await get_stuck(driver)).run)
    assert logged(caplog, logging.ERROR, f"idempotency key {down[0][1]}")
    await driver.advance(60)
    assert await stored(driver) == []


async def test_without_background_an_unfinished_commit_does_not_expire_in_silence(caplog):
    keys = []

    async def provider(key):
        keys.append(key)

    async with Driver(Flows("memory://"), dependencies={"provider": provider}) as driver:
        tab = await driver.open(charges)
        with driver.crash(after_commit=True):
            await tab.answer("Pay")
        await driver.advance(8 * DAY)
        assert (len(keys), await stored(driver)) == (1, [])
    assert logged(caplog, logging.ERROR, f"idempotency key {keys[0]}")


async def test_a_wait_does_not_expire_in_silence(driver, caplog):
    await (await driver.open(pays)).answer({"text": "x"})
    await driver.advance(30 * DAY)
    assert logged(caplog, logging.WARNING, "never received the event 'paid'")
    assert await stored(driver) == []


@resumable
async def awaits_cancelled(log):
    await sleep(1)
    log.append("attempt")
    await cancelled()


def cancelled():
    (future := asyncio.get_running_loop().create_future()).cancel()
    return future


async def test_awaiting_something_cancelled_is_a_failure_like_any_other(driver, log):
    tab = await driver.open(awaits_cancelled)
    with pytest.raises(RuntimeError, match="had been cancelled"):
        await driver.advance(DAY)
    assert (len(log), (await status_of(driver, tab)).failure[1]) == (Limits().attempts, None)


@resumable
async def forks(log):
    which = await choose("Short", "Long")
    try:
        if which == "Long":
            await choose("More")
    finally:
        log.append(which)
    return PlainTextResponse(which)


async def test_an_expired_run_is_unwound_from_its_newest_page_though_another_branch_has_finished(driver, log):
    tab = await driver.open(forks)
    await tab.fork().answer("Short")
    await tab.answer("Long")
    await driver.advance(8 * DAY)
    assert log == ["Short", "Long"]


@resumable
async def needs(what):
    if what == "deadline":
        with deadline(1):
            pass
    await (sleep(1) if what == "sleep" else receive("x"))


@pytest.mark.parametrize("what", ["deadline", "sleep", "receive"])
async def test_what_needs_background_says_so(what):
    async with Driver(Flows("memory://")) as driver:
        with pytest.raises(RuntimeError, match=rf"{what}\(\) needs .* Flows\(background=True\)"):
            await driver.open(needs, {"what": what})


@resumable
async def pays_elsewhere():
    await choose("Pay")
    key = await commit()
    with contextlib.suppress(DeadlinePassed), deadline(60):
        await receive(f"paid:{key}")
    await receive(f"paid:{key}", title="Any payment will be refunded")
    await choose("Rate us")


async def test_a_listed_run_says_whether_its_visitor_may_be_paying(driver):
    async def committed():
        (run,) = await driver.flows.runs("ann")
        return run.committed

    tab = await driver.open(pays_elsewhere, user="ann")
    assert await committed() is False
    event = (await tab.answer("Pay")).event
    assert await committed() is True
    await driver.advance(61)
    assert await committed() is True
    await driver.send(event)
    assert await committed() is False


@resumable
async def enters_its_deadline_with_async():
    async with deadline(60):
        await choose("Pay")


async def test_async_with_a_deadline_says_what_to_write(driver):
    with pytest.raises(TypeError, match="Write `with` here"):
        await driver.open(enters_its_deadline_with_async)
