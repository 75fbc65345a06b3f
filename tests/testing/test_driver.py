"""`effectful.testing`, used as an app's tests would use it."""

import contextlib
import threading
import warnings
from datetime import UTC, date, datetime, timedelta
from functools import partial

import pytest
from fastapi import Depends, FastAPI, Query
from pydantic import BaseModel, Field, SecretStr
from starlette.background import BackgroundTask
from starlette.responses import PlainTextResponse, RedirectResponse

from effectful import Dynamic, NotSerializable, SharedValueWarning, Unbound, resumable
from effectful.testing import Driver
from effectful.web import (
    DeadlinePassed,
    Flows,
    Invalid,
    Limits,
    PageExpired,
    PageForbidden,
    Pressed,
    Upload,
    ask,
    choose,
    commit,
    current_request,
    deadline,
    hold,
    receive,
    render,
    review,
    sleep,
    suspend,
)

app = Flows("postgresql://127.0.0.1:1/never", "a secret of some length", background=True)
tenant = Dynamic("tests.testing.tenant", default="nobody")
totals = []


class Guest(BaseModel):
    name: str
    age: int = Field(30, ge=18)
    born: date | None = None


class Papers(BaseModel):
    name: str
    scan: Upload
    password: SecretStr


def not_taken(guest):
    if guest.name == "taken":
        raise Invalid("That name is taken.")


@resumable
async def book(show: int, log: list):
    seat = await choose({1: "A1", 2: "B2"}, title="Seat", text=f"Show {show}")
    try:
        async with hold(partial(log.append, f"take {seat}"), partial(log.append, f"release {seat}")):
            with deadline(timedelta(minutes=15)):
                guest = await ask(Guest, buttons=["Cancel"], check=not_taken)
                await review(submit="Pay")
                key = await commit()
                log.append(f"charge {key}")
                paid = await receive(f"paid:{key}", title="Paying", page=lambda url: RedirectResponse(f"/pay?{url}"))
    except (Pressed, DeadlinePassed) as error:
        return PlainTextResponse(type(error).__name__, 410)
    return render("ticket.html", seat=seat, guest=guest, paid=paid)


@pytest.fixture
def log():
    return []


@pytest.fixture
async def driver(log):
    async with Driver(dependencies={"log": log}) as driver:
        yield driver


async def at_review(driver):
    tab = await driver.open(book, {"show": 7})
    await tab.answer(1)
    await tab.answer(Guest(name="Ada"))
    return tab


async def test_a_test_sees_each_question_and_the_result(driver, log):
    tab = await driver.open(book, {"show": 7})
    page = tab.page
    assert (page.type, page.title, page.text, page.options) == ("choice", "Seat", "Show 7", {1: "A1", 2: "B2"})
    page = await tab.answer(2)
    assert (page.type, page.model, page.buttons, page.back) == ("form", Guest, ("Cancel",), True)
    assert (page.values, page.deadline) == ({"age": 30, "born": None}, driver.now + timedelta(minutes=15))
    guest = Guest(name="Ada", born=date(1990, 1, 2))
    page = await tab.answer(guest)
    assert [title for title, _ in page.answers] == ["Seat", "Guest"]
    assert (page.answers[0][1], page.answers[1][1]["Name"]) == ({"Seat": "B2"}, "Ada")
    page = await tab.answer()
    assert (page.type, page.title, page.event) == ("wait", "Paying", log[-1].replace("charge ", "paid:"))
    assert await driver.send(page.event, {"amount": 5})
    assert not await driver.send(page.event, "again")
    page = await tab.follow(page.response.headers["location"].removeprefix("/pay?"))
    assert (page.type, page.template) == ("final", "ticket.html")
    assert page.context == {"seat": 2, "guest": guest, "paid": {"amount": 5}}
    assert "ticket.html" in repr(page)


