"""Stored generators: their format, edits to their code, and what they hold of the process's or the request's."""

import asyncio
import base64
import contextlib
import functools
import pickletools
import re
from pathlib import Path

import pytest
import tenacity

from effectful import NotResumable, NotSerializable, SharedValueWarning, dumps, loads, reset, resumable
from effectful._serialization.envelope import unseal
from effectful._serialization.lending import lending
from tests.support.driving import PROMPT, SECRET, finish, pause, resume, start

from .deploys import Stale, check, edit, flow, outcomes
from .format2 import generators

FIXTURE = Path(generators.__file__).with_suffix(".txt")


@pytest.mark.parametrize("stored", [FIXTURE.read_text, generators.store], ids=["in the file", "written now"])
def test_the_format(stored):
    data = base64.b64decode(stored())
    generators.LOG.clear()
    assert finish(loads(data, secret=SECRET).once("answer")) == [*"new", "local"]
    assert ", ".join(generators.LOG) == (
        "answer, entered, default, a left, b, b left, ab closed, new closed, second left, dead closed"
    )
    texts = {each for _, each, _ in pickletools.genops(unseal(data, SECRET, "")) if isinstance(each, str)}
    assert {"generator", "generator_function", "manager", "wind", "step", "close", "default", "enter", "leave"} <= texts
    assert not [text for text in texts if re.match(r"contextlib|effectful\._(?!serialization\.v\d)", text)]


WORDS = flow(
    'got = ""\nfor word in words():\n    got += await page(word)\nreturn got',
    """
    @resumable
    def words(last="three"):
        yield "one"
        yield "two"
        yield last
    """,
)
ANSWERS = flow(
    "return [each async for each in answers()]",
    """
    @resumable
    async def answers():
        name = await page("name")
        yield name
        yield name + await page("city")
    """,
)
MANAGED = flow(
    'log = []\nwith noted(log):\n    log.append(await page("a"))\nreturn log',
    """
    @resumable
    @contextlib.contextmanager
    def noted(log):
        price = 1
        yield
        log.append(price)
    """,
)
LATER = flow(
    'later = pair(1, 2)\nawait page("a")\nreturn list(later)',
    """
    @resumable
    def pair(a, b):
        yield a - b
    """,
)
SUBFLOW = flow("return await sub()", '@resumable\nasync def sub():\n    x = await page("a")\n    print(end="")')
DEAD = flow('next(source := words())\nawait page("a")\nreturn 1', "@resumable\ndef words():\n    yield 1")
THEN = "\n    "

DEPLOYS = {
    "unchanged": edit(WORDS, {}, ["three", "ONETWOTHREE"], 1),
    "yields_added": edit(
        WORDS, {'yield "two"': f'yield "a"{THEN}yield "two"{THEN}yield "b"'}, ["b", "three", "ONETWOBTHREE"], 1
    ),
    "yield_reworded": edit(WORDS, {'"two"': '"two, please"'}, ["three", "ONETWOTHREE"], 1),
    "yield_removed": edit(WORDS, {'yield "two"': "pass"}, Stale("words (stored at line 8): the suspended step"), 1),
    "local_added": edit(WORDS, {'yield "one"': f'n = "!"{THEN}yield "one"', "yield last": "yield n"}, Stale("`n`"), 1),
    "version_raised": edit(WORDS, {"@resumable\ndef": "@resumable(version=2)\ndef"}, Stale("version 1")),
    "renamed_with_an_alias": edit(
        WORDS, {"words(": "names(", "yield last\n": "yield last\nwords = names\n"}, ["three", "ONETWOTHREE"], 1
    ),
    "made_async": edit(WORDS, {"def words": "async def words"}, Stale("no longer the kind")),
    "made_a_function": edit(WORDS, {"@resumable\ndef": "def", "yield": "return"}, Stale("or a generator")),
    "loop_removed": edit(WORDS, {"for word in words():": "if word := 'x':"}, Stale("would never be closed")),
    "running": edit(ANSWERS, {"yield name\n": "yield name\n    yield 1\n"}, ["city", ["NAME", 1, "NAMECITY"]]),
    "running_in_a_yield": edit(ANSWERS, {'"city"': '"your city"'}, [["NAME", "NAMECITY"]], 1),
    "running_made_a_coroutine": edit(ANSWERS, {"yield": "return"}, Stale("is no longer a generator")),
    "subflow_made_a_generator": edit(SUBFLOW, {'print(end="")': "yield"}, Stale("has become a generator")),
    "manager_mended": edit(
        MANAGED, {"yield": "try: yield\n    finally: log.append('new')", "(price)": "(price + 1)"}, [["A", "new", 2]]
    ),
    "manager_version_raised": edit(MANAGED, {"@resumable\n@c": "@resumable(version=2)\n@c"}, Stale("version 1")),
    "parameters_reordered": edit(LATER, {"(a, b)": "(b, a, c=0)"}, [[-1]]),
    "parameter_added": edit(LATER, {"(a, b)": "(a, b, c)"}, Stale("'c'")),
    "unstarted_version_raised": edit(LATER, {"@resumable\ndef": "@resumable(version=2)\ndef"}, Stale("version 1")),
    "unstarted_undecorated": edit(LATER, {"@resumable\ndef": "def"}, Stale("no longer the kind")),
    "dead_one_used_again": edit(DEAD, {"return 1": "return list(source)"}, [[]]),
}


