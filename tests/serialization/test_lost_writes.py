"""Natural flows behind real pages: a write to a copy of what others hold is said aloud, and nothing else is."""

import array
import asyncio
import collections
import dataclasses
import functools
import gc
import heapq
import itertools
import logging
import random
import types
from typing import Annotated
from unittest import mock

import jinja2
import pydantic
import pytest
from fastapi import BackgroundTasks, Depends, FastAPI, Query, Request
from starlette.concurrency import run_in_threadpool
from starlette.middleware.sessions import SessionMiddleware
from starlette.responses import PlainTextResponse
from starlette.testclient import TestClient

from effectful import Dynamic, SharedValueWarning, by_name, resumable
from effectful._serialization.sharing import originals
from effectful._serialization.sharing.warning import forget_warnings
from effectful.stores import MemoryStore
from effectful.web import Flows, ask, choose, commit, current_request
from tests.support.driving import SECRET
from tests.support.web import visit


class Job:
    def __init__(self):
        self.status, self.log = "new", []

    def finish(self):
        self.status = "done"


@dataclasses.dataclass(slots=True)
class Member:
    cart: list = dataclasses.field(default_factory=list)


class Profile(pydantic.BaseModel):
    name: str = "Ann"
    tags: list[str] = []


class Price:
    def __init__(self):
        self.net = 10

    @functools.cached_property
    def gross(self):
        return self.net * 2


class Picky:
    """It says itself what is stored of it."""

    def __init__(self, items):
        self.items = items

    def __getstate__(self):
        return {"items": self.items}


class Registry:
    known: list = []  # noqa: RUF012


JOBS, CARTS, SEEN = {}, {}, []
MEMBERS = {number: Member() for number in range(20_000)}
PROFILES, PRICES, COUNTS = {"ann": Profile()}, {"tea": Price()}, collections.defaultdict(list)
OTHERS = types.SimpleNamespace(
    heap=[], tags=set(), recent=collections.deque(), data=bytearray(), numbers=array.array("i"), dice=random.Random(1)
)
TICKETS, PAIR, DEEP = itertools.count(), ([], []), [[[[[[[[[]]]]]]]]]
TEMPLATE = jinja2.Template("{% macro all() %}{% for each in items %}{{ each }}{% endfor %}{% endmacro %}{{ all() }}")
MAILER = mock.Mock()
basket = Dynamic("tests.lost_writes", default=[])
DONE = PlainTextResponse("done")


def page():
    return choose("Go")


def account():
    return Member()


def everybody():
    return {number: Member() for number in range(5_000)}


def client_for(flow):
    app = FastAPI()
    app.add_middleware(SessionMiddleware, secret_key=SECRET)
    app.state.jobs = {"a": Job()}
    Flows(store=MemoryStore(), secret=SECRET).add(app, "/", flow)
    return TestClient(app)


def walk(client, path="/"):
    at = visit(client, path)
    while at.text != "done":
        at = at.submit(choice="Go") if "Go" in at.text else at.submit()


@pytest.fixture(autouse=True)
def afresh(caplog):
    forget_warnings()
    yield
    assert not [record for record in caplog.get_records("call") if record.levelno >= logging.ERROR]


LOUD, QUIET = [], []


def loud(variable, words):
    return lambda flow: LOUD.append(pytest.param(flow, variable, words, id=flow.__name__)) or flow


def quiet(flow):
    QUIET.append(flow)
    return flow


@loud("cart", "`request.session`")
@resumable
async def in_the_session(request: Request):
    cart = request.session.setdefault("cart", [])
    cart.append(await page())
    return DONE


@loud("cart", "`request.session`")
@resumable
async def in_the_current_session():
    cart = current_request.get().session.setdefault("cart", {})
    await page()
    cart["tea"] = 1
    return DONE


@loud("job", "the global `JOBS`")
@resumable
async def published():
    JOBS["a"] = job = Job()
    await page()
    job.status = "done"
    return DONE


@loud("cart", "the global `MEMBERS`")
@resumable
async def among_many():
    cart = MEMBERS[19_999].cart
    await page()
    cart.append(1)
    return DONE


@loud("job", "the global `JOBS`")
@resumable
async def three_pages_on():
    job = JOBS.setdefault("b", Job())
    for _ in range(3):
        await page()
    job.finish()
    return DONE


