"""Series, several events, children, more time, keys and FastAPI's dependencies."""

import contextlib
import sqlite3
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated

import pytest
from fastapi import Depends, FastAPI, Request

from effectful import resumable
from effectful.testing import explore
from effectful.web import (
    Abandoned,
    DeadlinePassed,
    Flows,
    ask,
    choose,
    commit,
    deadline,
    item_list,
    receive,
    receive_any,
    render,
    send,
    sleep,
    spawn,
    task_list,
)

from .pasting import a_failure, moves

log = []


def done(title="Done"):
    return render("message.html", title=title)


@resumable
async def tracks():
    while await receive("scan") != "delivered":
        log.append("moved")
    return done("Delivered")


async def moved(driver, name):
    await driver.send(name, "moved", id=len(log))


async def delivered(driver, name):
    await driver.send(name, "delivered", id="last")


async def test_a_series_is_sent_with_ids():
    assert (await explore(tracks, surprises=1)).looping
    async with a_failure(globals()) as caught:
        await explore(tracks, setup=log.clear, always=lambda: len(log) < 2)
    assert "0 surprises" in str(caught.value)
    assert moves(caught.value)[2:4] == ["await driver.send(event, id=1)", "await driver.send(event, id=2)"]


async def test_each_wait_in_a_series_may_have_any_outside_function():
    report = await explore(tracks, setup=log.clear, outside=[moved, delivered], surprises=0)
    assert '(["Delivered"])' in report.graph and 'n1 -->|"event"| n1' in report.graph


@resumable
async def waits_for_either():
    name, _ = await receive_any(["paid", "cancelled"])
    return done({"paid": "Paid"}[name])


async def test_each_event_of_a_wait_for_several_is_tried():
    async with a_failure(globals()) as caught:
        await explore(waits_for_either)
    assert moves(caught.value)[1:] == ["event = tab.page.events[1]", "await driver.send(event)"]


@resumable
async def decide():
    return await choose({1: "Yes", 0: "No"})


@resumable
async def apply(staff, *, counts_on_them=False):
    voters = [await spawn(decide, user=name) for name in staff]
    yes = 0
    with contextlib.suppress(DeadlinePassed), deadline(timedelta(days=60)):
        while (voters or counts_on_them) and yes < 2:
            voter, approved = await receive_any(voters)
            voters.remove(voter)
            yes += approved
    log.append(yes)
    return done("Granted" if yes == 2 else "Refused")


async def test_children_are_answered_by_their_users_in_every_order():
    report = await explore(apply, {"staff": ["ann", "bo"]}, setup=log.clear, at_rest=lambda: len(log) == 1, surprises=0)
    assert (report.looping, report.restless, report.unreached) == (0, 0, ())
    assert "Granted" in report.graph and "Refused" in report.graph and "-.->" in report.graph


@pytest.mark.parametrize(
    ("staff", "surprises"),
    [
        (["ann"], 1),
        pytest.param(["ann", "bo", "cy"], 0, marks=pytest.mark.long),
        pytest.param(["ann", None], 2, marks=pytest.mark.long),
    ],
)
async def test_children_raise_no_false_alarm(staff, surprises):
    await explore(apply, {"staff": staff}, setup=log.clear, at_rest=lambda: len(set(log)) <= 1, surprises=surprises)


@pytest.mark.parametrize("user", ["ann", None])
async def test_a_history_with_a_child(user):
    async with a_failure(globals()) as caught:
        await explore(apply, {"staff": [user], "counts_on_them": True})
    opened = "other = await driver.open((await driver.runs())[1]" + (", user='ann')" if user else ")")
    assert moves(caught.value)[1:] == [opened, "await other.answer(1)"]


@resumable
async def hurried():
    with deadline(60):
        await choose("Quick")


@resumable
async def relies(catches):
    with contextlib.suppress(*[Abandoned] * catches):
        await receive(await spawn(hurried, user="ann"))
    return done()


