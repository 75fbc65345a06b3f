"""Reading a JSON object as an answer."""

import base64
import hashlib
import json
import re
from decimal import Decimal
from typing import Any, NoReturn

from ..._forms.wording.speech import Message
from ..._runs.uploads import Upload
from ..errors import FlowError
from . import texts

_DEEPEST = 32
_MOST_VALUES = 20_000
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.S)
_SURROGATE = re.compile("[\ud800-\udfff]")


def read(body: bytes, key: str) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The object, with an `Upload` for each file in it, and the content of those."""
    try:
        text = body.decode(json.detect_encoding(body))
        _check_shape(_STRING.sub("", text))
        data = json.loads(text, parse_float=Decimal, parse_constant=_no_constant, object_pairs_hook=_object)
    except (ValueError, ArithmeticError) as error:
        raise FlowError(Message("The body is not valid JSON: {reason}.", reason=str(error)[:200])) from None
    if not isinstance(data, dict):
        raise FlowError("The body must be a JSON object.")
    files: dict[str, bytes] = {}
    return {_text(name): _with_uploads(value, key, files) for name, value in data.items()}, files


def _check_shape(skeleton: str) -> None:
    """Before parsing, which recurses."""
    if skeleton.count(",") + skeleton.count("[") + skeleton.count("{") > _MOST_VALUES:
        raise ValueError(f"it has over {_MOST_VALUES:,} values, or is nested that deeply")
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", skeleton):
        depth += 1 if bracket[0] in "[{" else -1
        if not 0 <= depth <= _DEEPEST:
            raise ValueError(f"it is nested over {_DEEPEST} deep" if depth > 0 else "its brackets do not match")


def _no_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a JSON value")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("an object has a key twice")
    return found


def _text(text: str) -> str:
    if not text.isascii() and _SURROGATE.search(text):
        raise FlowError(Message("The body is not valid JSON: {reason}.", reason="a string has half of a character"))
    return text


def _with_uploads(value: Any, key: str, files: dict[str, bytes]) -> Any:
    match value:
        case str():
            return _text(value)
        case list():
            return [_with_uploads(item, key, files) for item in value]
        case {"filename": str(filename), "data": str(data), **rest} if rest.keys() <= {"content_type", "size"}:
            try:
                content = base64.b64decode("".join(data.split()), validate=True)
            except ValueError:
                return value  # the field says what it takes
            name, media = texts.plain_name(filename), _text(str(rest.get("content_type") or ""))[:255]
            files[file := texts.file_key(name, media, hashlib.sha256(content).digest(), key)] = content
            return Upload(file, name, media or "application/octet-stream", len(content))
        case dict():
            return {_text(name): _with_uploads(item, key, files) for name, item in sorted(value.items())}
    return value
