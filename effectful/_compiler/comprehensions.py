"""A comprehension that awaits, rewritten as loops in the function's own frame."""

import ast
from typing import Any

from . import scopes
from .sites import Site
from .syntax import ACCUMULATOR, Block, Comprehension, code, expression, load, map_children, replace

# For an item, and for one that is unpacked, as it can be from Python 3.15 on.
_ADDING = {
    ast.ListComp: ("R.append(V)", "R += [*V]"),
    ast.SetComp: ("R.add(V)", "R |= {*V}"),
    ast.DictComp: ("R |= {**V}", ""),
}


def as_loops(node: ast.ListComp | ast.SetComp | ast.DictComp, site: Site, private: set[str]) -> tuple[Block, str]:
    """The statements, not yet lowered, and the variable in which they leave the result."""
    result = site.temporary(ACCUMULATOR)
    site.origins[result] = node
    source = node.generators[0].iter
    # The first iterable is evaluated outside the comprehension's scope, and all the other parts inside.
    parts: list[Any] = scopes.results(node)
    parts += [replace(node.generators[0], iter=expression("None", source)), *node.generators[1:]]
    setup = code({ast.ListComp: "R = []", ast.SetComp: "R = rt.set()"}.get(type(node), "R = {}"), node, R=result)

    enclosed = scopes.shared(*parts)
    number = site.temporary()
    for name in sorted(scopes.targets(node)):
        renamed, cell = f"{number}.{name}", None
        if name in enclosed:  # each run of the comprehension needs a cell of its own
            cell = f"{renamed}.cell"
            setup += code("CELL = rt.cell()", node, CELL=cell)
        else:
            private.add(renamed)
        parts = [_substitute(part, name, renamed, cell) for part in parts]

    if isinstance(node, ast.DictComp) and node.value:
        key, value, *generators = parts
        names = {"K": site.temporary(), "V": site.temporary()}
        body = code("K = KEY\nV = VALUE\nR[K] = V", node, R=result, KEY=key, VALUE=value, **names)
    else:
        item, *generators = parts
        add, add_all = _ADDING[type(node)]
        if isinstance(item, ast.Starred):
            item, add = item.value, add_all
        body = code(f"V = ITEM\n{add}", item, R=result, ITEM=item, V=site.temporary())
    generators[0] = replace(generators[0], iter=source)
    for generator in reversed(generators):
        for condition in reversed(generator.ifs):
            body = code("if TEST: BODY", condition, TEST=condition, BODY=body)
        loop = "async for T in ITEMS: BODY" if generator.is_async else "for T in ITEMS: BODY"
        body = code(loop, generator.iter, T=generator.target, ITEMS=generator.iter, BODY=body)
    return setup + body, result


def _substitute(root: Any, name: str, renamed: str, cell: str | None) -> Any:
    """Rename a variable, or with `cell` keep it in that explicit cell, which closures are then given."""

    def visit(node: Any, used_up: bool = False) -> Any:
        if isinstance(node, ast.Name) and node.id == name:
            if cell is None:
                return replace(node, id=renamed)
            return replace(expression("CELL.cell_contents", node, CELL=cell), ctx=node.ctx)
        if isinstance(node, ast.Lambda):
            node = replace(node, args=visit(node.args))
            if name not in scopes.captured(node):
                return node
            return close(replace(node, body=_substitute(node.body, name, renamed, None)))
        if isinstance(node, Comprehension):
            first, *others = node.generators
            source = visit(first.iter)
            captures = name in scopes.captured(node)
            lazy = captures and cell is not None and isinstance(node, ast.GeneratorExp) and not used_up
            node = replace(node, generators=[replace(first, iter=load("$source", node)), *others])
            if lazy:
                maker: Any = expression("lambda _: G", node, G=_rename_inside(node, name, renamed))
                maker.args.args[0].arg = "$source"
                return expression("MAKER(SOURCE)", node, MAKER=close(maker), SOURCE=source)
            first, *others = (node := map_children(node, visit) if captures else node).generators
            return replace(node, generators=[replace(first, iter=source), *others])
        return map_children(node, lambda child: visit(child, child is scopes.consumed(node)))

    def close(function: ast.Lambda) -> ast.expr:
        if cell is None:
            return function
        label = ast.copy_location(ast.Constant(renamed), function)
        return expression("rt.rebind(F, NAME, CELL)", function, F=function, NAME=label, CELL=cell)

    return visit(root)


def _rename_inside(node: ast.expr, name: str, renamed: str) -> ast.expr:
    return map_children(node, lambda child: _substitute(child, name, renamed, None))


def original_name(name: str) -> str:
    """What the user calls a closure's free variable."""
    return name.rpartition(".")[2]
