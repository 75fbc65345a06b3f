"""What a form is filled in with: an instance of its model, or a mapping of its fields."""

import dataclasses
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import NamedTuple

from pydantic import BaseModel


class File(NamedTuple):
    """The arguments of `Driver.upload`."""

    filename: str
    content: bytes
    content_type: str = "application/octet-stream"


def fields_of(filling: object) -> dict[str, object]:
    if isinstance(filling, BaseModel):
        return {name: getattr(filling, name) for name in type(filling).model_fields}
    if dataclasses.is_dataclass(filling):
        return {field.name: getattr(filling, field.name) for field in dataclasses.fields(filling) if field.init}
    assert isinstance(filling, Mapping)
    return dict(filling)


def retyped(filling: object, times: int, verbatim: frozenset[str]) -> dict[str, object] | None:
    """The same with spaces after a text or a number. A form drops those, but it is another submission.

    `verbatim` has the fields in which a space would count.
    """
    fields = fields_of(filling)
    for name, value in fields.items():
        if type(value) in (str, int, float, Decimal) and value != "" and name not in verbatim:
            return {**fields, name: f"{value}{' ' * times}"}
    return None


def with_files(value: object, upload: Callable[[File], object]) -> object:
    """In a mapping of fields, bytes are the content of a file."""
    if isinstance(value, bytes | File):
        return upload(File("example", value) if isinstance(value, bytes) else value)
    if type(value) is list:
        return [with_files(each, upload) for each in value]
    if type(value) is dict:
        return {name: with_files(each, upload) for name, each in value.items()}
    return value
