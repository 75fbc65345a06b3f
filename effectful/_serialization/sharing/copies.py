"""Warning of a value that is stored as a copy although it is the process's or the request's, where that matters.

It matters if the rest of the flow may change the value or tell it from the original, or if others may change the
original meanwhile.
"""

import ast
import sys
from collections.abc import Iterator, Set
from functools import cached_property
from types import BuiltinMethodType, FunctionType, MethodType
from typing import Any, NamedTuple

from ..._compiler.frames import Frame
from ..._compiler.remainder import remainder
from ..._compiler.source import NoSource, sources_of
from ..._compiler.syntax import HOLE, any_depth
from ..._control import marks
from ..._control.continuations import Continuation
from .. import references
from ..reduction import ATOMS
from ..values import classes
from ..values.frames import variables
from ..values.pickler import Pickler, frames_of
from . import context_variables
from .holdings import MUTABLE, compares_by_identity, is_frozen, is_instance, parts_of
from .making import is_made_in
from .owners import Owner, application, is_own, owners
from .uses import Uses
from .warning import warn_once

_METHODS = (MethodType, BuiltinMethodType)
_MOST = 5_000  # objects to look at in one continuation


class _Held(NamedTuple):
    value: Any
    frame: Frame  # the application's own, even if the library holds the value for it
    variable: str
    whole: bool
    by_library: bool


def check(writer: Pickler, k: Continuation, named: Set[int]) -> None:
    """`named` has the ids of the objects that were stored as a name."""
    frames = frames_of(k)
    if waiting := {_module(frame) for frame in frames if not is_own(_module(frame))}:
        _check(writer, k, frames, named, waiting)
        context_variables.check([frame for frame in frames if _module(frame) in waiting], application(waiting))


def _module(frame: Frame) -> str:
    return frame.point.unit.definition.source.module


@any_depth
def _check(writer: Pickler, k: Continuation, frames: list[Frame], named: Set[int], waiting: Set[str]) -> None:
    held = _copied(_variables(writer, k, frames), named)
    if not held:
        return
    made = {key for key, each in held.items() if each.whole and not each.by_library and _is_made(each, frames)}
    shared = owners(set(held), made, waiting)
    rows = {key for key, each in held.items() if _is_row(each.value)}
    if not shared and not rows:
        return
    uses = _uses(frames, held, application(waiting))
    for key, each in held.items():
        if key in rows and (key in uses.changed or not (each.by_library or key in made)):
            _warn(
                each,
                f"a row of {type(each.value).__qualname__} that was loaded from the database",
                "changes to it are lost, and merging or saving it writes its old columns back",
                "Keep its primary key, or the columns that you need, and load the row again after the page.",
            )
        elif key in shared and (harm := _harm(each, shared[key], uses, waiting)):
            _warn(each, _describe(shared[key]), harm, _fix(shared[key]))


def _is_made(held: _Held, frames: list[Frame]) -> bool:
    index = next(index for index, frame in enumerate(frames) if frame is held.frame)
    return held.variable in held.frame.point.unit.locals and is_made_in(frames[: index + 1], held.variable)


def _variables(writer: Pickler, k: Continuation, frames: list[Frame]) -> Iterator[_Held]:
    own = [frame for frame in frames if not is_own(_module(frame))]
    caller = own[0]
    for frame in frames:
        caller = caller if is_own(_module(frame)) else frame
        for name, value in variables(writer, frame).items():
            match frame.point.site.origin(name):
                case ast.Attribute(ast.Name(local)) if local in frame.point.unit.locals and type(value) in _METHODS:
                    name, value = local, value.__self__  # in `cart.append(await ...)`, it is `cart` that is kept
            yield _Held(value, caller, name, True, caller is not frame)
    for kind, key, value, _ in k._marks:
        if kind != marks.GUARD:
            yield _Held(value, own[-1], key if kind == marks.BINDING else "handler", True, False)


