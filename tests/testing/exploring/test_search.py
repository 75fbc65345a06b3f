"""What a search covers, what it leaves out, and how it ends."""

import asyncio
import contextlib
import gc
import itertools
import logging
import re
import secrets
import sqlite3
import tracemalloc
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from uuid import uuid4

import pytest

from effectful import SharedValueWarning, resumable
from effectful.testing import Inconclusive, Unrepeatable, explore
from effectful.testing._exploring import report
from effectful.testing._exploring.explore import carry_out
from effectful.testing._exploring.plan import Plan
from effectful.web import (
    DeadlinePassed,
    Flows,
    Limits,
    Pressed,
    ask,
    choose,
    commit,
    deadline,
    hold,
    receive,
    render,
    review,
    sleep,
)

from .pasting import a_failure, moves

log = []
flows = Flows("memory://", background=True)


def note(*what):
    log.append(what)


def done(title="Done"):
    return render("message.html", title=title)


@dataclass
class Guest:
    name: str


@resumable
async def book():
    seat = await choose("Aisle", "Window", title="Seat")
    try:
        async with hold(partial(note, "take", seat), partial(note, "release", seat)):
            with deadline(timedelta(minutes=15)):
                guest = await ask(Guest)
                note("guest", guest.name)
                await review()
                await receive(f"paid:{await commit()}", title="Paying")
            note("ticket", seat, guest.name)
    except DeadlinePassed:
        note("late")
        return done("Released")
    return done("Booked")


@resumable
async def short():
    note(await choose("Tea", "Coffee"))
    note(await choose("Order"))
    await commit()
    note("ordered")
    return done()


@resumable
async def waits():
    with contextlib.suppress(DeadlinePassed, Pressed), deadline(60):
        note(await receive("first", buttons=["Skip"]))
    note(await choose("On"))
    await receive("first")
    note("end")
    return done()


@resumable
async def single():
    note(await choose("Go"))
    await commit()
    note("gone")
    return done()


async def test_the_same_call_gives_the_same_report():
    first, second = [await explore(book, surprises=0) for _ in range(2)]
    assert first == second
    assert (first.visitors, first.surprises, first.turns, first.looping, first.unreached) == (1, 0, 2, 0, ())
    assert str(first).startswith(f"book: {first.histories} histories passed, with 1 visitor, up to 0 surprises")
    assert first.graph.splitlines()[:2] == ["flowchart TD", "    n0((start))"]
    for line in 'n1["Seat"]', 'n1 -->|"Aisle, Window"| n2', 'n4{{"Paying"}}', 'n4 -->|"event"| n5', 'n5(["Booked"])':
        assert f"    {line}" in first.graph.splitlines()
    assert 'n1 -->|"Skip, event, time"| n2' in (await explore(skips, surprises=1)).graph


@resumable
async def skips():
    with contextlib.suppress(DeadlinePassed, Pressed), deadline(60):
        await receive("first", buttons=["Skip"])
    return done()


async def test_the_same_call_gives_the_same_failure():
    texts = set()
    for _ in range(2):
        with pytest.raises(AssertionError) as caught:
            await explore(single, setup=log.clear, at_rest=lambda: log.count(("gone",)) < 2)
        texts.add(str(caught.value))
    assert len(texts) == 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("flow", "visitors", "surprises"),
    [
        (short, 1, 1),
        pytest.param(single, 1, 3, marks=pytest.mark.long),
        pytest.param(short, 1, 2, marks=pytest.mark.long),
        pytest.param(waits, 1, 2, marks=pytest.mark.long),
        pytest.param(single, 2, 2, marks=pytest.mark.long),
        pytest.param(book, 1, 1, marks=pytest.mark.long),
    ],
)
async def test_skipping_hides_no_fault(flow, visitors, surprises):
    """An assertion can know only what the app's code has done. So both searches must show it the same sequences."""

    async def seen(skipping):
        during, after = set(), set()
        plan = Plan(
            flow,
            [{"arguments": None}] * visitors,
            {"flows": None, "now": None},
            setup=log.clear,
            answers={},
            outside=None,
            always=lambda: during.add(tuple(log)),
            at_rest=lambda: after.add(tuple(log)),
            surprises=surprises,
            turns=2,
            seconds=600,
            skipping=skipping,
        )
        return (await carry_out(plan)).histories, during, after

    (fewer, *with_skipping), (more, *without) = await seen(True), await seen(False)
    assert with_skipping == without
    assert fewer < more


