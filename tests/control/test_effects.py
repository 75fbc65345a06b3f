"""Effects, both kinds of handler, and resumable exceptions."""

import asyncio
from dataclasses import dataclass

import pytest

from effectful import CaptureRefused, Effect, Unbound, barrier, handle, handler, perform, reset, resumable, signal

from .support import P, pause, x


@dataclass
class Ask(Effect[int]):
    about: object = None


class Urgent(Ask):
    pass


class Flip(Effect[bool]):
    pass


async def both(effect, k):
    return await k(False) + await k(True)


async def test_a_handler_replies_in_place_with_the_next_one_in_force():
    async def inner(effect):
        await asyncio.sleep(0)
        return x.get(), await perform(effect)

    with handler(Ask, lambda effect: effect.about), handler(Ask, inner), x.bind("performer"), barrier():
        assert await perform(Ask(1)) == await perform(Urgent(1)) == ("performer", 1)


async def test_a_task_that_a_handler_starts_has_the_next_handler_too():
    with handler(Ask, lambda _: "outer"), handler(Ask, lambda effect: asyncio.create_task(perform(effect))):
        assert await perform(Ask()) == "outer"


async def test_so_has_a_task_that_it_starts_by_reading_a_property():
    class Lazy(Ask):
        @property
        def task(self):
            return asyncio.create_task(perform(Ask()))

    def inner(effect):
        return effect.task if effect.about else "inner"

    with handler(Ask, lambda _: "outer"), handler(Ask, inner):
        assert await perform(Lazy(True)) == "outer"


async def test_a_handler_without_calls_may_still_return_something_that_performs():
    later = perform(Ask())
    with handler(Ask, lambda _: "outer"), handler(Ask, lambda _: later):
        assert await perform(Ask()) == "outer"


async def test_a_handler_may_raise_or_set():
    with x.bind(0), handler(Ask, lambda effect: x.set(1 / effect.about)):
        with pytest.raises(ZeroDivisionError):
            await perform(Ask(0))
        assert [await perform(Ask(2)), await perform(Ask(4)), x.get()] == [0, 0.5, 0.25]


@resumable
async def asking():
    with handler(Urgent, lambda _: "inside"):
        await pause()
        return await perform(Urgent()), await perform(Ask())


async def test_handlers_are_delimited(travel):
    with handler(Ask, lambda _: "old"):
        k = travel(await reset(P, asking))
    with handler(Ask, lambda _: "new"):
        assert await k() == ("inside", "new")
    with pytest.raises(Unbound, match="no handler for Ask"):
        await k()


@resumable
async def flips():
    return [(await perform(Flip()), await perform(Flip()), await perform(Ask()))]


async def test_handle_is_deep_and_multi_shot():
    expected = [(a, b, 7) for a in (False, True) for b in (False, True)]
    assert await handle({Flip: both, Ask: lambda _, k: k(7)}, flips) == expected
    with handler(Ask, lambda _: 7):
        assert await handle({Flip: both}, flips) == expected


async def test_a_clause_runs_outside_its_handle_and_the_nearest_class_wins():
    clauses = {Ask: lambda _, k: "general", Urgent: lambda effect, k: perform(effect)}
    with handler(Ask, lambda _: "outer"):
        assert await handle(clauses, perform, Ask()) == "general"
        assert await handle(clauses, perform, Urgent()) == "outer"


def keep(effect, k):
    return k


async def test_a_continuation_brings_its_clauses_back(travel):
    k = await handle({Effect: keep}, flips)
    for reply in True, False, 3:
        k = await travel(k)(reply)
    assert k == [(True, False, 3)]


async def test_a_child_task_may_use_a_handler_but_not_a_handle():
    def in_child():
        return asyncio.create_task(perform(Ask()))

    with handler(Ask, lambda _: 1):
        assert await in_child() == 1
    with pytest.raises(CaptureRefused, match="another task"):
        await handle({Ask: keep}, in_child)


async def test_signal():
    def refuse(error):
        raise OSError from error

    with handler(LookupError, lambda error: error.args[0] * 2):
        assert await signal(KeyError(21)) == 42
        with pytest.raises(ValueError, match="unhandled"):
            await signal(ValueError("unhandled"))
        with handler(KeyError, refuse), pytest.raises(OSError):
            await signal(KeyError())
    assert await handle({KeyError: lambda error, k: k("resumed")}, signal, KeyError()) == "resumed"


async def test_misuse():
    for call, message in [
        (lambda: perform(Ask), "instance of an Effect"),
        (lambda: signal(KeyError), "instance of an exception"),
        (lambda: handler(Ask(), print), "subclass of Effect"),
        (lambda: handle({Ask: 1}, flips), "is a function"),
        (lambda: handle({}, 1), "takes a function"),
    ]:
        with pytest.raises(TypeError, match=message):
            await call()
