"""A file that the user sent."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

from pydantic_core import CoreSchema, core_schema

from effectful import Unbound

from .locals import Local

reader: Local[Callable[[str, int], AsyncIterator[bytes]] | None] = Local("effectful.web.uploads", None)
"""From the key and size of a file of the run whose code is running, to its content."""


@dataclass(frozen=True)
class Upload:
    """Stands for a file that is stored once with the run, so a flow can keep it in a local for any number of pages.

    `filename` has no directories in it. It and `content_type` are what the browser said, and prove nothing.
    """

    key: str
    filename: str
    content_type: str
    size: int

    async def read(self) -> bytes:
        return b"".join([chunk async for chunk in self.chunks()])

    def chunks(self) -> AsyncIterator[bytes]:
        """The content piece by piece, for a file that should not be in memory all at once."""
        read = reader.get()
        if read is None:
            raise Unbound(f"the upload {self.filename!r} can be read only in its flow. Copy it before the flow ends.")
        return read(self.key, self.size)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: object) -> CoreSchema:
        return core_schema.is_instance_schema(cls)
