"""Reading what a request submits, within the limits, and telling when two requests submit the same."""

import asyncio
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar
from urllib.parse import unquote_to_bytes

from starlette.datastructures import FormData

from ..._runs import Limits, Spool
from ..._runs.questions import BACK, BUTTON, CARRY_ON, CHANGE, EXTEND, Submission
from ..._runs.uploads import Upload
from ..errors import FlowError
from . import form_limits, json_bodies, multipart, texts
from .bodies import MULTIPART, FlowRequest

T = TypeVar("T")
_Answers: TypeAlias = dict[str, list[str | Upload]]

_URLENCODED = "application/x-www-form-urlencoded"
_QUICK = 16 * 1024  # the most bytes that are parsed on the event loop
_NO_FORM = re.compile(
    rb"""(?:\xef\xbb\xbf|\xff\xfe)? [\s']* (?: [{\[<"] | %7b | %5b%7b )""", re.VERBOSE | re.IGNORECASE
)
"""JSON or XML, as `curl -d` sends it. A browser would have escaped these in an input's name."""
_MISLABELLED = "The body is not a form, though its content type says so. Send JSON with Content-Type: application/json."

COMMANDS = (BACK, CHANGE, CARRY_ON, EXTEND)
"""These may also come in the query."""


def is_json(media_type: str) -> bool:
    return media_type == "application/json" or (media_type.startswith("application/") and media_type.endswith("+json"))


async def read(request: FlowRequest, limits: Limits, key: str, commands: Mapping[str, str] = {}) -> Submission:
    """Afterwards the flow can still read the request's body or form."""
    answers: _Answers = {}
    files: dict[str, Spool] = {}
    data: dict[str, Any] | None = None
    unusable = None
    if request.media_type == MULTIPART:
        answers, files, rest = await multipart.read(request, limits, key)
    else:
        rest = await request.body()
        if request.media_type == _URLENCODED and _NO_FORM.match(rest):
            unusable = FlowError(_MISLABELLED, status=415)
        elif request.media_type == _URLENCODED:
            answers, whole = await _aside(_form, rest, request)
            rest = b"" if whole else rest  # or different answers might look the same
        elif is_json(request.media_type) and (rest or not commands):
            try:
                data, contents = await _aside(json_bodies.read, rest, key)
            except FlowError as error:
                unusable = error
            else:
                answers, rest = _commands_in(data), ascii(sorted(data.items())).encode()
                for name, content in contents.items():
                    request.spools.append(files.setdefault(name, Spool()))
                    await files[name].add(content)
        elif rest or (request.media_type and not commands):
            unusable = FlowError("This page takes a form, or a JSON object as application/json.", status=415)
    if request.form_limits and data is None:
        form_limits.check(answers, **request.form_limits)
    for name in COMMANDS if commands else ():
        if name in commands:
            answers[name] = [commands[name]]
    sent = ascii((request.scope["query_string"], sorted(answers.items()), rest))
    return Submission(texts.digest(sent.encode(), key), answers, files, data, unusable)


async def _aside(parse: Callable[[bytes, Any], T], body: bytes, argument: object) -> T:
    return parse(body, argument) if len(body) <= _QUICK else await asyncio.to_thread(parse, body, argument)


def _commands_in(data: dict[str, Any]) -> _Answers:
    given = {name: data.pop(name) for name in (*COMMANDS, BUTTON) if name in data}
    if given.get(EXTEND) is True:  # however many extensions are left
        given[EXTEND] = ""
    return {name: [str(value)] for name, value in given.items() if value not in (None, False)}


def _form(body: bytes, request: FlowRequest) -> tuple[_Answers, bool]:
    """The answers, and whether all of their bytes could be decoded."""
    if body.count(b"&") >= multipart.MAX_FIELDS:
        raise multipart.too_many_fields()
    pairs = []
    for field in filter(None, body.replace(b"+", b" ").split(b"&")):  # `parse_qsl` takes several times as long
        name, _, text = field.partition(b"=")
        pairs.append((_unquoted(name), _unquoted(text)))
    charset = texts.declared_charset(request.content_type) if ";" in request.content_type else None
    if charset is None and b"_charset_=" in body and (label := dict(pairs).get(texts.CHARSET.encode())):
        charset = texts.codec_of(label)
    if charset in (None, "utf-8") and b"charset=" in body:
        charset = texts.named_charset(pairs, trusted=request.comes_back and not charset)
    decoded = [
        (name.decode(charset or "utf-8", "replace"), text.decode(charset or "utf-8", "replace")) for name, text in pairs
    ]
    if charset not in (None, "utf-8"):
        request._form = FormData(list(decoded))  # Starlette would take it for UTF-8
    answers: _Answers = {}
    whole = True
    for field_name, value in decoded:
        answers.setdefault(field_name, []).append(value)
        whole = whole and "\ufffd" not in value and "\ufffd" not in field_name
    return answers, whole


def _unquoted(text: bytes) -> bytes:
    return unquote_to_bytes(text) if b"%" in text else text