@resumable
async def deep_or_shallow():
    if await choose("Long", "Short") == "Long":
        await choose("On")
        await choose("On")
    raise LookupError("at the end")


async def test_among_equal_surprises_the_fewest_moves_win():
    async with a_failure(globals()) as caught:
        await explore(deep_or_shallow)
    assert moves(caught.value)[1:] == ["await tab.answer('Short')"]


@resumable
async def three_pages():
    note(await choose("a", "b"))
    await choose("On")
    note(await choose("Last"))
    return done()


async def test_an_older_page_is_answered_in_a_second_tab():
    async with a_failure(globals()) as caught:
        await explore(three_pages, setup=log.clear, always=lambda: log != [("a",), ("Last",), ("b",)])
    assert moves(caught.value)[:2] == ["tab = await driver.open(three_pages)", "older = tab.fork()"]
    assert moves(caught.value)[-2] == "await older.answer('b')"


CHANGED = [("take", "Aisle"), ("guest", "Ada"), ("release", "Aisle"), ("take", "Window"), ("guest", "Ada")]


@pytest.mark.long
async def test_change_on_a_review():
    async with a_failure(globals()) as caught:
        await explore(
            book, setup=log.clear, answers={Guest: [Guest("Ada")]}, always=lambda: log != CHANGED, surprises=1
        )
    assert moves(caught.value)[2:5] == [
        "await tab.answer(Guest(name='Ada'))",
        "await tab.change('Seat')",
        "await tab.answer('Window')",
    ]


@resumable
async def commits_twice():
    await choose("Go")
    await commit()
    await commit()
    note("sent")
    return done()


async def test_a_crash_after_a_second_commit():
    async with a_failure(globals()) as caught:
        await explore(commits_twice, setup=log.clear, at_rest=lambda: len(log) < 2)
    assert "with driver.crash(at=3):" in moves(caught.value)


@resumable
async def counts_its_releases():
    async with hold(partial(note, "take"), partial(note, "release")):
        await choose("Leave")
    return done()


async def test_a_release_that_cannot_come_twice():
    async with a_failure(globals()) as caught:
        await explore(counts_its_releases, setup=log.clear, at_rest=lambda: log.count(("release",)) < 2)
    assert "1 surprise" in str(caught.value)


async def remind(driver, name):
    note("reminded")
    await driver.send(name)


async def test_an_event_is_repeated():
    async with a_failure(globals()) as caught:
        await explore(skips, setup=log.clear, outside=remind, always=lambda: log.count(("reminded",)) < 2)
    assert "1 surprise" in str(caught.value)
    assert moves(caught.value)[-3:-1] == ["await remind(driver, event)"] * 2


@pytest.fixture
def database():
    global db
    with contextlib.closing(sqlite3.connect(":memory:", check_same_thread=False)) as db:
        db.execute("CREATE TABLE orders (key PRIMARY KEY)")
        yield


@contextlib.asynccontextmanager
async def transaction():
    with db:
        yield


async def empty_database():
    log.clear()
    with db:
        db.execute("DELETE FROM orders")


@resumable
async def mails_in_a_transaction(db):
    await choose("Order")
    if db.execute("INSERT OR IGNORE INTO orders VALUES (?)", [await commit()]).rowcount:
        note("mail")
    return done()


@pytest.mark.long
async def test_a_failed_transaction(database):
    options = {"setup": empty_database, "dependencies": {"db": db}, "around_step": transaction}
    await explore(
        mails_in_a_transaction, **options, at_rest=lambda: len(log) >= len([*db.execute("SELECT * FROM orders")])
    )
    async with a_failure(globals()) as caught:
        await explore(mails_in_a_transaction, **options, at_rest=lambda: len(log) < 2)
    assert "await empty_database()" in str(caught.value)
    assert "Driver(dependencies={'db': db}, around_step=transaction)" in str(caught.value)
    assert "with driver.fail_transaction(at=2):" in moves(caught.value)


