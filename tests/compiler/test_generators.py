"""`@resumable` on generators: by themselves, in the frames of a flow, and as context managers."""

import asyncio
import collections.abc
import copy
import functools
import gc
import inspect
import itertools
import pickle
import traceback
from contextlib import aclosing, asynccontextmanager, closing, contextmanager, suppress  # noqa: F401 (for the flows below)

import pydantic
import pytest

from effectful import (
    CaptureRefused,
    Dynamic,
    NotResumable,
    NotSerializable,
    dumps,
    guard,
    loads,
    reset,
    resumable,
)
from tests.support.driving import PROMPT, SECRET, TRANSFERS, Paused, drive, finish, pause, resume, start

LOG = []
branching = pytest.mark.parametrize("transfer", ["copied", "bytes"])


@pytest.fixture(autouse=True, scope="module")
def quick_collections():
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture(autouse=True)
def empty_log():
    gc.collect()
    LOG.clear()


def log(event):
    LOG.append(event)


@resumable
def letters(word="abc"):
    """What it does."""
    try:
        yield from word
    finally:
        log("closed")


@resumable
def adder(total=0):
    while True:
        try:
            total += yield total
        except KeyError:
            return total


@resumable
def adds_twice():
    return (yield from adder()), (yield from adder(100))


@resumable
async def questions(count=2):
    try:
        for n in range(count):
            yield await pause(n)
    finally:
        log(await pause("closing"))


@resumable
async def numbers():
    try:
        for n in range(3):
            yield n
    finally:
        log("closed")


# By themselves


@branching
def test_a_copy_goes_its_own_way_with_send_throw_and_yield_from(transfer):
    original = adds_twice()
    assert (next(original), original.send(5)) == (0, 5)
    twin = TRANSFERS[transfer](original)
    assert (original.send(1), twin.send(10), original.send(1)) == (6, 15, 7)
    assert twin.throw(KeyError) == 100
    with pytest.raises(StopIteration) as stop:
        TRANSFERS[transfer](twin).throw(KeyError)
    assert stop.value.value == (15, 100)


@branching
def test_it_can_be_copied_before_it_starts_and_after_it_ends(transfer):
    original = letters("xy")
    with pytest.raises(TypeError, match="just-started"):
        original.send(1)
    assert list(TRANSFERS[transfer](original)) == list(original) == ["x", "y"]
    assert list(TRANSFERS[transfer](original)) == []


@resumable
def every_parameter(a, /, b, *rest, c=3, **more):
    yield (lambda: a)(), b, list(rest), c, more


@branching
@pytest.mark.parametrize("rest", [(), (7, 8)])
def test_one_that_has_not_started_keeps_its_arguments(transfer, rest):
    twin = TRANSFERS[transfer](every_parameter(1, 2, *rest, a=4))
    assert next(twin) == (1, 2, list(rest), 3, {"a": 4})


@branching
def test_closing_a_copy_closes_that_copy(transfer):
    next(original := letters())
    twin = TRANSFERS[transfer](original)
    TRANSFERS[transfer](original)  # one that is never used runs nothing
    assert LOG == []
    twin.close()
    assert (LOG, list(twin), next(original)) == (["closed"], [], "b")


def test_dropping_it_closes_it_as_python_does():
    next(original := letters())
    copy.copy(original)
    del original
    assert LOG == ["closed"]


@branching
async def test_an_async_one_can_be_copied_in_each_state(transfer):
    original = numbers()
    assert [n async for n in TRANSFERS[transfer](original)] == [0, 1, 2]
    assert await asyncio.create_task(anext(original)) == 0
    assert [n async for n in TRANSFERS[transfer](original)] == [1, 2]
    with pytest.raises(KeyError):
        await TRANSFERS[transfer](original).athrow(KeyError())
    assert await original.asend(None) == 1
    await original.aclose()
    assert [n async for n in TRANSFERS[transfer](original)] == []
    assert LOG == ["closed"] * 4


@resumable
def walks(tree):
    stack, ranks = [tree], itertools.count()
    while stack:
        name, *children = stack.pop()
        stack += children
        yield next(ranks), name


@branching
def test_what_nothing_else_holds_is_copied_with_it(transfer):
    next(original := walks(("a", ("b",), ("c", ("d",)))))
    assert list(TRANSFERS[transfer](original)) == list(original) == [(1, "c"), (2, "d"), (3, "b")]


@resumable
def down(n):
    if n:
        yield from down(n - 1)
    yield n


