"""The content of an upload that is not in the store: a temporary file, written and then read in chunks."""

import asyncio
import tempfile
import threading
from collections.abc import AsyncIterator

CHUNK = 512 * 1024
"""The most of a file that is in one record. It is part of the stored format."""


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(CHUNK)  # noqa: SIM115
        self._lock = threading.Lock()
        self.size = 0

    @property
    def on_disk(self) -> bool:
        return self.size > CHUNK

    async def add(self, data: bytes) -> None:
        self.size += len(data)
        if self.on_disk:
            await asyncio.to_thread(self._file.write, data)
        else:
            self._file.write(data)

    async def chunks(self) -> AsyncIterator[bytes]:
        """An empty file has one."""
        if not self.on_disk:
            yield self._read(0)
            return
        for start in range(0, self.size, CHUNK):
            yield await asyncio.to_thread(self._read, start)

    def close(self) -> None:
        self._file.close()

    def _read(self, start: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(CHUNK)
