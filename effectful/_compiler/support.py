"""What generated code calls at run time, under the name `$rt`."""

import builtins
import enum
import sys
from types import CellType, FunctionType
from typing import Any, NoReturn, TypeAlias

AssertionError = builtins.AssertionError
BaseException = builtins.BaseException
StopAsyncIteration = builtins.StopAsyncIteration
anext = builtins.anext
Shared: type = tuple  # see `iterate`
set = builtins.set
cell = CellType
exc_info = sys.exc_info
exception = sys.exception

SUPPORT_CELL = CellType(sys.modules[__name__])
_HEAP_TYPE = 1 << 9


class _Unset:
    def __repr__(self) -> str:
        return "<unset>"


UNSET: Any = _Unset()
"""Stands in a frame for a local that has no value."""


def visible(variables: Any) -> Any:
    """The result of `locals()` or `dir()`, without generated variables."""
    names = [name for name in variables if not name.startswith("$")]
    return names if isinstance(variables, list) else {name: variables[name] for name in names}


def rebind(function: Any, name: str, new: CellType) -> FunctionType:
    """The function, with another cell for one of its free variables."""
    cells = zip(function.__code__.co_freevars, function.__closure__, strict=True)
    return with_closure(function, tuple(new if each == name else old for each, old in cells))


def with_closure(function: Any, closure: tuple[CellType, ...], code: Any = None) -> FunctionType:
    twin = FunctionType(code or function.__code__, function.__globals__, None, function.__defaults__, closure)
    # From 3.14 on, reading the annotations evaluates them, and they may name what only a type checker imports.
    annotations = "annotate" if getattr(function, "__annotate__", None) else "annotations"
    for name in ("module", "name", "qualname", "doc", annotations, "kwdefaults", "type_params"):
        if hasattr(function, f"__{name}__"):
            setattr(twin, f"__{name}__", getattr(function, f"__{name}__"))
    vars(twin).update(vars(function))
    return twin


# Loops


def iterate(iterable: Any, is_local: bool, start: Any = iter) -> Any:
    """The iterator of a loop. One that other objects hold too belongs to the heap, and is put in a tuple."""
    if type(iterable) is enum.EnumType and start is iter:
        return iter(list(iterable))  # its own is a generator, which cannot be stored
    iterator, alone = start(iterable), object()
    if iterator is iterable and not is_local and sys.getrefcount(iterator) > sys.getrefcount(alone) + 1:
        return (iterator,)
    return iterator


def aiterate(iterable: Any, is_local: bool) -> Any:
    box = [iterable]
    del iterable  # `iterate` counts the references
    return iterate(box.pop(), is_local, aiter)


class _Started:
    def __init__(self, iterator: Any) -> None:
        self.iterator = iterator

    def __iter__(self) -> Any:
        return self.iterator


def go_on(iterator: Any) -> Any:
    """What `for` can loop over without calling the iterator's own `__iter__`, which might rewind it."""
    if type(iterator) is tuple:
        return _Started(iterator[0])
    return _Started(iterator) if type(iterator).__flags__ & _HEAP_TYPE else iterator


class Delegate:
    """Stands in a `yield from` for its iterator. A frame that is dropped does not close that."""

    __slots__ = ("_dropped", "_iterator", "_waiting")

    def __init__(self, iterator: Any, dropped: list[bool]) -> None:
        self._iterator = iterator[0] if type(iterator) is tuple else iterator
        self._dropped = dropped
        self._waiting = False

    def rejoined(self) -> "Delegate":
        """For a remainder, which has to get to its `yield from` without taking an item."""
        self._waiting = True
        return self

    def __iter__(self) -> "Delegate":
        return self

    def __next__(self) -> Any:
        if self._waiting:
            self._waiting = False
            return None
        return next(self._iterator)

    def __getattr__(self, name: str) -> Any:
        """`send`, `throw` and `close`, as far as the iterator has them."""
        return tuple if self._dropped else getattr(self._iterator, name)


# Context managers


def method(manager: Any, name: str) -> Any:
    """A special method, looked up on the type as `with` does."""
    kind = type(manager)
    for base in kind.__mro__:
        if name in base.__dict__:
            found = base.__dict__[name]
            return found.__get__(manager, kind) if hasattr(found, "__get__") else found
    protocol = "asynchronous context manager" if name.startswith("__a") else "context manager"
    missed = f" (missed {name} method)" if name.endswith("exit__") else ""
    error = TypeError(f"{kind.__name__!r} object does not support the {protocol} protocol{missed}")
    if name == "__aenter__" and hasattr(kind, "__enter__"):
        error.add_note("Write `with` here, and not `async with`.")
    raise error