@branching
def test_one_that_is_nested_too_deeply_to_copy_is_unharmed(transfer):
    next(shallow := down(50))
    assert list(TRANSFERS[transfer](shallow)) == list(range(1, 51))
    next(deep := down(180))
    with suppress(RecursionError, NotSerializable):
        TRANSFERS[transfer](deep)
    assert list(deep) == list(range(1, 181))


class Reader:
    def __init__(self):
        self.word, self.lines = "ab", self.read()

    @resumable
    def read(self):
        for letter in self.word:
            yield letter + self.word


def test_one_in_a_cycle_is_stored():
    next((reader := Reader()).lines)
    lines = loads(dumps(reader.lines, secret=SECRET), secret=SECRET)
    twin = loads(dumps(reader, secret=SECRET), secret=SECRET)
    twin.word = "!"
    assert (list(lines), list(twin.lines)) == (["bab"], ["b!"])


def test_tools_take_it_for_a_generator_function():
    assert inspect.isgeneratorfunction(letters) and inspect.isgeneratorfunction(Reader().read)
    assert inspect.isasyncgenfunction(numbers) and inspect.isgeneratorfunction(functools.partial(letters))
    assert inspect.isgenerator(letters()) and inspect.isasyncgen(numbers())
    assert isinstance(letters(), collections.abc.Generator) and isinstance(numbers(), collections.abc.AsyncGenerator)
    assert (str(inspect.signature(letters)), letters.__doc__) == ("(word='abc')", "What it does.")
    assert inspect.getsource(letters).startswith("@resumable\ndef letters(")
    assert inspect.getgeneratorstate(letters()) == "GEN_CREATED"
    assert pickle.loads(pickle.dumps(letters)) is copy.deepcopy(letters) is resumable(letters) is letters

    class Model(pydantic.BaseModel):
        spell = letters

    with pytest.raises(TypeError, match="letters"):
        letters(1, 2)
    with pytest.raises(TypeError, match=r"effectful\.dumps"):
        pickle.dumps(letters())


@branching
def test_a_traceback_has_its_own_line(transfer):
    next(original := adder())
    with pytest.raises(TypeError) as raised:
        TRANSFERS[transfer](original).send("x")
    assert traceback.extract_tb(raised.tb)[-1].line == "total += yield total"


# In a flow


@resumable
def shouted(source):
    for letter in source:
        yield letter.upper()


@resumable
@contextmanager
def managed(name="m"):
    log(f"enter {name}")
    try:
        yield name
    except KeyError:
        log("swallowed")
    finally:
        log(f"exit {name}")


@resumable
@asynccontextmanager
async def confirmed():
    log(await pause("open?"))
    try:
        yield "value"
    except KeyError:
        log(await pause("swallow?"))
    finally:
        log(await pause("close?"))


@asynccontextmanager
@resumable
async def other_order():
    yield await pause("open?")
    log(await pause("close?"))


class Holder:
    def __init__(self, held):
        self.held = held

    def __aiter__(self):
        return self

    @resumable
    async def __anext__(self):
        await pause()
        raise StopAsyncIteration


SHAPES = {
    "loop": ("for x in letters('ab'): log(await pause(x))", ["a", "b", "closed"]),
    "pipeline": ("for x in enumerate(shouted(letters('a'))): log(await pause(x))", [(0, "A"), "closed"]),
    "break": ("for x in letters():\n log(await pause(x))\n break", ["a", "closed"]),
    "alias": ("for x in (g := letters()):\n log(await pause(x))\n log(next(g, 0))", ["a", "b", "c", "closed", 0]),
    "local": ("next(g := letters())\nlog(await pause(1))\nlog(list(g))", [1, "closed", ["b", "c"]]),
    "unstarted": ("g = zip(letters('a'), 'x')\nawait pause()\nlog(list(g))", ["closed", [("a", "x")]]),
    "operand": ("next(g := adder())\nlog(g.send(await pause(2)))\nlog(g.send(await pause(3)))", [2, 5]),
    "closing": ("with closing(letters()) as g: log(await pause(next(g)))", ["a", "closed"]),
    "with": ("with managed() as m: log(await pause(m))", ["enter m", "m", "exit m"]),
    "unentered": ("m = managed()\nawait pause()\nwith m: await pause()", ["enter m", "exit m"]),
    "swallowed": ("with managed(): raise KeyError(await pause())", ["enter m", "swallowed", "exit m"]),
    "async for": ("async for x in questions(): log(await pause(x))", [0, 1, "closing"]),
    "comprehension": ("log([x async for x in questions()])", ["closing", [0, 1]]),
    "aclosing": ("async with aclosing(questions()) as g: log(await anext(g))", [0, "closing"]),
    "default": ("log(await anext(questions(0), 'none'))", ["closing", "none"]),
    "default of a class": ("log(await anext(Holder(0), 'none'))", ["none"]),
    "async with": ("async with confirmed() as x: log(await pause(x))", ["open?", "value", "close?"]),
    "async swallowed": ("async with confirmed(): raise KeyError", ["open?", "swallow?", "close?"]),
    "async raised": (
        "try:\n async with confirmed(): raise OSError(5)\nexcept OSError as e: log(e.args)",
        ["open?", "close?", (5,)],
    ),
    "other order": ("async with other_order() as x: log(await pause(x))", ["open?", "close?"]),
    "local function": (
        "@resumable\n@contextmanager\ndef local():\n yield\n log(1)\nawait pause()\nwith local(): await pause()",
        [1],
    ),
}
ON_THE_HEAP = {
    "attribute": ("h = Holder(letters('ab'))\nfor x in h.held: log(await pause(x))", ["a", "b", "closed"]),
    "async attribute": ("h = Holder(questions(1))\nasync for x in h.held: log(x)", [0, "closing"]),
}


