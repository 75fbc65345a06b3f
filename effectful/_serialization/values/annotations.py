"""The declared types of fields, so that a value stored under one type does not come back under another.

An instance is stored with a *stamp*: the format's number, and two bytes for each field's name and type. A value is
checked only if its field's type has changed, since nothing makes a class keep to its annotations.
"""

import collections
import dataclasses
import functools
import sys
import types
import typing
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..._compiler.identity import digest
from ..._errors import StaleContinuation
from ..lending import Placeholder
from ..reduction import ATOMS, is_scalar, name_of
from . import classes

_FORMAT = b"\x02"
_UNIONS = (typing.Union, types.UnionType)


class _Type(NamedTuple):
    """A class with its arguments, a union of its arguments, or a literal. `object` is for whatever is not known."""

    head: Any
    args: tuple[Any, ...] = ()

    def __str__(self) -> str:
        if self.head is typing.Union:
            return " | ".join(sorted(map(str, self.args)))
        name = "None" if self.head is type(None) else getattr(self.head, "__name__", "...")
        return f"{name}[{', '.join(map(str, self.args))}]" if self.args else name


def _read(annotation: Any, depth: int = 8) -> _Type:
    origin, args = typing.get_origin(annotation), typing.get_args(annotation)
    inner = getattr(annotation, "__supertype__", None)
    inner = annotation.__value__ if type(annotation).__name__ == "TypeAliasType" else inner
    if depth and (inner or origin in (typing.Annotated, typing.Final)):
        return _read(inner or args[0], depth - 1)
    if origin is typing.Literal:
        return _Type(origin, args)
    if depth and (origin in _UNIONS or (isinstance(origin, type) and origin.__name__ != "Callable")):
        return _Type(typing.Union if origin in _UNIONS else origin, tuple(_read(each, depth - 1) for each in args))
    if annotation is None or annotation is ...:
        return _Type(... if annotation else type(None))
    return _Type(annotation if isinstance(annotation, type) and annotation is not Any else object)


@functools.lru_cache(maxsize=1024)
def _declared(kind: Any) -> dict[str, _Type]:
    if fields := getattr(kind, "__pydantic_fields__", None):
        return {name: _read(field.annotation) for name, field in fields.items()}
    if dataclasses.is_dataclass(kind):
        written = {field.name: field.type for field in dataclasses.fields(kind)}
    elif hasattr(kind, "__attrs_attrs__"):
        written = {field.name: field.type or Any for field in kind.__attrs_attrs__}
    else:
        written = kind.__annotations__ if issubclass(kind, tuple) and hasattr(kind, "__annotations__") else {}
    return {name: _resolve(kind, annotation) for name, annotation in written.items()}


def _resolve(kind: type, annotation: Any) -> _Type:
    holder = types.SimpleNamespace(__annotations__={"field": annotation})
    for base in kind.__mro__:
        try:
            return _read(typing.get_type_hints(holder, vars(sys.modules[base.__module__]))["field"])
        except Exception:  # it names what is imported only for type checkers, or what a base's module has
            continue
    return _Type(object)


def _mark(name: str, declared: _Type) -> bytes:
    return digest(name, str(declared))[:2]


@functools.lru_cache(maxsize=1024)
def stamp(kind: Any) -> tuple[bytes, ...]:
    """In a tuple, which is empty for a class without declared fields."""
    marks = b"".join(_mark(*field) for field in _declared(kind).items())
    return (_FORMAT + marks,) if marks else ()


def unstamped(kind: type, state: tuple[Any, ...]) -> tuple[Any, ...]:
    """The state without its stamp. Its first item has the values, and one that no longer fits its field is stale."""
    if type(state[-1]) is not bytes:
        if hasattr(kind, "__pydantic_fields__"):
            _check_unstamped(kind, state[0])
        return state
    if state[-1:] != stamp(kind):
        marks = {state[-1][at : at + 2] for at in range(1, len(state[-1]), 2)}
        raw = classes.is_model(kind) and vars(kind)["model_config"].get("use_enum_values")
        for name, declared in _declared(kind).items():
            if name in state[0] and _mark(name, declared) not in marks and not _fits(state[0][name], declared, raw):
                raise _changed(kind, name, state[0][name])
    return state[:-1]


def _check_unstamped(kind: Any, values: Mapping[str, Any]) -> None:
    """Format 1 has no stamps. But pydantic validated the value, so a plain contradiction shows a change."""
    decorators = kind.__pydantic_decorators__
    validated = {name for each in decorators.field_validators.values() for name in each.info.fields}
    if decorators.model_validators or decorators.validators or decorators.root_validators or "*" in validated:
        return
    for name, field in kind.__pydantic_fields__.items():
        if name in values and name not in validated and not any(hasattr(each, "func") for each in field.metadata):
            is_default = type(values[name]) is type(field.default)
            if not is_default and _contradicts(values[name], _declared(kind)[name]):
                raise _changed(kind, name, values[name])


def _contradicts(value: Any, declared: _Type) -> bool:
    if declared.head is typing.Union:
        return all(_contradicts(value, each) for each in declared.args)
    if type(value) is declared.head and type(value) in (list, set, frozenset) and declared.args:
        return any(_contradicts(each, declared.args[0]) for each in value)
    plain = declared.head in ATOMS or getattr(declared.head, "__module__", "") in ("datetime", "decimal", "uuid")
    if value is None or not (plain or declared.head in (list, set, dict, tuple)) or not is_scalar(value):
        return False
    return not isinstance(value, (int, float) if declared.head is float else declared.head)


def _changed(kind: type, name: str, value: Any) -> StaleContinuation:
    return StaleContinuation(
        f"the field `{name}` of {kind.__qualname__} has become {_declared(kind)[name]}, which the stored "
        f"{name_of(type(value))} is not"
    )


def _fits(value: Any, declared: _Type, raw_members: object) -> bool:
    head, args = declared

    def all_fit(items: Any, wanted: _Type) -> bool:
        return all(_fits(each, wanted, raw_members) for each in items)

    if head is object or type(value) is Placeholder:
        return True
    if head is typing.Union:
        return any(_fits(value, each, raw_members) for each in args)
    if head is typing.Literal:
        return any(type(value) is type(each) and value == each for each in args)
    if head in ATOMS or head.__module__ == "datetime":  # a bool is no int here, and a datetime no date
        return type(value) is head or (head.__name__ == "tzinfo" and isinstance(value, head))
    if not _is_instance(value, head, raw_members):
        return False
    if type(value) is tuple and args and args[-1].head is not ...:
        return len(value) == len(args) and all(all_fit([each], to) for each, to in zip(value, args, strict=True))
    if isinstance(value, dict) and len(args) == 2:
        return all_fit(value, args[0]) and all_fit(value.values(), args[1])
    return not args or type(value) not in (list, tuple, set, frozenset, collections.deque) or all_fit(value, args[0])


def _is_instance(value: Any, head: Any, raw_members: object) -> bool:
    if typing.is_typeddict(head):
        return isinstance(value, dict)
    if getattr(head, "_is_protocol", False) or isinstance(value, head):
        return True
    if raw_members and hasattr(head, "__members__"):
        return any(value == member.value for member in head)
    if head.__module__.startswith("pydantic") and not classes.is_model(head):  # such as EmailStr, which makes a str
        pydantic = sys.modules["pydantic"]
        try:
            return type(pydantic.TypeAdapter(head).validate_python(value, strict=True)) is type(value)
        except pydantic.ValidationError:
            return False
    return False