async def test_a_refused_answer_shows_errors_and_a_mapping_changes_only_its_fields(driver):
    tab = await driver.open(book, {"show": 7})
    assert list((await tab.answer(3)).errors) == [""]
    await tab.answer(1)
    assert list((await tab.answer({"name": "taken", "age": "many"})).errors) == ["age"]
    assert list((await tab.answer({"age": 3})).errors) == ["age"]
    page = await tab.answer({"age": 40})
    assert (page.errors, page.values["name"]) == ({"": "That name is taken."}, "taken")
    assert (await tab.answer({"name": "Ada"})).answers[1][1]["Age"] == "40"


async def test_back_tabs_and_change(driver, log):
    tab = await driver.open(book, {"show": 7})
    await tab.answer(1)
    other = tab.fork()
    assert (await tab.back({"name": "Half"})).values == {"choice": 1}
    assert (await tab.answer(2)).values["name"] == "Half"
    await other.answer({"name": "Ada"})
    assert log == ["take 1", "release 1", "take 2", "release 2", "take 1"]
    assert (await other.change("Guest")).values["name"] == "Ada"
    assert (await other.answer({"name": "Bo"})).answers[1][1]["Name"] == "Bo"
    assert (await other.change(0)).type == "choice"


async def test_back_from_a_last_page_is_the_blockers(driver, log):
    tab = await driver.open(book, {"show": 7})
    await tab.answer(1)
    response = (await tab.press("Cancel")).response
    assert (response.status_code, response.body, log) == (410, b"Pressed", ["take 1", "release 1"])
    assert (await tab.back()).model is Guest


async def test_the_clock_fires_what_is_due_and_then_expires_the_run(driver, log):
    tab = await at_review(driver)
    await driver.advance(timedelta(minutes=15) - timedelta(seconds=1))
    assert log == ["take 1"]
    await driver.advance(1)
    assert log == ["take 1", "release 1"]
    assert (await tab.reload()).response.body == b"DeadlinePassed"
    await driver.advance(timedelta(days=8))
    with pytest.raises(PageExpired):
        await tab.reload()


@resumable
async def naps(seconds: float, note):
    for _ in range(3):
        await sleep(seconds)
        note(seconds)


async def test_timers_of_several_runs_fire_in_order_each_at_its_time():
    start, seen = datetime(2030, 1, 1, tzinfo=UTC), []
    note = lambda seconds: seen.append((seconds, round((driver.now - start).total_seconds(), 3)))  # noqa: E731
    async with Driver(now=start, dependencies={"note": note}) as driver:
        assert (await driver.open(naps, {"seconds": 0.7})).page.until == start + timedelta(seconds=0.7)
        await driver.open(naps, {"seconds": 0.3})
        await driver.advance(2.1)
    assert seen == [(0.3, 0.3), (0.3, 0.6), (0.7, 0.7), (0.3, 0.9), (0.7, 1.4), (0.7, 2.1)]


@resumable
async def pay(log: list):
    try:
        await choose("Pay")
        log.append("before")
        log.append(await commit())
        await choose("Done")
    finally:
        log.append("finally")


async def test_a_crash_before_the_commit_stores_nothing(driver, log):
    tab = await driver.open(pay)
    start = driver.now
    with driver.crash():
        await tab.answer("Pay")
    assert (log, (await tab.reload()).options) == (["before"], {"Pay": "Pay"})
    assert (await tab.answer("Pay")).options == {"Done": "Done"}
    assert (log[:2], len(log), driver.now - start) == (["before", "before"], 3, timedelta(seconds=Limits().claim))


async def test_a_crash_after_the_commit_is_finished_with_its_key_once_the_claim_lapses(driver, log):
    tab = await driver.open(pay)
    with driver.crash(after_commit=True):
        await tab.answer("Pay")
    await driver.advance(Limits().claim - 1)
    assert (len(log), (await tab.reload()).type) == (2, "unfinished")
    await driver.advance(1)
    assert log == ["before", log[1], log[1]]
    assert (await tab.reload()).options == {"Done": "Done"}