@loud("log", "the global `JOBS`")
@resumable
async def a_part_taken_later():
    job = JOBS.setdefault("c", Job())
    await page()
    log = job.log
    await page()
    log.append(1)
    return DONE


@loud("job", "the global `JOBS`")
@resumable
async def published_later():
    job = Job()
    await page()
    JOBS["d"] = job
    await page()
    job.finish()
    return DONE


@loud("job", "the global `JOBS`")
@resumable
async def after_a_commit():
    job = JOBS.setdefault("e", Job())
    await page()
    await commit()
    job.finish()
    return DONE


@loud("job", "the global `JOBS`")
@resumable
async def before_another_page():
    job = JOBS.setdefault("f", Job())
    await page()
    job.finish()
    await page()
    return DONE


@loud("job", "the global `JOBS`")
@resumable
async def in_a_thread():
    job = JOBS.setdefault("g", Job())
    await page()
    await asyncio.to_thread(setattr, job, "status", "done")
    return DONE


@loud("job", "the global `JOBS`")
@resumable
async def in_a_closure():
    job = JOBS.setdefault("h", Job())

    def finish():
        job.log += [1]

    await page()
    finish()
    return DONE


@resumable
async def finishing(task):
    await page()
    task.finish()


@loud("task", "the global `JOBS`")
@resumable
async def in_a_subflow():
    await finishing(JOBS.setdefault("i", Job()))
    return DONE


@loud("own", "the global `PROFILES`")
@resumable
async def inside_its_own_data():
    own = {"who": [PROFILES["ann"]]}
    await page()
    own["who"][0].name = "Bob"
    return DONE


@loud("shallow", "the global `PROFILES`")
@resumable
async def through_a_shallow_copy():
    shallow = PROFILES["ann"].model_copy()
    await page()
    shallow.tags.append("new")
    return DONE


@loud("picky", "the global `SEEN`")
@resumable
async def behind_getstate():
    picky = Picky(SEEN)
    await page()
    picky.items.append(1)
    return DONE


@loud("pair", "the global `PAIR`")
@resumable
async def in_a_tuple():
    pair = PAIR
    await page()
    pair[0].append(1)
    return DONE


@loud("inner", "the global `DEEP`")
@resumable
async def far_down():
    inner = DEEP[0][0][0][0][0][0][0][0]
    await page()
    inner.append(1)
    return DONE


@loud("known", "the class `Registry`")
@resumable
async def of_a_class():
    known = Registry.known
    await page()
    known += [1]
    return DONE


@loud("tickets", "the global `TICKETS`")
@resumable
async def from_a_counter():
    tickets = TICKETS
    await page()
    next(tickets)
    return DONE


@loud("job", "holds too")
@resumable
async def in_the_apps_state(request: Request):
    job = request.app.state.jobs["a"]
    await page()
    job.finish()
    return DONE


@loud("cart", "the dependency `member`")
@resumable
async def of_a_dependency(member: Annotated[Member, Depends(account)]):
    cart = member.cart
    await page()
    cart.append(1)
    return DONE


@loud("cart", "holds too")
@resumable
async def of_a_large_dependency(members: Annotated[dict, Depends(everybody)]):
    cart = members[4_999].cart
    await page()
    cart.append(1)
    return DONE


@functools.cache
def cached_job():
    return Job()


@loud("job", "cached_job")
@resumable
async def from_a_cache():
    job = cached_job()
    await page()
    job.finish()
    return DONE


async def work_on(job):
    while job.status != "done":
        await asyncio.sleep(60)


@loud("job", "work_on")
@resumable
async def given_to_a_task():
    job = Job()
    SEEN.append(asyncio.create_task(work_on(job)).get_name())
    await page()
    job.finish()
    return DONE


@loud("job", "the global `JOBS`")
@resumable
async def before_an_error():
    job = JOBS.setdefault("j", Job())
    await page()
    job.status = "failed"
    raise LookupError


@loud("cart", "the resource `tests.lost_writes`")
@resumable
async def of_a_resource():
    cart = by_name("tests.lost_writes", Member()).cart
    await page()
    cart.append(1)
    return DONE


@loud("items", "the default of `tests.lost_writes`")
@resumable
async def the_default_of_a_binding():
    items = basket.get()
    await page()
    items.append(1)
    return DONE


@loud("job", "the global `JOBS`")
@resumable
async def in_a_loop_over_all():
    JOBS.setdefault("m", Job())
    for job in JOBS.values():
        await page()
        job.log.append(1)
    return DONE


