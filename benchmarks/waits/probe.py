"""The endpoints through which a row starts runs, sends to them, and learns when they went on.

Times are on the monotonic clock, which all processes share on Linux.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

_AT_ONCE = 32
_QUIET = 0.05  # seconds after a send in which no request competes with the waking

_delays: dict[int, float] = {}
_times: Counter[int] = Counter()
_moments: list[float] = []


def went_on(number: int, due: float) -> None:
    """The line after the wait. `due` is when the event was sent, or when the sleep was to end."""
    _moments.append(now := time.monotonic())
    _delays[number] = now - due
    _times[number] += 1


async def _for_each(request: Request, work: Callable[[int], Awaitable[object]]) -> None:
    first, count = int(request.query_params["first"]), int(request.query_params["count"])
    numbers = iter(range(first, first + count))

    async def one_by_one() -> None:
        for number in numbers:
            await work(number)

    await asyncio.gather(*(one_by_one() for _ in range(min(count, _AT_ONCE))))


def routes(
    start: Callable[[int, float | None], Awaitable[object]], send: Callable[[int, float], Awaitable[object]]
) -> list[Route]:
    """`start(number, until)` starts a run that sleeps, or with None one that waits for `send(number, now)`."""

    async def start_some(request: Request) -> Response:
        until = float(request.query_params["until"]) if "until" in request.query_params else None
        await _for_each(request, lambda number: start(number, until))
        return JSONResponse(None)

    async def send_some(request: Request) -> Response:
        await _for_each(request, lambda number: send(number, time.monotonic()))
        await asyncio.sleep(_QUIET)
        return JSONResponse(None)

    async def delay(request: Request) -> Response:
        number = int(request.query_params["number"])
        async with asyncio.timeout(120):
            while number not in _delays:
                await asyncio.sleep(_QUIET)
        return JSONResponse(_delays.pop(number))

    async def count(request: Request) -> Response:
        return JSONResponse({"runs": len(_times), "times": len(_moments)})

    async def moments(request: Request) -> Response:
        return JSONResponse(_moments)

    endpoints = {"/start": start_some, "/send": send_some, "/delay": delay, "/woken": count, "/moments": moments}
    return [Route(path, endpoint) for path, endpoint in endpoints.items()]