async def test_a_child_that_is_abandoned():
    async with a_failure(globals()) as caught:
        await explore(relies, {"catches": False})
    assert isinstance(caught.value.__cause__, Abandoned)
    await explore(relies, {"catches": True}, surprises=1)


@resumable
async def tells():
    await send("told", await choose("News"))
    return done()


@resumable
async def listens():
    await spawn(tells, user="ann")
    return done((await receive("told")).upper())


async def test_what_a_child_sends_is_not_made_up():
    assert "NEWS" in (await explore(listens, surprises=1)).graph


@resumable
async def rings(hours):
    await sleep(timedelta(hours=hours))
    log.append(hours)


@resumable
async def may_take_longer():
    await spawn(rings, {"hours": 4})
    await spawn(rings, {"hours": 8})
    with contextlib.suppress(DeadlinePassed), deadline(timedelta(hours=6), extend=1):
        await choose("In time")
        log.append("answered")
    return done()


@pytest.mark.long
async def test_more_time_is_asked_for():
    async with a_failure(globals()) as caught:
        await explore(may_take_longer, setup=log.clear, always=lambda: log != [4, 8, "answered"], surprises=3)
    assert moves(caught.value)[1:3] == ["await driver.advance(timedelta(hours=4))", "await tab.extend()"]


# Lists


@dataclass
class Person:
    name: str


@resumable
async def person():
    return (await ask(Person)).name


@resumable
async def income():
    log.append("income")
    return await choose("Wages", "None")


@resumable
async def in_parts():
    parts = await task_list({"You": person, "Income": income})
    await commit()
    log.append(parts)
    return done()


@pytest.mark.long
async def test_the_parts_of_a_task_list_are_done_in_every_order():
    report = await explore(in_parts, setup=log.clear, surprises=0)
    assert (report.looping, report.unreached) == (0, ())
    async with a_failure(globals()) as caught:
        await explore(in_parts, setup=log.clear, always=lambda: len(log) < 2, surprises=0)
    assert [line for line in moves(caught.value) if "{" not in line][1:-1] == [
        "await tab.answer('You')",
        "await tab.answer('Income')",
        "await tab.answer('Wages')",
        "await tab.answer()",
    ]


@pytest.mark.long
async def test_opening_a_finished_task_is_a_surprise():
    async with a_failure(globals()) as caught:
        await explore(one_task, setup=log.clear, always=lambda: "reopened" not in log)
    assert "1 surprise" in str(caught.value)
    assert moves(caught.value)[1:4] == [
        "await tab.answer('Only')",
        "await tab.answer('Do')",
        "await tab.answer('Only')",
    ]


@resumable
async def only():
    if "done" in log:
        log.append("reopened")
    await choose("Do")
    log.append("done")


@resumable
async def one_task():
    await task_list({"Only": only})
    return done()


@resumable
async def household(at_least=0):
    people = await item_list(person, label=str, at_least=at_least)
    log.append(len(people))
    return done(people[0])


async def test_an_item_list_that_is_left_empty():
    async with a_failure(globals()) as caught:
        await explore(household)
    assert moves(caught.value)[1:] == ["await tab.answer()"]


@pytest.mark.long
@pytest.mark.parametrize(("at_least", "lengths"), [(1, {1, 2}), (3, {3})])
async def test_items_are_added_up_to_the_bound_or_as_far_as_needed(at_least, lengths):
    log.clear()
    report = await explore(household, {"at_least": at_least}, surprises=0)
    assert set(log) == lengths and report.looping


@pytest.mark.long
async def test_items_are_changed_and_removed():
    report = await explore(household, {"at_least": 1}, surprises=1)
    assert "Are you sure you want to remove" in report.graph


@resumable
async def scanned():
    return await receive("scan")


@resumable
async def scans():
    await item_list(scanned)
    return done()


async def test_a_wait_in_a_list_gets_a_series():
    assert (await explore(scans, surprises=0)).unreached == ()


@resumable
async def lists_for_ever():
    while True:
        await task_list({"Only": person})


