"""Lowering assignments and `del`, whose targets are evaluated in an order of their own."""

import ast

from .lowering import Lowering
from .syntax import awaits, load, note, replace


def lower(lowering: Lowering, node: ast.Assign | ast.AnnAssign | ast.AugAssign | ast.Delete) -> None:
    match node:
        case ast.Assign() if awaits(*node.targets):
            value = lowering.hold(node.value, *node.targets)
            for target in node.targets:
                _assign(lowering, target, value)
        case ast.Assign():
            lowering.out.append(replace(node, value=lowering.leading(node.value)))
        case ast.AnnAssign(value=ast.expr() as value):  # a function never evaluates the annotation
            lowering.rewrite("TARGET = VALUE", node, TARGET=node.target, VALUE=value)
        case ast.AnnAssign():
            lowering.out.append(replace(node, target=lowering.value(node.target)))
        case ast.AugAssign():
            _augment(lowering, node)
        case ast.Delete(targets=[ast.Attribute() | ast.Subscript() as target]):
            lowering.out.append(replace(node, targets=[lowering.value(target)]))
        case ast.Delete():
            for target in node.targets:
                for each in getattr(target, "elts", [target]):
                    lowering.rewrite("del TARGET", node, TARGET=each)


def _assign(lowering: Lowering, target: ast.expr, value: ast.expr) -> None:
    if not isinstance(target, ast.Tuple | ast.List) or not awaits(target):
        lowering.emit("TARGET = VALUE", target, TARGET=lowering.value(target), VALUE=value)
        return
    # Python unpacks all the items, and only then evaluates the first target.
    items, stores = [], list[ast.expr]()
    for each in target.elts:
        item = load(lowering.site.temporary(), each)
        store = replace(item, ctx=ast.Store())
        stores.append(replace(each, value=store) if isinstance(each, ast.Starred) else store)
        items.append((each.value if isinstance(each, ast.Starred) else each, item))
    lowering.emit("TARGET = VALUE", target, TARGET=replace(target, elts=stores), VALUE=value)
    for each, item in items:
        _assign(lowering, each, item)


def _augment(lowering: Lowering, node: ast.AugAssign) -> None:
    """The old value is read before the right-hand side is evaluated."""
    target, later = node.target, (node.value, getattr(node.target, "slice", None))
    if isinstance(target, ast.Attribute | ast.Subscript):
        target = replace(target, value=lowering.hold(target.value, *later))
    if isinstance(target, ast.Subscript):
        target = replace(target, slice=lowering.hold(target.slice, *later))
    current = lowering.hold(replace(target, ctx=ast.Load()), *later)
    lowering.out.append(replace(node, target=replace(current, ctx=ast.Store()), value=lowering.leading(node.value)))
    if note(current, "settled"):
        lowering.emit("TARGET = VALUE", node, TARGET=target, VALUE=current)
