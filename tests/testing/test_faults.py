"""`Driver`'s faults, its list of runs, and coming to rest."""

import contextlib
from datetime import timedelta
from functools import partial

import pytest
from fastapi import FastAPI

from effectful import resumable
from effectful.testing import Driver
from effectful.web import Flows, Limits, choose, commit, hold, receive, render, sleep, spawn

log = []


@pytest.fixture(autouse=True)
def empty_log():
    log.clear()


def note(word):
    log.append(word)


@resumable
async def book():
    async with hold(partial(note, "take"), partial(note, "release")):
        await choose("Buy")
        await commit()
        note("sell")
    return render("message.html", title="Yours")


@contextlib.asynccontextmanager
async def transaction():
    try:
        yield
    except Exception as error:
        note("rollback")
        raise ConnectionError("the app's own words") from error


async def test_a_crash_after_a_release_repeats_it():
    async with Driver() as driver:
        tab = await driver.open(book)
        with driver.crash(at=3):
            await tab.answer("Buy")
        assert log == ["take", "sell", "release"]
        assert await driver.rest()
        assert log == ["take", "sell", "release", "release"]


async def test_a_failed_transaction_leaves_the_page_to_be_answered_again():
    async with Driver(around_step=transaction) as driver:
        tab = await driver.open(book)
        with driver.fail_transaction():
            await tab.answer("Buy")
        assert (log, tab.page.type) == (["take", "rollback"], "choice")
        assert (await tab.answer("Buy")).context["title"] == "Yours"


async def test_a_failed_transaction_after_a_commit_is_tried_again():
    async with Driver(around_step=transaction) as driver:
        tab = await driver.open(book)
        with driver.fail_transaction(at=2):
            await tab.answer("Buy")
        await driver.rest()
        assert log == ["take", "sell", "rollback", "sell", "release"]


@pytest.mark.parametrize("fault", ["crash", "fail_transaction"])
async def test_a_fault_that_never_comes_is_an_error(fault):
    async with Driver() as driver:
        with pytest.raises(AssertionError, match="fewer than 2 pieces"), getattr(driver, fault)(at=2):
            await driver.open(book)
        with pytest.raises(ValueError, match="from 1"), getattr(driver, fault)(at=0):
            pass


async def test_at_rest_an_abandoned_run_has_expired():
    async with Driver() as driver:
        await driver.open(book)
        assert await driver.rest()
        assert (log, await driver.runs()) == (["take", "release"], [])


@resumable
async def daily(days):
    for _ in range(days):
        await sleep(timedelta(days=1))
        note("day")


async def test_rest_gives_up_on_timers_that_go_on():
    async with Driver() as driver:
        await driver.open(daily, {"days": 5})
        assert (await driver.rest(3), len(log)) == (False, 3)
        assert (await driver.rest(2), len(log)) == (True, 5)


@resumable
async def cannot_release():
    async with hold(list, partial(divmod, 1, 0)):
        await choose("Leave")


async def test_rest_tells_of_a_hold_that_stays():
    async with Driver(limits=Limits(attempts=1)) as driver:
        await driver.open(cannot_release)
        with pytest.raises(ZeroDivisionError):
            await driver.rest()
        with pytest.raises(AssertionError, match="a hold is never released: ZeroDivisionError"):
            await driver.rest()


@resumable
async def child(number):
    await sleep(60)
    note(number)


@resumable
async def parent():
    for number in range(6):
        await spawn(child, {"number": number})
    await receive("never")


async def test_runs_are_listed_and_woken_in_the_order_of_their_starts():
    async with Driver() as driver:
        tab = await driver.open(parent)
        first, *children = await driver.runs()
        assert (first.id, [each.parent for each in children]) == (tab.run, [tab.run] * 6)
        await driver.advance(60)
        assert log == [0, 1, 2, 3, 4, 5]


def test_an_app_goes_with_its_flows():
    for flows, app in (None, FastAPI()), (Flows("memory://"), "app"):
        with pytest.raises(TypeError, match=r"as in Driver\(flows, app=app\)"):
            Driver(flows, app=app)
