"""What a piece of code is, apart from where it stands and how it is laid out.

Digests of these forms are stored, so they must be the same in every release and on every Python.
"""

import ast
import hashlib
import itertools
from typing import Any

from .syntax import awaits, note

_IGNORED = frozenset({"ctx", "kind", "type_comment", "type_params", "annotation", "returns", "is_lazy"})
_BLANK = "_"


def digest(*parts: object) -> bytes:
    return hashlib.blake2b(ascii(parts).encode(), digest_size=4).digest()


def is_inert(node: object) -> bool:
    """Whether it does nothing: a docstring, a bare annotation, `pass`, or the version given to `@resumable`."""
    match node:
        case ast.Pass() | ast.Expr(value=ast.Constant()) | ast.AnnAssign(target=ast.Name(), value=None):
            return True
    return isinstance(node, ast.keyword) and bool(note(node, "inert"))


def text(node: object, *, keys: frozenset[str] | None = None) -> str:
    """A canonical form of a tree, without annotations and docstrings.

    With `keys` it is the tree's shape: wording is blanked, except for those strings, subscripts and dict keys.
    """
    if isinstance(node, list):
        return ",".join(text(item, keys=keys) for item in node if not is_inert(item))
    if not isinstance(node, ast.AST):
        return ascii(node)
    if keys is not None and _is_wording(node, keys):
        return _BLANK
    if isinstance(node, ast.Call) and note(node, "versioned"):
        node = node.func
    elif isinstance(node, ast.AnnAssign):
        node = ast.Assign([node.target], node.value)  # type: ignore[arg-type]
    elif isinstance(node, ast.JoinedStr):
        return "f" + "".join(_formatted(part, keys) for part in node.values)
    fields = (
        f"{name}={form}"
        for name, value in sorted(ast.iter_fields(node))
        if name not in _IGNORED and value is not None and (form := _field(node, name, value, keys))
    )
    return f"{type(node).__name__}({' '.join(fields)})"


def _field(node: ast.AST, name: str, value: Any, keys: frozenset[str] | None) -> str:
    if keys is None:
        return text(value)
    if name in ("slice", "keys"):
        parts = value if isinstance(value, list) else [value]
        return ",".join(text(part, keys=keys if awaits(part) else None) for part in parts)
    # More or less wording is rewording too. Beside an `await` it is not, because temporaries are numbered by place.
    if name == "keywords" and not awaits(node):
        return text([keyword for keyword in value if not _is_wording(keyword.value, keys)], keys=keys)
    if name in ("args", "elts") and isinstance(value, list) and not awaits(node):
        runs = itertools.groupby(text(item, keys=keys) for item in value)
        return ",".join(form if form == _BLANK else ",".join(run) for form, run in runs)
    return text(value, keys=keys)


def _formatted(part: ast.expr, keys: frozenset[str] | None) -> str:
    if not isinstance(part, ast.Constant):
        return text(part, keys=keys)
    # Character by character, because versions split the literal parts of an f-string differently.
    return "".join(map(ascii, str(part.value))) if keys is None else ""


def _is_wording(node: ast.AST, keys: frozenset[str]) -> bool:
    if isinstance(node, ast.Constant):
        return node.value not in keys
    return isinstance(node, ast.JoinedStr) and not awaits(node)


def compared_strings(function: ast.AST) -> frozenset[str]:
    """The strings that a function tests values against. Changing one changes what an answer means."""
    return frozenset(
        constant.value
        for test in ast.walk(function)
        if isinstance(test, ast.Compare | ast.MatchValue)
        for operand in ast.iter_child_nodes(test)
        for constant in getattr(operand, "elts", [operand])
        if isinstance(constant, ast.Constant) and isinstance(constant.value, str)
    )