@loud("job", "the global `JOBS`")
@resumable
async def also_given_to_a_dependency(member: Annotated[Member, Depends(account)]):
    job = JOBS.setdefault("n", Job())
    await page()
    job.finish()
    member.cart.append(job)
    return DONE


def cart_getter():
    cart = []
    return lambda: cart


@loud("cart", "the dependency `get`")
@resumable
async def in_a_dependencys_closure(get: Annotated[object, Depends(cart_getter)]):
    cart = get()
    cart.append(await page())
    return DONE


@pytest.mark.long
@pytest.mark.parametrize(("flow", "variable", "words"), LOUD)
def test_a_lost_write_is_said_aloud(flow, variable, words):
    with client_for(flow) as client, pytest.raises(SharedValueWarning, match=words) as caught:
        walk(client)
    assert caught.value.variable == variable
    assert f"`{variable}`" in str(caught.value) and "look it up again after the page" in str(caught.value)


CHANGES = {
    "heap": lambda heap: heapq.heappush(heap, 1),
    "tags": lambda tags: tags.add(1),
    "recent": lambda recent: recent.appendleft(1),
    "data": lambda data: data.extend(b"a"),
    "numbers": lambda numbers: numbers.append(1),
    "dice": lambda dice: dice.random(),
}


@resumable
async def of_any_kind(name: str, changes: bool):
    value = getattr(OTHERS, name)
    await page()
    (CHANGES[name] if changes else repr)(value)
    return DONE


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_is_seen_by_whatever_means(name):
    with client_for(of_any_kind) as client:
        walk(client, f"/?name={name}&changes=no")
        with pytest.raises(SharedValueWarning, match="the global `OTHERS`"):
            walk(client, f"/?name={name}&changes=yes")


@resumable
async def shopping(who: int):
    cart = CARTS.get(who, [])
    cart.append(await page())
    return DONE


@resumable
async def shopping_in_a_thread(who: int):
    cart = CARTS[who] if who in CARTS else await asyncio.to_thread(list)
    cart.append(await page())
    return DONE


@pytest.mark.long
@pytest.mark.parametrize("flow", [shopping, shopping_in_a_thread])
def test_a_value_that_is_shared_only_for_a_late_visitor(flow, monkeypatch):
    monkeypatch.setitem(CARTS, 100, [])
    with client_for(flow) as client:
        for who in range(100):
            walk(client, f"/?who={who}")
        with pytest.raises(SharedValueWarning, match="the global `CARTS`"):
            walk(client, "/?who=100")


def test_a_variable_of_the_function_that_made_the_app():
    orders, count = [], 0

    @resumable
    async def appending():
        await page()
        orders.append(1)

    @resumable
    async def counting():
        nonlocal count
        await page()
        count += 1

    for flow, variable in ((appending, "orders"), (counting, "count")):
        with client_for(flow) as client, pytest.raises(SharedValueWarning, match=f"`{variable}`"):
            walk(client)


class Shop:
    def __init__(self):
        self.orders = []

    @resumable
    async def checkout(self):
        await page()
        self.orders.append(1)


def test_the_object_whose_method_the_flow_is():
    with client_for(Shop().checkout) as client, pytest.raises(SharedValueWarning, match="`self`"):
        walk(client)


def test_a_frozen_heap_hides_no_holder():
    gc.freeze()
    try:
        with client_for(among_many) as client, pytest.raises(SharedValueWarning, match="`cart`"):
            walk(client)
    finally:
        gc.unfreeze()


@quiet
@resumable
async def only_reads(request: Request):
    price, member, counts, profile = PRICES["tea"], MEMBERS[1], COUNTS, PROFILES["ann"]
    cart, picky = request.session.setdefault("cart", []), Picky(SEEN)
    for _ in range(2):
        await page()
        str((price.gross, sorted(member.cart), counts["new"], profile.model_dump(), len(cart), picky.items))
    return DONE


@quiet
@resumable
async def its_own_list_of_shared_things():
    basket = [PRICES["tea"]]
    await page()
    basket.append(PRICES["tea"])
    await page()
    basket.clear()
    return DONE


@quiet
@resumable
async def an_answer():
    profile = await ask(Profile)
    await ask(Profile, initial=profile, context={"so_far": profile.tags})
    profile.tags.append("new")
    await page()
    profile.name = "Bob"
    return DONE


