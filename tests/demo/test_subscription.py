import asyncio

import pytest

from effectful.testing import Driver
from tests.support.web import Page, visit
from webapp_demo.database import sql
from webapp_demo.site import flows
from webapp_demo.subscription import MONTH, NOTICE, RETRY, subscribe


@pytest.fixture
def drive(tmp_path, monkeypatch):
    async def run(test):
        async with Driver(flows) as driver:
            await test(driver, await driver.open(subscribe))

    monkeypatch.chdir(tmp_path)
    return lambda test: asyncio.run(run(test))


async def charges():
    return [bool(paid) for (paid,) in await sql("SELECT paid FROM charges ORDER BY rowid")]


def test_it_reminds_and_renews_until_it_is_cancelled(drive):
    @drive
    async def _(driver, tab):
        assert (await tab.answer("good")).title == "You are subscribed"
        await driver.advance(MONTH - NOTICE)
        assert (await tab.reload()).title == "Your subscription renews soon"
        assert (await charges(), await sql("SELECT count(*) FROM mails")) == ([True], [(1,)])
        await driver.advance(NOTICE)
        assert ((await tab.reload()).title, await charges()) == ("You are subscribed", [True, True])
        assert (await tab.press("Cancel")).context["title"] == "Cancelled"
        await driver.advance(3 * MONTH)
        assert await charges() == [True, True]


def test_a_declined_card_is_tried_again_and_a_crash_charges_nothing_twice(drive):
    @drive
    async def _(driver, tab):
        assert (await tab.answer("shaky")).title.startswith("Your card was declined")
        with driver.crash(after_commit=True):
            await driver.advance(RETRY)
        await driver.advance(MONTH / 2)
        assert ((await tab.reload()).title, await charges()) == ("You are subscribed", [False, True])
        await driver.send(tab.page.event)
        assert (await tab.reload()).context["title"] == "Cancelled"


@pytest.mark.parametrize(("card", "paid"), [("good", 12), ("expired", 0)])
def test_it_ends_after_three_declines_in_a_row(drive, card, paid):
    @drive
    async def _(driver, tab):
        await tab.answer(card)
        await driver.advance(14 * MONTH)
        assert (await tab.reload()).context["title"] == "Your subscription has ended"
        assert await charges() == [True] * paid + [False] * 3


@pytest.mark.long
def test_it_is_cancelled_after_a_restart(demo, client):
    subscribed = visit(client, "/subscribe").choose("good")
    demo.restart()
    assert Page(client, client.post(subscribed.forms[-1], data={"_button": "Cancel"})).title == "Cancelled"