async def test_without_background_a_commit_waits_for_continue(log):
    async with Driver(Flows("memory://"), dependencies={"log": log}) as driver:
        tab = await driver.open(pay)
        with driver.crash(after_commit=True):
            await tab.answer("Pay")
        await driver.advance(3600)
        assert ((await tab.reload()).type, len(log)) == ("unfinished", 2)
        await tab.answer()
        assert log == ["before", log[1], log[1]]


async def test_a_crash_that_never_happens_fails_the_test(driver):
    tab = await driver.open(book, {"show": 7})
    with pytest.raises(AssertionError, match="no step went on from a commit"), driver.crash(after_commit=True):
        await tab.answer(1)
    assert (await tab.answer({"name": "Ada"})).type == "review"


@resumable
async def flaky(log: list):
    await receive("go")
    log.append("attempt")
    if len(log) < 3:
        raise ConnectionError(len(log))
    return PlainTextResponse("done", background=BackgroundTask(log.append, "task"))


async def test_an_error_without_a_request_is_raised_once_the_call_has_done_its_work(driver, log):
    tab = await driver.open(flaky)
    with pytest.raises(ConnectionError, match="1"):
        await driver.send("go")
    with pytest.raises(ConnectionError, match="2"):
        await driver.advance(60)
    assert log == ["attempt"] * 3 + ["task"]
    assert (await tab.reload()).response.body == b"done"


@resumable
async def papers():
    given = await ask(Papers)
    await choose("Next")
    return PlainTextResponse(await given.scan.read() + given.password.get_secret_value().encode())


async def test_a_file_is_kept_through_a_refusal(driver):
    tab = await driver.open(papers)
    page = await tab.answer({"scan": driver.upload("scan.pdf", b"x" * 600_000), "password": "p"})
    assert (list(page.errors), page.values["scan"]["filename"]) == (["name"], "scan.pdf")
    await tab.answer({"name": "Ada", "password": "!"})
    assert (await tab.answer("Next")).response.body == b"x" * 600_000 + b"!"


@resumable
async def hops(log: list):
    def page(url):
        log.append(url)
        return render("away.html")

    seen = [(await (await suspend(page)).form())["a"]]
    seen.append((await suspend(page, method="GET")).query_params["code"])
    await suspend(page, anywhere=True)
    return PlainTextResponse(" ".join(seen))


@pytest.mark.parametrize("by_address", [False, True])
async def test_pages_that_the_flow_made(driver, log, by_address):
    tab = await driver.open(hops)
    assert (tab.page.type, tab.page.template) == ("suspend", "away.html")
    await (tab.follow(log[-1], {"a": "x&y"}) if by_address else tab.answer({"a": "x&y"}))
    with pytest.raises(PageForbidden):
        await driver.open(log[-1])
    await (tab.follow(log[-1] + "?code=5") if by_address else tab.answer({"code": 5}))
    page = (await driver.open(log[-1])).page if by_address else await tab.answer()
    assert page.response.body == b"x&y 5"
    with pytest.raises(PageExpired):
        await driver.open(log[-1])


@resumable
async def approve(asker: str):
    await app.send(f"verdict:{asker}", await choose("Yes", "No"))
    return PlainTextResponse("thanks")


@resumable
async def request():
    await app.start(approve, {"asker": "ada"}, user="bo", key=await commit())
    return PlainTextResponse(await receive("verdict:ada"))


app.route("/approve/{asker}", approve)


async def test_flows_that_use_the_apps_own_flows():
    store = app._engine.store
    async with Driver(app) as driver:
        ada = await driver.open(request, user="ada")
        (run,) = await app.runs("bo")
        with pytest.raises(PageForbidden):
            await driver.open(run.url, user="ada")
        await (await driver.open(run.url, user="bo")).answer("Yes")
        assert (await ada.reload()).response.body == b"Yes"
        assert (await driver.open(await app.start(approve, {"asker": "x"}))).page.type == "choice"
        assert await app.cancel((await driver.open(approve, {"asker": "y"})).run)
        with pytest.raises(LookupError, match=r"away\.html"):
            await driver.open(hops, dependencies={"log": []})
    assert app._engine.store is store


