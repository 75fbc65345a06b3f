"""Spotting the blocks that belong to one task, and so cannot be part of a continuation."""

import contextlib
import functools
import gc
import itertools
import sys
from collections.abc import Iterable, Iterator
from types import BuiltinMethodType, FunctionType, MethodDescriptorType, MethodType
from typing import Any

from .._compiler.frames import Frame
from .._compiler.generators import Resumable

_SCOPES = {"Timeout": "timeout", "TaskGroup": "task group", "CancelScope": "cancel scope"}
_EXITS = ("__exit__", "__aexit__")
_UNBOUND = (FunctionType, MethodDescriptorType)
_WRAPPERS = (
    contextlib._GeneratorContextManager,
    contextlib._AsyncGeneratorContextManager,
    contextlib.ExitStack,
    contextlib.AsyncExitStack,
)


@functools.lru_cache(maxsize=512)
def _classify(kind: type) -> tuple[str | None, bool]:
    for base in kind.__mro__:  # by name, so that anyio need not be imported
        if base.__name__ in _SCOPES and base.__module__.partition(".")[0] in (
            "asyncio",
            "anyio",
            "async_timeout",
        ):
            return _SCOPES[base.__name__], False
    return None, any(base in _WRAPPERS for base in kind.__mro__)


def scope_of(manager: Any) -> str | None:
    """What kind of scope an open context manager is, or wraps in a way that can be seen."""
    scope, wraps = _classify(type(manager))  # type: ignore[arg-type]
    if not wraps:
        return scope
    if hasattr(manager, "gen"):
        return scope_in_frame(manager.gen)
    return _first(_bound(callback for _, callback in getattr(manager, "_exit_callbacks", ())))


def scope_in_frame(running: object) -> str | None:
    """The same for a plain coroutine or generator."""
    return _first(managers_in_frame(running))


def _first(managers: Iterable[Any]) -> str | None:
    return next(filter(None, map(scope_of, managers)), None)


def managers_in_frame(running: object) -> Iterator[Any]:
    """The managers of the `with` blocks that a suspended coroutine or generator is in.

    Each block keeps its exit method on the frame's stack: bound, or from Python 3.14 on as a function followed by
    its `self`.
    """
    if isinstance(running, Resumable):
        if isinstance(frame := running._state(), Frame):
            yield from (frame.values[position] for position in frame.point.managers)
        return
    held = gc.get_referents(running)
    yield from _bound(held)
    if sys.version_info >= (3, 14):
        for function, manager in itertools.pairwise(held):
            if type(function) in _UNBOUND and any(_special(manager, name) is function for name in _EXITS):
                yield manager


def _special(manager: object, name: str) -> object:
    return next((vars(base)[name] for base in type(manager).__mro__ if name in vars(base)), None)


def _bound(objects: Iterable[Any]) -> Iterator[Any]:
    """The objects whose exit methods are among these."""
    for each in objects:
        if type(each) in (MethodType, BuiltinMethodType) and getattr(each, "__name__", "") in _EXITS:
            yield each.__self__
