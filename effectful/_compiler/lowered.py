"""A lowered function: its variables, its own code, and how its remainders are compiled."""

import ast
import functools
from collections.abc import Iterable, Sequence
from types import CellType, CodeType

from .._errors import NotResumable
from . import exits, scopes
from .codegen import compile_function
from .introspection import make_explicit
from .source import Definition
from .statements import Statements
from .support import SUPPORT_CELL
from .syntax import (
    CELLS,
    DROPPED,
    NOWHERE,
    SUPPORT,
    Block,
    Def,
    bare,
    can_suspend,
    code,
    is_generator,
    load,
    parameters,
    replace,
)


class Lowered:
    def __init__(self, definition: Definition, free: Sequence[str]) -> None:
        node = definition.node
        assert isinstance(node, Def) and can_suspend(node), "it is neither an `async def` nor a generator"
        self.is_async, self.is_generator = isinstance(node, ast.AsyncFunctionDef), is_generator(node)
        self.definition = definition
        self.free = set(free)
        self.globals = scopes.declared(ast.Global, *node.body)
        own = scopes.local_names(node)
        self.node, self.inspects_locals = make_explicit(node, own, self.free)

        lowering = Statements(own - scopes.shared(*self.node.body))
        self.body = lowering.function(self.node)
        if ast.get_docstring(node, clean=False) is not None:  # below the declarations it would count as a line
            self.body[0] = ast.copy_location(ast.Pass(), NOWHERE)
        self.holes = lowering.holes
        generated = {name for name in scopes.mentioned(*self.body) if name.startswith("$")} - {SUPPORT, DROPPED}
        self.locals = self.mangled(own) | generated
        self.cells = tuple(sorted(self.mangled(scopes.shared(*self.body)) & self.locals | self.free))

        prologue: Block = []
        if self.cells and self.holes:
            at = next(each for each in self.body if each.lineno > 0 and not isinstance(each, ast.Global))
            names = ast.copy_location(ast.Tuple([load(name, at) for name in self.cells], ast.Load()), at)
            prologue = code("CELLS = (lambda: NAMES).__closure__", at, CELLS=CELLS, NAMES=names)
        self.code = self.compile(bare(node.args), prologue, self.body, self.free)

    def mangled(self, names: Iterable[str]) -> set[str]:
        class_name = self.definition.class_name
        return {scopes.mangle(name, class_name) for name in names} if class_name else set(names)

    def compile(self, args: ast.arguments, prologue: Block, body: Block, free: set[str]) -> CodeType:
        given = self.mangled(a.arg for a in parameters(replace(self.node, args=args)))
        body = prologue + exits.finish(body, numbered=len(self.holes) > 1 or self.is_generator)
        if self.is_generator:
            body = exits.as_generator(body, self.is_async)
        local = self.locals - free - given
        try:
            return compile_function(self.definition, args, body, local=local, free=free, global_=self.globals)
        except SyntaxError as error:  # lowering nests blocks deeper than the user did, and Python has a limit
            name, filename = self.definition.qualname, self.definition.source.filename
            raise NotResumable(
                f"@resumable cannot compile {name}() at {filename} line {self.definition.first_line}: {error.msg}. "
                "Moving part of it into another @resumable function will help.",
                function=name,
            ) from None

    def closure(self, cells: dict[str, CellType]) -> tuple[CellType, ...]:
        return tuple(SUPPORT_CELL if name == SUPPORT else cells[name] for name in self.code.co_freevars)

    @functools.cached_property
    def assigned_elsewhere(self) -> set[str]:
        """The variables that may have a value before any statement of this frame has assigned them."""
        by_closures = (name for node in ast.walk(self.node) if isinstance(node, ast.Nonlocal) for name in node.names)
        return self.mangled([*by_closures, *(a.arg for a in parameters(self.node))]) | self.free
