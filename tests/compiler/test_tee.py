"""`itertools.tee` runs one generator for all its readers, and each branch has its own of both."""

import copy
from itertools import tee

import pytest

from effectful import resumable
from tests.support.driving import drive, pause, resume, start

LOG = []


@resumable
def popping(items):
    while items:
        yield items.pop(0)


def test_every_reader_gets_every_item():
    items = [1, 2]
    assert list(zip(*tee(popping(items)), strict=True)) == [(1, 1), (2, 2)]


def test_a_generator_is_still_copied():
    next(first := popping([1, 2, 3]))
    assert [list(copy.copy(first)), list(first)] == [[2, 3], [2, 3]]


@resumable
def logging(count):
    try:
        for number in range(count):
            LOG.append(number)
            yield number
    finally:
        LOG.append("end")


@resumable
async def pairs(count, lead):
    source = logging(count)
    behind, ahead = tee(source)
    for _ in range(lead):
        next(ahead)
    found = ()
    for pair in zip(ahead, behind, strict=False):
        found += (pair,)
        await pause()
    return found


@pytest.mark.parametrize(("count", "lead"), [(3, 0), (3, 1), (130, 60)])  # a buffer holds 57 items
def test_across_captures(mode, count, lead):
    LOG.clear()
    assert drive(mode, pairs, count, lead) == tuple((n + lead, n) for n in range(count - lead))
    assert [*range(count), "end"] == LOG


@resumable
async def reads_on():
    one, other = tee(enumerate(logging(3)))
    next(one)
    await pause()
    return list(one), list(other)


@pytest.mark.parametrize("transfer", ["copied", "bytes"])
def test_each_branch_goes_on_from_the_capture(transfer):
    paused = start(reads_on)
    for _ in range(2):
        LOG.clear()
        assert resume(paused, mode=transfer) == ([(1, 1), (2, 2)], [(0, 0), (1, 1), (2, 2)])
        assert LOG == [1, 2, "end"]
