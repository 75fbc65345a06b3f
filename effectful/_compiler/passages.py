"""What stands between two frames and is not a frame itself: a step of an async generator, and the code around one.

A passage is `(kind, *arguments)`. The inner frame keeps them in its variable `$through`, outermost first, and they
are stored with it, so a kind's name and arguments never change.
"""

import contextlib
import gc
from collections.abc import Awaitable, Callable, Sequence
from types import CoroutineType
from typing import Any, NoReturn, TypeAlias

from .generators import AsyncGenerator, Step
from .syntax import STEP

Passage: TypeAlias = tuple[Any, ...]


def _step(native: Any, generator: AsyncGenerator) -> Step:
    """A generator that branches share goes back to where this one had left it."""
    generator._freeze()
    generator._become(AsyncGenerator(native))
    step = generator.__anext__()
    step.native = native
    return step


async def _close(step: Step) -> None:
    with contextlib.suppress(StopAsyncIteration, GeneratorExit):
        await step
        raise RuntimeError("async generator ignored GeneratorExit")


async def _default(step: Awaitable[Any], value: Any) -> Any:
    with contextlib.suppress(StopAsyncIteration):
        return await step
    return value


async def _enter(step: Step) -> Any:
    try:
        return await step
    except StopAsyncIteration:
        raise RuntimeError("generator didn't yield") from None


async def _leave(step: Step, value: BaseException | None) -> bool:
    """The rest of `@asynccontextmanager`'s exit, whose generator has been given the exception `value`, if any."""
    traceback = None if value is None else value.__traceback__
    try:
        await step
    except BaseException as raised:
        converted = isinstance(raised, RuntimeError) and isinstance(value, StopIteration | StopAsyncIteration)
        if value is not None and (raised is value or (converted and raised.__cause__ is value)):
            value.__traceback__ = traceback
            return False
        if isinstance(raised, StopAsyncIteration):
            return value is not None
        raise
    return await _overrun(step.generator.aclose(), value)


async def _overrun(closing: Awaitable[None], value: BaseException | None) -> NoReturn:
    """Its generator has yielded a second time."""
    try:
        raise RuntimeError("generator didn't stop" if value is None else "generator didn't stop after athrow()")
    finally:
        await closing


_RESUMING: dict[str, Callable[..., Any]] = {
    STEP: _step,
    "close": _close,
    "default": _default,
    "enter": _enter,
    "leave": _leave,
    "overrun": _overrun,
}
_KINDS = {
    id(function.__code__): kind
    for kind, function in (
        *_RESUMING.items(),
        ("enter", contextlib._AsyncGeneratorContextManager.__aenter__),
        ("leave", contextlib._AsyncGeneratorContextManager.__aexit__),
        ("aclosing", contextlib.aclosing.__aexit__),
    )
}


def is_passage(code: object) -> bool:
    return id(code) in _KINDS


def passages_of(link: Any) -> tuple[list[Passage], Any] | None:
    """If a link in a chain of awaits is one, what it comes to, and the next link."""
    if type(link) is Step:
        return [*[("close",)] * (link.method == "aclose"), (STEP, link.generator)], link.native
    if type(link).__name__ == "anext_awaitable":
        inner, default = gc.get_referents(link)[:2]
        return [("default", default)], inner
    if type(link) is not CoroutineType or (kind := _KINDS.get(id(link.cr_code))) is None:
        return None
    inner, value = link.cr_await, link.cr_frame.f_locals.get("value")  # type: ignore[union-attr]
    if kind == "leave" and type(inner) is CoroutineType and inner.cr_code is _overrun.__code__:
        return [], inner
    if kind not in ("default", "overrun") and type(inner) is not Step:
        return None
    if kind == "leave" and getattr(inner, "method", None) == "aclose":
        kind = "overrun"
    return [] if kind == "aclosing" else [(kind,) if kind in ("close", "enter") else (kind, value)], inner


def through(passages: Sequence[Passage], remainder: Any) -> Any:
    """What the outer frame awaits, when the inner one is resumed."""
    for kind, *args in reversed(passages):
        remainder = _RESUMING[kind](remainder, *args)
    return remainder


def mark_captured(passages: Sequence[Passage]) -> None:
    for kind, *args in passages:
        if kind == STEP:
            args[0]._become(AsyncGenerator())
