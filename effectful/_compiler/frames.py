"""Reading a suspended coroutine or generator into a value, and copying such values."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from types import AsyncGeneratorType, CellType, GeneratorType
from typing import Any, NamedTuple

from .._errors import NotResumable
from .containers import SIMPLE
from .holders import Suspendable, generators_in, in_use, may_hold
from .iterators import Uncopyable, fork, fork_groups, fork_holder, fork_if_own, is_iterator
from .points import Point
from .support import UNSET
from .syntax import ACCUMULATOR, CELLS, DROPPED, GENERATORS, POINT, THROUGH
from .units import Unit

_GENERATOR_MANAGERS = (contextlib._GeneratorContextManager, contextlib._AsyncGeneratorContextManager)
_PLAIN = (GeneratorType, AsyncGeneratorType)
_STACKS = (contextlib.ExitStack, contextlib.AsyncExitStack)
_new = tuple.__new__  # a named tuple's own constructor is a Python call


class Frame(NamedTuple):
    """A function waiting at a resume point. `values` follows `point.names`, and `cells` follows `unit.cells`."""

    point: Point
    values: Sequence[Any]
    cells: tuple[CellType, ...]

    def variables(self) -> dict[str, Any]:
        """Everything that the rest of the function may read, by name."""
        point = self.point
        found = dict(zip(point.names, self.values, strict=True))
        if self.cells:
            for name, cell in zip(point.unit.cells, self.cells, strict=True):
                if name in point.live_cells:
                    found[name] = contents(cell)
        return found

    def held(self) -> list[Any]:
        """The values in which to look for generators."""
        return [each for name, value in self.variables().items() for each in _opened(name, value)]


def contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return UNSET


def read_locals(variables: Any, unit: Unit, passages: Sequence[Any] = ()) -> tuple[Frame, list[bool] | None]:
    """A native frame as a value, and its switch: while that list is not empty, closing it runs none of its code."""
    get = variables.get
    point = unit.points[get(POINT, 0)]
    if not point.ready:
        point.prepare()
    if in_use:
        for name, value in variables.items():
            if may_hold(type(value)) and name != CELLS:  # type: ignore[arg-type]
                point = point.keeping(_for_generators(point, name, value))
    if passages:
        point, get = point.keeping([THROUGH]), {**variables, THROUGH: tuple(passages)}.get
    values = [get(name, UNSET) for name in point.names]
    for position, name in point.deleted:
        values[position] = get(name, UNSET) is not UNSET
    return _new(Frame, (point, values, get(CELLS, ()))), get(DROPPED)


def _for_generators(point: Point, name: str, value: Any) -> Iterator[str]:
    """The mark, and the variable even if it is dead. Letting go would close it, and a capture is no exit."""
    for generator in generators_in(_opened(name, value)):
        yield GENERATORS
        if point.can_keep(name) and generator._is_waiting():
            yield name


def _opened(name: str, value: Any) -> Iterable[Any]:
    """The tuples that generated code makes are no objects of the user's."""
    if name == THROUGH:
        return [each for passage in value for each in passage]
    return value if type(value) is tuple and name.startswith("$") else (value,)


def refusal(point: Point, name: str, kind: type, fix: str) -> NotResumable:
    return NotResumable(
        f"{point.function}() line {point.line} waits inside `{point.describe(name)}`, which holds a running "
        f"{kind.__qualname__}. That can be resumed once, but not copied, stored or resumed again. {fix}",
        function=point.function,
    )


def single_use_manager(frame: Frame) -> NotResumable | None:
    """The error for a frame inside a `with` block that only one resume could leave properly."""
    for position in frame.point.managers:
        manager = frame.values[position]
        if isinstance(manager, _GENERATOR_MANAGERS) and type(getattr(manager, "gen", None)) in _PLAIN:
            decorator = "asynccontextmanager" if hasattr(manager, "__aexit__") else "contextmanager"
            fix = f"Write @resumable above its @{decorator}. If it is a library's, use guard() or write it as a class."
            return refusal(frame.point, frame.point.names[position], type(manager.gen), fix)
        if isinstance(manager, _STACKS):
            return refusal(frame.point, frame.point.names[position], type(manager), "Use nested `with` blocks.")
    return None


def fork_loops(frames: Iterable[Frame], copies: dict[int, Any] | None = None) -> list[Frame]:
    """The frames with loop iterators, generators and unfinished comprehensions of their own, or `NotResumable`.

    A local that names one of these, in any of the frames, gets the same copy.
    """
    frames = list(frames)
    copies = {} if copies is None else copies
    for frame in frames:
        for cell in frame.cells:  # closures will go on using an iterator that they share
            if is_iterator(shared := contents(cell)):
                copies.setdefault(id(shared), shared)
    for point, values, _ in frames:
        position = 0
        try:
            for position in point.forked:
                _fork_loop(point.names[position], values[position], values, copies)
            for position in range(len(values)) if point.holds_generators else ():
                if point.unit.is_generator and not point.names[position].startswith("$"):
                    fork_if_own(values, position, copies)
                fork_holder(values[position], copies)
        except Uncopyable as error:
            fix = "Loop over a list instead, as in `for item in list(...)`."
            if error.kind in _PLAIN:
                fix += " Or, if a generator function made it, decorate that with @resumable."
            raise refusal(point, point.names[position], error.kind, fix) from None
    get = copies.get
    for frame in frames:
        if frame.point.holds_generators:
            _follow_generators(frame, copies)
    return [_new(Frame, (point, [*map(get, map(id, values), values)], cells)) for point, values, cells in frames]


def _fork_loop(name: str, value: Any, neighbours: Sequence[Any], copies: dict[int, Any]) -> None:
    if name.startswith(ACCUMULATOR):
        copies[id(value)] = value.copy()
    elif type(value) is not tuple:
        fork(value, copies)
        if type(value) not in SIMPLE:
            fork_groups(neighbours, copies)


def _follow_generators(frame: Frame, copies: dict[int, Any]) -> None:
    """Into the tuples that refer to them: a shared loop's, whose generator a local may name, and the passages."""
    point, values, get = frame.point, frame.values, copies.get
    for box in (values[position] for position in point.forked):
        if type(box) is tuple and isinstance(box[0], Suspendable):
            copies[id(box)] = (get(id(box[0]), box[0]),)
    if point.through is not None:
        passages = values[point.through]
        copies[id(passages)] = tuple((kind, *map(get, map(id, args), args)) for kind, *args in passages)
