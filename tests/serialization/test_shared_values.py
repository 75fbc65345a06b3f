"""A value of the process or the request either stays itself across a page, or there is a warning."""

import collections
import contextvars
import dataclasses
import functools
import logging
import types
import warnings

import pydantic
import pytest
import sqlalchemy
from sqlalchemy import orm

from effectful import Dynamic, SharedValueWarning, StaleContinuation, by_name, dumps, loads, resumable
from effectful._serialization import references
from effectful._serialization.sharing.warning import forget_warnings
from tests.support.driving import SECRET, drive, finish, pause, resume, start


class Repository:
    def __init__(self):
        self.items = []

    def add(self, item):
        self.items.append(item)


class Plan:
    def __init__(self, price):
        self.price = price

    def doubled(self):
        return self.price * 2


@dataclasses.dataclass(frozen=True)
class Tariff:
    price: int


class Frozen(pydantic.BaseModel, frozen=True):
    name: str


@dataclasses.dataclass
class Order:
    plan: object
    count: int = 0


class Service:
    def __init__(self, repo):
        self.repo = repo

    @resumable
    async def run(self):
        item = await pause(1)
        self.repo.add(item)


class Registry:
    known: list = []  # noqa: RUF012


CARTS = {"ann": [], "bob": []}
SHOP = types.SimpleNamespace(by_day=collections.defaultdict(Repository), shelves=[[], []])
REPO, PRO, BASIC, FROZEN = Repository(), Plan(9), Tariff(1), Frozen(name="a")
PLANS = {"gold": Plan(20)}
QUESTIONS = [{"text": "a"}, {"text": "b"}]
LAST = None
basket = Dynamic("tests.shared.basket")
language = contextvars.ContextVar("language")


def get_repo():
    return REPO


@functools.cache
def cached_repo():
    return Repository()


def put(items, item):
    items.append(item)


@pytest.fixture(autouse=True)
def afresh(monkeypatch):
    for table in ("_resources", "names", "container_names"):
        monkeypatch.setattr(references, table, {})
    monkeypatch.setitem(globals(), "CARTS", {"ann": [], "bob": []})


@resumable
async def by_constant(user):
    CARTS["ann"].append(await pause(1))


@resumable
async def by_variable(user):
    CARTS[user].append(await pause(1))


@resumable
async def by_setdefault(user):
    CARTS.setdefault(user, []).append(await pause(1))


@resumable
async def by_augmenting(user):
    CARTS[user] += [await pause(1)]


@pytest.mark.parametrize("registered", [False, True])
@pytest.mark.parametrize("flow", [by_constant, by_variable, by_setdefault, by_augmenting])
def test_an_operand_that_is_a_part_of_a_global_stays_so(flow, registered):
    if registered:
        by_name("carts", CARTS)
    cart = CARTS["ann"]
    drive("bytes", flow, "ann")
    assert CARTS == {"ann": [1], "bob": []} and CARTS["ann"] is cart


@resumable
async def deep(day):
    SHOP.by_day[day].items.append(await pause(1))
    SHOP.shelves[1].append(await pause(2))


def test_attributes_keys_and_positions_mix():
    drive("bytes", deep, (2030, 1))
    assert (SHOP.by_day.pop((2030, 1)).items, SHOP.shelves[1].pop()) == ([1], 2)


def test_a_part_that_is_gone_is_stale():
    data = dumps(start(by_variable, "ann").k, secret=SECRET)
    del CARTS["ann"]
    with pytest.raises(StaleContinuation, match="CARTS"):
        loads(data, secret=SECRET)


@resumable
async def through_a_call():
    get_repo().add(await pause())


@resumable
async def through_a_cache():
    cached_repo().add(await pause())


@resumable
async def through_self():
    await Service(REPO).run()


@resumable
async def compared():
    plan = PRO
    await pause()
    return plan == PRO


@resumable
async def pick():
    plan = PLANS["gold"]
    await pause()
    return plan


@resumable
async def compared_by_the_caller():
    return await pick() in PLANS.values()


@resumable
async def part_changed():
    cart = CARTS["ann"]
    item = await pause()
    put(cart, item)


@resumable
async def part_changed_in_a_loop():
    order = Order(list(PLANS.values()))
    await pause()
    for plan in order.plan:
        plan.price += 1


@resumable
async def last_of_a_list():
    SHOP.shelves[-1].append(await pause())


@resumable
async def of_a_class():
    known = Registry.known
    known.append(await pause())


@resumable
async def of_the_request():
    items = basket.get()
    items.append(await pause())


@resumable
async def bound_inside():
    with basket.bind(REPO):
        await pause()
        basket.get().add(1)


@resumable
async def sets_a_context_variable():
    language.set("de")
    await pause()
    return language.get()


@pytest.mark.long
@pytest.mark.parametrize(
    ("flow", "variable", "words"),
    [
        (through_a_call, "get_repo().add", "the global `REPO`.*the change is lost.*by_name"),
        (through_a_cache, "cached_repo().add", "cached_repo"),
        (through_self, "self", "holds an object that the global `REPO`.*by_name"),
        (compared, "plan", "compared with `PRO` it is no longer the same object"),
        (compared_by_the_caller, "plan", "PLANS"),
        (part_changed, "cart", "the global `CARTS`.*the change is lost.*Keep its key"),
        (part_changed_in_a_loop, "order", "the global `PLANS`"),
        (last_of_a_list, "SHOP.shelves[-1].append", "SHOP"),
        (of_a_class, "known", "Registry"),
        (of_the_request, "items", "the request's binding `tests.shared.basket`"),
        (bound_inside, "tests.shared.basket", "REPO"),
        (sets_a_context_variable, "language", "Dynamic"),
    ],
)
def test_a_copy_that_changes_the_meaning_is_reported(flow, variable, words):
    with basket.bind([]):
        for _ in range(2):  # as an error, it is raised every time
            with pytest.raises(SharedValueWarning, match=words) as caught:
                drive("bytes", flow)
    assert caught.value.variable == variable