async def test_a_stuck_run(database):
    async with a_failure(globals()) as caught:
        await explore(waits, around_step=transaction, limits=Limits(attempts=1))
    assert "a run is stuck: TransactionFailed" in str(caught.value)
    assert "limits=Limits(attempts=1)" in str(caught.value)


@resumable
async def cannot_release():
    async with hold(list, partial(divmod, 1, 0)):
        await choose("Leave")
    return done()


async def test_a_hold_that_is_never_released():
    async with a_failure(globals()) as caught:
        await explore(cannot_release)
    assert "1 move and 0 surprises. The flow raised ZeroDivisionError" in str(caught.value)


@resumable
async def shares():
    entries = log
    await choose("Add")
    entries.append(1)
    return done()


async def test_a_shared_value():
    async with a_failure(globals()) as caught:
        await explore(shares)
    assert isinstance(caught.value.__cause__, SharedValueWarning)


async def test_pytest_fail_is_a_failure_too():
    async with a_failure(globals()):
        await explore(short, at_rest=lambda: pytest.fail("no"))


@resumable
async def approve(key):
    verdict = await choose("Approve", "Reject")
    await commit()
    await flows.send(f"decided:{key}", verdict)
    return done()


@resumable
async def claim():
    await choose("Claim")
    key = await commit()
    await flows.start(approve, {"key": key}, user="manager", key=key)
    note((await receive(f"decided:{key}")).lower())
    return done()


async def test_a_run_that_the_flow_starts_has_a_visitor_too():
    async with a_failure(globals()) as caught:
        await explore(claim, flows=flows, setup=log.clear, always=lambda: ("reject",) not in log)
    assert moves(caught.value)[2:4] == [
        "other = await driver.open((await driver.runs())[1], user='manager')",
        "await other.answer('Reject')",
    ]


async def test_an_event_that_a_flow_sends_is_not_made_up():
    assert "-.->" in (await explore(claim, flows=flows, setup=log.clear, surprises=1)).graph


@resumable
async def asks_for_ever():
    while await choose("Again", "Stop") == "Again":
        note("again")
    if len(log) > 2:
        await choose("Patient")
    return done()


async def test_a_loop_is_explored_to_a_stated_bound():
    found = await explore(asks_for_ever, setup=log.clear, surprises=0)
    assert found.looping == 1 and "up to 2 turns" in str(found) and "a loop could have gone on" in str(found)
    (place,) = found.unreached
    assert place.startswith(f"{__name__}:asks_for_ever:") and place in str(found)
    assert (await explore(asks_for_ever, setup=log.clear, surprises=0, turns=4)).unreached == ()


@resumable
async def counted(pages):
    for _ in range(pages):
        await choose("On")
    raise LookupError("the end")


async def test_a_loop_over_a_sequence_is_gone_through():
    with pytest.raises(AssertionError, match="after 7 moves"):
        await explore(counted, {"pages": 6})


async def test_a_history_that_is_too_long_is_no_pass(monkeypatch):
    monkeypatch.setattr("effectful.testing._exploring.search.LONGEST", 4)
    with pytest.raises(Inconclusive, match="has a history of more than"):
        await explore(counted, {"pages": 6}, surprises=0)


@resumable
async def reminds_for_ever():
    while True:
        await sleep(timedelta(days=1))


async def test_timers_that_never_stop():
    found = await explore(reminds_for_ever, surprises=0)
    assert found.restless == 1 and "timers never stopped" in str(found)
    with pytest.raises(Inconclusive, match=r"at_rest\(\) could never be asked"):
        await explore(reminds_for_ever, surprises=0, at_rest=list)


@resumable
async def hangs():
    await choose("Hang")
    await asyncio.Event().wait()


async def test_a_search_that_runs_out_of_time_is_no_pass_and_no_failure():
    with pytest.raises(Inconclusive, match=r"not explored to the end in 0.2 s.*visitors=2") as caught:
        await explore(book, visitors=3, surprises=5, seconds=0.2)
    assert not isinstance(caught.value, AssertionError)
    with pytest.raises(Inconclusive, match="not explored to the end"):
        await explore(hangs, seconds=0.1)


