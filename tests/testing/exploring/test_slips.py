"""The slips that a newcomer makes. Each is found, with a shortest history, and its corrected form passes."""

import threading
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from uuid import uuid4

import pytest

from effectful import NotSerializable, resumable
from effectful.testing import explore
from effectful.web import DeadlinePassed, Pressed, ask, choose, commit, deadline, hold, receive, render, review

from .pasting import a_failure, moves

charges, holders, tickets, payments, refunds, orders, stock = {}, {}, {}, set(), set(), {}, {}


def empty():
    for table in charges, holders, tickets, payments, refunds, orders:
        table.clear()
    stock["lamp"] = 1


def done():
    return render("message.html", title="Done")


@dataclass
class Card:
    holder: str


def charge(card, key=None):
    charges.setdefault(key or uuid4(), card)


def charged_once():
    assert len(charges) <= 1


@resumable
async def charges_before_commit():
    card = await ask(Card)
    charge(card)
    await choose("Finish")
    await commit()
    return done()


@resumable
async def charges_without_the_key():
    card = await ask(Card)
    await commit()
    charge(card)
    return done()


@resumable
async def charges_with_the_key():
    card = await ask(Card)
    await choose("Finish")
    charge(card, await commit())
    return done()


async def test_a_charge_before_commit():
    async with a_failure(globals()) as caught:
        await explore(charges_before_commit, setup=empty, always=charged_once)
    assert "3 moves and 1 surprise. always() raised AssertionError" in str(caught.value)
    assert moves(caught.value) == [
        "tab = await driver.open(charges_before_commit)",
        "await tab.answer({'holder': 'Example'})",
        "await tab.back()",
        "await tab.answer({'holder': 'Example 2'})",
        "charged_once()",
    ]


async def test_a_charge_after_commit_without_the_key():
    async with a_failure(globals()) as caught:
        await explore(charges_without_the_key, setup=empty, at_rest=charged_once)
    assert moves(caught.value)[1:] == [
        "with driver.crash(after_commit=True):",
        "    await tab.answer({'holder': 'Example'})",
        "await driver.rest()",
        "charged_once()",
    ]


@pytest.mark.long
async def test_a_charge_with_the_key():
    report = await explore(charges_with_the_key, setup=empty, always=charged_once, at_rest=charged_once)
    assert report.histories > 10 and report.unreached == ()


def reserve(seat, token):
    holders[seat] = token


def release(seat, token):
    if holders.get(seat) == token and seat not in tickets:
        del holders[seat]


def release_even_if_sold(seat, token):
    holders.pop(seat, None)


def held_seats_are_the_sold_ones():
    assert holders.keys() == tickets.keys()


@resumable
async def releases_in_finally():
    seat, token = await choose("A1", "B2"), uuid4()
    reserve(seat, token)
    try:
        await choose("Buy")
        tickets[seat] = await commit()
    finally:
        release(seat, token)
    return done()


@resumable
async def holds(let_go=release):
    seat, token = await choose("A1", "B2"), uuid4()
    async with hold(partial(reserve, seat, token), partial(let_go, seat, token)):
        await choose("Buy")
        tickets[seat] = await commit()
    return done()


@pytest.mark.long
async def test_a_seat_that_is_released_in_finally():
    async with a_failure(globals()) as caught:
        await explore(releases_in_finally, setup=empty, at_rest=held_seats_are_the_sold_ones)
    assert "1 surprise" in str(caught.value)
    assert moves(caught.value)[1:3] == ["with driver.crash():", "    await tab.answer('A1')"]

    async with a_failure(globals()) as caught:
        await explore(releases_in_finally, setup=empty, always=lambda: len(holders) <= 1, surprises=1)
    assert moves(caught.value)[-1] == "assert len(holders) <= 1"


async def test_a_release_that_frees_a_sold_seat():
    async with a_failure(globals()) as caught:
        await explore(holds, {"let_go": release_even_if_sold}, setup=empty, at_rest=held_seats_are_the_sold_ones)
    assert "3 moves and 0 surprises. at_rest() raised" in str(caught.value)


@pytest.mark.long
@pytest.mark.parametrize("surprises", [1, pytest.param(3, marks=pytest.mark.long)])
async def test_a_seat_in_a_hold(surprises):
    await explore(
        holds, setup=empty, at_rest=held_seats_are_the_sold_ones, always=lambda: len(holders) <= 1, surprises=surprises
    )


async def pay(driver, name):
    payments.add(name.removeprefix("paid:"))
    await driver.send(name)


def served_or_refunded():
    assert payments == {*tickets.values(), *refunds}


