"""Dynamic variables, with delimited binding."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Generic, TypeVar, cast

from .._compiler.support import UNSET
from .._errors import Unbound
from . import marks
from .blocks import Block
from .machine import running_task, submit, under
from .marks import BELOW, DEPTH, VALUE, Node
from .segments import transparent
from .values import is_awaitable, same

T = TypeVar("T")
R = TypeVar("R")


class Scope(Block):
    """The block of a binding or a handler."""

    __slots__ = ("_mark",)

    def __init__(self, *mark: Any) -> None:
        self._mark = mark

    def __enter__(self) -> Any:
        kind, key, value = self._mark
        self._open(kind, key, value)
        return value if kind == marks.BINDING else None

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._shut(kind)


class Dynamic(Generic[T]):
    """A variable whose value comes from the nearest `with variable.bind(value)` that is running.

    The name is its identity, across processes too. Every method works in sync code.
    """

    __slots__ = ("_default", "_name")

    def __init__(self, name: str, *, default: T = UNSET) -> None:
        if not isinstance(name, str):
            raise TypeError(f"the name of a Dynamic is a string, not {name!r}. A default is given as `default=...`.")
        self._name = name
        self._default = default

    @property
    def name(self) -> str:
        return self._name

    def get(self) -> T:
        node = marks.binding(self._name, marks.head.get())
        if node is not None:
            return node[VALUE]  # type: ignore[no-any-return]
        if self._default is UNSET:
            raise Unbound(f"{self!r} is not bound here and has no default. Use `with variable.bind(value):`.")
        return self._default

    def bind(self, value: T) -> "AbstractContextManager[T, None]":
        return Scope(marks.BINDING, self._name, value)

    def set(self, value: T) -> T:
        """Change the nearest binding, as this task and this branch see it, and return its old value."""
        node = marks.binding(self._name, marks.head.get())
        if node is None:
            raise Unbound(f"{self!r} has no binding here to set. Make one with `with variable.bind(value):`.")
        marks.assign(node[DEPTH], value, running_task())
        return node[VALUE]  # type: ignore[no-any-return]

    def values(self) -> list[T]:
        """The values of all its bindings, innermost first. The default is not a binding."""
        found: list[T] = []
        node: Node | None = marks.head.get()
        while node and (node := marks.binding(self._name, node)):
            found.append(node[VALUE])
            node = node[BELOW]
        return found

    def apply(self, fn: Callable[[T], R]) -> R:
        """Call `fn(value)` as if from just outside the nearest binding. If `fn` is async, await the result."""
        node = marks.binding(self._name, marks.head.get())
        if node is None:
            return fn(self.get())
        marks.push(running_task(), marks.OUTSIDE_BINDING, self._name, None, self)
        try:
            result = fn(node[VALUE])
        finally:
            marks.remove(self)
        return cast(R, _outside(self._name, result)) if is_awaitable(result) else result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dynamic) and self._name == other._name

    def __hash__(self) -> int:
        return hash(self._name)

    def __repr__(self) -> str:
        return f"Dynamic({self._name!r})"


@transparent
async def _outside(name: str, awaitable: Any) -> Any:
    return await submit(under, marks.OUTSIDE_BINDING, name, None, same, (awaitable,))
