"""An app that release 0.2 and this code can both serve, with its `Flows` within reach of a test."""

import asyncio
import json
import os
from functools import partial
from pathlib import Path

from starlette.applications import Starlette
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from effectful import resumable
from effectful.stores import StoreUnavailable, open_store
from effectful.web import Flows, Limits, choose, commit, hold, receive, sleep

settings = json.loads(os.environ["FERRY"])


class OwnStore:
    """As one that was written for the released protocol."""

    def __init__(self, store):
        for name in ("read", "claim", "renew", "delete", "scan", "aclose"):
            setattr(self, name, getattr(store, name))
        self._write = store.write

    async def write(self, run, version, records, *, keep, claim=None, release=False, durable=False):
        return await self._write(run, version, records, keep=keep, claim=claim, release=release, durable=durable)


def note(*words):
    with open("ledger", "a") as ledger:
        ledger.write(" ".join(words) + "\n")


@resumable
async def cross(name):
    async with hold(partial(note, "take", name), partial(note, "release", name)):
        deck = await choose("upper", "lower", title="deck")
        await choose("Pay", title="pay")
        await commit()
        fare = await receive(f"paid:{name}", title="waiting")
    return HTMLResponse(f"<h1>ticket {deck} {fare}</h1>")


@resumable
async def listen(name, event):
    note("heard", name, await receive(event))


@resumable
async def dawdle(name):
    note("heard", name, await receive("gong"))
    while not Path("calm").exists():
        await asyncio.sleep(0.02)
    note("heard", name, await receive("whistle"))


@resumable
async def nap(name, seconds):
    await sleep(seconds)
    note("woke", name)


@resumable
async def sail(name):
    await receive("cast off")
    if not Path("calm").exists():
        raise ConnectionError("a storm")
    note("sailed", name)


async def call(request):
    method, (arguments, options) = request.path_params["method"], await request.json()
    if method == "start":
        arguments[0] = globals()[arguments[0]]
    result = await getattr(flows._engine if method == "upgrade" else flows, method)(*arguments, **options)
    return JSONResponse([run.id for run in result] if method == "runs" else getattr(result, "id", result))


store = open_store(settings["store"])
flows = Flows(
    OwnStore(store) if settings["own"] else store,
    settings["secrets"],
    background=True,
    user=lambda request: request.headers.get("x-user"),
    limits=Limits(claim=2, attempts=2, pause=0.05),
    sweep_every=0.2,
)
app = Starlette(
    routes=[flows.route("/cross/{name}", cross), Route("/call/{method}", call, methods=["POST"])],
    lifespan=flows.lifespan,
    exception_handlers={StoreUnavailable: lambda request, error: Response(status_code=503)},
)