def test_a_place_warns_once_with_its_file_and_line():
    @resumable
    async def flow(plan):
        await pause()
        return plan is PRO

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for plan in [None] * 50 + [PRO] * 50:
            dumps(start(flow, plan).k, secret=SECRET)
    (warning,) = caught
    assert (warning.category, warning.filename) == (SharedValueWarning, __file__)
    assert warning.lineno == warning.message.line == flow.__code__.co_firstlineno + 2


@pytest.mark.parametrize("flow", [compared, sets_a_context_variable])
def test_a_test_sees_a_warning_that_was_given_long_before(flow):
    k = start(flow).k
    with warnings.catch_warnings(action="ignore"):
        for _ in range(20):
            dumps(k, secret=SECRET)
    forget_warnings()
    with pytest.raises(SharedValueWarning):
        dumps(k, secret=SECRET)
    forget_warnings()


def test_the_fix_works():
    by_name("repo", REPO), by_name("pro", PRO)
    drive("bytes", through_self)
    assert REPO.items.pop() == 1 and drive("bytes", compared) is True


@resumable
async def harmless():
    order, log, own = Order(PLANS["gold"]), logging.getLogger(__name__), Repository()
    for question in QUESTIONS:
        own.add(await pause(question["text"]))
        order.count += order.plan.doubled() + len(question)
    log.debug("done")
    return order.count, own.items


def test_reading_constants_and_changing_its_own_values_is_silent():
    assert drive("bytes", harmless) == (82, ["a", "b"])


@resumable
async def count(order):
    await pause()
    order.count += 1
    return order.count


@resumable
async def passed_on():
    order = Order(None)
    return await count(order)


def test_what_a_caller_made_is_the_flows_own():
    assert drive("bytes", passed_on) == 1


@resumable
async def immutable():
    tariff, frozen, equal = BASIC, FROZEN, Tariff(1)
    await pause()
    return tariff is BASIC, frozen is FROZEN, equal is BASIC, tariff.price


def test_an_immutable_global_stays_itself_while_it_keeps_its_value(monkeypatch):
    data = dumps(start(immutable).k, secret=SECRET)
    assert finish(loads(data, secret=SECRET)()) == (True, True, False, 1)
    monkeypatch.setitem(globals(), "BASIC", Tariff(2))
    assert finish(loads(data, secret=SECRET)()) == (False, True, False, 1)


@resumable
async def remembered(name):
    global LAST
    LAST = cart = Order([name])
    await pause()
    cart.count += 1
    return cart.plan


@pytest.mark.filterwarnings("ignore::effectful.SharedValueWarning")
def test_what_one_visitor_made_never_comes_back_as_anothers():
    stored = [dumps(start(remembered, name).k, secret=SECRET) for name in ("ann", "bob")]
    assert [finish(loads(each, secret=SECRET)()) for each in stored] == [["ann"], ["bob"]]


def test_a_plain_value_is_not_looked_at():
    assert loads(dumps([REPO, PRO], secret=SECRET), secret=SECRET)[1].price == 9


def test_a_continuation_inside_another_value_is_watched_too():
    _, k = loads(dumps(("a page", start(part_changed).k), secret=SECRET), secret=SECRET)
    with pytest.raises(SharedValueWarning, match="`cart`"):
        finish(k("tea"))


@resumable
async def cleaning_up():
    cart = CARTS["ann"]
    try:
        await pause()
    finally:
        cart.append("left")


def test_a_write_while_unwinding_is_reported():
    with pytest.raises(SharedValueWarning, match="`cart`"):
        finish(loads(dumps(start(cleaning_up).k, secret=SECRET), secret=SECRET).aclose())


class Base(orm.DeclarativeBase):
    pass


class Product(Base):
    __tablename__ = "products"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    stock: orm.Mapped[int]


@pytest.fixture
def db():
    engine = sqlalchemy.create_engine("sqlite://")
    Base.metadata.create_all(engine)
    with orm.Session(engine) as session:
        session.add(Product(id=1, stock=5))
        session.commit()
        yield by_name("db", session)
    engine.dispose()


@resumable
async def row_changed(db):
    row = db.get(Product, 1)
    await pause()
    row.stock -= 1


@resumable
async def row_merged(db):
    (row,) = db.scalars(sqlalchemy.select(Product))
    db.expunge(row)
    await pause()
    db.merge(row)


@resumable
async def row_made(db):
    row = Product(id=2, stock=0)
    row.stock = await pause()
    db.add(row)


@pytest.mark.parametrize("flow", [row_changed, row_merged])
def test_a_loaded_row_is_reported(flow, db):
    with pytest.raises(SharedValueWarning, match=r"`row` is a row of Product.*load the row again"):
        resume(start(flow, db), mode="bytes")


def test_a_new_row_is_the_flows_own(db):
    resume(start(row_made, db), 7, "bytes")
    assert db.get(Product, 2).stock == 7