async def test_a_list_in_a_loop_is_bounded():
    assert (await explore(lists_for_ever, surprises=0)).looping == 1


# FastAPI

flows, app = Flows("postgresql://127.0.0.1:1/never", "a secret of some length", background=True), FastAPI()


def real_database():
    raise ConnectionError("a test must not get here")


async def database_in_memory():
    with connection:
        yield connection


def signed_in(request: Request):
    return request.headers["x-user"]


@resumable
async def order(db: Annotated[sqlite3.Connection, Depends(real_database)], user: Annotated[str, Depends(signed_in)]):
    await choose("Order")
    name = str(user)
    if db.execute("INSERT OR IGNORE INTO orders VALUES (?, ?)", [await commit(), name]).rowcount:
        log.append(name)
    return done()


flows.add(app, "/order/{shop}", order)
app.dependency_overrides[real_database] = database_in_memory


@pytest.fixture
def database():
    global connection
    with contextlib.closing(sqlite3.connect(":memory:", check_same_thread=False)) as connection:
        connection.execute("CREATE TABLE orders (key PRIMARY KEY, user)")
        yield


def empty():
    log.clear()
    with connection:
        connection.execute("DELETE FROM orders")


def buyers():
    return sorted(user for (user,) in connection.execute("SELECT user FROM orders"))


def signed_in_as(*names):
    return [{"user": name, "dependencies": {"user": name}} for name in names]


async def test_dependencies_by_name_and_a_user_for_each_visitor(database):
    options = {
        "flows": flows,
        "setup": empty,
        "dependencies": {"db": connection},
        "visitors": signed_in_as("ann", "bo"),
    }
    async with a_failure(globals()) as caught:
        await explore(order, {"shop": 1}, **options, always=lambda: buyers() != ["ann", "bo"])
    assert "tab2 = await driver.open(order, {'shop': 1}, user='bo', dependencies={'user': 'bo'})" in moves(caught.value)


@pytest.mark.long
async def test_the_apps_own_dependencies_are_solved_and_rolled_back(database):
    options = {"flows": flows, "app": app, "setup": empty, "visitors": signed_in_as("ann")}
    await explore(
        order, {"shop": 1}, **options, at_rest=lambda: buyers() == sorted(set(log)) or not buyers(), surprises=1
    )
    async with a_failure(globals()) as caught:
        await explore(order, {"shop": 1}, **options, at_rest=lambda: buyers() == log)
    assert "Driver(flows, app=app)" in str(caught.value)
    assert "with driver.fail_transaction(at=2):" in moves(caught.value)


async def test_a_dependency_that_needs_a_request_has_to_be_given(database):
    with pytest.raises(AssertionError, match=r"order\(\) has no value for `user`"):
        await explore(order, {"shop": 1}, flows=flows, app=app)


@resumable
async def countersign(user: Annotated[str, Depends(signed_in)]):
    await choose("Sign")
    return user.upper()


@resumable
async def needs_a_signature():
    return done(await receive(await spawn(countersign, user="bo")))


flows.add(app, "/countersign", countersign)


async def test_a_childs_user_has_dependencies_too():
    visitors = [{}, {"user": "bo", "dependencies": {"user": "bo"}, "starts": False}]
    report = await explore(needs_a_signature, flows=flows, app=app, visitors=visitors, surprises=1)
    assert report.visitors == 1 and '(["BO"])' in report.graph


@resumable
async def one_for_each(cart):
    await choose("Pay")
    log.append(await commit())
    return done()


keyed = Flows("memory://", background=True)
keyed.route("/{cart}", one_for_each, key=lambda cart: cart)


@pytest.mark.parametrize("surprises", [0, pytest.param(2, marks=pytest.mark.long)])
async def test_a_visitor_who_is_refused_is_no_fault(surprises):
    for visitors in 2, [{"user": "ann"}] * 2:
        await explore(one_for_each, {"cart": "7"}, flows=keyed, setup=log.clear, visitors=visitors, surprises=surprises)
