"""Long loops run in constant memory, and deep nesting needs no Python stack."""

import copy
import gc
import sys

import pytest

from effectful import Effect, abort, control0, dynamic_wind, handle, perform, reset, resumable, shift, shift0

from .support import P, Q, in_memory, pause, through_bytes, x

DEPTH = 100_000


class Tick(Effect[None]):
    pass


@resumable
async def repeat(count, step):
    """By how many blocks the heap grew after the first thousand steps."""
    done = before = 0
    while done < count:
        await step()
        done += 1
        if done == 1000:
            before = sys.getallocatedblocks()
    return sys.getallocatedblocks() - before


@pytest.mark.long
async def test_a_million_pauses_under_a_scheduler_that_pushes_the_prompt_again():
    """The leak in appendix B of the delimcc paper."""
    state = await reset(P, repeat, 1_000_000, lambda: control0(P, in_memory))
    while not isinstance(state, int):
        state = await reset(P, state)
    assert state < 500


@resumable
async def resume(*effect_and_k):
    return await effect_and_k[-1](None)


@resumable
async def resume_under_the_prompt(k):
    return await reset(P, k.once)


@resumable
async def guarded():
    with x.bind(1):
        async with dynamic_wind(int, int):
            await shift(P, resume)


STEPS = {
    "shift": lambda: shift(P, lambda k: k()),
    "shift, @resumable": lambda: shift(P, resume),
    "shift0": lambda: shift0(P, lambda k: k.once()),
    "shift0, run": lambda: shift0(P, lambda k: k.run(int)),
    "control0": lambda: control0(P, lambda k: reset(P, k)),
    "control0, @resumable": lambda: control0(P, resume_under_the_prompt),
    "handle": lambda: perform(Tick()),
    "guarded": guarded,
}


@pytest.mark.long
@pytest.mark.parametrize("name", STEPS)
async def test_resuming_in_tail_position(name):
    assert await handle({Tick: resume}, reset, P, repeat, 10_000, STEPS[name]) < 500


@resumable
async def add_one(*effect_and_k):
    return 1 + await effect_and_k[-1](None)


@resumable
async def descend(count, bottom):
    while count:
        await perform(Tick())
        count -= 1
    return await bottom()


@pytest.fixture
def no_collector():
    """It would spend most of the time looking through a heap that is all in use."""
    gc.disable()
    yield
    gc.enable()


@pytest.mark.long
async def test_nested_resumes_are_captured_copied_stored_resumed_and_dropped(no_collector):
    k = await reset(Q, handle, {Tick: add_one}, descend, DEPTH, pause_to_q)
    twin, stored = copy.copy(k), through_bytes(k)
    assert await k.once(1) == DEPTH + 1
    assert await stored(2) == DEPTH + 2
    del twin, stored


def pause_to_q():
    return pause(Q)


async def plain_add_one(k):
    return 1 + await k(None)


@resumable
async def shifting(count, bottom):
    for _ in range(count):
        await shift(P, plain_add_one)
    return await bottom()


@pytest.mark.long
async def test_nested_resumes_in_plain_functions_return_unwind_and_are_dropped(no_collector):
    assert await (await reset(Q, reset, P, shifting, DEPTH, pause_to_q))(0) == DEPTH
    assert await reset(Q, reset, P, shifting, DEPTH // 10, lambda: abort(Q, "out")) == "out"
    await reset(Q, reset, P, shifting, DEPTH // 10, pause_to_q)


@pytest.mark.long
async def test_frames_that_pile_up_at_the_hole():
    @resumable
    async def deeper():
        return 1 + await pause()

    k = await reset(P, pause)
    for _ in range(depth := sys.getrecursionlimit() + 100):
        k = await k.run(deeper)
    assert await k(0) == depth
