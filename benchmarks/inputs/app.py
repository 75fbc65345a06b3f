"""Forms for large input. `strict` has the default limits and watches its event loop, and `generous` has them raised."""

import asyncio
import contextlib
import hashlib
import time
from collections.abc import AsyncIterator

from pydantic import BaseModel, Field
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from effectful import resumable
from effectful.web import Flows, Limits, Upload, ask

from ..wizard.app import endless


class Letter(BaseModel):
    text: str = ""
    files: list[Upload] = Field(default=[])
    copies: int = Field(ge=1)


class Confirmation(BaseModel):
    copies: int


@resumable
async def post() -> Response:
    """The second page makes the files come from the store."""
    letter = await ask(Letter, title="Letter")
    await ask(Confirmation, title="Confirm")
    digest = hashlib.sha256(letter.text.encode())
    for file in letter.files:
        async for chunk in file.chunks():
            digest.update(chunk)
    return PlainTextResponse(digest.hexdigest())


class _Watch:
    """The most CPU that the process has used between two turns of the loop. Another thread may hold the GIL."""

    longest = 0.0

    async def run(self) -> None:
        while True:
            before = time.process_time()
            await asyncio.sleep(0.001)
            self.longest = max(self.longest, time.process_time() - before)

    @contextlib.asynccontextmanager
    async def lifespan(self, app: Starlette) -> AsyncIterator[None]:
        task = asyncio.create_task(self.run())
        yield
        task.cancel()

    async def take(self, request: Request) -> Response:
        await asyncio.sleep(0.005)
        longest, self.longest = self.longest, 0.0
        return JSONResponse(longest)


_watch, _raised = _Watch(), Flows(limits=Limits(upload_size=2**30, flow_size=2**31))
strict = Starlette(routes=[Flows().route("/post", post), Route("/hold", _watch.take)], lifespan=_watch.lifespan)
generous = Starlette(routes=[_raised.route("/post", post), _raised.route("/endless", endless)])