@quiet
@resumable
async def shown_on_the_page():
    job = Job()
    job.log.append(job)
    await choose("Go", context={"job": job})
    job.finish()
    return DONE


@quiet
@resumable
async def a_parameter(tags: Annotated[list[str], Query(default_factory=list)]):
    await page()
    tags.append("new")
    return DONE


@quiet
@resumable
async def from_threads_and_tasks():
    first = await run_in_threadpool(list)
    second, third = await asyncio.gather(asyncio.to_thread(Job), asyncio.sleep(0, []))
    await asyncio.sleep(0.1)  # on a busy machine, the threads may not yet have let go of them
    await page()
    first.append(1), second.finish(), third.append(1)
    return DONE


def fail(items):
    raise LookupError(items)


@quiet
@resumable
async def in_an_exception():
    items = []
    try:
        fail(items)
    except LookupError as error:
        SEEN.append(error)
    await page()
    items.append(1)
    return DONE


@quiet
@resumable
async def while_handling_one():
    items = []
    try:
        fail(items)
    except LookupError:
        await page()
        items.append(1)
    return DONE


@quiet
@resumable
async def logged_and_mocked():
    items = []
    logging.getLogger(__name__).warning("%s", items)
    MAILER.send(items, again=items)
    await page()
    items.append(1)
    return DONE


@functools.lru_cache(maxsize=8)
def bounded(job):
    return 1


@functools.cache
def unbounded(job):
    return 1


@quiet
@resumable
async def the_argument_of_a_cache():
    job = Job()
    bounded(job), unbounded(job)
    await page()
    job.finish()
    return DONE


def count_down(items):
    def step(n):
        return n and step(n - 1) + len(items)

    return step(2)


@quiet
@resumable
async def in_garbage():
    items = [1]
    count_down(items), TEMPLATE.render(items=items)
    await page()
    items.append(1)
    return DONE


@quiet
@resumable
async def in_a_background_task(tasks: BackgroundTasks):
    items = []
    tasks.add_task(len, items)
    await page()
    items.append(1)
    return DONE


@quiet
@resumable
async def stored_back(request: Request):
    cart, job = request.session.get("cart", []), JOBS.setdefault("k", Job())
    for _ in range(3):
        request.session["cart"] = cart
        cart.append(await page())
        job.log.append(1)
        request.session["cart"], JOBS["k"] = cart, job
    return DONE


@quiet
@resumable
async def looked_up_again():
    job = JOBS.setdefault("l", Job())
    await page()
    JOBS["l"].log.append(job.status)
    return DONE


@quiet
@resumable
async def copied_on_purpose():
    cart = list(MEMBERS[2].cart)
    cart.append(await page())
    return DONE


@pytest.mark.long
@pytest.mark.parametrize("flow", QUIET)
def test_a_flow_that_loses_nothing_is_quiet(flow):
    with client_for(flow) as client:
        walk(client)
        walk(client)


@pytest.mark.parametrize("flow", [only_reads, an_answer, shown_on_the_page, from_threads_and_tasks, stored_back])
def test_the_heap_is_not_searched_unless_a_write_seems_lost(flow, monkeypatch):
    monkeypatch.setattr(originals, "holder_of", lambda *args, **_: pytest.fail("the heap was searched"))
    with client_for(flow) as client:
        walk(client)


@pytest.mark.parametrize("flow", [an_answer, shown_on_the_page, while_handling_one, copied_on_purpose])
def test_what_is_plainly_the_flows_own_is_not_even_marked(flow, monkeypatch):
    monkeypatch.setattr(originals, "keep", lambda objects, *_: pytest.fail(f"{objects} were marked"))
    with client_for(flow) as client:
        walk(client)


def in_another_process(monkeypatch):
    monkeypatch.setattr(originals, "_process", bytearray(b"other"))


@pytest.mark.parametrize("flow", [published, among_many, in_the_session])
def test_another_worker_says_it_too(flow, monkeypatch):
    with client_for(flow) as client:
        first = visit(client, "/")
        in_another_process(monkeypatch)
        with pytest.raises(SharedValueWarning, match="the change is lost"):
            first.submit(choice="Go")


@pytest.mark.parametrize("flow", [a_parameter, from_threads_and_tasks])
def test_another_worker_goes_by_the_pages_that_it_has_made_itself(flow, monkeypatch):
    with client_for(flow) as client:
        first = visit(client, "/")
        in_another_process(monkeypatch)
        assert first.submit(choice="Go").text == "done"
