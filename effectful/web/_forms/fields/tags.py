"""A discriminated union's declaration: its models, by the values of the field that tells them apart."""

import re
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from ..._runs.questions import KEPT
from .annotations import Unwrapped, declared_fields, unwrap


class Tag(NamedTuple):
    value: Any
    model: type
    step: str
    """What stands for it in the names of its model's inputs."""
    info: FieldInfo


def discriminator_of(union: Unwrapped) -> str:
    given = union.limits.get("discriminator")
    name = getattr(given, "discriminator", given)
    if not isinstance(name, str):
        raise ValueError(
            "a union of models needs the name of the field that tells them apart. Give each model a field such as "
            "`kind: Literal['email']`, and declare the union with Field(discriminator='kind')"
        )
    return name


def tags_of(union: Unwrapped, discriminator: str) -> list[Tag]:
    tags: list[Tag] = []
    for member in get_args(union.type):
        model = unwrap(member).type
        info = declared_fields(model).get(discriminator)
        literal = info and unwrap(info.annotation).type
        if info is None or get_origin(literal) is not Literal:
            raise ValueError(f"{model.__name__} has no field `{discriminator}` with a Literal as its type")
        for value in get_args(literal):
            step = re.sub(r"\W", "_", str(getattr(value, "value", value))).lower().strip("_")
            while not step[:1].isalpha() or step in (discriminator, KEPT[1:], *(tag.step for tag in tags)):
                step = f"kind_{step}"
            tags.append(Tag(value, model, step, info))
    return tags
