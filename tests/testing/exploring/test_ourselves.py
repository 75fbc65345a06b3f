"""Every flow in the README, the recipes and the demo, explored. The long trials have the surprises."""

import importlib.util
import itertools
import sqlite3
import sys
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import delete
from sqlalchemy.ext.asyncio import AsyncSession
from starlette.requests import Request

from effectful import resumable
from effectful.testing import explore
from effectful.web import current_request, render
from tests.test_docs import ROOT, examples
from webapp_demo import (
    application,
    approval,
    billing,
    bindings,
    booking,
    checkout,
    database,
    payments,
    seats,
    signup,
    subscription,
)
from webapp_demo.app import app
from webapp_demo.shop import Address, Item, Tea
from webapp_demo.site import flows

pytestmark = pytest.mark.once

LONG = {"seconds": 1500}


def depths(quick, long):
    return pytest.mark.parametrize("surprises", [quick, pytest.param(long, marks=pytest.mark.long)])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def page(tmp_path, monkeypatch):
    """Imports the examples of a page as a module."""

    def load(name, before=""):
        (path := tmp_path / "page.py").write_text("\n\n".join([before, *examples(ROOT / name)]))
        spec = importlib.util.spec_from_file_location(f"page_{tmp_path.name}", path)
        monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module

    return load


def flows_of(name):
    source = "\n".join(examples(ROOT / name))
    return {each.split("async def ")[1].partition("(")[0] for each in source.split("@resumable\n")[1:]}


def test_no_flow_is_left_out():
    assert flows_of("README.md") - {"pay"} == {"book"}  # the other explores itself
    assert flows_of("docs/recipes.md") == {"book", "expenses", "approve", "remind", "subscribe", "pause", "order"}
    named = {route.name for route in app.routes if route.name}
    without_pages = {"home", "as_json", "desk", "webhook", "sign_in", "health", "static", "console"}
    explored = {"checkout", "signup", "tour", "book", "pay", "claim", "approve", "application", "subscribe"}
    assert named - without_pages == explored


# The README


@pytest.mark.long
@depths(0, 2)
async def test_the_readmes_booking(page, surprises):
    readme = page("README.md", "printed = []\ndef print(*words): printed.append(words)")

    def every_seat_is_released_and_one_is_sold():
        last = {seat: word for word, seat, *_ in readme.printed if word != "ticket"}
        assert set(last.values()) <= {"release"}
        assert len({words for words in readme.printed if words[0] == "ticket"}) <= 1

    report = await explore(
        readme.book,
        flows=readme.flows,
        setup=readme.printed.clear,
        at_rest=every_seat_is_released_and_one_is_sold,
        surprises=surprises,
        **LONG,
    )
    assert report.unreached == ()


# The recipes


@pytest.fixture
def recipes(page):
    def empty():
        for name in "holders", "tickets", "charges", "refunds", "outbox", "paid":
            getattr(module, name).clear()

    module = page("docs/recipes.md")
    module.paid, module.empty = set(), empty
    return module


@pytest.mark.long
@pytest.mark.parametrize(
    ("visitors", "surprises"),
    [(1, 0), pytest.param(1, 2, marks=pytest.mark.long), pytest.param(2, 0, marks=pytest.mark.long)],
)
async def test_the_hosted_payment(recipes, visitors, surprises):
    began, ids = datetime.now(UTC), itertools.count()

    async def pays(driver, name):
        """The provider's page is valid for a day."""
        if driver.now < began + timedelta(days=1):
            recipes.paid.add(name.removeprefix("payment:"))
            await driver.send(name, "paid", id="paid")

    async def declines(driver, name):
        await driver.send(name, "declined", id=next(ids))

    def each_payment_is_served_or_refunded():
        assert Counter([*recipes.tickets.values(), *recipes.refunds]) == Counter(recipes.paid)
        assert recipes.holders.keys() == recipes.tickets.keys()

    await explore(
        recipes.book,
        {"seat": "A1"},
        flows=recipes.flows,
        setup=recipes.empty,
        outside=[pays, declines],
        at_rest=each_payment_is_served_or_refunded,
        visitors=visitors,
        surprises=surprises,
        turns=1,
        now=began,
        **LONG,
    )