@resumable
async def sells_once():
    await choose("Buy")
    await commit()
    if log:
        return done("Sold out")
    note("sold")
    return done("Yours")


@resumable
async def greets_newcomers():
    if not log:
        await choose("Welcome")
    note("seen")
    await choose("On")
    return done()


@pytest.mark.parametrize(
    ("flow", "options", "said"),
    [
        (sells_once, {"surprises": 0}, r"Pass a setup=.*'Yours'.*'Sold out'"),
        (greets_newcomers, {"setup": list}, r"setup\(\) has left something behind.*greets_newcomers:\d+"),
        (single, {"at_rest": lambda: len(log) <= 2}, "passed before, and then it raised AssertionError"),
    ],
)
async def test_what_setup_leaves_behind_is_reported_as_that(flow, options, said):
    log.clear()
    with pytest.raises(Unrepeatable, match=f"acts differently on the same history.*{said}"):
        await explore(flow, **options)


async def test_a_failure_that_does_not_come_again():
    calls = itertools.count()
    with pytest.raises(Unrepeatable, match="failed once"):
        await explore(short, at_rest=lambda: next(calls) != 2)


@resumable
async def has_random_words(fails):
    rows = {uuid4().hex: "First", uuid4().hex: "Second"}
    row = await choose(rows, title="".join(secrets.choice("abcdefgh") for _ in range(12)))
    assert not fails or rows[row] == "First"
    return done(secrets.token_hex())


async def test_random_ids_and_words_are_no_alarm():
    await explore(has_random_words, {"fails": False}, surprises=1)
    async with a_failure(globals()) as caught:
        await explore(has_random_words, {"fails": True})
    assert moves(caught.value)[1] == "await tab.answer(list(tab.page.options)[1])"


async def test_a_long_search_shows_its_progress_and_logs_nothing(capsys, caplog, monkeypatch):
    await explore(skips, surprises=0)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(report, "_SILENCE", 0)
    await explore(skips, surprises=1)
    assert re.search(r"explore\(skips\): \d+ histories in \d+ s, at 1 of 1 surprises", capsys.readouterr().err)
    assert not caplog.records and not logging.getLogger("effectful").filters


@pytest.mark.long
@pytest.mark.xfail(reason="in some runs the process grows by up to 2.5 MB, for a reason not yet found")
async def test_memory_does_not_grow_with_the_number_of_histories():
    calls, sizes = itertools.count(), {}

    def measure():
        if (number := next(calls)) in (300, 900):
            gc.collect()
            sizes[number] = tracemalloc.get_traced_memory()[0]
        if number == 900:
            raise asyncio.CancelledError

    tracemalloc.start()
    try:
        with pytest.raises(asyncio.CancelledError):
            await explore(short, setup=lambda: (log.clear(), measure()), visitors=2, surprises=3, seconds=600)
    finally:
        tracemalloc.stop()
    assert sizes[900] - sizes[300] < 100_000


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"surprises": -1}, "surprises= takes a whole number from 0 up"),
        ({"visitors": 0}, "visitors= takes a whole number from 1 up"),
        ({"visitors": [{"name": "Ada"}]}, "mappings with any of the keys"),
        ({"turns": 1.5}, "turns= takes"),
        ({"seconds": 0}, "seconds= takes a positive number"),
        ({"setup": "empty"}, "setup= takes a function"),
        ({"outside": [lambda name: None]}, r"functions of \(driver, name\)"),
        ({"answers": {Guest: Guest("Ada")}}, "a list of one or more for Guest"),
        ({"answers": {Guest: ["Ada"]}}, "instances of Guest or mappings"),
        ({"answers": {"Seat": ["Aisle"]}}, "keys of answers= are models"),
        ({"arguments": flows}, "Write flows=flows"),
        ({"flows": "memory://"}, "takes the app's Flows"),
    ],
)
async def test_bad_arguments(options, said):
    with pytest.raises((TypeError, ValueError), match=said):
        await explore(book, **options)


async def test_an_error_in_setup_is_its_own():
    with pytest.raises(ZeroDivisionError):
        await explore(book, setup=lambda: 1 / 0)
