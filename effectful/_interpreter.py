"""Trying out the details of CPython that the library relies on, where the tests have not already done so.

None of them is promised by the language, and most would give wrong results in silence if they changed. The iterators of
`itertools` have a check of their own, since a program that has none need not care.
"""

import asyncio
import contextlib
import contextvars
import dataclasses
import platform
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any

from ._compiler.decorator import resumable
from ._control.operators import reset, shift0
from ._control.prompts import Prompt
from ._errors import CaptureRefused
from ._serialization.codec import dumps, loads
from ._serialization.values.classes import expected

NEWEST_TESTED = (3, 15)

_PROMPT = Prompt("effectful.interpreter")


def check() -> None:
    """Raise `ImportError` if this Python is untested, and differs."""
    usual = sys.implementation.name == "cpython" and "t" not in getattr(sys, "abiflags", "")  # not free-threaded
    if usual and sys.version_info[:2] <= NEWEST_TESTED:
        return
    for detail, holds in DETAILS.items():
        cause = None
        try:
            if contextvars.Context().run(holds):
                continue
        except Exception as error:
            cause = error
        raise ImportError(
            f"effectful cannot run on {platform.python_implementation()} {platform.python_version()}, which differs in "
            f"{detail}. Upgrade effectful, or use CPython 3.11 to {'.'.join(map(str, NEWEST_TESTED))}."
        ) from cause


def _run(coroutine: Any) -> Any:
    try:
        coroutine.send(None)
    except StopIteration as stop:
        return stop.value
    raise RuntimeError("it waits for an event loop")


def _pause() -> Any:
    return shift0(_PROMPT, lambda k: k)


def _twice(flow: Callable[..., Any], *args: Any) -> list[Any]:
    k = _run(reset(_PROMPT, flow, *args))
    return [_run(k()), _run(k())]


def _locals_are_read() -> bool:
    @resumable
    async def flow(log: list[str]) -> Any:
        number, text = 1, "a"
        try:
            return (lambda: text)(), number, await _pause(), (lambda: text)(), number
        finally:
            log.append(text)

    log: list[str] = []
    return _twice(flow, log) == [("a", 1, None, "a", 1)] * 2 and log == ["a", "a"]


def _generators_are_read() -> bool:
    log: list[int] = []

    @resumable
    async def numbers() -> AsyncIterator[int]:
        try:
            yield 1
            await _pause()
        finally:
            log.append(0)

    @resumable
    async def flow() -> Any:
        return await anext(source := numbers()), await anext(source, 2)

    return _twice(flow) == [(1, 2)] * 2 and log == [0, 0]


class _Stack:
    def __init__(self, items: list[int]) -> None:
        self.items = items

    def __iter__(self) -> "_Stack":
        return self

    def __next__(self) -> int:
        if not self.items:
            raise StopIteration
        return self.items.pop()


def _last(make: Callable[[], Any]) -> list[Any]:
    """The last item that each of two branches finds, in a loop that paused at the first."""

    @resumable
    async def flow() -> Any:
        item = None
        for item in make():
            if item == 1:
                await _pause()
        return item

    return _twice(flow)


def _references_are_counted() -> bool:
    iterator, items = iter([1, 2, 3]), [3, 2, 1]
    own = _last(lambda: iter([1, 2, 3])), _last(lambda: _Stack([3, 2, 1]))
    shared = _last(lambda: iterator), _last(lambda: _Stack(items))
    return own == ([3, 3], [3, 3]) and shared == ([3, 1], [3, 1])


def _stored(value: Any) -> Any:
    secret = "it seals nothing that leaves this check"
    return loads(dumps(value, secret=secret), secret=secret)


def _dicts_are_found() -> bool:
    table = {1: "a", 2: "b"}
    next(iterator := iter(table.values()))
    table, view, iterator = _stored((table, table.values(), iterator))
    table[2] = "c"
    return (list(view), list(iterator)) == (["a", "c"], ["c"])


def _lambdas_are_told_apart() -> bool:
    return [function() for function in _stored([lambda: str(1), lambda: str(2)])] == ["1", "2"]


def _assignments_are_read() -> bool:
    @dataclasses.dataclass(frozen=True)
    class Frozen:
        def __post_init__(self) -> None:
            object.__setattr__(self, "total", 0)

    return expected(_Stack) == {"items"} and expected(Frozen) == {"total"}


class _Timeout(asyncio.Timeout):  # type: ignore[misc]
    """It needs no event loop."""

    async def __aenter__(self) -> Any:
        pass

    async def __aexit__(self, *_: object) -> None:
        pass


def _blocks_are_seen() -> bool:
    @contextlib.asynccontextmanager
    async def stacked() -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as stack:
            await stack.enter_async_context(_Timeout(None))
            yield

    class Adapter:
        def __init__(self, coroutine: Any) -> None:
            self.coroutine = coroutine

        def __await__(self) -> Iterator[Any]:
            return self.coroutine.__await__()  # type: ignore[no-any-return]

    async def inside(manager: Any) -> bool:
        async with manager:
            try:
                await _pause()
            except CaptureRefused:
                return True
        return False

    async def outside(manager: Any) -> Any:
        return await Adapter(inside(manager))  # type: ignore[misc]

    return all(_run(reset(_PROMPT, outside, manager)) is True for manager in (_Timeout(None), stacked()))


DETAILS: dict[str, Callable[[], bool]] = {
    "how the locals of a suspended coroutine are read": _locals_are_read,
    "how references are counted, which tells a loop's own iterator from a shared one": _references_are_counted,
    "what the collector reports of a dict's views and iterators": _dicts_are_found,
    "the source positions of code, which tell lambdas apart": _lambdas_are_told_apart,
    "the bytecode that assigns an attribute": _assignments_are_read,
    "where a frame and contextlib keep their open `with` blocks": _blocks_are_seen,
    "how a suspended generator is read, and what `anext` keeps": _generators_are_read,
}