def _copied(roots: Iterator[_Held], named: Set[int]) -> dict[int, _Held]:
    """The objects that are stored as copies, by id, each with the nearest variable that leads to it."""
    queue, seen, found = list(roots), set(named), {}
    for held in queue:
        value = held.value
        kind: Any = type(value)
        if kind in ATOMS or id(value) in seen or (kind is FunctionType and references.is_importable(value)):
            continue
        seen.add(id(value))
        is_object = is_instance(value)
        if issubclass(type(value), MUTABLE) or _is_row(value):
            found[id(value)] = held
        elif is_object and not is_own(kind.__module__):
            if classes.own_pickling(kind) & {"__reduce__", "__reduce_ex__"}:  # as a logger does, to stay itself
                continue
            found[id(value)] = held
        if len(queue) < _MOST and not _is_row(value):
            queue += [held._replace(value=each, whole=False) for each in _stored(value) if type(each) not in ATOMS]
    return found


def _stored(value: Any) -> list[Any]:
    """Its parts, less what the library has worked out and does not store, such as a form's schema with its locales."""
    kind, parts = type(value), parts_of(value)
    if is_instance(value) and is_own(kind.__module__):
        return [each for name, each in parts if not isinstance(getattr(kind, str(name), None), cached_property)]
    return [each for _, each in parts]


def _is_row(value: Any) -> bool:
    """Whether it is an object of SQLAlchemy's or Django's that stands for a row in the database."""
    attributes = vars(value) if type(value).__dictoffset__ and is_instance(value) else {}
    if state := attributes.get("_sa_instance_state"):
        return state.key is not None
    state = attributes.get("_state")
    return type(state).__module__ == "django.db.models.base" and not getattr(state, "adding", True)


def _uses(frames: list[Frame], held: dict[int, _Held], modules: Set[str]) -> Uses:
    uses, result = Uses(modules), list[Any]()
    for frame in reversed(frames):
        unit = frame.point.unit
        if is_own(_module(frame)):  # it may call what it was given, or give it back
            given = [each for value in frame.variables().values() for _, each in parts_of(value)]
            for each in filter(callable, given):
                uses.call(each, [], {})
            result = [each.value for each in held.values() if each.by_library and not each.whole]
            result = [each for each in result if not issubclass(type(each), MUTABLE)]
        else:
            known: dict[str, list[Any]] = {name: [] for name in unit.locals}
            known |= {name: [value] for name, value in frame.variables().items()} | {HOLE: result}
            result = uses.read(remainder(unit.body, frame.point.index), known, unit.definition.source.namespace)
    return uses


def _harm(held: _Held, owner: Owner, uses: Uses, waiting: Set[str]) -> str | None:
    value = held.value
    if id(value) in uses.changed:
        return "changes to it are lost"
    if is_frozen(type(value)) and owner.whole and owner.module in {type(value).__module__, *waiting}:
        return None  # see `constants`
    if id(value) in uses.identified or (id(value) in uses.compared and compares_by_identity(value)):
        return "it is no longer the same object"
    if owner.whole and not owner.is_request and not held.by_library and not is_frozen(type(value)):
        is_constant = issubclass(type(value), MUTABLE) and not _is_changed_by(value, {owner.module or "", *waiting})
        return None if is_constant else "it is another object, which misses every change to the original"
    return None


def _is_changed_by(value: Any, modules: Set[str]) -> bool:
    """Whether any function in the modules changes a container. If none does, it is a constant."""
    uses = Uses(frozenset())
    for module in modules & sys.modules.keys():
        try:
            source = sources_of(module)[0]
        except NoSource:
            continue
        functions: list[ast.AST] = [each.node for group in source.definitions.values() for each in group]
        uses.read(functions, {}, source.namespace)
    return id(value) in uses.changed


def _describe(owner: Owner) -> str:
    what = "the request's binding" if owner.is_request else "the global" if owner.module else "the resource"
    return f"{'' if owner.whole else 'a part of '}{what} `{owner.name}`" + (f" of {owner.module}" * bool(owner.module))


def _fix(owner: Owner) -> str:
    if owner.is_request:
        return "Get it from the binding again after the page, or keep a copy of your own on purpose."
    if owner.whole:
        return f"Use `{owner.name}` itself after the page, or register it at start-up with by_name()."
    return "Keep its key, and look it up again after the page, or register that part at start-up with by_name()."


def _warn(held: _Held, what: str, harm: str, fix: str) -> None:
    point = held.frame.point
    variable = held.variable if held.by_library else point.describe(held.variable)
    subject = "an argument of the page holds" if held.by_library else f"`{variable}` {'is' if held.whole else 'holds'}"
    warn_once(point, variable, f"{subject} {what}. It is stored as a copy, so after the page {harm}. {fix}")
