"""A model as a tree of fields and nested models. It is cached in each process, and never stored with a page.

An input is named by its path, as `address.city` or `guests.0.name`. A list of models has *rows*, and so has an
optional model, with one at most and no number in the path. The input that has the list's own name counts them.

A discriminated union is a model of its own: radio buttons, as `contact.kind`, and beside them a nested model for each
kind, as `contact.email.address`. Errors for JSON, `Invalid` and `choices=` leave the kind out: `contact.address`.
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

from pydantic import BaseModel, RootModel
from pydantic import Field as Declaration
from pydantic.fields import FieldInfo

from ..._runs.questions import KEPT
from ..._runs.uploads import Upload
from ..._secrecy import topic_of
from ..fields.annotations import declared_fields, members_of
from ..fields.fields import Declared, Field
from ..fields.options import as_labels, label_of
from ..fields.tags import Tag, discriminator_of, tags_of
from ..fields.text import humanize
from ..wording.languages import Language

Choices: TypeAlias = Mapping[str, Mapping[Any, str]]
Written: TypeAlias = dict[str, list[str | Upload]]


def is_model(hint: object) -> bool:
    return isinstance(hint, type) and (issubclass(hint, BaseModel) or dataclasses.is_dataclass(hint))


class Model:
    def __init__(self, model: type, choices: Choices, around: tuple[type, ...] = (), *, tag: str = "") -> None:
        """`tag` names the field that a union has already asked for."""
        if model in around:
            raise ValueError("a form cannot contain itself. Ask for each level on a page of its own")
        if issubclass(model, RootModel):
            raise TypeError(f"ask() needs named fields, but {model.__name__} is a RootModel. Use a BaseModel.")
        self.type = model
        self.title = humanize(model.__name__)
        self.parts: dict[str, Field | Nested] = {}
        for name, info in _declared(model).items():
            if name == tag:
                continue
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
        self.keys = {name: _alias(name, info) if own_init else name for name, info in _declared(model).items()}
        self._sum_up()

    def _sum_up(self) -> None:
        nested = [part for part in self.parts.values() if isinstance(part, Nested)]
        self.has_rows: bool = any(part.has_rows or part.model.has_rows for part in nested)
        self.has_union: bool = any(isinstance(part.model, Union) or part.model.has_union for part in nested)

    def fields(self) -> Iterator[Field]:
        """At any depth."""
        for part in self.parts.values():
            yield from part.model.fields() if isinstance(part, Nested) else [part]

    def without_kinds(self, name: str) -> str:
        """An input's name as the path of its value."""
        step, _, rest = name.partition(".")
        part = self.parts.get(step)
        if not (rest and isinstance(part, Nested)):
            return name
        if part.many:
            index, _, rest = rest.partition(".")
            step = f"{step}.{index}"
        return ".".join(filter(None, (step, part.model.without_kinds(rest))))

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


class Union(Model):
    def __init__(self, field: Declared, choices: Choices, around: tuple[type, ...]) -> None:
        self.discriminator = name = discriminator_of(field.inner)
        tags = tags_of(field.inner, name)
        self.title = humanize(field.name)
        self.radios = Field(name, _radios(field, tags), _labels(tags, choices.get(name)))
        assert self.radios.kind.options
        self.options = self.radios.kind.options
        self.parts = {name: self.radios}
        self.kinds: dict[str, tuple[Tag, Nested]] = {}
        """By what their radio buttons send."""
        for tag in tags:
            if (sent := self.options.write(tag.value)) in self.options.items:
                declared = _declared(tag.model).keys() - {name}
                inside = {path: offer for path, offer in choices.items() if path.partition(".")[0] in declared}
                kind = Nested(tag.step, FieldInfo.from_annotation(tag.model), inside, around, tag=name)
                self.parts[tag.step], self.kinds[sent] = kind, (tag, kind)
        known = {each for tag in tags for each in _declared(tag.model)}
        if unknown := [path for path in choices if path.partition(".")[0] not in known]:
            raise ValueError(f"choices= has options for {unknown[0]!r}, which none of its kinds has")
        self._sum_up()

    def kind(self, answers: Sequence[str | Upload] | None) -> "Nested | None":
        """The one that the radio buttons' answers choose."""
        found = self.options.find((self.radios.texts(answers or ()) or [""])[-1].strip())
        return None if found is None else self.kinds[found][1]

    def without_kinds(self, name: str) -> str:
        step, _, rest = name.partition(".")
        kind = self.parts.get(step)
        return kind.model.without_kinds(rest) if isinstance(kind, Nested) else name

    def write(self, value: object, prefix: str, language: Language, *, secrets: bool = False) -> Written:
        name = self.discriminator
        tag = value.get(name) if isinstance(value, Mapping) else getattr(value, name, None)
        if tag is None:
            raise TypeError(f"Give {prefix[:-1]} an instance of one of its kinds, or a mapping that has {name!r}.")
        written = {prefix + name: self.radios.write(tag, language)}
        if kind := self.kind(written[prefix + name]):
            rest = {key: each for key, each in value.items() if key != name} if isinstance(value, Mapping) else value
            written |= kind.model.write(rest, f"{prefix}{kind.name}.", language, secrets=secrets)
        return written


