"""The `@resumable` decorator."""

import inspect
from collections.abc import AsyncIterable, Callable, Coroutine, Iterable
from contextlib import AbstractAsyncContextManager, AbstractContextManager
from types import CellType, CodeType, FunctionType
from typing import Any, TypeAlias, TypeVar, overload

from .._errors import NotResumable
from .frames import contents
from .generators import GeneratorFunction
from .instrumentation import warn_of_lost_changes
from .source import NoSource, definition_of
from .support import UNSET, with_closure
from .syntax import any_depth
from .units import Unit, by_code, unit_of

Suspending: TypeAlias = (
    Coroutine[Any, Any, Any]
    | Iterable[Any]
    | AsyncIterable[Any]
    | AbstractContextManager[Any]
    | AbstractAsyncContextManager[Any]
)
F = TypeVar("F", bound=Callable[..., Suspending])
_GENERATES = inspect.CO_GENERATOR | inspect.CO_ASYNC_GENERATOR

_seen: dict[int, tuple[CodeType, Unit]] = {}  # a local function is decorated each time its `def` runs


@overload
def resumable(function: F, /) -> F: ...
@overload
def resumable(*, function: F) -> F: ...
@overload
def resumable(*, version: int = 1) -> Callable[[F], F]: ...
def resumable(function: Any = UNSET, *, version: int = 1) -> Any:
    """Let an `async def` or a generator be copied and serialized while it is suspended.

    Only functions that are on the stack at a capture need it. Written above decorators that use
    `functools.wraps`, as `@contextmanager` does, it covers their wrappers as well as the function inside.

    Raise `version` when an edit changes what the function's stored values mean. Frames that were stored under
    another version are stale. It is read from the source, so write it as a number: `@resumable(version=2)`.
    """
    if type(version) is not int:
        raise TypeError(f"The version of @resumable is a whole number, as in @resumable(version=2), not {version!r}.")
    if version < 1:
        raise ValueError(f"The version of @resumable counts from 1, so it cannot be {version}.")
    if function is UNSET:
        return lambda function: resumable(function, version=version)  # type: ignore[call-overload]
    if isinstance(function, staticmethod | classmethod):
        return type(function)(resumable(function.__func__, version=version))  # type: ignore[call-overload]
    if type(function) is int:
        raise TypeError(f"@resumable takes its version by name: write @resumable(version={function}).")
    if not isinstance(function, FunctionType) or not _has_suspending(function):
        name = getattr(function, "__qualname__", repr(function))
        raise NotResumable(
            f"@resumable cannot compile {name}: it is not an `async def` or a generator, and nothing else can be "
            "suspended. A function made with `types.coroutine` cannot be read either.",
            function=name,
        )
    converted = _convert(function)
    _check_version(converted, version)
    return converted


def _check_version(function: Any, given: int) -> None:
    """The version belongs to the function whose `def` the decorator stands on, and not to the wrappers around it."""
    versions = {1}
    while _has_suspending(function):
        if _suspends(function.__code__):
            definition = (by_code.get(id(function.__code__)) or _unit(function)).definition
            versions.add(definition.version or 0)
        function = vars(function).get("__wrapped__")
    if 0 in versions or given not in versions:
        name = definition.qualname
        raise NotResumable(
            f"@resumable cannot read the version of {name}() from {definition.source.filename} line "
            f"{definition.first_line}, as it must to load a frame. Write @resumable(version={given}) above the "
            "`def`, with the number itself.",
            function=name,
        )


def _suspends(code: CodeType) -> bool:
    flags = code.co_flags
    return bool(flags & (inspect.CO_COROUTINE | _GENERATES) and not flags & inspect.CO_ITERABLE_COROUTINE)


def _has_suspending(function: Any) -> bool:
    while isinstance(function, FunctionType):
        if _suspends(function.__code__):
            return True
        function = getattr(function, "__wrapped__", None)
    return False


def _convert(function: FunctionType) -> Any:
    """Compile the function and the one that it wraps. Its closure then refers to the new ones."""
    code, wrapped = function.__code__, vars(function).get("__wrapped__")
    needs_compiling = id(code) not in by_code and _suspends(code)
    cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
    itself = CellType()
    if isinstance(wrapped, FunctionType) and _has_suspending(wrapped):
        inner = _convert(wrapped)
        for name, cell in cells.items():
            cells[name] = (
                CellType(inner) if contents(cell) is wrapped else itself if contents(cell) is function else cell
            )
    elif not needs_compiling:
        return function
    if needs_compiling:
        unit = _unit(function)
        twin = with_closure(function, unit.closure(cells), unit.code)
    else:
        twin = with_closure(function, tuple(cells.values()))
    itself.cell_contents = GeneratorFunction(twin) if _suspends(code) and code.co_flags & _GENERATES else twin
    return itself.cell_contents


@any_depth
def _unit(function: FunctionType) -> Unit:
    code, namespace = function.__code__, function.__globals__
    seen = _seen.get(id(code))
    if seen and seen[1].definition.source.namespace is namespace:
        return seen[1]
    name = function.__qualname__
    try:
        unit = unit_of(definition_of(code, namespace, importing="<locals>" not in code.co_qualname), code)
    except NoSource:
        raise NotResumable(
            f"@resumable needs the source of {name}(), and {code.co_filename} line {code.co_firstlineno} does not "
            "have it. Define the function in a .py file, and do not replace that file under a running process.",
            function=name,
        ) from None
    warn_of_lost_changes(unit.definition, code)
    _seen[id(code)] = code, unit
    return unit
