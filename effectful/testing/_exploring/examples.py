"""Answers for a form that the test gives none for. They are made from its JSON Schema."""

import base64
import functools
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

from pydantic import TypeAdapter, ValidationError

from .fillings import File

Schema: TypeAlias = Mapping[str, Any]

_COMBINATIONS = 8  # up to so many, every combination of a form's options is tried. Beyond that, each option is.
_PIXEL = base64.b64decode("R0lGODlhAQABAIAAAAAAAAAAACH5BAEAAAAALAAAAAABAAEAAAICRAEAOw==")
_OF_THE_PAST = {"birth", "birthday", "birthdate", "born", "dob"}
_OF_AN_END = {"end", "until", "out", "to", "return", "departure"}


class Form(NamedTuple):
    schema: Schema
    types: Mapping[str, Any]
    """Of its fields at any depth, by name. The schema does not tell a UUID from any text, or a past date from any."""

    @property
    def verbatim(self) -> frozenset[str]:
        """The fields that are not typed text, or are not trimmed."""
        fields = self.schema["properties"].items()
        return frozenset(name for name, each in fields if "oneOf" in each or each.get("format") == "password")


class Examples:
    """Each variant has other texts, numbers and dates."""

    def __init__(self, form: Form, variant: int) -> None:
        self._form = form
        self._variant = variant

    def all(self) -> list[Any]:
        """Mappings of fields, which between them have every option."""
        return self._values(self._form.schema, "")

    def _values(self, schema: Schema, name: str) -> list[Any]:
        if "const" in schema:
            return [schema["const"]]
        if "oneOf" in schema:
            return [value for each in schema["oneOf"] for value in self._values(each, name)]
        if "not" in schema:
            return []
        types = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
        return self._of_type(types[0], schema, name) + ([None] if "null" in types else [])

    def _of_type(self, kind: str, schema: Schema, name: str) -> list[Any]:
        match kind:
            case "boolean":
                return [False, True]
            case "integer" | "number":
                return [_number(schema, self._variant)]
            case "string":
                return [self._text(schema, name)]
            case "array":
                return self._lists(schema, name)
        if "anyOf" in schema:
            return [File(f"example{self._variant or ''}.gif", _PIXEL, "image/gif")]
        return _combined({name: self._values(each, name) for name, each in schema["properties"].items()})

    def _lists(self, schema: Schema, name: str) -> list[Any]:
        fewest = schema.get("minItems", 0)
        variants = [Examples(self._form, self._variant + row) for row in range(max(fewest, 1))]
        rows = [each._values(schema["items"], name) for each in variants]
        lists = [[row[(first + at) % len(row)] for at, row in enumerate(rows)] for first in range(len(rows[0]))]
        return lists if fewest else [*lists, []]

    def _text(self, schema: Schema, name: str) -> str:
        shortest, longest = schema.get("minLength", 0), schema.get("maxLength", 0)
        texts = _texts(schema.get("format", ""), {*name.casefold().split("_")}, self._variant)
        fitted = [text.rjust(shortest, text[0])[-longest:] for text in texts]
        matching = (text for text in fitted if re.search(schema.get("pattern", ""), text))
        return next((text for text in matching if _is_valid(self._form.types.get(name, str), text)), fitted[0])


def _combined(fields: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    if math.prod(map(len, fields.values())) <= _COMBINATIONS:
        return [dict(zip(fields, each, strict=True)) for each in itertools.product(*fields.values())]
    count = max(map(len, fields.values()))
    return [{name: values[index % len(values)] for name, values in fields.items()} for index in range(count)]


def _number(schema: Schema, variant: int) -> int | float:
    step = Decimal(str(schema.get("multipleOf", 1)))
    low = Decimal(str(schema.get("minimum", schema.get("exclusiveMinimum", "-Infinity"))))
    high = Decimal(str(schema.get("maximum", schema.get("exclusiveMaximum", "Infinity"))))
    start = math.ceil(max(low, min(Decimal(1), high - step)) / step) * step
    excluded = [Decimal(str(schema[bound])) for bound in ("exclusiveMinimum", "exclusiveMaximum") if bound in schema]
    candidates = (start + step * index for index in range(variant + 2))
    valid = [each for each in candidates if each <= high and each not in excluded] or [(low + high) / 2]
    number = valid[variant % len(valid)]
    return int(number) if number == int(number) else float(number)


def _texts(format_: str, words: set[str], variant: int) -> Iterator[str]:
    """The likeliest first."""
    month, hour = (2, 15) if words & _OF_AN_END else (1, 12)
    years = [date.today().year + 2, 1990][:: -1 if words & _OF_THE_PAST else 1]
    days = [str(date(year, month, 1) + timedelta(days=variant)) for year in years]
    clock = f"{hour}:{variant % 60:02}"
    by_format = {
        "": [f"Example{f' {variant + 1}' if variant else ''}"],
        "email": [f"visitor{variant or ''}@example.com"],
        "uri": [f"https://example.com/{variant or ''}"],
        "password": [f"Example-password-{variant}"],
        "date": days,
        "time": [clock, f"{clock}Z"],
        "date-time": [f"{day}T{clock}{zone}" for day in days for zone in ("", "Z")],
    }
    yield from by_format.get(format_, [])
    yield from itertools.chain.from_iterable(by_format.values())
    yield from (f"00000000-0000-4000-8000-{variant:012}", f"192.0.2.{variant + 1}", f"2001:db8::{variant + 1}")
    yield from (f"example{chr(ord('a') + variant % 26)}", "+442079460000")
    yield from (str(variant % 9 + 1) * digits for digits in range(1, 20))


def _is_valid(type_: Any, text: str) -> bool:
    try:
        _adapter(type_).validate_python(text)
    except ValidationError:
        return False
    return True


_adapter = functools.lru_cache(maxsize=64)(TypeAdapter[Any])
