"""Copying a loop's iterator, with the iterators inside it, so that two resumes do not share their place."""

import copy
import itertools
import re
import sys
from collections import deque
from collections.abc import Iterable, Sequence
from types import MemberDescriptorType, MethodType
from typing import Any

from .containers import DICT_ITERATORS, SIMPLE, dict_iterator, dict_position
from .holders import MANAGERS, Suspendable, holds_generator
from .itertools_state import reductions
from .itertools_state.rebuilding import BUFFER, TEE, rebuild

_TUPLE_ITERATOR = type(iter(()))
_GROUP = type(next(itertools.groupby("x"))[1])
_SCANNER = type(re.compile("").scanner(""))  # type: ignore[attr-defined]
_CONTAINERS = (list, deque, dict, set, bytearray)


class Uncopyable(Exception):
    def __init__(self, iterator: object) -> None:
        self.kind = type(iterator)


def is_iterator(value: object) -> bool:
    return hasattr(type(value), "__next__") or hasattr(type(value), "__anext__")


def fork(iterator: Any, copies: dict[int, Any]) -> Any:
    """`copies` maps the id of each iterator met so far to its copy, so that aliases stay aliases."""
    if id(iterator) not in copies:
        try:
            copies[id(iterator)] = _fork(iterator, copies)
        except (TypeError, AttributeError):
            raise Uncopyable(iterator) from None
    return copies[id(iterator)]


def fork_holder(value: Any, copies: dict[int, Any]) -> None:
    """Put a copy in `copies` if the value holds a generator. An instance of the user's own class stays shared."""
    kind: type = type(value)
    if id(value) in copies or not holds_generator(value):
        return
    if kind is MethodType:
        fork_holder(value.__self__, copies)
        copies[id(value)] = MethodType(value.__func__, copies.get(id(value.__self__), value.__self__))
    elif kind in MANAGERS:
        fork_holder(inner := getattr(value, MANAGERS[kind]), copies)
        copies[id(value)] = twin = copy.copy(value)
        setattr(twin, MANAGERS[kind], copies.get(id(inner), inner))
    elif issubclass(kind, Suspendable) or kind.__module__ in ("builtins", "itertools"):
        fork(value, copies)


def fork_groups(values: Iterable[Any], copies: dict[int, Any]) -> None:
    """The current group of a `groupby` draws on it, so that has to follow it into the copy."""
    for value in values:
        if type(value) is _GROUP and id(reduce(value)[1][0]) in copies:
            fork(value, copies)


def _fork(iterator: Any, copies: dict[int, Any]) -> Any:
    kind = type(iterator)
    if kind in SIMPLE:
        make, args, *state = iterator.__reduce__()
        twin = make(*args)
        if state and state[0] is not None:
            twin.__setstate__(state[0])
        return twin
    if kind in DICT_ITERATORS:
        return dict_iterator(*dict_position(iterator))
    if issubclass(kind, Suspendable):
        return iterator._fork(copies)
    if kind is TEE and holds_generator(iterator):  # copies of any other share its buffer and its source
        make, args, (buffer, index) = reduce(iterator)
        return rebuild(make, args, (fork(buffer, copies), index))
    if kind is BUFFER:
        make, (source, items, following), _ = reduce(iterator)
        return rebuild(make, (fork(source, copies), items, following and fork(following, copies)))
    if hasattr(kind, "__copy__"):
        return copy.copy(iterator)
    if kind.__module__ in ("builtins", "itertools"):
        return _fork_built_in(iterator, copies)
    return _fork_instance(iterator, copies)


def _fork_built_in(iterator: Any, copies: dict[int, Any]) -> Any:
    """Its reduction names the iterators that it draws on. Items, even those that are iterators, stay shared."""
    kind = type(iterator)
    make, args, *rest = reduce(iterator)
    state = rest[0] if rest else None
    if kind is itertools.chain and state:
        waiting, *current = state
        if type(waiting) is _TUPLE_ITERATOR:  # the arguments that it has not come to yet
            waiting = iter(tuple(_sources(copy.copy(waiting), copies)))
        else:
            waiting = fork(waiting, copies)
        state = (waiting, *_sources(current, copies))
    elif make is iter and isinstance(getattr(args[0], "__self__", None), _SCANNER):
        raise Uncopyable(iterator)  # `re.finditer` keeps its place where it cannot be read
    if kind is not itertools.repeat:
        args = _sources(args, copies)
    return rebuild(make, args, state)


def _sources(values: Iterable[Any], copies: dict[int, Any]) -> list[Any]:
    return [fork(value, copies) if is_iterator(value) else value for value in values]


def _fork_instance(iterator: Any, copies: dict[int, Any]) -> Any:
    """A shallow copy, but for the iterators in it, and containers that nothing else holds, such as a stack."""
    members = (each for base in type(iterator).__mro__ for each in vars(base).items())
    slots = [name for name, member in members if type(member) is MemberDescriptorType]
    names = [*getattr(iterator, "__dict__", ()), *slots]
    own = [name for name in names if _is_own_container(iterator, name)]
    copies[id(iterator)] = twin = copy.copy(iterator)
    for name in names:
        value = getattr(twin, name, None)
        if is_iterator(value):
            object.__setattr__(twin, name, fork(value, copies))
        elif name in own:
            object.__setattr__(twin, name, _fork_container(value, copies))
    return twin


def _fork_container(container: Any, copies: dict[int, Any]) -> Any:
    twin = copy.copy(container)
    if isinstance(container, list | deque):
        twin.clear()
        twin.extend(_sources(container, copies))
    return twin


def fork_if_own(values: Sequence[Any], position: int, copies: dict[int, Any]) -> None:
    """For a generator's local, which is to it what an attribute is to an iterator of the user's own class."""
    value, alone = values[position], object()
    if sys.getrefcount(value) == sys.getrefcount(alone) + 1:
        if is_iterator(value):
            fork(value, copies)
        elif type(value) in _CONTAINERS:
            copies[id(value)] = _fork_container(value, copies)


def _is_own_container(holder: Any, name: str) -> bool:
    value, alone = getattr(holder, name, None), object()
    return type(value) in _CONTAINERS and sys.getrefcount(value) == sys.getrefcount(alone) + 1


def reduce(iterator: Any) -> Any:
    return reductions.reduce(iterator) if type(iterator).__module__ == "itertools" else iterator.__reduce_ex__(4)
