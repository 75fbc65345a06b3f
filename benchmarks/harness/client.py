"""A minimal HTTP/1.1 client.

It shares the cores with the server, so it has to be much cheaper than `http.client`. That one also sends a POST in
two pieces, which would add the same cost to every server and so flatter the ratios.
"""

import socket
from typing import Self

from .rounds import WrongAnswer

FORM = "application/x-www-form-urlencoded"
_LARGE = 2**20  # copying a larger body would keep this process's other visitors waiting
_HEADERS = "User-Agent: Mozilla/5.0\r\nAccept: text/html\r\nSec-Fetch-Site: same-origin\r\n"


class Connection:
    """One kept-alive connection to a port on loopback."""

    def __init__(self, port: int) -> None:
        self._host = f"127.0.0.1:{port}"
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=300)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._reader = self._socket.makefile("rb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._reader.close()
        self._socket.close()

    def open(self, url: str, cookies: dict[str, str], form: bytes | None = None, media: str = FORM) -> tuple[str, str]:
        """GET `url`, or POST `form` to it, and follow redirects. Returns the last address and its page."""
        while True:
            status, location, page = self.request(url, cookies, form, media)
            if status not in (302, 303):
                return url, page
            url, form = location, None

    def request(
        self, url: str, cookies: dict[str, str], form: bytes | None = None, media: str = FORM
    ) -> tuple[int, str, str]:
        """The status, `Location` and body of one response. Its cookies go into `cookies`."""
        head = f"{'GET' if form is None else 'POST'} {url} HTTP/1.1\r\nHost: {self._host}\r\n{_HEADERS}"
        if cookies:
            head += f"Cookie: {'; '.join(cookies.values())}\r\n"
        if form is not None:
            head += f"Origin: http://{self._host}\r\nContent-Type: {media}\r\n"
            head += f"Content-Length: {len(form)}\r\n"
        pieces = [f"{head}\r\n".encode(), form or b""]
        for piece in pieces if len(pieces[1]) > _LARGE else [b"".join(pieces)]:
            self._socket.sendall(piece)
        # A server that writes a response in pieces would otherwise wait 40 ms for each acknowledgement.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

        if not (first := self._reader.readline()):
            raise WrongAnswer(f"the server closed the connection at {url}")
        status, headers = int(first.split()[1]), {}
        while line := self._reader.readline().decode("latin-1").strip():
            name, _, value = line.partition(": ")
            headers[name.lower()] = value
            if name.lower() == "set-cookie":
                cookies[value.partition("=")[0]] = value.partition(";")[0]
        length = headers.get("content-length")
        body = (self._chunks() if length is None else self._reader.read(int(length))).decode()
        if status not in (200, 302, 303, 422):
            raise WrongAnswer(f"{url} answered {status}: {body[-500:]}")
        return status, headers.get("location", ""), body

    def _chunks(self) -> bytes:
        body = b""
        while size := int(self._reader.readline(), 16):
            body += self._reader.read(size + 2)[:-2]
        self._reader.readline()
        return body
