"""Takes a model's declarations apart: its fields, and the layers around each field's plain type."""

import dataclasses
from collections import abc
from collections.abc import Iterable, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel
from pydantic.fields import FieldInfo

_COLLECTIONS = (list, set, frozenset, abc.Sequence, abc.Set)
_LIMITS = ("ge", "gt", "le", "lt", "multiple_of", "min_length", "max_length", "pattern", "decimal_places")
_FACTS = (*_LIMITS, "discriminator")


class Unwrapped(NamedTuple):
    type: Any
    nullable: bool
    limits: dict[str, Any]


def declared_fields(model: type) -> Mapping[str, FieldInfo]:
    """What the model's constructor takes, described alike for pydantic models and all dataclasses."""
    if issubclass(model, BaseModel):
        model.model_rebuild()
        return model.model_fields
    if hasattr(model, "__pydantic_fields__"):
        return {name: info for name, info in model.__pydantic_fields__.items() if info.init is not False}
    hints = get_type_hints(model, include_extras=True)
    declared: dict[str, dataclasses.Field[Any]] = model.__dataclass_fields__  # type: ignore[attr-defined]
    found = {}
    for name, field in declared.items():
        hint = hints[name]
        if field.init and ClassVar not in (hint, get_origin(hint)):
            hint = hint.type if isinstance(hint, dataclasses.InitVar) else hint
            default = field.default if isinstance(field.default, FieldInfo) else field
            found[name] = FieldInfo.from_annotated_attribute(hint, default)
    return found


def unwrap(hint: Any, metadata: Iterable[object] = ()) -> Unwrapped:
    """The type inside any `Annotated`, `Optional`, `NewType` and `type` alias, with the limits met there."""
    origin, arguments = get_origin(hint), get_args(hint)
    inner = Unwrapped(hint, False, {})
    if origin is Annotated:
        inner = unwrap(arguments[0], arguments[1:])
    elif origin in (Union, UnionType):
        members = [unwrap(argument) for argument in arguments if argument is not NoneType]
        nullable = NoneType in arguments or any(member.nullable for member in members)
        if len(members) == 1:
            inner = members[0]._replace(nullable=nullable)
        elif all(get_origin(member.type) is Literal for member in members):
            items = [item for member in members for item in get_args(member.type)]
            inner = Unwrapped(_literal(items), nullable, {})
        else:
            inner = Unwrapped(Union[tuple(member.type for member in members)], nullable, {})  # noqa: UP007
    elif origin is Literal and None in arguments:
        inner = Unwrapped(_literal(item for item in arguments if item is not None), True, {})
    elif hasattr(hint, "__supertype__"):
        inner = unwrap(hint.__supertype__)
    elif type(hint).__name__ == "TypeAliasType":
        inner = unwrap(hint.__value__)
    return inner._replace(limits=inner.limits | _limits(metadata))


def item_type(hint: object) -> Any:
    """`X` for a collection of any number of `X`, and otherwise None."""
    origin, arguments = get_origin(hint), get_args(hint)
    if (origin in _COLLECTIONS and arguments) or (origin is tuple and arguments[1:] == (...,)):
        return arguments[0]
    return None


def members_of(hint: object) -> tuple[Any, ...]:
    """Of a union, and otherwise none."""
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else ()


def _literal(items: Iterable[object]) -> object:
    return Literal[tuple(items)]


def _limits(metadata: Iterable[object]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for item in metadata:
        if isinstance(item, FieldInfo):
            found |= _limits(item.metadata)
        found |= {name: value for name in _FACTS if (value := getattr(item, name, None)) is not None}
    return found
