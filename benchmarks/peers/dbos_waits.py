"""Waiting workflows in DBOS, with its defaults. Without a Conductor key it talks to its database alone."""

import contextlib
import functools
import os
import time
from collections.abc import AsyncIterator

from dbos import DBOS, DBOSClient, SetWorkflowID
from starlette.applications import Starlette

from ..waits import probe

_URL = os.environ["WIZARD_STORE"]
_WEEK = 7 * 24 * 3600


@DBOS.workflow()
async def wait(number: int, until: float | None) -> None:
    if until is None:
        probe.went_on(number, await DBOS.recv_async("paid", _WEEK))
    else:
        await DBOS.sleep_async(max(until - time.monotonic(), 0))
        probe.went_on(number, until)


async def _start(number: int, until: float | None) -> None:
    with SetWorkflowID(f"order-{number}"):
        await DBOS.start_workflow_async(wait, number, until)


@contextlib.asynccontextmanager
async def _launched(app: Starlette) -> AsyncIterator[None]:
    DBOS(config={"name": "benchmark", "system_database_url": _URL})
    DBOS.launch()
    yield


@contextlib.asynccontextmanager
async def _connected(app: Starlette) -> AsyncIterator[None]:
    _client()
    yield


@functools.cache
def _client() -> DBOSClient:
    return DBOSClient(system_database_url=_URL)


worker = Starlette(
    routes=probe.routes(_start, lambda number, now: DBOS.send_async(f"order-{number}", now, "paid")),
    lifespan=_launched,
)
outsider = Starlette(
    routes=probe.routes(_start, lambda number, now: _client().send_async(f"order-{number}", now, "paid")),
    lifespan=_connected,
)