@pytest.mark.long
@depths(0, 2)
async def test_the_subscription(recipes, surprises):
    def no_month_is_charged_twice():
        assert sum(recipes.charges.values()) <= 1 + len(recipes.outbox)

    options = {"flows": recipes.flows, "setup": recipes.empty, "always": no_month_is_charged_twice}
    assert (await explore(recipes.subscribe, **options, surprises=surprises, **LONG)).restless


@pytest.mark.long
@depths(1, 2)
async def test_the_order_in_fastapi(recipes, surprises):
    engine = await recipes.empty_database("test.sqlite3")

    async def get_test_db():
        async with AsyncSession(engine) as session, session.begin():
            yield session

    async def no_orders():
        async with engine.begin() as connection:
            await connection.execute(delete(recipes.Order))

    async def one_order_at_most():
        assert len(await recipes.states(engine)) <= 1

    recipes.shop.dependency_overrides[recipes.get_db] = get_test_db
    options = {"flows": recipes.shop_flows, "app": recipes.shop, "setup": no_orders, "at_rest": one_order_at_most}
    try:
        await explore(recipes.order, {"item": "tea"}, **options, surprises=surprises, **LONG)
    finally:
        await engine.dispose()


@pytest.mark.long
@depths(0, 2)
async def test_the_approval(recipes, surprises):
    def one_manager_is_asked():
        assert len(set(recipes.outbox)) <= 1

    options = {"flows": recipes.flows, "setup": recipes.empty, "always": one_manager_is_asked}
    report = await explore(recipes.expenses, **options, visitors=[{"user": "employee"}], surprises=surprises, **LONG)
    assert report.unreached == ()


async def test_the_reminder(recipes):
    def it_has_been_sent():
        assert set(recipes.outbox) == {"Renew"}

    options = {"flows": recipes.flows, "setup": recipes.empty}
    await explore(recipes.remind, {"text": "Renew"}, **options, at_rest=it_has_been_sent, surprises=0)
    await explore(recipes.remind, {"text": "Renew"}, **options, surprises=2)


# The demo


@pytest.fixture(autouse=True)
def the_demos_database_in_memory(monkeypatch):
    """Its own opens a file in a thread for each statement."""
    global connection
    with closing(sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)) as connection:
        connection.executescript(database._TABLES)
        for module in approval, billing, payments, seats:
            monkeypatch.setattr(module, "sql", sql)
        yield


def rows(statement, *values):
    return connection.execute(statement, values).fetchall()


async def sql(statement, *values):
    return rows(statement, *values)


async def empty_database():
    for table in "seats", "payments", "reminders", "charges", "mails":
        rows(f"DELETE FROM {table}")


def request_of(role):
    headers = [(b"cookie", f"role={role}".encode()), (b"host", b"testserver")]
    scope = {"type": "http", "method": "GET", "path": "/", "headers": headers, "query_string": b""}
    return current_request.bind(Request({**scope, "server": ("testserver", 80), "router": app.router}))


@pytest.mark.long
@depths(0, 1)
async def test_the_demos_checkout(monkeypatch, surprises):
    charges, charge = {}, checkout.charge

    async def recorded(amount, *, idempotency_key):
        assert charges.setdefault(idempotency_key, amount) == amount
        return await charge(amount, idempotency_key=idempotency_key)

    monkeypatch.setattr(checkout, "charge", recorded)
    answers = {
        checkout.Preferences: [{"language": checkout.Language.ENGLISH}],
        Item: [Item(tea=Tea.ASSAM)],
        Address: [Address(name="Ada", street="1 Road", city="Town")],
    }
    report = await explore(
        checkout.checkout,
        flows=flows,
        setup=charges.clear,
        answers=answers if surprises else {Item: answers[Item]},
        always=lambda: len(charges) <= 1,
        surprises=surprises,
        **LONG,
    )
    assert report.unreached == ()


