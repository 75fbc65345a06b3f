"""What the lowering of each kind of statement works with."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager

from .expressions import Expressions
from .identity import digest, text
from .syntax import Block, code


class Lowering(Expressions):
    def __init__(self, private: set[str]) -> None:
        super().__init__(private)
        self._enclosing: list[str] = []

    def nested(self, block: Block) -> Block:
        with self.block() as lowered:
            self.statements(block)
        return lowered

    def rewrite(self, template: str, at: ast.AST, **holes: str | ast.expr | Block) -> None:
        self.statements(code(template, at, **holes))

    @contextmanager
    def variable(self, prefix: str, *header: ast.expr | None) -> Iterator[str]:
        """A variable that lasts for a whole block, named after the shape of the block's header."""
        base = prefix + (digest(text(list(header), keys=frozenset())).hex()[:4] if header else "")
        depth = self._enclosing.count(base)
        name = f"{base}.{depth}" if depth else base
        if header and header[0]:
            self.site.origins[name] = header[0]
        self._enclosing.append(base)
        yield name
        self._enclosing.pop()