@pytest.fixture(scope="module")
def deployed(tmp_path_factory):
    return outcomes({f"generators_{name}": each for name, each in DEPLOYS.items()}, tmp_path_factory.mktemp("deploys"))


@pytest.mark.parametrize("name", DEPLOYS)
def test_deploy(name, deployed):
    check(DEPLOYS[name], deployed[f"generators_{name}"])


CART = []
LOCK = None


@resumable
@contextlib.asynccontextmanager
async def locked():
    async with LOCK:
        yield


@resumable
async def holds_a_lock():
    async with locked():
        await pause()


async def test_a_lock_inside_a_manager_is_refused_and_left_free(monkeypatch):
    monkeypatch.setitem(globals(), "LOCK", asyncio.Lock())
    k = (await reset(PROMPT, holds_a_lock)).k
    with pytest.raises(NotSerializable, match=r"locked\(\) waits .* `LOCK`"):
        dumps(k, secret=SECRET)
    assert not LOCK.locked()
    with pytest.raises(NotResumable, match="let go"):
        await k()


@resumable
@contextlib.contextmanager
def adding(cart):
    yield
    cart.append(1)


@resumable
async def adds(cart):
    with adding(cart):
        await pause()


def test_a_global_in_a_generator_is_warned_of_and_the_flows_own_value_is_not():
    resume(start(adds, []), None, "bytes")
    with pytest.raises(SharedValueWarning, match="CART"):
        resume(start(adds, CART), None, "bytes")


def test_a_lent_object_in_a_generator_is_the_next_requests():
    old, new = [], []
    with lending(adds, {"cart": old}):
        data = dumps(start(adds, old).k, secret=SECRET)
    with lending(adds, {"cart": new}):
        finish(loads(data, secret=SECRET).once())
    assert (old, new) == ([], [1])


@resumable
def twice(value):
    yield value
    yield value


@resumable
async def loops(admin):
    for _ in twice(admin):
        await pause()


def test_a_lent_scalar_that_would_stay_in_a_generator_is_warned_of():
    with lending(loops, {"admin": True}), pytest.raises(SharedValueWarning, match="`admin`"):
        dumps(start(functools.partial(loops, admin=True)).k, secret=SECRET)


@resumable
@tenacity.retry
async def retried():
    await pause()


def test_copying_through_a_librarys_function_gets_advice_that_fits():
    with pytest.raises(NotResumable, match=r"AsyncRetrying.*installed library.*only the call that may fail") as raised:
        resume(start(retried))
    assert "above" not in str(raised.value)
