"""Requests to the workers. A full HTTP client would take as much CPU as the servers under test."""

import asyncio
import re
import time
from collections import defaultdict
from typing import NamedTuple
from urllib.parse import urlencode

from .rig import Violation


class Reply(NamedTuple):
    status: int
    headers: dict
    text: str

    @property
    def heading(self):
        return re.search(r"<h1[^>]*>(.*?)</h1>", self.text)[1]

    @property
    def location(self):
        return re.sub(r"http://[^/]+", "", self.headers["location"])


class Wire:
    def __init__(self, rig):
        self._rig = rig
        self._idle = defaultdict(list)

    async def send(self, method, path, form=None, cookies=None, *, once=False):
        """Each request, and each retry, goes to a worker picked at random. `once` gives None instead of retrying."""
        rig, pause = self._rig, 0.05
        while time.monotonic() < rig.deadline:
            try:
                async with asyncio.timeout(rig.deadline - time.monotonic()):
                    reply = await self._request(rig.random.choice(rig.sites).port, method, path, form, cookies)
            except ConnectionRefusedError:
                rig.counts["refused"] += 1
            except (OSError, asyncio.IncompleteReadError):
                rig.counts.update(["requests", "cut off"])
                if once:
                    return None
            else:
                rig.counts["requests"] += 1
                if reply.status != 503:
                    return reply
                rig.counts["503s"] += 1
                if once:
                    return None
            await asyncio.sleep(pause := min(pause * 2, 1))
        raise Violation("out of time", f"{method} {path}")

    def close(self):
        for connections in self._idle.values():
            for _, writer in connections:
                writer.close()

    async def _connection(self, port):
        while self._idle[port]:
            reader, writer = self._idle[port].pop()
            if not (reader.at_eof() or writer.is_closing()):
                return reader, writer
            writer.close()
        return await asyncio.open_connection("127.0.0.1", port)

    async def _request(self, port, method, path, form, cookies):
        body, jar = urlencode(form or {}), {} if cookies is None else cookies
        lines = [f"{method} {path} HTTP/1.1", f"Host: 127.0.0.1:{port}", f"Content-Length: {len(body)}"]
        lines += ["Content-Type: application/x-www-form-urlencoded"] * (method == "POST")
        lines += [f"Cookie: {'; '.join(jar.values())}"] * bool(jar)
        reader, writer = await self._connection(port)
        try:
            writer.write("\r\n".join([*lines, "", body]).encode())
            first, *rest = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
            pairs = [line.split(": ", 1) for line in rest]
            headers = dict(pairs)
            text = (await reader.readexactly(int(headers.get("content-length", 0)))).decode()
        except BaseException:
            writer.close()
            raise
        self._idle[port].append((reader, writer))
        jar.update({value.partition("=")[0]: value.partition(";")[0] for name, value in pairs if name == "set-cookie"})
        return Reply(int(first.split()[1]), headers, text)