@pytest.fixture
def flow_of(module_of):
    def make(body):
        module = module_of("@resumable\nasync def flow():\n" + "".join(f"    {line}\n" for line in body.splitlines()))
        vars(module).update({name: value for name, value in globals().items() if not name.startswith("__")})
        return module.flow

    return make


@pytest.mark.long
@pytest.mark.parametrize("name", [*SHAPES, *ON_THE_HEAP])
def test_a_flow_does_what_python_does(flow_of, name, mode):
    body, expected = (SHAPES | ON_THE_HEAP)[name]
    drive(mode, flow_of(f"{body}\nlog('end')"))
    gc.collect()
    assert [*expected, "end"] == LOG


@pytest.mark.long
@branching
@pytest.mark.parametrize("name", SHAPES)
def test_each_branch_has_its_own_and_one_that_is_dropped_runs_nothing(flow_of, name, transfer):
    body, expected = SHAPES[name]
    flow, steps = flow_of(body), []
    step = start(flow)
    while type(step) is Paused:
        steps.append((step, len(LOG)))
        step = resume(step, step.question, transfer)
    for step, done in steps:
        del LOG[done:]
        while type(step) is Paused:
            step = resume(step, step.question, transfer)
        assert expected == LOG
    LOG.clear()
    steps.clear()
    start(flow)
    before = list(LOG)
    gc.collect()
    assert before == LOG == expected[: len(LOG)] and not {"closed", "exit m", "close?", "closing"} & set(map(str, LOG))


@pytest.mark.parametrize(
    "body",
    [
        "next(g := letters())",
        "next(g := shouted(letters()))",
        "next(g := letters())\nlambda: g",
        "g = letters()\nnext(g)\ng = shouted(g)",
    ],
)
def test_one_that_is_not_used_again_is_closed_at_the_end(flow_of, body, mode):
    drive(mode, flow_of(f"{body}\nlog(await pause(1))\nlog(await pause(2))"))
    assert LOG == [1, 2, "closed"]


@pytest.mark.parametrize("again", [False, True])
def test_one_on_the_heap_is_not_closed_by_storing_it(flow_of, again):
    paused = start(flow_of("h = Holder([letters()])\nnext(h.held[0])\nawait pause()\nlog(len(h.held))"))
    data = dumps(paused.k, secret=SECRET)
    loads(data, secret=SECRET)
    k = loads(data, secret=SECRET) if again else paused.k
    del paused
    gc.collect()
    assert LOG == []
    finish(k.once())
    assert LOG == [1, "closed"]


@pytest.mark.parametrize("transfer", TRANSFERS)
def test_unwinding_a_continuation_leaves_its_managers(flow_of, transfer):
    paused = start(flow_of("with managed('a'), managed('b'):\n for x in letters(): await pause()"))
    finish(TRANSFERS[transfer](paused.k).aclose())
    gc.collect()
    assert sorted(LOG[2:]) == ["closed", "exit a", "exit b"]


def test_beside_a_plain_frame_it_resumes_once_and_is_not_closed_by_dropping(flow_of):
    flow = flow_of("with managed():\n async for x in questions(1): log(x)")

    async def plain():
        await flow()

    start(plain)
    gc.collect()
    assert LOG == ["enter m"]
    drive("once", plain)
    assert LOG[1:] == ["enter m", 0, "closing", "exit m"]


