"""An effect that each handler passes outward looks at each handler once."""

import sys
from contextlib import ExitStack

import pytest

from effectful import Dynamic, Effect, handle, handler, perform, reset, resumable

from .support import P, pause


class Ask(Effect[int]):
    pass


class Other(Effect[int]):
    pass


async def add_one(effect):
    return 1 + await perform(effect)


async def through_handlers(depth):
    with ExitStack() as stack:
        stack.enter_context(handler(Ask, lambda effect: 0))
        for _ in range(depth):
            stack.enter_context(handler(Other, lambda effect: None))
            stack.enter_context(handler(Ask, add_one))
        return await perform(Ask())


async def through_clauses(depth):
    async def forward(effect, k):
        return await k(await add_one(effect))

    def nest(left):
        return handle({Ask: forward}, nest, left - 1) if left else perform(Ask())

    return await handle({Ask: lambda effect, k: k(0)}, nest, depth)


async def lines_run(program, depth):
    count, tracer = 0, sys.gettrace()

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    sys.settrace(trace)
    try:
        assert await program(depth) == depth
    finally:
        sys.settrace(tracer)
    return count


@pytest.mark.parametrize("program", [through_handlers, through_clauses])
async def test_the_work_is_linear(program):
    assert await lines_run(program, 200) < 4.2 * await lines_run(program, 50)


@resumable
async def ask_again(effect):
    await pause()
    return await perform(effect)


@resumable
async def inner():
    with handler(Ask, ask_again):
        return await perform(Ask())


async def test_a_handler_that_is_resumed_elsewhere_passes_to_the_handlers_there():
    with handler(Ask, lambda effect: "at the capture"):
        k = await reset(P, inner)
    with handler(Ask, lambda effect: "at the resume"):
        assert await k() == "at the resume"


async def test_a_handler_may_change_a_binding_beneath_the_others():
    seen = Dynamic("test_forwarding.seen")

    def count(effect):
        seen.set(seen.get() + 1)
        return perform(effect)

    with seen.bind(0), handler(Ask, lambda effect: seen.get()), handler(Ask, count), handler(Ask, count):
        assert await perform(Ask()) == 2