def never():
    raise AssertionError("the test gives this")


@resumable
async def added(show: int, seats: int = Query(2), log: list = Depends(never)):  # noqa: B008
    await sleep(1)
    log.append((show, seats))


async def test_a_fastapi_flow_gets_its_arguments_as_validated_and_the_tests_dependencies(log):
    flows = Flows("memory://", background=True)
    flows.add(FastAPI(), "/shows/{show}", added)
    async with Driver(flows, dependencies={"log": log}) as driver:
        await driver.open(added, {"show": "7"})
        await driver.advance(1)
    assert log == [(7, 2)]


@resumable
async def who(account: dict, log: list):
    await choose("One")
    log.append((account["name"], tenant.get(), current_request.get().method))
    await sleep(1)
    log.append(tenant.get())
    with contextlib.suppress(Unbound):
        log.append(current_request.get())


@resumable
async def keeps(account: dict):
    await sleep(1)
    return PlainTextResponse(account["name"])


async def test_dependencies_and_bindings_are_each_steps_own(driver, log):
    tab = await driver.open(who, user=1, dependencies={"account": {"name": "first"}})
    tab.user = 2
    with pytest.raises(PageForbidden):
        await tab.answer("One")
    tab.user, tab.dependencies["account"] = 1, {"name": "second"}
    with tenant.bind("acme"):
        await tab.answer("One")
        driver.dependencies["log"] = later = []
        await driver.advance(1)
    assert (log, later) == ([("second", "acme", "POST")], ["nobody"])
    with pytest.raises(TypeError, match="still needs `account`"):
        await driver.open(keeps, dependencies={"account": {}})


@resumable
async def copies():
    mine = totals
    await choose("Go")
    mine.append(1)


@resumable
async def unstorable():
    lock = threading.Lock()
    await choose("Go")
    return lock


async def test_a_shared_value_is_an_error_whatever_the_filters():
    with warnings.catch_warnings(action="ignore"):
        async with Driver() as driver:
            with pytest.raises(SharedValueWarning):
                await (await driver.open(copies)).answer("Go")
        assert warnings.filters[0][0] == "ignore"


async def test_a_flow_goes_through_real_bytes(driver):
    with pytest.raises(NotSerializable, match="lock"):
        await driver.open(unstorable)


async def test_slips_say_what_is_wrong(driver):
    tab = await at_review(driver)
    for slip, message in [
        (tab.answer("Pay"), "takes no value"),
        (tab.press("Pay"), r"no button 'Pay'.*answer\(\)"),
        (tab.change("Nobody"), r"among \['Seat', 'Guest'\]"),
        (driver.advance(-1), "only goes forward"),
        (Driver().open(book), "async with"),
        ((await driver.open(pay)).back(), "nothing came before"),
    ]:
        with pytest.raises((TypeError, ValueError, RuntimeError), match=message):
            await slip
    with pytest.raises(TypeError, match=r"driver\.open"):
        Driver(book)


@resumable
async def guarded(db, admin: bool = Depends(never), seats: int = Query(2)):
    return PlainTextResponse(f"{admin} {seats}")


async def test_what_fastapi_would_give_is_asked_for_and_never_stands_as_its_marker():
    async with Driver() as driver:
        with pytest.raises(TypeError, match=r"guarded\(\) has no value for `db`, `admin`, `seats`.*dependencies="):
            await driver.open(guarded)
        driver.dependencies["db"] = None
        with pytest.raises(TypeError, match=r"no value for `admin`\."):
            await driver.open(guarded, {"seats": 3})
        tab = await driver.open(guarded, {"seats": 3}, dependencies={"admin": False})
        assert tab.page.response.body == b"False 3"
