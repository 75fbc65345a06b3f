"""Each resume has loop iterators of its own, all the way down, and shares the items."""

import array
import enum
import io
import itertools as it
import operator
import re
from collections import OrderedDict, deque
from contextlib import ExitStack, asynccontextmanager, contextmanager

import pytest

from effectful import NotResumable, NotSerializable, resumable
from tests.support.driving import Paused, drive, pause, resume, start

ABC = {"a": 1, "b": 2, "c": 3}


class Countdown:
    def __init__(self, n):
        self.n = n

    def __iter__(self):
        return self

    def __next__(self):
        if not self.n:
            raise StopIteration
        self.n -= 1
        return self.n


class Rewinding(Countdown):
    def __iter__(self):
        self.n = 3
        return self


class Wrapping:
    __slots__ = ("inner",)

    def __init__(self, items):
        self.inner = enumerate(items)

    def __iter__(self):
        return self

    def __next__(self):
        return next(self.inner)


class Flattening:
    def __init__(self, tree):
        self.stack, self.seen = [iter(tree)], set()

    def __iter__(self):
        return self

    def __next__(self):
        while self.stack:
            item = next(self.stack[-1], None)
            if item is None:
                self.stack.pop()
            elif isinstance(item, list):
                self.stack.append(iter(item))
            elif item not in self.seen:
                self.seen.add(item)
                return item
        raise StopIteration


class Indexed:
    def __getitem__(self, index):
        return "xyz"[index]


ITERABLES = """
[1, 2, 3] ; (1, 2, 3) ; "abc" ; "äöü" ; b"abc" ; bytearray(b"abc") ; range(3) ; range(1 << 70, (1 << 70) + 3)
ABC ; ABC.values() ; ABC.items() ; reversed(ABC) ; reversed(ABC.items()) ; OrderedDict(ABC).items() ; {1, 2, 3}
deque("abc") ; reversed(deque("abc")) ; array.array("i", [1, 2, 3]) ; reversed([1, 2, 3]) ; reversed("abc")
enumerate("abc", 5) ; zip("abc", enumerate(ABC), strict=True) ; map(operator.add, "abc", iter("xyz"))
filter(None, [1, 0, 2, 3]) ; zip(*[iter(range(6))] * 2) ; io.StringIO("a\\nb\\nc") ; Indexed()
it.chain("ab", enumerate("cd"), iter("ef")) ; it.chain.from_iterable(map(iter, ["ab", "cd"]))
it.islice(it.count(), 1, 7, 2) ; it.islice(it.cycle("abc"), 8) ; it.repeat("a", 3) ; it.accumulate([1, 2, 3], initial=5)
it.product("ab", "cd") ; it.permutations("abc", 2) ; it.combinations("abc", 2) ; it.zip_longest("abc", "d")
it.compress("abcd", [1, 0, 1, 1]) ; it.takewhile(bool, [1, 2, 0, 3]) ; it.dropwhile(bool, [1, 0, 2, 3])
it.starmap(pow, [(2, 1), (2, 2)]) ; it.filterfalse(None, [0, 1, 0]) ; it.tee("abc")[0]
Countdown(3) ; Rewinding(0) ; Wrapping("abc") ; enumerate(Countdown(3)) ; Flattening([1, [2, [3, 1]], 4])
"""
NAMESPACE = {"array": array, "io": io, "operator": operator, "deque": deque} | globals()


@resumable
async def collect(make):
    seen = ()
    for item in make():
        seen += (item,)
        await pause()
    return seen


def results(step, mode):
    """The end of every branch, when each of the first suspensions is resumed twice."""
    steps = [step]
    while type(steps[0]) is Paused:
        steps = [resume(each, None, mode) for each in (steps * 2)[:4]]
    return steps


@pytest.mark.parametrize("transfer", ["copied", "bytes"])
@pytest.mark.parametrize("source", re.split(" ; |\n", ITERABLES.strip()))
def test_every_branch_sees_the_rest_of_the_items(source, transfer):
    expected = tuple(eval(source, NAMESPACE))
    assert results(start(collect, lambda: eval(source, NAMESPACE)), transfer) == [expected] * 4


@pytest.mark.parametrize(
    "make",
    [
        lambda items: reversed(tuple(items)),
        lambda items: OrderedDict(enumerate(items)).values(),
        lambda items: it.repeat(items[0], 3),
        lambda items: it.islice(it.cycle(items), 5),
        lambda items: map(operator.itemgetter(0), it.product(items)),
        lambda items: map(operator.itemgetter(1), it.zip_longest("abc", "", fillvalue=items[0])),
    ],
)
def test_items_are_not_copied(make):
    item = []
    seen = drive("copied", collect, lambda: make([item] * 3))
    assert {id(each) for each in seen} == {id(item)}


