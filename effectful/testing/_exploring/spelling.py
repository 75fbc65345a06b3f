"""Python source for a value, in the names that the module of the test has or can import."""

import ast
import dataclasses
import functools
import inspect
import sys
from collections.abc import Iterator
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from types import FunctionType, ModuleType
from typing import Any, NamedTuple
from uuid import UUID

from pydantic import BaseModel, SecretStr

from .callers import Caller, closure_of, definition_of, lambda_of
from .fillings import fields_of

_LITERALS = (type(None), bool, int, float, str, bytes)
_UNITS = {"days": 86400, "hours": 3600, "minutes": 60}


class Source(NamedTuple):
    """It is spelt as this text."""

    text: str


class Anew(NamedTuple):
    """It is spelt as an expression that makes it, even if it has a name."""

    value: object


class Spelling:
    def __init__(self, caller: Caller) -> None:
        self._caller = caller
        self._module = caller.module
        self._scope = {name: each for name, each in {**caller.module, **caller.local}.items() if name.isidentifier()}
        self._imports: set[str] = set()
        self._met: set[str] = set()
        self.definitions: list[str] = []
        """Of the locals of the calling function that it has used."""
        self.locals: set[str] = set()
        """Those that it could not define."""
        self.nameless: list[str] = []
        """The values for which it has found no source."""

    def is_taken(self, name: str) -> bool:
        return name in self._scope

    def imports(self, *more: str) -> list[str]:
        return sorted({*self._imports, *more}, key=lambda line: (line.startswith("from"), line))

    def called(self, function: object, *arguments: str) -> str:
        source = self.of(function)
        if source.startswith("lambda: "):
            body = ast.parse(source, mode="eval").body
            assert isinstance(body, ast.Lambda)
            return ast.unparse(body.body)
        return f"{f'({source})' if source.startswith('lambda') else source}({', '.join(arguments)})"

    def of(self, value: Any) -> str:
        if type(value) is Source:
            return value.text
        if type(value) is Anew:
            return self._built(value.value) or self.of(value.value)
        if type(value) in _LITERALS:
            return repr(value)
        if isinstance(value, Enum) and value.name and value.name.isidentifier():
            return f"{self.of(type(value))}.{value.name}"
        ways = [self._named, self._imported, self._built, self._held]
        if dataclasses.is_dataclass(value):  # it may have state of its own, as a dependency
            ways[2:] = self._held, self._built
        if source := next(filter(None, (way(value) for way in ways)), None):
            return source
        self.nameless.append(repr(value))
        return "..."

    def _named(self, value: object) -> str | None:
        names = [name for name, each in self._scope.items() if each is value]
        if not names:
            return None
        name = max(names, key=lambda name: self._module.get(name) is value)
        self._use(name, value)
        return name

    def _use(self, name: str, value: Any) -> None:
        """The test has the module's names, and has to define any other."""
        if name in self._met or (name in self._module and self._module[name] is value):
            return
        self._met.add(name)
        if type(value) is FunctionType and value.__name__ == name and (source := definition_of(value)):
            self._use_closure(value)
            self.definitions += source.splitlines()
        elif source := self._remade(self._caller.as_it_was(value)):
            self.definitions.append(f"{name} = {source}")
        else:
            self.locals.add(name)

    def _remade(self, value: object) -> str | None:
        if type(value) in _LITERALS:
            return repr(value)
        return self._imported(value) or self._built(value)

    def _use_closure(self, function: FunctionType) -> None:
        for name, value in closure_of(function).items():
            self._use(name, value)

    def _imported(self, value: object) -> str | None:
        if not isinstance(value, type | FunctionType) or "<" in value.__qualname__:
            return None
        outer, *inner = value.__qualname__.split(".")
        public = value.__module__.partition("._")[0]
        for module in (public, value.__module__):
            found = getattr(sys.modules.get(module), outer, None)
            if functools.reduce(lambda each, name: getattr(each, name, None), inner, found) == value:
                return ".".join([self._named(found) or self._import(module, outer), *inner])
        return None

    def _import(self, module: str, name: str) -> str:
        if module == "builtins":
            return name
        if self.is_taken(name):
            self._imports.add(f"import {module}")
            return f"{module}.{name}"
        self._imports.add(f"from {module} import {name}")
        return name

    def _built(self, value: Any) -> str | None:
        kind = type(value)
        if kind is dict:
            return "{" + ", ".join(f"{self.of(key)}: {self.of(each)}" for key, each in value.items()) + "}"
        if kind is list:
            return f"[{', '.join(map(self.of, value))}]"
        if kind is tuple:
            return f"({', '.join(map(self.of, value))}{',' * (len(value) == 1)})"
        if kind in (set, frozenset):
            return f"{kind.__name__}([{', '.join(sorted(map(self.of, value)))}])" if value else f"{kind.__name__}()"
        if kind is timedelta:
            seconds = value.total_seconds()
            unit = next((unit for unit, size in _UNITS.items() if seconds and not seconds % size), "seconds")
            count = seconds / _UNITS.get(unit, 1)
            return self._call(kind, **{unit: int(count) if count.is_integer() else count})
        if isinstance(value, date | time):
            return f"{self.of(kind)}.fromisoformat({value.isoformat()!r})"
        if isinstance(value, Decimal | UUID) or kind.__module__.startswith(("pydantic.networks", "ipaddress")):
            return self._call(kind, str(value))
        if isinstance(value, SecretStr):
            return self._call(kind, value.get_secret_value())
        if kind is functools.partial:
            return self._call(kind, value.func, *value.args, **value.keywords)
        if inspect.ismethod(value) or (inspect.isbuiltin(value) and not isinstance(value.__self__, ModuleType)):
            owner = value.__self__
            return f"{self._named(owner) or self._held(owner) or self.of(owner)}.{value.__name__}"
        if kind is FunctionType and value.__name__ == "<lambda>":
            return self._lambda(value)
        if isinstance(value, BaseModel):
            fields = type(value).model_fields
            return self._call(kind, **{fields[name].alias or name: each for name, each in fields_of(value).items()})
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return self._call(kind, **_differing(value))
        return None

    def _call(self, function: object, /, *arguments: object, **options: object) -> str:
        named = [
            f"{name}={self.of(each)}" if name.isidentifier() else f"**{self.of({name: each})}"
            for name, each in options.items()
        ]
        return f"{self.of(function)}({', '.join([*map(self.of, arguments), *named])})"

    def _held(self, value: object) -> str | None:
        """As an attribute of something that has a name, or else of any module."""
        for name, holder in self._scope.items():
            for attribute in _attributes(holder, value):
                self._use(name, holder)
                return f"{name}.{attribute}"
        for name, module in sorted(sys.modules.copy().items()):
            for attribute in _attributes(module, value):
                return self._import(name, attribute)
        return None

    def _lambda(self, function: FunctionType) -> str | None:
        if source := lambda_of(function):
            self._use_closure(function)
        return source


def _attributes(holder: object, value: object) -> Iterator[str]:
    try:
        attributes = dict(object.__getattribute__(holder, "__dict__"))
    except (AttributeError, TypeError):
        return
    yield from (name for name, each in attributes.items() if each is value and name.isidentifier())


def _differing(instance: Any) -> dict[str, object]:
    defaults = {field.name: field.default for field in dataclasses.fields(instance)}
    return {name: value for name, value in fields_of(instance).items() if value != defaults[name]}
