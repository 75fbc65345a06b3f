"""What a class expects its instances to have, so that one stored by older code is not loaded half built."""

import dataclasses
import dis
import functools
import itertools
import sys
from collections.abc import Iterator
from types import FunctionType, MemberDescriptorType
from typing import Any

from ..._compiler.support import UNSET

_PICKLING = ("__reduce_ex__", "__reduce__", "__getstate__", "__setstate__", "__getnewargs__", "__getnewargs_ex__")
_AFTER_INIT = ("__post_init__", "__attrs_post_init__")
_HEAP_TYPE = 1 << 9
_IMMUTABLE_TYPE = 1 << 8

_cached = functools.lru_cache(maxsize=1024)


def is_model(kind: type) -> bool:
    pydantic = sys.modules.get("pydantic.main")
    return pydantic is not None and issubclass(kind, pydantic.BaseModel)


@_cached
def own_pickling(kind: type) -> frozenset[str]:
    """The pickling methods that its author wrote. Those from dataclasses, attrs and `BaseModel` do not count."""
    usual = sys.modules["pydantic.main"].BaseModel if is_model(kind) else object
    return frozenset(
        name
        for name in _PICKLING
        if (method := getattr(kind, name, None)) is not getattr(usual, name, None)
        and getattr(method, "__module__", None) not in ("dataclasses", "attr._make")
    )


def is_written_in_python(kind: type) -> bool:
    bases = (base for base in kind.__mro__[:-1] if base.__module__ != "typing")
    return all(base.__flags__ & _HEAP_TYPE and not base.__flags__ & _IMMUTABLE_TYPE for base in bases)


@_cached
def slots(kind: type) -> tuple[str, ...]:
    return tuple(
        name
        for base in kind.__mro__
        if "__slots__" in vars(base)
        for name, member in vars(base).items()
        if type(member) is MemberDescriptorType
    )


@_cached
def expected(kind: type) -> frozenset[str]:
    """Its fields, and the attributes that its initialisers assign to `self`."""
    if is_model(kind):
        model: Any = kind
        return frozenset([*model.__pydantic_fields__, *model.__private_attributes__])
    return frozenset([*_fields(kind), *_assigned(kind, ("__init__", *_AFTER_INIT))])


def field_order(kind: Any) -> tuple[str, ...] | None:
    """The fields of a pydantic model that has nothing else to it, which is the usual kind and has a short cut."""
    simple = is_model(kind) and not own_pickling(kind) and not kind.__private_attributes__
    return tuple(kind.__pydantic_fields__) if simple and kind.model_config.get("extra") != "allow" else None


def _fields(kind: type) -> dict[str, Any]:
    declared = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else getattr(kind, "__attrs_attrs__", ())
    return {field.name: field for field in declared}


def _methods(kind: type, names: tuple[str, ...]) -> Iterator[FunctionType]:
    """The methods with these names in all the bases, and those that they mention."""
    waiting, seen = list(names), set(names)
    for name in waiting:
        for base in kind.__mro__:
            method = vars(base).get(name)
            while isinstance(method, FunctionType):
                yield method
                waiting += set(method.__code__.co_names) - seen
                seen.update(waiting)
                method = getattr(method, "__wrapped__", None)


def _assigned(kind: type, methods: tuple[str, ...]) -> Iterator[str]:
    """Read from the bytecode, because a class need not have source."""
    for method in _methods(kind, methods):
        code = method.__code__
        own = code.co_varnames[: min(code.co_argcount, 1)]
        instructions = (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
        for load, then in itertools.pairwise(instructions):
            loaded = load.argval[-1:] if isinstance(load.argval, tuple) else (load.argval,)
            if own and loaded == own and ("LOAD_FAST" in load.opname or load.opname == "LOAD_DEREF"):
                sets_by_name = then.opname == "LOAD_CONST" and "__setattr__" in code.co_names  # in a frozen class
                if then.opname == "STORE_ATTR" or (sets_by_name and isinstance(then.argval, str)):
                    yield then.argval


def default(kind: Any, name: str, values: dict[str, Any]) -> Any:
    """What an attribute is when the constructor is not told, or UNSET if only running the constructor could say."""
    if info := getattr(kind, "__private_attributes__", {}).get(name):
        value = info.default_factory() if info.default_factory else info.get_default()
        return UNSET if value is type(info)().default else value
    if name in _assigned(kind, _AFTER_INIT):
        return UNSET
    if info := getattr(kind, "__pydantic_fields__", {}).get(name):
        return UNSET if info.is_required() else info.get_default(call_default_factory=True, validated_data=values)
    if issubclass(kind, tuple):
        return getattr(kind, "_field_defaults", {}).get(name, UNSET)
    field = _fields(kind).get(name)
    if field is None:
        inherited = getattr(kind, name, UNSET)
        return UNSET if hasattr(inherited, "__get__") else inherited
    if isinstance(field, dataclasses.Field):
        if field.default_factory is not dataclasses.MISSING:
            return field.default_factory()
        return UNSET if field.default is dataclasses.MISSING else field.default
    attrs = sys.modules["attr"]
    if field.default is attrs.NOTHING or field.converter or getattr(field.default, "takes_self", False):
        return UNSET
    return field.default.factory() if isinstance(field.default, attrs.Factory) else field.default