@depths(0, 2)
async def test_the_demos_signup(surprises):
    assert (await explore(signup.signup, flows=flows, surprises=surprises, **LONG)).unreached == ()


@depths(0, 1)
async def test_the_demos_tour(surprises):
    with bindings.served_by.bind("a request"):
        assert (await explore(bindings.tour, flows=flows, surprises=surprises, **LONG)).unreached == ()


@pytest.mark.long
async def test_the_demos_application():
    assert (await explore(application.application, flows=flows, surprises=0, turns=1, **LONG)).unreached == ()


@resumable
async def a_household_alone():
    return render("message.html", title=str(len(await application.household())))


@pytest.mark.long
@depths(0, 1)
async def test_the_demos_household(surprises):
    assert (await explore(a_household_alone, flows=flows, surprises=surprises, turns=1, **LONG)).unreached == ()


def settles(state):
    async def settle(driver, name):
        key = name.removeprefix("paid:")
        await sql("UPDATE payments SET state = ? WHERE key = ? AND state = 'open'", state, key)
        await driver.send(name, await payments.was_paid(key))

    return settle


def each_payment_has_a_seat():
    sold = rows("SELECT guest FROM seats")
    assert all(guest for (guest,) in sold)
    assert len(sold) == len(rows("SELECT key FROM payments WHERE state = 'paid'"))


@pytest.mark.long
@pytest.mark.parametrize(("count", "visitors", "surprises"), [(1, 1, 0), (2, 1, 1)])
async def test_the_demos_booking(monkeypatch, count, visitors, surprises):
    monkeypatch.setattr(seats, "SEATS", dict(list(seats.SEATS.items())[:count]))
    report = await explore(
        booking.book,
        flows=flows,
        setup=empty_database,
        outside=[settles("paid"), settles("declined")],
        at_rest=each_payment_has_a_seat,
        visitors=visitors,
        surprises=surprises,
        **LONG,
    )
    assert report.unreached == ()


@depths(0, 2)
async def test_the_demos_payment_site(monkeypatch, surprises):
    told = []
    monkeypatch.setattr(payments, "_call_webhook", lambda shop, key: told.append(rows("SELECT state FROM payments")))

    async def one_open_payment():
        told.clear()
        await empty_database()
        await payments.hand_over("key", "€1", "/back")

    def the_shop_knows_the_one_decision():
        state = rows("SELECT state FROM payments")
        assert all(each == state for each in told) and bool(told) == (state != [("open",)])

    with request_of("employee"):
        options = {"setup": one_open_payment, "at_rest": the_shop_knows_the_one_decision, "surprises": surprises}
        await explore(payments.pay, {"key": "key"}, flows=flows, **options, **LONG)


@depths(0, 2)
async def test_the_demos_approval(surprises):
    with request_of("employee"):
        report = await explore(
            approval.claim,
            flows=flows,
            setup=empty_database,
            always=lambda: len(rows("SELECT url FROM reminders")) <= 1,
            visitors=[{"user": "employee"}],
            surprises=surprises,
            **LONG,
        )
    assert "Approved" in report.graph and "Rejected" in report.graph


@pytest.mark.long
@depths(0, 2)
async def test_the_demos_subscription(surprises):
    def each_payment_but_the_first_was_announced():
        assert len(rows("SELECT key FROM charges WHERE paid")) <= 1 + len(rows("SELECT key FROM mails"))

    options = {"flows": flows, "setup": empty_database, "always": each_payment_but_the_first_was_announced}
    assert (await explore(subscription.subscribe, **options, surprises=surprises, **LONG)).unreached == ()
