"""Holds, and `around_step`."""

import contextlib
import logging
from functools import partial

import pytest
from pydantic import BaseModel
from starlette.responses import PlainTextResponse

from effectful import resumable
from effectful.testing import Driver
from effectful.web import Flows, ask, choose, commit, deadline, hold, receive

from .operating import DAY, logged, retry, status_of, stored


class Guest(BaseModel):
    name: str


class Seats:
    def __init__(self, log):
        self.log, self.failing = log, set()

    def do(self, what):
        if what in self.failing:
            raise ConnectionError(what)
        self.log.append(what)

    def hold(self, seat):
        return hold(partial(self.do, f"take {seat}"), partial(self.do, f"release {seat}"))


@pytest.fixture
def seats(driver, log):
    driver.dependencies["seats"] = seats = Seats(log)
    return seats


@resumable
async def book(seats):
    seat = await choose("A1", "B2", "None")
    if seat != "None":
        async with seats.hold(seat):
            try:
                await ask(Guest)
            except ConnectionError:
                return PlainTextResponse("gone")
            finally:
                seats.do("finally")
            await commit()
            seats.do("sell")
    await choose("Go on")
    return PlainTextResponse("done")


async def test_a_refused_answer_moves_no_hold(driver, seats, log):
    tab = await driver.open(book)
    first = tab.fork()
    await tab.answer("A1")
    assert (await first.answer("Z9")).errors
    assert (await tab.answer({"name": ""})).errors
    assert log == ["take A1"]


async def test_an_error_from_take_is_raised_at_the_older_page(driver, seats, log):
    tab = await driver.open(book)
    first = tab.fork()
    await tab.answer("A1")
    await first.answer("None")
    seats.failing = {"take A1"}
    assert (await tab.answer({"name": "Ada"})).response.body == b"gone"
    await driver.advance(8 * DAY)
    assert log == ["take A1", "release A1", "finally"]


async def test_a_release_that_fails_is_in_the_way_of_a_take_and_of_nothing_else(driver, seats, log):
    tab = await driver.open(book)
    first = tab.fork()
    await tab.answer("A1")
    seats.failing = {"release A1"}
    with pytest.raises(ConnectionError):
        await first.fork().answer("B2")
    with pytest.raises(ConnectionError):  # it is told to the test, and not to the visitor
        await first.answer("None")
    assert (await first.answer("Go on")).response.body == b"done"
    seats.failing = set()
    await driver.advance(60)
    assert log == ["take A1", "release A1"]


@pytest.mark.parametrize("background", [False, True])
async def test_a_run_whose_hold_cannot_be_released_is_kept_until_it_can(log, caplog, background):
    seats = Seats(log)
    async with Driver(Flows("memory://", background=background), dependencies={"seats": seats}) as driver:
        tab = await driver.open(book)
        await tab.answer("A1")
        seats.failing = {"release A1"}
        with pytest.raises(ConnectionError):
            await driver.advance(100 * DAY)
        assert logged(caplog, logging.ERROR, "could not release a hold, and is stuck")
        assert (await status_of(driver, tab)).holds
        seats.failing = set()
        await retry(driver, tab)
        await driver.advance(60)
        assert (log, await stored(driver)) == (["take A1", "finally", "release A1"], [])


@resumable
async def fails_twice_over(seats):
    async with seats.hold("A1"):
        await choose("Go on")
    await commit()
    seats.do("serve")


async def test_one_retry_is_for_a_stuck_step_and_a_stuck_release_alike(driver, seats, log):
    tab = await driver.open(fails_twice_over)
    seats.failing = {"release A1", "serve"}
    for move in (tab.answer("Go on"), driver.advance(DAY)):
        with pytest.raises(ConnectionError):
            await move
    seats.failing = set()
    assert (await driver.flows.retry(tab.run), log) == (True, ["take A1", "release A1", "serve"])


@resumable
async def waits_twice(seats):
    async with seats.hold("A1"):
        with deadline(DAY):
            await receive("paid")
    async with seats.hold("B2"):
        seats.do("serve")


async def test_an_event_that_never_reaches_the_flow_is_not_counted_as_received(driver, seats, caplog):
    @contextlib.asynccontextmanager
    async def no_database():
        raise ConnectionError
        yield

    await driver.open(waits_twice)
    driver._bench.engine.runtime.around = no_database
    with pytest.raises(ConnectionError):
        await driver.send("paid")
    with pytest.raises(ConnectionError):
        await driver.advance(8 * DAY)
    assert logged(caplog, logging.WARNING, "no run ever received it")


@pytest.fixture
async def wrapped(log):
    seats = Seats(log)

    @contextlib.asynccontextmanager
    async def around():
        log.append("(")
        yield
        seats.do(")")

    async with Driver(around_step=around, dependencies={"seats": seats}) as driver:
        yield driver, seats


async def test_around_step_is_around_each_stretch_of_a_step_each_unwinding_and_each_release(wrapped, log):
    driver, _ = wrapped
    await (await driver.open(book)).answer("A1")
    await driver.advance(8 * DAY)
    assert " ".join(log) == "( ) ( take A1 ) ( finally ) ( release A1 )"
    tab = await driver.open(book)
    await tab.answer("B2")
    log.clear()
    await tab.answer({"name": "Ada"})
    assert " ".join(log) == "( finally ) ( sell ) ( release B2 )"
    await driver.open(waits_twice)
    log.clear()
    await driver.send("paid")
    assert " ".join(log) == "( release A1 take B2 serve ) ( release B2 )"


async def test_if_leaving_around_step_raises_nothing_is_stored(wrapped):
    driver, seats = wrapped
    tab = await driver.open(book)
    before = await status_of(driver, tab)
    seats.failing = {")"}
    with pytest.raises(ConnectionError):
        await tab.answer("None")
    assert await status_of(driver, tab) == before


@resumable
async def holds_with(release, log):
    async with hold(partial(log.append, "take"), release):
        await choose("Go on")


def give_back(seat, token): ...


@pytest.mark.parametrize(
    ("release", "why"),
    [
        (give_back, "give_back.*missing a required argument: 'seat'"),
        (partial(give_back, "A1"), "give_back.*missing a required argument: 'token'"),
        (partial(give_back, "A1", "t", owner="ann"), "give_back.*'owner'"),
        (Seats([]).do, "Seats.do.*'what'"),
    ],
)
async def test_nothing_is_taken_that_its_release_could_never_give_back(driver, log, release, why):
    with pytest.raises(TypeError, match=why):
        await driver.open(holds_with, {"release": release})
    assert log == []
