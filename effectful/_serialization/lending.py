"""Values that a request lends to a flow. They are stored as their names, and come back as the loading request's.

An object with an identity of its own is known wherever it is. `True` or `"en"` is known only by how it got there,
which `following` works out from the source.
"""

import enum
import functools
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, Self

from .._compiler.points import Point
from .._compiler.source import Definition, NoSource, definition_of
from .._compiler.units import Unit, by_code
from .._errors import NotLent
from .origins import is_untouched, place_of
from .reduction import Reduced, Reduction, is_scalar
from .sharing.sessions import listen_to_sessions

__all__ = ["NotLent", "lending", "listen_to_sessions"]

in_force: ContextVar["lending | None"] = ContextVar("effectful.lending", default=None)


class lending:
    """A context manager around `dumps` and `loads`. `values` are by the names of the flow's parameters.

    With None for `values`, `loads` gives placeholders. A value that is dumped apart from its continuation, such as
    a `partial`, is dumped after it in the same block.
    """

    def __init__(self, flow: Callable[..., Any], values: Mapping[str, object] | None) -> None:
        self.used: set[str] = set()
        """The names that have been stored or loaded."""
        self.flow = flow
        self.inspecting = values is None
        self.values = values or {}
        self.names = {id(value): name for name, value in self.values.items() if has_identity(value)}
        # What `following` has found, by id. Holding each object keeps its id its own.
        self.cells: dict[int, tuple[CellType, str]] = {}
        self.rebuilt: dict[int, tuple[object, Reduced]] = {}

    def __enter__(self) -> Self:
        self._token = in_force.set(self if self.values or self.inspecting else None)
        return self

    def __exit__(self, *details: object) -> None:
        in_force.reset(self._token)

    @functools.cached_property
    def units(self) -> list[Unit]:
        """The flow's wrappers, and then its own function."""
        return units_of(self.flow)


class Lent(Reduction):
    """Stands in the pickle for a lent value."""

    @classmethod
    def named(cls, name: str) -> Self:
        return cls((lent, (name,)))

    @property
    def name(self) -> str:
        return str(self[1][0])


def has_identity(value: object) -> bool:
    """False for what the flow may just as well have got elsewhere, and for what it would keep as plain data."""
    if isinstance(value, FunctionType):
        return "<locals>" in value.__qualname__
    return not (
        is_scalar(value) or type(value) in (tuple, frozenset) or isinstance(value, enum.Enum | type | ModuleType)
    )


def units_of(function: Any) -> list[Unit]:
    """The resumable functions that calling this one goes through, outermost first."""
    found = []
    while isinstance(function, FunctionType | MethodType | functools.partial):
        if isinstance(function, FunctionType):
            found.append(getattr(source_of(function), "unit", None))
            function = vars(function).get("__wrapped__")
        else:
            function = function.__func__ if isinstance(function, MethodType) else function.func
    return [unit for unit in found if unit]


def source_of(function: Any) -> Definition | None:
    if not isinstance(function, FunctionType):
        return None
    try:
        unit = by_code.get(id(function.__code__))
        return unit.definition if unit else definition_of(function.__code__, function.__globals__)
    except NoSource:
        return None


def lent(name: str) -> Any:
    loan = in_force.get()
    if loan is None or not (loan.inspecting or name in loan.values):
        raise NotLent(name)
    loan.used.add(name)
    return Placeholder(name) if loan.inspecting else loan.values[name]


def newly_lent(loan: lending, point: Point, stored: dict[str, Any]) -> dict[str, Any]:
    """The flow's parameters may have become dependencies, or been added, since the frame was stored."""
    wrapped = len(loan.units) > 1  # a wrapper may have passed on another value than it got
    needed = [name for name in (*point.names, *point.live_cells) if not (wrapped and name in stored)]
    needed = [name for name in needed if name in loan.values or (loan.inspecting and name not in stored)]
    return {name: lent(name) for name in needed if is_untouched(point.unit, name, place_of(point))}


class Placeholder:
    """It puts up with what unpickling does to a value, such as taking a method of it."""

    def __init__(self, name: str) -> None:
        self.__name = name

    def __getattr__(self, name: str) -> "Placeholder":
        if name.startswith("__"):
            raise AttributeError(name)
        return Placeholder(f"{self.__name}.{name}")

    def __call__(self, *args: object, **keywords: object) -> "Placeholder":
        return Placeholder(f"{self.__name}()")

    def __iter__(self) -> Iterator[Any]:
        return iter([])

    def __repr__(self) -> str:
        return f"<the request's {self.__name}>"