language = Dynamic("tests.generators.language", default="en")


@resumable
@asynccontextmanager
async def in_french():
    with language.bind("fr"):
        async with guard(suspend=functools.partial(log, "away"), resume=functools.partial(log, "back")):
            yield


@resumable
@in_french()
async def greets():
    await pause()
    return language.get()


@pytest.mark.parametrize("transfer", TRANSFERS)
def test_bindings_and_guards_inside_a_manager_travel_with_the_flow(transfer):
    paused = start(greets)
    assert language.get() == "en"
    assert resume(paused, None, transfer) == "fr"
    assert (language.get(), LOG) == ("en", ["away", "back"])


def test_the_event_loop_leaves_a_captured_one_alone_and_closes_a_resumed_one(flow_of):
    flow = flow_of("async for n in numbers():\n log(await pause(n))\n if n: break")
    paused = asyncio.run(reset(PROMPT, flow))
    paused = asyncio.run(paused.k("first"))
    assert LOG == ["first"]

    async def last():
        await paused.k("second")
        await asyncio.sleep(0)
        await asyncio.sleep(0)

    asyncio.run(last())
    assert LOG == ["first", "second", "closed"]


@resumable
async def waits_for_ever():
    try:
        await pause()
        yield await asyncio.Event().wait()
    finally:
        log("unwound")


@branching
async def test_cancellation_reaches_a_restored_one(flow_of, transfer):
    paused = await reset(PROMPT, flow_of("async for _ in waits_for_ever(): pass"))
    task = asyncio.create_task(TRANSFERS[transfer](paused.k).once())
    await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled() and LOG == ["unwound"]


# Refusals


@resumable
@asynccontextmanager
async def limited():
    async with asyncio.timeout(5):
        yield


async def test_a_timeout_inside_a_manager_is_seen(flow_of):
    async def plain():
        async with limited():
            await pause()

    for flow in (plain, flow_of("async with limited(): await pause()")):
        with pytest.raises(CaptureRefused, match="timeout"):
            await reset(PROMPT, flow)


def plain_letters():
    yield "a"


async def plain_questions():
    yield await pause()


plain_managed, plain_confirmed = contextmanager(plain_letters), asynccontextmanager(plain_questions)


@resumable
def around_plain():
    with plain_managed():
        yield


@branching
@pytest.mark.parametrize(
    ("body", "advice"),
    [
        ("for x in plain_letters(): await pause()", "decorate that with @resumable"),
        ("async for x in plain_questions(): pass", r"plain_questions\(\).*Decorate it with @resumable"),
        ("with plain_managed(): await pause()", "@resumable above its @contextmanager"),
        ("async with plain_confirmed(): pass", r"^plain_questions\(\).*write @resumable above"),
        ("for x in around_plain(): await pause()", r"around_plain\(\).*@resumable above its @contextmanager"),
        ("for x in shouted(x for x in 'ab'): await pause()", r"shouted\(\).*`source`.*list"),
    ],
)
def test_the_error_for_a_plain_generator_names_the_decorator(flow_of, body, advice, transfer):
    step = start(flow_of(body))
    with pytest.raises((NotResumable, NotSerializable), match=advice):
        resume(step, None, transfer)
    while type(step) is Paused:
        step = resume(step, None, "once")


@resumable
def holds_a_view():
    view = memoryview(b"")
    yield
    yield view


def test_what_cannot_be_stored_is_named_inside_the_generator(flow_of):
    with pytest.raises(NotSerializable) as raised:
        resume(start(flow_of("for _ in holds_a_view(): await pause()")), None, "bytes")
    assert (raised.value.function, raised.value.variable) == ("holds_a_view", "view")


@resumable
def copies_itself(transfer):
    yield TRANSFERS[transfer]((yield))


@branching
def test_a_running_one_is_refused(transfer):
    next(original := copies_itself(transfer))
    with pytest.raises((NotResumable, NotSerializable), match="running"):
        original.send(original)


def test_one_that_a_continuation_has_captured_cannot_be_used_beside_it():
    generator = questions()
    paused = start(anext, generator)
    with pytest.raises(RuntimeError, match="already running"):
        finish(anext(generator))
    assert resume(paused, "answer", "once") == "answer"
    assert drive("once", generator.aclose) is None and LOG == ["closing"]
