"""A compiled function with its resume points. Whatever only capture needs is worked out on first use."""

import ast
import functools
from collections.abc import Sequence
from types import CodeType

from .lowered import Lowered
from .points import Point
from .remainder import point_of
from .source import Definition
from .syntax import Block, any_depth, outer_parts

by_code: dict[int, "Unit"] = {}
"""The unit of each generated code object, by `id`. Units keep their code alive."""


@any_depth
def unit_of(definition: Definition, original: CodeType | None = None) -> "Unit":
    if definition.unit is None:
        definition.unit = Unit(definition, (original or definition.code).co_freevars)
    return definition.unit  # type: ignore[no-any-return]


class Unit(Lowered):
    def __init__(self, definition: Definition, free: Sequence[str]) -> None:
        super().__init__(definition, free)
        self.points = [Point(self, index) for index in range(len(self.holes))]

    def compile(self, args: ast.arguments, prologue: Block, body: Block, free: set[str]) -> CodeType:
        compiled = super().compile(args, prologue, body, free)
        by_code[id(compiled)] = self
        return compiled

    @functools.cached_property
    def tail_points(self) -> frozenset[int]:
        """The points that have nothing left to do but return what they are given."""
        found, stack = set(), list[ast.AST](self.body)
        while stack:
            node = stack.pop()
            if isinstance(node, ast.Return) and (point := point_of(node)) is not None:
                found.add(point)
            elif not isinstance(node, ast.expr | ast.Try | ast.TryStar | ast.With):
                stack += outer_parts(node)
        return frozenset(found)
