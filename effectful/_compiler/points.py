"""A resume point: what a frame that waits there has to keep, and the function that carries on from there."""

import ast
import re
from collections.abc import Callable, Iterable, Sequence
from types import CellType, CodeType, FunctionType
from typing import Any

from . import liveness, scopes
from .lowered import Lowered
from .remainder import remainder
from .support import SUPPORT_CELL, UNSET
from .syntax import (
    ACCUMULATOR,
    BOUND,
    CELLS,
    DELEGATE,
    GENERATORS,
    HOLE,
    ITERATOR,
    MANAGER,
    NOWHERE,
    PENDING,
    SUPPORT,
    THROUGH,
    Block,
    any_depth,
    code,
)

_RENAMED = re.compile(r"\$\d+\.(\w+)(\.cell(\.cell_contents)?)?")  # the variable of a comprehension


class Point:
    """One `await` or `yield` of a unit. The attributes below exist once `prepare` has run, which only capture needs."""

    ready = False
    names: tuple[str, ...]  # the live locals that belong to the frame
    live_cells: frozenset[str]  # the shared variables that the remainder may read
    linked_cells: frozenset[str]  # those that it mentions at all
    optional: frozenset[str]  # live only if a context manager swallows an exception
    forked: tuple[int, ...]  # positions in `names` of what each copy needs for itself
    is_forked: bool  # whether there is anything of the kind
    managers: tuple[int, ...]  # positions in `names` of the context managers that are open
    deleted: tuple[tuple[int, str], ...]  # positions in `names` that say whether a local has a value, with its name
    through: int | None  # the position in `names` of the passages to the frame, if there are any
    _code: CodeType
    _function: Callable[..., Any] | None

    def __init__(self, unit: Lowered, index: int, kept: frozenset[str] = frozenset()) -> None:
        self.unit = unit
        self.index = index
        self.site = unit.holes[index].site
        self.line = unit.holes[index].line
        self.yields = unit.holes[index].yields
        self._kept = kept | {THROUGH} if unit.is_generator and not self.yields else kept
        self.holds_generators = unit.is_generator or GENERATORS in kept  # or is one
        self._variants: dict[frozenset[str], Point] = {}

    @property
    def function(self) -> str:
        return self.unit.definition.qualname

    @any_depth
    def prepare(self) -> "Point":
        if not self.ready:
            rest = remainder(self.unit.body, self.index)
            self._analyse(rest)
            self._compile(rest)
            self.ready = True
        return self

    def keeping(self, names: Iterable[str]) -> "Point":
        """The same place, for frames that have more to keep than what is live: passages and generators."""
        kept = frozenset(names).difference(self.names, self.live_cells)
        if kept and kept not in self._variants:
            self._variants[kept] = Point(self.unit, self.index, kept | self._kept).prepare()
        return self._variants[kept] if kept else self

    def can_keep(self, name: str) -> bool:
        """Whether Python would hold on to the variable's value here: it is the user's, or an open loop's."""
        if name.startswith(ITERATOR):
            return not name.startswith(DELEGATE) and self.site.origin(name) is not None
        return name in self.unit.locals and not name.startswith("$")

    def _analyse(self, rest: Block) -> None:
        unit, cells = self.unit, frozenset(self.unit.cells)
        assigned = unit.mangled(liveness.assigned_before(unit.body, self.index)) | unit.assigned_elsewhere
        assigned &= unit.locals | cells
        inspected = {name for name in assigned if not name.startswith("$")} if unit.inspects_locals else set()

        def live(suppression: bool) -> tuple[set[str], set[str]]:
            """The variables whose value is needed, and those that are deleted."""
            names = liveness.live(rest, suppression=suppression)
            pending = {name for name in names if name.startswith(PENDING)}
            deleted = unit.mangled({name.removeprefix(BOUND) for name in names if name.startswith(BOUND)}) & assigned
            return (unit.mangled(names) & assigned) | pending | inspected | (deleted & cells), deleted

        possible, deleted = live(True)
        self.optional = frozenset(possible.difference(*live(False), self._kept))
        possible |= self._kept
        self.names = names = tuple(sorted((possible - cells) | {BOUND + name for name in deleted - possible}))
        self.live_cells = cells & possible
        self.linked_cells = (cells & unit.mangled(scopes.mentioned(*rest))) | self.live_cells
        self.forked = tuple(i for i, name in enumerate(names) if self._advances(name))
        self.is_forked = bool(self.forked) or self.holds_generators
        self.managers = tuple(i for i, name in enumerate(names) if name.startswith(MANAGER))
        self.deleted = tuple((i, name.removeprefix(BOUND)) for i, name in enumerate(names) if name.startswith(BOUND))
        self.through = names.index(THROUGH) if THROUGH in names else None

    def _advances(self, name: str) -> bool:
        return name.startswith((ITERATOR, ACCUMULATOR)) or isinstance(self.site.origin(name), ast.GeneratorExp)

    def _compile(self, rest: Block) -> None:
        unit, prologue = self.unit, Block()
        for name in self.names:
            if name.startswith(BOUND):
                prologue += code("if HAS: NAME = None", NOWHERE, HAS=name, NAME=name.removeprefix(BOUND))
            elif name == THROUGH:  # or else a generator would hold itself
                prologue += code("del NAME", NOWHERE, NAME=name)
            elif not name.startswith("$") or _RENAMED.fullmatch(name):
                prologue += code("if NAME is rt.UNSET: del NAME", NOWHERE, NAME=name)
        taken = [ast.copy_location(ast.arg(name), NOWHERE) for name in (HOLE, CELLS, *self.names)]
        self._code = unit.compile(ast.arguments([], taken, None, [], [], None, []), prologue, rest, set(unit.cells))
        self._slots = [unit.cells.index(name) if name != SUPPORT else -1 for name in self._code.co_freevars]
        self._function = None if unit.cells else self._instantiate(())

    def _instantiate(self, cells: tuple[CellType, ...]) -> Callable[..., Any]:
        closure = tuple([SUPPORT_CELL if slot < 0 else cells[slot] for slot in self._slots])
        return FunctionType(self._code, self.unit.definition.source.namespace, None, None, closure)

    def resume(self, hole: Any, values: Sequence[Any], cells: tuple[CellType, ...]) -> Any:
        """A coroutine or generator that awaits or yields `hole` at this point, and carries on from there."""
        return (self._function or self._instantiate(cells))(hole, cells, *values)

    def derived(self, stored: dict[str, Any]) -> dict[str, Any]:
        """What this code needs and older code did not store, but which follows from what that did store.

        An operand is read straight from its local unless a closure shares that, and an edit may add the closure.
        """
        found = {BOUND + name: stored[name] is not UNSET for _, name in self.deleted if name in stored}
        for name in self.names:
            origin = self.site.origins.get(name)
            if name[1:].isdigit() and isinstance(origin, ast.Name) and origin.id in stored:
                found[name] = stored[origin.id]
        return {name: value for name, value in found.items() if name not in stored}

    def describe(self, name: str) -> str:
        """What to call a local in a message. A generated one is called what the user wrote."""
        if not name.startswith("$") or name.startswith(BOUND):
            return name.removeprefix(BOUND)
        if renamed := _RENAMED.fullmatch(name):
            return renamed[1]
        if origin := self.site.origin(name):
            return _RENAMED.sub(r"\1", ast.unparse(origin))
        if name == THROUGH:
            return "the call that runs it"
        if name.startswith(PENDING):
            return "the pending return value or exception"
        return "the exception being handled" if name.startswith(("$except", "$star")) else "an operand of the statement"
