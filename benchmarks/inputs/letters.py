"""What is posted to that app, and the sender who checks that all of it arrived."""

import hashlib
import json
import random
from collections.abc import Callable, Sequence
from typing import NamedTuple
from urllib.parse import urlencode

from ..harness.client import FORM, Connection
from ..harness.rounds import Scale, check

MIB = 2**20
_BOUNDARY = "----BenchmarkBoundary7MA4YWxkTrZu0gW"
_LONGEST = 100_000  # characters that a field without a `max_length` accepts
_ROOM = 1000  # bytes of a body for all but its text

Encode = Callable[[dict[str, object], Sequence[bytes]], tuple[bytes, str]]


def urlencoded(fields: dict[str, object], files: Sequence[bytes]) -> tuple[bytes, str]:
    return urlencode(fields).encode(), FORM


def as_json(fields: dict[str, object], files: Sequence[bytes]) -> tuple[bytes, str]:
    return json.dumps(fields).encode(), "application/json"


def multipart(fields: dict[str, object], files: Sequence[bytes]) -> tuple[bytes, str]:
    parts = [(f'name="{name}"', str(value).encode()) for name, value in fields.items()]
    parts += [(f'name="files"; filename="scan-{number}.bin"', file) for number, file in enumerate(files)]
    pieces = []
    for disposition, content in parts:
        pieces += [f"--{_BOUNDARY}\r\nContent-Disposition: form-data; {disposition}\r\n\r\n".encode(), content, b"\r\n"]
    return b"".join([*pieces, f"--{_BOUNDARY}--\r\n".encode()]), f"multipart/form-data; boundary={_BOUNDARY}"


class Letter(NamedTuple):
    encode: Encode
    text: str = ""
    files: Sequence[bytes] = ()
    fields: int = 2

    def body(self, *, valid: bool = True) -> tuple[bytes, str]:
        text = self.text[:_LONGEST] if valid else self.text
        others = {f"field-{number}": f"Thé {number}" for number in range(self.fields - 2)}
        return self.encode({"text": text, "copies": int(valid), **others}, self.files)

    def digest(self) -> str:
        digest = hashlib.sha256(self.text[:_LONGEST].encode())
        for file in self.files:
            digest.update(file)
        return digest.hexdigest()


def noise(size: int) -> bytes:
    block = random.Random(size).randbytes(min(size, MIB + 1))
    return (block * -(-size // len(block)))[:size]


def worst(scale: Scale) -> dict[str, Letter]:
    room = scale.of(MIB - _ROOM)
    return {
        "100,000 Japanese characters": Letter(urlencoded, "お茶と和菓子をどうぞ" * scale.of(10_000)),
        "1 MiB, percent-encoded": Letter(urlencoded, "<&\"'>" * (room // 15)),
        "1 MiB of JSON": Letter(as_json, '<"\\>' * (room // 6)),
        "2,000 fields, urlencoded": Letter(urlencoded, fields=scale.of(2000)),
        "2,000 fields, multipart": Letter(multipart, fields=scale.of(2000)),
        "a 10 MiB upload": Letter(multipart, files=[noise(scale.of(10 * MIB))]),
        "100 files": Letter(multipart, files=[noise(scale.of(100_000) + number) for number in range(100)]),
    }


def send(
    connection: Connection, body: tuple[bytes, str], digest: str, refused: tuple[bytes, str] | None = None
) -> None:
    """Take a new run to its end, after an attempt that is refused and shown again if there is one."""
    cookies: dict[str, str] = {}
    url, page = connection.open("/post", cookies)
    if refused:
        url, page = connection.open(url, cookies, *refused)
        check("There is a problem" in page or '"errors"' in page, True, f"a refusal in {page[:200]}")
    url, page = connection.open(url, cookies, *body)
    check("Confirm" in page, True, f"the second page in {page[:200]}")
    check(connection.open(url, cookies, b"copies=1")[1], digest, "the digest of what was read back")
