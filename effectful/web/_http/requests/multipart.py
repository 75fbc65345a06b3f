"""Reading a form with files, a slice at a time, so that neither memory nor the event loop's turn grows with it."""

import asyncio
import contextlib
import hashlib
from typing import Any

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from ..._forms.wording.speech import Message
from ..._runs import Limits, Spool
from ..._runs.uploads import Upload
from ..errors import FlowError, LimitExceeded
from . import texts
from .bodies import FlowRequest, too_large

MAX_FIELDS = 2000
MAX_FILES = 100

_SLICE = 16 * 1024
_MOST_PASSED_OVER = 200 * 1024 * 1024
_UNREADABLE = "The form could not be read, because it is not valid multipart data."


class _Part:
    def __init__(self) -> None:
        self.headers: dict[bytes, bytes] = {}
        self.name = b""
        self.filename: bytes | None = None
        self.data = bytearray()
        """Of a file, only what is not yet in its spool."""
        self.spool: Spool | None = None
        self.hash = hashlib.sha256()


class _Parts:
    def __init__(self, boundary: bytes) -> None:
        self.all: list[_Part] = []
        self.ended = False
        self._name, self._value = bytearray(), bytearray()
        callbacks: Any = {
            "on_part_begin": lambda: self.all.append(_Part()),
            "on_header_field": lambda data, start, end: self._name.extend(data[start:end]),
            "on_header_value": lambda data, start, end: self._value.extend(data[start:end]),
            "on_header_end": self._header,
            "on_headers_finished": self._headers,
            "on_part_data": lambda data, start, end: self.all[-1].data.extend(data[start:end]),
            "on_end": lambda: setattr(self, "ended", True),
        }
        self._parser = MultipartParser(boundary, callbacks)

    async def add(self, chunk: bytes) -> None:
        for start in range(0, len(chunk), _SLICE):
            self._parser.write(chunk[start : start + _SLICE])
            if start:
                await asyncio.sleep(0)

    def _header(self) -> None:
        self.all[-1].headers[bytes(self._name.lower())] = bytes(self._value[:4096])
        self._name, self._value = bytearray(), bytearray()

    def _headers(self) -> None:
        part = self.all[-1]
        options = parse_options_header(part.headers.get(b"content-disposition", b""))[1]
        if b"name" not in options:
            raise FlowError(_UNREADABLE)
        part.name, part.filename = options[b"name"], options.get(b"filename")
        if len(self.all) > MAX_FIELDS + MAX_FILES:
            raise too_many_fields()


def too_many_fields() -> LimitExceeded:
    return LimitExceeded("body_size", Message("A form can have {most:,} fields at most.", most=MAX_FIELDS))


async def read(
    request: FlowRequest, limits: Limits, key: str
) -> tuple[dict[str, list[str | Upload]], dict[str, Spool], bytes]:
    """The answers, the files by their keys, and the bytes of any text that could not be decoded."""
    return _decoded(await _split(request, limits), request, key)


async def without_files(request: FlowRequest, limits: Limits) -> tuple[dict[str, list[str | Upload]], list[str]]:
    """Of a form whose files are too large: its other answers, and the names of the inputs that had a file.

    A text may come after a file, so that is read and thrown away, unless it is huge.
    """
    most = limits.body_size + limits.upload_size + _MOST_PASSED_OVER
    left = limits.body_size if request.declares_over(most) else most
    parts = _Parts(_boundary(request))
    with contextlib.suppress(ValueError):
        async with contextlib.aclosing(request.regardless()) as chunks:
            async for chunk in chunks:
                await parts.add(chunk)
                for part in parts.all:
                    if part.filename is not None:
                        part.data.clear()
                if (left := left - len(chunk)) < 0 or sum(len(part.data) for part in parts.all) > limits.body_size:
                    break
    whole = parts.all if parts.ended else parts.all[:-1]
    answers, _, _ = _decoded([part for part in whole if part.filename is None], request, "")
    return answers, [part.name.decode(errors="replace") for part in parts.all if part.filename]


def _decoded(
    parts: list[_Part], request: FlowRequest, key: str
) -> tuple[dict[str, list[str | Upload]], dict[str, Spool], bytes]:
    named = next((part.data for part in parts if part.name == texts.CHARSET.encode() and part.data), None)
    charset = texts.declared_charset(request.content_type) or (named and texts.codec_of(bytes(named))) or None
    if charset in (None, "utf-8"):
        fields = [(part.name, bytes(part.data)) for part in parts if part.spool is None]
        charset = texts.named_charset(fields, trusted=request.comes_back and not charset)
    charset = charset or "utf-8"
    answers: dict[str, list[str | Upload]] = {}
    files, undecoded = {}, b""
    for part in parts:
        name, content_type = part.name.decode(charset, "replace"), part.headers.get(b"content-type", b"")
        if part.spool is None:
            text = part.data.decode((content_type and texts.declared_charset(content_type)) or charset, "replace")
            answers.setdefault(name, []).append(text)
            undecoded += hashlib.sha256(part.data).digest() if "\ufffd" in text else b""
        elif part.filename or part.spool.size:
            filename = texts.plain_name((part.filename or b"").decode(charset, "replace"))
            media = content_type.decode("latin-1")[:255]
            files[file := texts.file_key(filename, media, part.hash.digest(), key)] = part.spool
            upload = Upload(file, filename, media or "application/octet-stream", part.spool.size)
            answers.setdefault(name, []).append(upload)
    return answers, files, undecoded


def _boundary(request: FlowRequest) -> bytes:
    boundary = parse_options_header(request.content_type)[1].get(b"boundary")
    if not boundary:
        raise FlowError(_UNREADABLE)
    return boundary


async def _split(request: FlowRequest, limits: Limits) -> list[_Part]:
    size = in_files = done = 0
    try:
        parts = _Parts(_boundary(request))
        async for chunk in request.stream():
            await parts.add(chunk)
            for part in parts.all[done:]:
                if part.filename is not None:
                    in_files += await _spool(request, part)
            size, done = size + len(chunk), max(len(parts.all) - 1, 0)
            if in_files > limits.upload_size or size - in_files > limits.body_size:
                raise too_large(limits, in_files > limits.upload_size)
    except (FormParserError, ValueError):
        raise FlowError(_UNREADABLE) from None
    if size and not parts.ended:  # its last file may have been cut short
        raise FlowError(_UNREADABLE)
    return parts.all


async def _spool(request: FlowRequest, part: _Part) -> int:
    if part.spool is None:
        if len(request.spools) > MAX_FILES:
            raise LimitExceeded("upload_size", Message("A form can have {most:,} files at most.", most=MAX_FILES))
        request.spools.append(spool := Spool())
        part.spool = spool
    data, part.data = bytes(part.data), bytearray()
    part.hash.update(data)
    await part.spool.add(data)
    return len(data)
