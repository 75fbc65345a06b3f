"""Waiting workflows in DBOS, with its defaults. Without a Conductor key it talks to its database alone."""

import contextlib
import functools
import os
from collections.abc import AsyncIterator

from dbos import DBOS, DBOSClient, SetWorkflowID
from starlette.applications import Starlette

from ..waits import probe

_URL = os.environ["WIZARD_STORE"]
_WEEK = 7 * 24 * 3600


@DBOS.workflow()
async def wait(number: int, seconds: float | None) -> None:
    if seconds is None:
        probe.woken(number, await DBOS.recv_async("paid", _WEEK))
    else:
        await DBOS.sleep_async(seconds)
        probe.fired(number)


async def _start(number: int, seconds: float | None) -> None:
    with SetWorkflowID(f"order-{number}"):
        await DBOS.start_workflow_async(wait, number, seconds)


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
