"""Digests of what a page shows. They are equal in any process, and differ when in doubt."""

import dataclasses
import hashlib
import secrets
from collections.abc import Mapping
from collections.abc import Set as AbstractSet
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from types import NoneType
from uuid import UUID

from pydantic import BaseModel

from ..fields.fields import Field
from ..wording.languages import EXACT
from .models import Model

_PLAIN = (str, int, float, NoneType, Decimal, date, time, timedelta, UUID, bytes, range)


def digest(*shown: object) -> str:
    return hashlib.blake2b(ascii(shown).encode(), digest_size=12).hexdigest()


def outline(model: Model) -> object:
    """The model's fields, as its page has them."""
    found: list[object] = []
    for part in model.parts.values():
        found += [part.name, str(part.label), str(part.hint), part.many, part.nullable, part.has_default]
        if isinstance(part, Field):
            options = part.kind.options
            found += [part.kind.widget, part.kind.type, part.kind.format, options and list(options.labels.items())]
            if part.kind.currency:
                found.append(part.kind.currency)
            if not (part.secret or part.info.default_factory):
                found.append(part.write(part.default(), EXACT))
        else:
            found.append(outline(part.model))
    return found


def described(value: object) -> object:
    """The app's own data, in a form whose `ascii` has no address in it and no order that depends on the process."""
    return _described(value, set()) if value else None


def _described(value: object, around: set[int]) -> object:
    if isinstance(value, Enum):
        return type(value).__name__, value.name, str(value.value)
    if isinstance(value, _PLAIN):
        return type(value).__name__, str(value)
    if id(value) in around or len(around) > 20:
        return secrets.token_hex()
    inside = around | {id(value)}
    if isinstance(value, list | tuple):
        return [_described(item, inside) for item in value]
    if isinstance(value, AbstractSet):
        return sorted(ascii(_described(item, inside)) for item in value)
    if isinstance(value, Mapping):
        return [_described(item, inside) for item in value.items()]
    if isinstance(value, BaseModel):
        return type(value).__name__, _described(dict(value), inside)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
        return type(value).__name__, _described(fields, inside)
    return secrets.token_hex()  # a function or a live object may show anything
