"""A model as a tree of fields and nested models. It is cached in each process, and never stored with a page.

An input is named by its path, as `address.city` or `guests.0.name`. A list of models has *rows*, and so has an
optional model, with one at most and no number in the path. The input that has the list's own name counts them.
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

from pydantic import BaseModel, RootModel
from pydantic.fields import FieldInfo

from ..._runs.questions import KEPT
from ..._runs.uploads import Upload
from ..fields.annotations import declared_fields
from ..fields.fields import Declared, Field
from ..fields.text import humanize
from ..wording.languages import Language

Choices: TypeAlias = Mapping[str, Mapping[Any, str]]
Written: TypeAlias = dict[str, list[str | Upload]]


def is_model(hint: object) -> bool:
    return isinstance(hint, type) and (issubclass(hint, BaseModel) or dataclasses.is_dataclass(hint))


class Model:
    def __init__(self, model: type, choices: Choices, around: tuple[type, ...] = ()) -> None:
        if issubclass(model, RootModel):
            raise TypeError(f"ask() needs named fields, but {model.__name__} is a RootModel. Use a BaseModel.")
        self.type = model
        self.title = humanize(model.__name__)
        self.parts: dict[str, Field | Nested] = {}
        for name, info in _declared(model).items():
            try:
                self.parts[name] = _part(name, info, choices, (*around, model))
            except ValueError as error:
                raise TypeError(f"ask() cannot show the field {model.__name__}.{name}: {error}.") from None
        for path in choices:
            name, dot, _ = str(path).partition(".")
            if not isinstance(self.parts.get(name), Nested if dot else Field):
                raise TypeError(
                    f"choices= has the key {path!r}, but the fields of {model.__name__} are {', '.join(self.parts)}."
                )
        # A model's own __init__ validates afresh, and then knows its fields only by their aliases.
        own_init = getattr(model, "__pydantic_custom_init__", False)
        self.keys = {name: _alias(part) if own_init else name for name, part in self.parts.items()}
        nested = [part for part in self.parts.values() if isinstance(part, Nested)]
        self.has_rows: bool = any(part.has_rows or part.model.has_rows for part in nested)

    def fields(self) -> Iterator[Field]:
        """At any depth."""
        for part in self.parts.values():
            yield from part.model.fields() if isinstance(part, Nested) else [part]

    def write(self, value: object, prefix: str, language: Language, *, secrets: bool = False) -> Written:
        """An instance or a mapping of some fields, as the answers that would give it.

        Without `secrets`, they lack what only the visitor may fill in: secrets, and the tick of a consent box.
        """
        title = self.type.__name__
        if isinstance(value, self.type):
            value = {name: getattr(value, name) for name in self.parts if hasattr(value, name)}
        elif not isinstance(value, Mapping):
            raise TypeError(f"Give an instance of {title} or a mapping of its fields, not {type(value).__name__}.")
        written: Written = {}
        for name, given in value.items():
            part = self.parts.get(name)
            if isinstance(part, Nested):
                written |= part.write(given, prefix + name, language, secrets=secrets)
            elif part is not None:
                withheld = (part.secret or part.consent) and not secrets
                written[prefix + name] = [] if withheld else part.write(given, language)
            elif not hasattr(self.type, str(name)):
                raise TypeError(
                    f"There is a value for {name!r}, but the fields of {title} are {', '.join(self.parts)}."
                )
        return written


class Nested(Declared):
    """A field that holds a model, perhaps optional, or a list of them."""

    def __init__(self, name: str, info: FieldInfo, choices: Choices, around: tuple[type, ...]) -> None:
        super().__init__(name, info)
        if self.inner.type in around:
            raise ValueError("a form cannot contain itself. Ask for each level on a page of its own")
        self.model = Model(self.inner.type, choices, around)
        self.has_rows: bool = self.many or self.nullable
        self.fewest: int = self.outer.limits.get("min_length", 0) if self.many and not self.nullable else 0
        self.most: int | None = self.outer.limits.get("max_length") if self.many else 1
        self.size = 1 + sum(field.work(None) for field in self.model.fields())

    def row(self, name: str, index: int) -> str:
        return f"{name}.{index}" if self.many else name

    def write(self, value: object, name: str, language: Language, *, secrets: bool = False) -> Written:
        several = self.many and isinstance(value, Iterable) and not isinstance(value, str | Mapping | BaseModel)
        rows = list(value) if several else [] if value is None else [value]  # type: ignore[call-overload]
        written: Written = {name: [] if value is None else [str(len(rows))]}
        for index, row in enumerate(rows):
            written |= self.model.write(row, f"{self.row(name, index)}.", language, secrets=secrets)
        return written


_declared: Callable[[type], Mapping[str, FieldInfo]] = lru_cache(maxsize=1024)(declared_fields)
_plain_field = lru_cache(maxsize=4096)(Field)


def _part(name: str, info: FieldInfo, choices: Choices, around: tuple[type, ...]) -> Field | Nested:
    if name.startswith("_"):
        raise ValueError("input names that start with an underscore are reserved. Rename it")
    if len(around) > 1 and f".{name}" == KEPT:
        raise ValueError(f"input names that end in {KEPT} are reserved. Rename it")
    if name in choices:
        return Field(name, info, choices[name], model=around[-1].__name__)
    held = Declared(name, info).inner.type
    if not is_model(held) or held is Upload:
        return _plain_field(name, info, model=around[-1].__name__)
    inside = {path.partition(".")[2]: offer for path, offer in choices.items() if str(path).startswith(f"{name}.")}
    return Nested(name, info, inside, around)


def _alias(part: Declared) -> str:
    alias = part.info.validation_alias
    return alias if isinstance(alias, str) else part.name
