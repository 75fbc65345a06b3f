"""The endpoints through which a row starts runs, sends to them, and learns when they went on."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

_AT_ONCE = 8
_QUIET = 0.05  # seconds after a send in which no request competes with the waking

_delays: dict[int, float] = {}
_fired: Counter[int] = Counter()


def woken(number: int, sent: float) -> None:
    """The line after the wait. On Linux all processes share the monotonic clock."""
    _delays[number] = time.monotonic() - sent


def fired(number: int) -> None:
    _fired[number] += 1


def routes(
    start: Callable[[int, float | None], Awaitable[object]], send: Callable[[int, float], Awaitable[object]]
) -> list[Route]:
    """`start(number, seconds)` starts a run that sleeps, or with None one that waits for `send(number, now)`."""

    async def start_some(request: Request) -> Response:
        query = request.query_params
        numbers = iter(range(int(query["first"]), int(query["first"]) + int(query["count"])))

        async def starter() -> None:
            for number in numbers:
                await start(number, float(query["seconds"]) if "seconds" in query else None)

        await asyncio.gather(*(starter() for _ in range(_AT_ONCE)))
        return JSONResponse(None)

    async def send_one(request: Request) -> Response:
        await send(int(request.query_params["number"]), time.monotonic())
        await asyncio.sleep(_QUIET)
        return JSONResponse(None)

    async def delay(request: Request) -> Response:
        number = int(request.query_params["number"])
        async with asyncio.timeout(60):
            while number not in _delays:
                await asyncio.sleep(_QUIET)
        return JSONResponse(_delays.pop(number))

    async def count(request: Request) -> Response:
        return JSONResponse({"runs": len(_fired), "times": _fired.total()})

    return [Route("/start", start_some), Route("/send", send_one), Route("/delay", delay), Route("/fired", count)]