@resumable
async def has_a_deadline(refunding):
    await choose("Pay")
    key = await commit()
    try:
        with deadline(timedelta(minutes=15)):
            await receive(f"paid:{key}")
        tickets["A1"] = key
    except DeadlinePassed:
        if refunding:
            await receive(f"paid:{key}")
            refunds.add(key)
    return done()


async def test_a_late_payment_that_is_neither_served_nor_refunded():
    async with a_failure(globals()) as caught:
        await explore(has_a_deadline, {"refunding": False}, setup=empty, outside=[pay], at_rest=served_or_refunded)
    assert moves(caught.value)[1:] == [
        "await tab.answer('Pay')",
        "event = tab.page.event",
        "await driver.advance(timedelta(minutes=15))",
        "await pay(driver, event)",
        "await driver.rest()",
        "served_or_refunded()",
    ]


@pytest.mark.long
async def test_a_late_payment_that_is_refunded():
    await explore(has_a_deadline, {"refunding": True}, setup=empty, outside=[pay], at_rest=served_or_refunded)


def sell(key):
    if key not in orders:
        orders[key] = "sold"
        stock["lamp"] -= 1


def not_oversold():
    assert stock["lamp"] >= 0


@resumable
async def checks_the_stock(again):
    if not stock["lamp"]:
        return render("message.html", title="Sold out")
    await choose("Buy")
    key = await commit()
    if stock["lamp"] or not again:
        sell(key)
    return done()


@pytest.mark.long
async def test_stock_that_is_checked_before_a_page_and_sold_after_it():
    await explore(checks_the_stock, {"again": False}, setup=empty, always=not_oversold)
    async with a_failure(globals()) as caught:
        await explore(checks_the_stock, {"again": False}, setup=empty, always=not_oversold, visitors=2)
    assert moves(caught.value)[1:] == [
        "tab2 = await driver.open(checks_the_stock, {'again': False})",
        "await tab2.answer('Buy')",
        "await tab.answer('Buy')",
        "not_oversold()",
    ]


@pytest.mark.long
async def test_stock_that_is_checked_as_it_is_sold():
    await explore(checks_the_stock, {"again": True}, setup=empty, always=not_oversold, visitors=2)


@resumable
async def keeps(thing):
    if await choose("Post", "Courier", "Collect", "Pigeon") == "Pigeon":
        loft = thing()
        await review()
        assert loft is not None
    return done()


async def test_a_local_that_cannot_be_stored_on_one_branch():
    async with a_failure(globals()) as caught:
        await explore(keeps, {"thing": new_lock})
    assert isinstance(caught.value.__cause__, NotSerializable) and "loft" in str(caught.value)
    assert moves(caught.value)[1:] == ["await tab.answer('Pigeon')"]


def new_lock():
    return threading.Lock()


@pytest.mark.long
async def test_locals_that_can_be_stored():
    await explore(keeps, {"thing": list}, surprises=1)


@resumable
async def has_buttons(caught):
    try:
        await ask(Card, buttons=["Help", "Cancel"])
    except Pressed as pressed:
        if pressed.button not in caught:
            raise
    return done()


async def test_a_button_whose_pressed_nobody_catches():
    async with a_failure(globals()) as caught:
        await explore(has_buttons, {"caught": ["Help"]})
    assert isinstance(caught.value.__cause__, Pressed)
    assert moves(caught.value)[1:] == ["await tab.press('Cancel')"]


@pytest.mark.long
async def test_buttons_that_are_caught():
    await explore(has_buttons, {"caught": ["Help", "Cancel"]})


def nothing_is_pending():
    assert "pending" not in orders.values()


@resumable
async def waits_for_good():
    await choose("Order")
    orders[key := await commit()] = "pending"
    await receive(f"paid:{key}")
    orders[key] = "paid"
    return done()


@resumable
async def gives_up():
    await choose("Order")
    orders[key := await commit()] = "pending"
    outcome = "cancelled"
    with suppress(DeadlinePassed), deadline(timedelta(days=1)):
        await receive(f"paid:{key}")
        outcome = "paid"
    orders[key] = outcome
    return done()


@pytest.mark.parametrize("surprises", [0, 2])
async def test_an_order_that_stays_pending(surprises):
    async with a_failure(globals()) as caught:
        await explore(waits_for_good, setup=empty, at_rest=nothing_is_pending, surprises=surprises)
    assert moves(caught.value)[1:] == ["await tab.answer('Order')", "await driver.rest()", "nothing_is_pending()"]


@pytest.mark.long
async def test_an_order_that_is_cancelled_in_the_end():
    await explore(gives_up, setup=empty, at_rest=nothing_is_pending)
