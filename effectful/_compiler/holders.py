"""Finding the resumable generators that a frame's values hold, which are part of the frame and not of the heap.

They are those that a value is, is a method of, manages in a `with` block, or draws on as `enumerate` does.
"""

import contextlib
import functools
import gc
from collections.abc import Iterable, Iterator
from types import MethodType
from typing import Any

from .containers import DICT_ITERATORS, SIMPLE
from .itertools_state.rebuilding import BUFFER

in_use: list[bool] = []
"""Empty until this process has made a resumable generator. There is nothing to look for before that."""

MANAGERS: dict[type, str] = {
    contextlib._GeneratorContextManager: "gen",
    contextlib._AsyncGeneratorContextManager: "gen",
    contextlib.closing: "thing",
    contextlib.aclosing: "thing",
}
"""The attribute in which each keeps its generator."""


class Suspendable:
    """What frames need to know of a resumable generator."""

    __slots__ = ()

    def _is_waiting(self) -> bool:
        """Whether it stands at a `yield`, or holds something that may."""
        raise NotImplementedError

    def _fork(self, copies: dict[int, Any]) -> Any:
        """A copy, given the copies so far."""
        raise NotImplementedError


@functools.lru_cache(maxsize=1024)
def may_hold(kind: type) -> bool:
    """A quick first look at a frame's value. Generated code puts some in tuples."""
    return kind is tuple or _may_hold(kind)


@functools.lru_cache(maxsize=1024)
def _may_hold(kind: type) -> bool:
    if kind in SIMPLE or kind in DICT_ITERATORS:
        return False
    return kind in MANAGERS or kind in (MethodType, BUFFER) or hasattr(kind, "__next__") or hasattr(kind, "__anext__")


def generators_in(values: Iterable[Any]) -> Iterator[Any]:
    """Not those inside the generators that it finds."""
    todo, seen = [value for value in values if _may_hold(type(value))], set()  # type: ignore[arg-type]
    while todo:
        value = todo.pop()
        if id(value) not in seen:
            seen.add(id(value))
            if issubclass(type(value), Suspendable):
                yield value
            else:
                todo += (part for part in _parts(value) if _may_hold(type(part)))  # type: ignore[arg-type]


def holds_generator(value: Any) -> bool:
    return _may_hold(type(value)) and next(generators_in([value]), None) is not None  # type: ignore[arg-type]


def _parts(holder: Any) -> Iterator[Any]:
    if type(holder) is MethodType:
        yield holder.__self__
        return
    attributes = vars(holder).values() if type(holder).__dictoffset__ else ()
    for part in (*attributes, *gc.get_referents(holder)):
        # `zip` keeps its sources in a tuple. A tuple of an iterator's own may have empty slots, so do not index it.
        yield from gc.get_referents(part) if type(part) is tuple else (part,)