def entrance(manager: Any, enter: str, leave: str) -> Any:
    found = method(manager, enter)
    method(manager, leave)
    return found


class Inside:
    """Stands in a `with` statement for a manager that has been entered. A frame that is dropped does not leave it."""

    __slots__ = ("dropped", "manager")

    def __init__(self, manager: Any, dropped: list[bool]) -> None:
        self.manager = manager
        self.dropped = dropped

    __enter__ = tuple  # nothing to do, and no Python call to do it

    def __exit__(self, *details: Any) -> Any:
        return not self.dropped and method(self.manager, "__exit__")(*details)


# Exceptions

Error: TypeAlias = builtins.BaseException


def links(error: Error) -> tuple[Any, ...]:
    """What raising the exception again would change, for `relink` to put back."""
    later, seen = sys.exception(), {id(error)}  # Python cuts the link to it from an exception that is being handled
    while later is not None and later.__context__ is not error and id(later) not in seen:
        seen.add(id(later))
        later = later.__context__
    return (
        error,
        error.__traceback__,
        error.__context__,
        later if later is not None and later.__context__ is error else None,
    )


def relink(saved: tuple[Any, ...]) -> None:
    error, traceback, context, later = saved
    if later is not None:
        later.__context__ = error
    error.__traceback__, error.__context__ = traceback, context


def reraise(error: Error) -> NoReturn:
    """Pass on an exception that was raised elsewhere, keeping the context that it has."""
    context = error.__context__
    try:
        raise error
    finally:
        if context is not None:
            error.__context__ = context
        del error, context


def matches(error: Error | None, kinds: Any) -> bool:
    classes = kinds if isinstance(kinds, tuple) else (kinds,)
    if not all(isinstance(kind, type) and issubclass(kind, BaseException) for kind in classes):
        raise TypeError("catching classes that do not inherit from BaseException is not allowed")
    return any(kind in type(error).__mro__ for kind in classes)


def split(error: Error | None, kinds: Any) -> tuple[Error | None, Error | None]:
    """The part of an exception that an `except*` clause handles, and the rest."""
    whole = matches(error, kinds)
    if any(issubclass(kind, BaseExceptionGroup) for kind in (kinds if isinstance(kinds, tuple) else (kinds,))):
        raise TypeError("catching ExceptionGroups with except* is not allowed. Use except instead.")
    if isinstance(error, BaseExceptionGroup):
        part, rest = (error, None) if whole else error.split(kinds)
        return part, error if part is None and sys.version_info < (3, 12) else rest  # later versions take the copy
    return (BaseExceptionGroup("", [error]), None) if whole and error is not None else (None, error)


def outcome(original: Error) -> tuple[tuple[Error, bool]]:
    """What left an `except*` clause, and whether it was only passed on.

    Python tells that by its links. Stored exceptions have no traceback to compare, so its leaves are checked too.
    """
    error: Any = sys.exception()
    same = (getattr(error, link) is getattr(original, link) for link in ("__traceback__", "__context__", "__cause__"))
    return ((error, all(same) and set(map(id, _leaves(error))) <= set(map(id, _leaves(original)))),)


def recombine(original: Error, rest: Error | None, outcomes: tuple[tuple[Error, bool], ...]) -> Error | None:
    """What an `except*` statement raises at its end: all that its clauses left unhandled or raised."""
    errors = [error for error, passed_on in outcomes if not passed_on]
    kept = [error for error, passed_on in outcomes if passed_on] + ([] if rest is None else [rest])
    if isinstance(original, BaseExceptionGroup):
        leaves = {id(leaf) for error in kept for leaf in _leaves(error)}
        part = original.subgroup(lambda error: id(error) in leaves)
        kept = [] if part is None else [part]
    errors += kept
    return BaseExceptionGroup("", errors) if len(errors) > 1 else next(iter(errors), None)


def _leaves(error: Error) -> list[Error]:
    if isinstance(error, BaseExceptionGroup):
        return [leaf for inner in error.exceptions for leaf in _leaves(inner)]
    return [error]
