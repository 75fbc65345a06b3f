"""Lowering expressions: each `await` becomes a statement, and what was computed before it goes into locals.

`value` emits statements and returns an expression without an `await`, which must be evaluated next.
"""

import ast
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from . import comprehensions, scopes
from .sites import Hole, Site
from .syntax import (
    DELEGATE,
    DROPPED,
    Block,
    Function,
    Suspension,
    awaits,
    code,
    expression,
    load,
    map_children,
    note,
    replace,
)

E = TypeVar("E", bound=ast.expr)
F = TypeVar("F", bound=Function)


class Expressions:
    site: Site

    def __init__(self, private: set[str]) -> None:
        self.private = private  # the locals that no closure can assign
        self.assigned: set[str] = set()  # those of them that certainly have a value by now
        self.holes: list[Hole] = []
        self.out: Block = []

    def statements(self, block: Block) -> None:
        raise NotImplementedError

    def emit(self, template: str, at: ast.AST, **holes: str | ast.expr | Block) -> None:
        self.out += code(template, at, **holes)

    @contextmanager
    def block(self) -> Iterator[Block]:
        """Collect what is emitted inside, to be put in a compound statement."""
        outer, inner = self.out, Block()
        self.out = inner
        yield inner
        self.out = outer

    def hole(self, node: Suspension) -> ast.expr:
        """The resume point for an `await`. It has to be the first thing that the next statement evaluates."""
        operand = node.value and self.value(node.value)
        if operand and isinstance(node, ast.YieldFrom):
            name = self.site.temporary(DELEGATE)
            self.site.origins[name] = node.value
            self.emit("IT = rt.iterate(ITEMS, OWN)", node, IT=name, ITEMS=operand, OWN=self.is_own(operand))
            operand = expression("rt.Delegate(IT, DROPPED)", node, IT=name, DROPPED=DROPPED)
        self.holes.append(Hole(self.site, self.site.holes, node.lineno, not isinstance(node, ast.Await)))
        self.site.holes += 1
        return replace(node, value=operand, point=len(self.holes) - 1)

    def is_own(self, items: ast.expr) -> ast.Constant:
        """Whether what is looped over is in one of the frame's own variables."""
        in_local = isinstance(items, ast.Name) and (items.id in self.private or bool(note(items, "settled")))
        return ast.copy_location(ast.Constant(in_local), items)

    def leading(self, node: ast.expr) -> ast.expr:
        """Like `value`, for the first thing that a statement evaluates: an `await` there can stay where it is."""
        return self.hole(node) if isinstance(node, Suspension) else self.value(node)

    def hold(self, node: ast.expr, *later: ast.expr | None) -> ast.expr:
        """Evaluate now, and return something that still stands for the result once `later` has been evaluated."""
        value, name = self.value(node), self.site.temporary()
        if isinstance(value, ast.Constant) or note(value, "settled"):
            return value
        if isinstance(value, ast.Name) and value.id in self.private and value.id not in scopes.bound(*later):
            if value.id not in self.assigned:
                self.emit("NAME", node, NAME=value)  # an unbound local must fail before the await
            return value
        self.site.origins[name] = node
        self.emit("NAME = VALUE", node, NAME=name, VALUE=value)
        return _settled(name, node)

    def operands(self, nodes: Sequence[ast.expr | None]) -> list[ast.expr]:
        """Lower expressions that are evaluated one after another. An absent one stays None."""
        last = max((index for index, node in enumerate(nodes) if awaits(node)), default=-1)
        lowered: list[Any] = [node and self._operand(node, nodes) for node in nodes[: max(last, 0)]]
        return lowered + [node and self.value(node) for node in nodes[max(last, 0) :]]

    def _operand(self, node: ast.expr, siblings: Sequence[ast.expr | None]) -> ast.expr:
        if isinstance(node, ast.Starred):
            return replace(node, value=self.hold(expression("(ITEMS,)", node, ITEMS=node)))
        if note(node, "unpacked"):
            return self.hold(ast.copy_location(ast.Dict([None], [replace(node, unpacked=False)]), node))
        return self.hold(node, *siblings)

    def arguments(
        self, first: Sequence[ast.expr], args: list[ast.expr], keywords: list[ast.keyword]
    ) -> tuple[list[ast.expr], list[ast.expr], list[ast.keyword]]:
        values = [each.value if each.arg else replace(each.value, unpacked=True) for each in keywords]
        lowered = iter(self.operands([*first, *args, *values]))
        return (
            [next(lowered) for _ in first],
            [next(lowered) for _ in args],
            [replace(each, value=next(lowered)) for each in keywords],
        )

    def definition(self, node: F) -> F:
        """A `def` or `lambda` with its decorators, defaults and annotations lowered, in Python's order."""
        args, decorators = node.args, getattr(node, "decorator_list", [])
        named = [a for a in (*args.args, *args.posonlyargs, args.vararg, *args.kwonlyargs, args.kwarg) if a]
        parts = [*decorators, *args.defaults, *args.kw_defaults, *(a.annotation for a in named)]
        lowered = iter(self.operands([*parts, getattr(node, "returns", None)]))
        decorators, defaults, kw_defaults = (
            [next(lowered) for _ in each] for each in (decorators, args.defaults, args.kw_defaults)
        )
        annotated = {a: replace(a, annotation=next(lowered)) for a in named}
        args = replace(map_children(args, annotated.get), defaults=defaults, kw_defaults=kw_defaults)
        if isinstance(node, ast.Lambda):
            return replace(node, args=args)
        return replace(node, decorator_list=decorators, args=args, returns=next(lowered))

    def value(self, node: ast.expr) -> ast.expr:
        if not awaits(node):
            return node
        match node := _marked(node):
            case ast.Await() | ast.Yield() | ast.YieldFrom():
                hole, name = self.hole(node), self.site.temporary()
                self.site.origins[name] = node
                self.emit("NAME = HOLE", node, NAME=name, HOLE=hole)
                return _settled(name, node)
            case ast.BoolOp() | ast.IfExp() | ast.Compare(ops=[_, _, *_]):
                return self._conditional(node, as_test=False)
            case ast.Compare():
                left, right = self.operands([node.left, *node.comparators])
                return replace(node, left=left, comparators=[right])
            case ast.Call(args=[ast.Starred() as star]):  # Python unpacks a lone `*args` after the keywords
                (func,), (items,), keywords = self.arguments([node.func], [_marked(star).value], node.keywords)
                return replace(node, func=func, args=[replace(star, value=items)], keywords=keywords)
            case ast.Call():
                (func,), args, keywords = self.arguments([node.func], node.args, node.keywords)
                return replace(node, func=func, args=args, keywords=keywords)
            case ast.Tuple() | ast.List() | ast.Set():
                return replace(node, elts=self.operands(node.elts))
            case ast.Dict():
                pairs = zip(node.keys, node.values, strict=True)
                flat = self.operands([x for k, v in pairs for x in (k, v if k else replace(v, unpacked=True))])
                return replace(node, keys=flat[::2], values=flat[1::2])
            case ast.JoinedStr():
                return self._string(node)
            case _ if type(node).__name__ == "TemplateStr":
                return self._template(node)
            case ast.NamedExpr():
                return replace(node, value=self.value(node.value))
            case ast.Lambda():
                return self.definition(node)
            case ast.GeneratorExp(generators=[first, *others]):
                return replace(node, generators=[replace(first, iter=self.value(first.iter)), *others])
            case ast.ListComp() | ast.SetComp() | ast.DictComp():
                loops, result = comprehensions.as_loops(node, self.site, self.private)
                self.statements(loops)
                return _settled(result, node)
        names = [name for name, child in ast.iter_fields(node) if isinstance(child, ast.expr)]
        children = self.operands([getattr(node, name) for name in names])
        return replace(node, **dict(zip(names, children, strict=True)))

    def test(self, node: ast.expr) -> ast.expr:
        """Like `value` where only truth matters: no operand is asked for its truth twice."""
        if awaits(node):
            match node:
                case ast.UnaryOp(op=ast.Not()):
                    return replace(node, operand=self.test(node.operand))
                case ast.BoolOp() | ast.IfExp() | ast.Compare(ops=[_, _, *_]):
                    return self._conditional(node, as_test=True)
        return self.value(node)

    def _conditional(self, node: ast.expr, as_test: bool) -> ast.expr:
        name = self.site.temporary()
        self.site.origins[name] = node

        def assign(part: ast.expr) -> None:
            if as_test:
                self.emit("NAME = True if TEST else False", part, NAME=name, TEST=self.test(part))
            else:
                self.emit("NAME = VALUE", part, NAME=name, VALUE=self.value(part))

        def chain(left: ast.expr, ops: list[ast.cmpop], rights: list[ast.expr]) -> None:
            right = self.hold(rights[0], node)
            assign(ast.copy_location(ast.Compare(left, ops[:1], [right]), node))
            if ops[1:]:
                with self.block() as more:
                    chain(right, ops[1:], rights[1:])
                self.emit("if NAME: MORE", node, NAME=name, MORE=more)

        def sequence(template: str, values: list[ast.expr]) -> None:
            assign(values[0])
            if values[1:]:
                with self.block() as more:
                    sequence(template, values[1:])
                self.emit(template, node, NAME=name, MORE=more)

        if isinstance(node, ast.IfExp):
            test = self.test(node.test)
            with self.block() as yes:
                assign(node.body)
            with self.block() as no:
                assign(node.orelse)
            self.emit("if TEST: YES\nelse: NO", node, TEST=test, YES=yes, NO=no)
        elif isinstance(node, ast.BoolOp):
            sequence("if NAME: MORE" if isinstance(node.op, ast.And) else "if not NAME: MORE", node.values)
        elif isinstance(node, ast.Compare):
            chain(self.hold(node.left, node), node.ops, node.comparators)
        return _settled(name, node)

    def _string(self, node: ast.JoinedStr) -> ast.expr:
        parts = list(node.values)
        last = max(index for index, part in enumerate(parts) if awaits(part))
        for index, part in enumerate(parts[: last + 1]):
            if isinstance(part, ast.FormattedValue):
                parts[index] = self._formatted(part)
                if index < last:
                    held = self.hold(replace(node, values=[parts[index]]))
                    parts[index] = replace(part, value=held, conversion=-1, format_spec=None)
        return replace(node, values=parts)

    def _template(self, node: Any) -> ast.expr:
        """A t-string formats nothing, so its values and formats are operands like any other."""
        fields = [part for part in node.values if not isinstance(part, ast.Constant)]
        lowered = iter(self.operands([each for part in fields for each in (part.value, part.format_spec)]))
        changed = {part: replace(part, value=next(lowered), format_spec=next(lowered)) for part in fields}
        return replace(node, values=[changed.get(part, part) for part in node.values])  # type: ignore[no-any-return]

    def _formatted(self, part: ast.FormattedValue) -> ast.FormattedValue:
        if sys.version_info >= (3, 13) and part.conversion != -1 and awaits(part.format_spec):
            # From 3.13 on, `!r` is applied before the format is evaluated. The temporary then holds something
            # else than on older versions, so it must not have the same name.
            converted = ast.JoinedStr([replace(part, value=self.value(part.value), format_spec=None)])
            name = self.site.temporary("$converted")
            self.emit("NAME = VALUE", part, NAME=name, VALUE=ast.copy_location(converted, part))
            spec = self.value(part.format_spec) if part.format_spec else None
            return replace(part, value=load(name, part), conversion=-1, format_spec=spec)
        value, spec = self.operands([part.value, part.format_spec])
        return replace(part, value=value, format_spec=spec)


def _marked(node: E) -> E:
    """Note that a generator expression is used up, which cannot be seen once its consumer is in a temporary."""
    if generator := scopes.consumed(node):
        return map_children(node, lambda child: replace(child, used_up=True) if child is generator else child)
    return node


def _settled(name: str, at: ast.AST) -> ast.Name:
    """A temporary that nothing assigns again before it is used."""
    return replace(load(name, at), settled=True)