@resumable
async def pairs(items):
    iterator, seen = iter(items), ()
    for first in iterator:
        await pause()
        seen += (first + next(iterator),)
    return seen


@resumable
async def groups(items):
    seen = ()
    for _, group in it.groupby(items):
        await pause()
        seen += ("".join(group),)
    return seen


@resumable
async def awaited(items):
    seen = ()
    for item in await iterator_over(items):
        seen += (item, await pause())[:1]
    return seen


async def iterator_over(items):
    return iter(items)


@resumable
async def comprehension(items):
    return tuple([(await pause(), item)[1] for item in items])


@pytest.mark.parametrize("transfer", ["copied", "bytes"])
@pytest.mark.parametrize(
    ("flow", "expected"),
    [(pairs, ("aa", "bb")), (groups, ("aa", "bb")), (awaited, tuple("aabb")), (comprehension, tuple("aabb"))],
)
def test_what_belongs_to_a_loop_follows_it_into_each_branch(flow, expected, transfer):
    assert results(start(flow, "aabb"), transfer) == [expected] * 4


@resumable
async def mutates(table, queue):
    seen = []
    for key, value in table.items():
        table["c"] = await pause(9)
        seen.append((key, value))
    for item in queue:
        if await pause(item) < 2:
            queue.append(item + 1)
    return seen, queue


@resumable
async def resizes(table):
    for key in table:
        table[key * 2] = 0
        await pause()


def test_a_loop_sees_changes_to_its_container(mode):
    assert drive(mode, mutates, dict(ABC), [0]) == ([("a", 1), ("b", 2), ("c", 9)], [0, 1, 2])
    with pytest.raises(RuntimeError, match="changed size"):
        drive(mode, resizes, dict(ABC))


@resumable
async def takes_one(holder):
    for _ in holder["iterator"]:
        await pause()
        break
    return list(holder["iterator"])


def test_an_iterator_that_lives_in_another_object_stays_one_iterator(mode):
    assert drive(mode, takes_one, {"iterator": iter("abc")}) == ["b", "c"]


def letters(log):
    try:
        yield from "abc"
    finally:
        log.append("closed")


@resumable
async def leaves_early(log):
    for _ in letters(log):
        await pause()
        break
    log.append("after")


@pytest.mark.parametrize("transfer", ["native", "once"])
def test_break_closes_a_generator(transfer):
    drive(transfer, leaves_early, log := [])
    assert log == ["closed", "after"]


@contextmanager
def managed():
    yield


@asynccontextmanager
async def managed_async():
    yield


async def letters_async():
    yield "a"


@pytest.mark.parametrize("transfer", ["copied", "bytes"])
@pytest.mark.parametrize(
    ("statement", "culprit", "fix"),
    [
        ("for x in letters([]): await pause()", "letters([])", "list("),
        ("for x in enumerate(letters([])): await pause()", "enumerate(letters([]))", "list("),
        ("async for x in letters_async(): await pause()", "letters_async()", "list("),
        ("for x in re.finditer('a', 'aa'): await pause()", "re.finditer('a', 'aa')", "list("),
        ("sorted((x for x in 'ab'), key=await pause())", "(x for x in 'ab')", "a list"),
        ("with managed(): await pause()", "managed()", "as a class"),
        ("async with managed_async(): await pause()", "managed_async()", "as a class"),
        ("with ExitStack(): await pause()", "ExitStack()", "nested `with`"),
    ],
)
def test_what_cannot_be_copied_says_where_and_what_to_write(module_of, statement, culprit, fix, transfer):
    module = module_of(f"@resumable\nasync def flow():\n    {statement}\n    return 'done'")
    vars(module).update(re=re, letters=letters, letters_async=letters_async, ExitStack=ExitStack)
    vars(module).update(managed=managed, managed_async=managed_async)
    step = start(module.flow)
    with pytest.raises((NotResumable, NotSerializable)) as raised:
        resume(step, None, transfer)
    assert all(part in str(raised.value) for part in ("flow()", "line 5", culprit, fix))
    while type(step) is Paused:
        step = resume(step, None, "once")
    assert step == "done"


class Meal(enum.Enum):
    LUNCH = 1
    DINNER = 2


@resumable
async def over_an_enum():
    return [(meal.name, await pause(meal)) for meal in Meal]


def test_a_loop_over_an_enum_can_be_stored():
    paused = start(over_an_enum)
    for answer in "ab":
        paused = resume(paused, answer, "bytes")
    assert paused == [("LUNCH", "a"), ("DINNER", "b")]