class Nested(Declared):
    """A field that holds a model or a union of models, perhaps optional, or a list of them."""

    def __init__(self, name: str, info: FieldInfo, choices: Choices, around: tuple[type, ...], tag: str = "") -> None:
        super().__init__(name, info)
        is_union = bool(members_of(self.inner.type))
        self.model = Union(self, choices, around) if is_union else Model(self.inner.type, choices, around, tag=tag)
        self.has_rows: bool = self.many or (self.nullable and not is_union)
        self.fewest: int = self.outer.limits.get("min_length", 0) if self.many and not self.nullable else 0
        self.most: int | None = self.outer.limits.get("max_length") if self.many else 1
        self.size = 1 + sum(field.work(None) for field in self.model.fields())
        self.may_send_nothing = all(field.kind.options or field.kind.widget == "file" for field in self.model.fields())
        """Whether a browser may leave no trace of a row, as when its boxes are not ticked."""

    def row(self, name: str, index: int) -> str:
        return f"{name}.{index}" if self.many else name

    def empty(self, row: str) -> Written:
        """What stands for a row that has no other answers."""
        return {row: [""]} if self.many else {}

    def write(self, value: object, name: str, language: Language, *, secrets: bool = False) -> Written:
        several = self.many and isinstance(value, Iterable) and not isinstance(value, str | Mapping | BaseModel)
        rows = list(value) if several else [] if value is None else [value]  # type: ignore[call-overload]
        written: Written = {name: [] if value is None else [str(len(rows))]}
        for index, row in enumerate(rows):
            at = self.row(name, index)
            written |= self.model.write(row, f"{at}.", language, secrets=secrets) or self.empty(at)
        return written


_declared: Callable[[type], Mapping[str, FieldInfo]] = lru_cache(maxsize=1024)(declared_fields)
_plain_field = lru_cache(maxsize=4096)(Field)


@lru_cache(maxsize=1024)
def _topic(model: type) -> str:
    return topic_of(model.__name__, _declared(model))


def _part(name: str, info: FieldInfo, choices: Choices, around: tuple[type, ...]) -> Field | Nested:
    if name.startswith("_"):
        raise ValueError("input names that start with an underscore are reserved. Rename it")
    if len(around) > 1 and f".{name}" == KEPT:
        raise ValueError(f"input names that end in {KEPT} are reserved. Rename it")
    if name in choices:
        return Field(name, info, choices[name])
    held = Declared(name, info).inner.type
    if not all(is_model(each) and each is not Upload for each in members_of(held) or [held]):
        return _plain_field(name, info, topic=_topic(around[-1]))
    inside = {path.partition(".")[2]: offer for path, offer in choices.items() if str(path).startswith(f"{name}.")}
    return Nested(name, info, inside, around)


def _radios(field: Declared, tags: list[Tag]) -> FieldInfo:
    """They have the words of the union's field, or in a list, where that heads all rows, those of the discriminator."""
    own = tags[0].info
    title, hint = (own.title, own.description) if field.many else (field.label, field.hint)
    optional: Any = str | None if field.nullable and not field.many else str
    extra = {"widget": "radio", **{name: text for name, text in field.extra.items() if name == "missing"}}
    return FieldInfo.from_annotated_attribute(
        optional, Declaration(title=title, description=hint, json_schema_extra=extra)
    )


def _labels(tags: list[Tag], offered: Mapping[Any, str] | None) -> Mapping[Any, str]:
    """A model's `title`, or else its tag in words. `choices=` can offer fewer, with other labels."""
    if offered is None:
        titles = (getattr(tag.model, "model_config", {}).get("title") or label_of(tag.value) for tag in tags)
        return dict(zip((tag.value for tag in tags), as_labels(titles), strict=True))
    if unknown := [value for value in offered if value not in [tag.value for tag in tags]]:
        raise ValueError(f"choices= offers {unknown[0]!r}, which is none of its kinds")
    return offered


def _alias(name: str, info: FieldInfo) -> str:
    return info.validation_alias if isinstance(info.validation_alias, str) else name
