"""Whether a function has made the value of a variable itself, as far as its source says."""

import ast

from ..._compiler.frames import Frame
from ..._compiler.syntax import walk_here
from ..origins import awaited, is_untouched, origins, place_of
from .traces import bind, named

_DISPLAYS = (ast.List, ast.Dict, ast.Set, ast.ListComp, ast.DictComp, ast.SetComp, ast.BinOp)


def is_made(frame: Frame, name: str, *, handed_out: bool = True) -> bool:
    """Without `handed_out`, what the function has also put somewhere else does not count."""
    point = frame.point
    given: tuple[ast.AST | None, ...] = (point.site.origin(name),)
    if isinstance(given[0], ast.Name):
        name = given[0].id
    if not name.startswith("$"):
        argument, given = origins(point.unit, name, place_of(point))
        if argument or not given:
            return False
    if any(_hands_out(node, name) for node in walk_here(*point.unit.definition.node.body)):  # type: ignore[misc]
        return handed_out and all(isinstance(each, (*_DISPLAYS, ast.Call, ast.Await)) for each in given)
    return all(
        isinstance(each, _DISPLAYS) or (isinstance(each, ast.Call) and isinstance(named(frame, each.func), type))
        for each in given
    )


def is_made_in(frames: list[Frame], name: str) -> bool:
    """The same for the last frame's variable, which one of its callers may have made."""
    *callers, frame = frames
    point = frame.point
    call = awaited(callers[-1].point) if callers else None
    if not isinstance(call, ast.Call) or not is_untouched(point.unit, name, place_of(point)):
        return is_made(frame, name)
    receiver = [call.func.value] if isinstance(call.func, ast.Attribute) and point.unit.definition.class_name else []
    args = [getattr(each, "id", None) for each in (*receiver, *call.args)]
    keywords = {each.arg or "": getattr(each.value, "id", None) for each in call.keywords}
    passed = bind(point.unit.definition, args, keywords).get(name)
    return isinstance(passed, str) and is_made_in(callers, passed)


def _hands_out(node: ast.AST, name: str) -> bool:
    match node:
        case ast.Assign(_, ast.Name(given)) | ast.Call(ast.Attribute(_, "append"), [ast.Name(given)]):
            return given == name
        case ast.Assign([_, _, *_] as targets):
            return any(isinstance(each, ast.Name) and each.id == name for each in targets)
    return False
