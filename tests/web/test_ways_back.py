"""A provider keeps the addresses of the first wait, however many declined payments have ended that wait since."""

import asyncio

import pytest
from starlette.responses import RedirectResponse

from effectful import resumable
from effectful.testing import Driver
from effectful.web import Pressed, receive, render


def to_provider(url):
    return RedirectResponse(url.pressing("Cancel"), 303)


@resumable
async def pay():
    try:
        status = await receive("payment", page=to_provider, buttons=["Cancel"])
        while status != "paid":
            status = await receive("payment", title="declined", buttons=["Cancel"])
        await receive("delivery", title="paid", buttons=["Cancel"])
    except Pressed:
        return render("cancelled.html")


@pytest.mark.parametrize("woken", [True, False], ids=["woken", "the workers are behind"])
@pytest.mark.parametrize("paid", [False, True], ids=["declined", "paid"])
def test_the_cancel_address_works_for_as_long_as_the_run_waits_for_that_payment(paid, woken, monkeypatch):
    async def idle():
        pass

    async def test():
        async with Driver() as driver:
            tab = await driver.open(pay)
            cancel = tab.page.response.headers["location"]
            if not woken:
                monkeypatch.setattr(driver.flows._engine, "catch_up", idle)
            for number, status in enumerate(["declined"] * 3 + ["paid"] * paid):
                await driver.send("payment", status, id=number)
            page = await tab.follow(cancel)
            assert (page.title, page.template) == (("paid", None) if paid else (None, "cancelled.html"))

    asyncio.run(test())
