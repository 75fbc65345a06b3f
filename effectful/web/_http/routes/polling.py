"""How a page moves on by itself with no script: its refresh is a long poll.

Until that is answered the browser keeps the page and its focus, and a screen reader says nothing.
"""

import asyncio
import contextlib
import re
import signal
import time

from starlette.types import Receive

from effectful.stores import StoreUnavailable

from ..._runs.storage import schedule
from ..._runs.storage.run import Run
from ..._runs.visits import Visit
from ..pages.responses import Header
from ..requests.visitors import POLL

_SECONDS = 20.0  # proxies commonly allow 30
_POLLS = 15  # browsers follow 20 redirects


def refresh(url: str) -> Header:
    return b"refresh", f"2; url={url}?{POLL}=0".encode()


def moves_by_itself(run: Run, page_id: str) -> bool:
    """It waits at that page, or workers are at a step that it owes and have not given up."""
    status = run.status
    if status.failure and status.failure[1] is None:
        return False
    return schedule.owes_a_step(status, run.vault.background) or (status.newest == page_id and status.wait is not None)


async def poll(visit: Visit, url: str, count: str, receive: Receive) -> str:
    """Return where to go next: to the page at `url`, which leads to what is new, or to another poll."""
    run, until, pause, loaded = visit.run, time.monotonic() + _SECONDS, 0.05, False
    while time.monotonic() < until and not _is_shutting_down():
        with contextlib.suppress(StoreUnavailable):  # an error page would not move on
            if not (loaded and await run.unchanged()):
                await visit.load()
                loaded = True
            if not moves_by_itself(run, visit.page_id):
                return url
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(pause := min(pause * 1.5, 1)):
                while (await receive())["type"] != "http.disconnect":
                    await asyncio.sleep(0.01)
            break
    more = int(count) + 1 if re.fullmatch(r"[0-9]{1,2}", count) else _POLLS
    return f"{url}?{POLL}={more}" if more < _POLLS else url


def _is_shutting_down() -> bool:
    """ASGI tells an app only once its requests have ended. uvicorn's signal handler is a method of its server."""
    return getattr(getattr(signal.getsignal(signal.SIGTERM), "__self__", None), "should_exit", False) is True
