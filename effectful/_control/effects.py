"""Effects and resumable exceptions. Handlers are marks, so they are delimited like any binding."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any, Generic, TypeVar

from .._errors import Unbound
from . import marks
from .capture import capture
from .continuations import Continuation
from .dynamic import Scope
from .machine import Machine, another_task, submit, under
from .marks import BELOW, CLAUSES, DEPTH, HANDLER, OUTSIDE_HANDLER, head
from .prompts import Delimiter
from .segments import transparent
from .values import PLAIN, is_awaitable, same

T = TypeVar("T")
E = TypeVar("E")

_get, _set, _reset = head.get, head.set, head.reset  # a method of an imported name is slow to call


class Effect(Generic[T]):
    """The base class of operations. `T` is the type of the reply."""

    __slots__ = ()


def handler(kind: type[E], fn: Callable[[E], Any]) -> "AbstractContextManager[None, None]":
    """In this `with` block, `fn(effect)` replies to effects and signals of a type, in place.

    It sees the bindings of the code that performed the effect, and the handlers from outside this block.
    """
    _check(kind, fn)
    return Scope(HANDLER, kind, fn)


@transparent
async def handle(
    clauses: Mapping[type, Callable[[Any, Continuation], Any]], body: Callable[..., Any], /, *args: Any
) -> Any:
    """Run `body(*args)` under deep handlers: `fn(effect, k)` runs outside them, and `k` brings them back."""
    for kind, fn in clauses.items():
        _check(kind, fn)
    if not callable(body):
        raise TypeError(f"handle() takes a function, not {body!r}. Write `handle(clauses, body, x)`, not `body(x)`.")
    return await submit(under, CLAUSES, None, dict(clauses), body, args)


def _check(kind: object, fn: object) -> None:
    if not (isinstance(kind, type) and issubclass(kind, Effect | BaseException) and callable(fn)):
        raise TypeError(
            f"a handler is a function for a subclass of Effect or an exception class, not {fn!r} for {kind!r}"
        )


@transparent
async def perform(effect: Effect[T]) -> T:
    """Ask the nearest handler for the effect's type to reply."""
    top, operation = _get(), type(effect)
    kind, key, fn, _, beyond, depth, origin, _ = top
    if key is not operation or kind != HANDLER:  # the handler is very often the top mark
        found = marks.handler(operation, top)
        if found is None:
            raise _unhandled(effect)
        node, fn = found
        if node[marks.KIND] == CLAUSES:
            return await submit(_to_clause, node[DEPTH], fn, effect)  # type: ignore[no-any-return]
        beyond = node[BELOW]

    # A sync `fn` cannot perform, but a task that it starts can, and must inherit the mask. For speed, `marks.push` and
    # `marks.remove` are spelled out.
    mask = (OUTSIDE_HANDLER, operation, None, perform, top, depth + 1, origin, beyond)
    token = _set(mask)
    try:
        reply = fn(effect)
    finally:
        if _get() is mask:
            _reset(token)
        else:
            marks.remove(perform)
            beyond = None  # `fn` has changed the marks
    if type(reply) not in PLAIN and is_awaitable(reply):
        return await submit(under, OUTSIDE_HANDLER, operation, None, same, (reply,), beyond)  # type: ignore[no-any-return]
    return reply  # type: ignore[no-any-return]


def _unhandled(effect: object) -> Exception:
    if not isinstance(effect, Effect):
        return TypeError(f"perform() takes an instance of an Effect subclass, not {effect!r}")
    name = type(effect).__name__
    return Unbound(f"no handler for {name}. Install one with `with handler({name}, fn):` or `handle(...)`.")


@transparent
async def signal(error: BaseException) -> Any:
    """A resumable exception: a handler for its type supplies the result, or raises. Without one it is raised."""
    if not isinstance(error, BaseException):
        raise TypeError(f"signal() takes an instance of an exception, not {error!r}")
    if marks.handler(type(error), head.get()) is None:
        raise error
    return await perform(error)  # type: ignore[arg-type]


def _to_clause(machine: Machine, depth: int, fn: Callable[..., Any], effect: object) -> Any:
    stack = machine.stack
    for index in range(len(stack) - 1, -1, -1):
        if type(entry := stack[index]) is Delimiter and entry.prompt is None and entry.base == depth - 1:
            return capture(machine, index, False, True, fn, (effect,))
    raise another_task(f"the `handle` for {type(effect).__name__}")
